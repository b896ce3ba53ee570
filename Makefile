# Builds against PETSC_DIR, PETSC_ARCH and SLEPC_DIR if they are set, and else against what pkg-config finds.
BUILD  ?= build
PREFIX ?= /usr/local
CFLAGS ?= -O3 -g
PYTHON ?= python3

VERSION := $(shell sed -n 's/.*PARADIAG_VERSION "\(.*\)"/\1/p' include/paradiag.h)
SONAME  := libparadiag.so.$(firstword $(subst ., ,$(VERSION)))
LIBRARY := $(BUILD)/lib/libparadiag.so

SOURCES  := $(shell find src -name '*.c' | sort)
OBJECTS  := $(SOURCES:%.c=$(BUILD)/obj/%.o)
PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tutorials/*.c tests/*.c benchmarks/*.c))
WARNINGS := -Wall -Wextra $(if $(WERROR),-Werror)

.PHONY: all programs demo check check-all check-sanitize check-newest lint bench reproduce scaling install uninstall dist clean FORCE
all: $(LIBRARY)

# These goals need no PETSc, or must install it before they can look for it.
ifneq ($(filter-out demo check check-all check-sanitize check-newest bench reproduce scaling uninstall dist clean,$(or $(MAKECMDGOALS),all)),)
include $(BUILD)/config.mk
endif

# Rewritten only when the answer changes, which then rebuilds everything.
$(BUILD)/config.mk: FORCE
	@mkdir -p $(@D)
	@PETSC_DIR='$(PETSC_DIR)' PETSC_ARCH='$(PETSC_ARCH)' SLEPC_DIR='$(SLEPC_DIR)' scripts/find-petsc.sh > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

$(BUILD)/obj/%.o: %.c $(BUILD)/config.mk
	@mkdir -p $(@D)
	$(MPICC) -std=gnu11 $(CFLAGS) $(WARNINGS) -fPIC -MMD -MP -Iinclude -Isrc $(INCLUDES) -c $< -o $@

# nodelete: PETSc closes the library while objects that it made may still be alive.
$(LIBRARY): $(OBJECTS) src/sys/exports.map
	@mkdir -p $(@D)
	$(MPICC) -shared $(CFLAGS) $(LDFLAGS) -Wl,-soname,$(SONAME),--version-script=src/sys/exports.map,-z,nodelete \
	  $(OBJECTS) $(SLEPC_LIBS) $(FFTW_LIBS) -lm -o $@.$(VERSION)
	@ln -sf $(@F).$(VERSION) $(@D)/$(SONAME)
	@ln -sf $(SONAME) $@

# Programs that never call the library are left unlinked, as a user's would be.
programs: $(LIBRARY) $(PROGRAMS)
$(PROGRAMS): $(BUILD)/%: %.c $(BUILD)/config.mk | $(LIBRARY)
	@mkdir -p $(@D)
	$(MPICC) -std=gnu11 $(CFLAGS) $(WARNINGS) -Wno-unused-parameter -MMD -MP -Iinclude $(INCLUDES) $< $(LDFLAGS) \
	  -Wl,--as-needed -L$(BUILD)/lib -Wl,-rpath,'$$ORIGIN/../lib' -lparadiag $(SLEPC_LIBS) -lm -o $@

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d) $(PROGRAMS:=.d)
