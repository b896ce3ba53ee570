# Links a program, paradiag, SLEPc and PETSc into one shared object, of which SimGrid loads a copy for each rank. 'make simulate' runs this
# from the project's root.

# The lists of dependencies match only one spelling of the folder.
OUTPUT   := $(patsubst $(CURDIR)/%,%,$(abspath $(BUILD)))/simulator
COMPILE  := gcc -std=gnu11 -fPIC -fno-semantic-interposition -U_FORTIFY_SOURCE -MMD -MP -Iinclude -isystem $(SIMULATOR)/include \
            -isystem $(shell pkg-config --variable=includedir simgrid)/smpi
SOURCES  := $(shell find src -name '*.c' -not -path 'src/launcher/*' -not -path 'src/fortran/*' | sort) benchmarks/simulator/copies.c
OBJECTS  := $(SOURCES:%.c=$(OUTPUT)/obj/%.o)
APPLICATION := $(patsubst %.c,$(OUTPUT)/app%.o,$(abspath $(APP)))
PROGRAM  := $(firstword $(APPLICATION:.o=))
WRAPPED  := $(sort $(shell grep -o '__wrap_[A-Za-z_]*' benchmarks/simulator/copies.c))
EXTERNAL := $(shell sed -n 's/^PETSC_EXTERNAL_LIB_BASIC *=//p' $(SIMULATOR)/lib/petsc/conf/petscvariables)

.PHONY: run
run: $(PROGRAM)
	@benchmarks/simulator/run.sh run $(PROGRAM) $(OPTIONS)

$(OUTPUT)/obj/%.o: %.c $(SIMULATOR)/include/petscconf.h
	@mkdir -p $(@D)
	$(COMPILE) -O3 -Isrc -c $< -o $@

$(OUTPUT)/obj/benchmarks/simulator/copies.o: COMPILE += -D_GNU_SOURCE=

$(OUTPUT)/app/%.o: /%.c $(SIMULATOR)/include/petscconf.h
	@mkdir -p $(@D)
	$(COMPILE) -O2 -c $< -o $@

# Only main() is exported, so each copy binds to its own variables, and the linker drops what nothing calls.
$(PROGRAM): $(APPLICATION) $(OBJECTS)
	@echo '{ global: main; local: *; };' > $@.map
	gcc -shared -Wl,-z,defs,--gc-sections,--version-script=$@.map $(WRAPPED:__wrap_%=-Wl,--wrap=%) $^ \
	  -L$(SIMULATOR)/lib -lslepc -lpetsc $(EXTERNAL) -lm -o $@

-include $(OBJECTS:.o=.d) $(APPLICATION:.o=.d)
