# Builds against PETSC_DIR, PETSC_ARCH and SLEPC_DIR if they are set, and else against what pkg-config finds.
BUILD  ?= build
PREFIX ?= /usr/local
CFLAGS ?= -O3 -g
PYTHON ?= python3

.DEFAULT_GOAL := all
VERSION := $(shell sed -n 's/.*PARADIAG_VERSION "\(.*\)"/\1/p' include/paradiag.h)

# PETSc finds a plugin's entry point only in a file that has the platform's own suffix.
PLATFORM ?= $(shell uname -s)
library   = $(if $(filter Darwin,$(PLATFORM)),libparadiag$(1).dylib,libparadiag.so$(1))
SONAME   := $(call library,.$(firstword $(subst ., ,$(VERSION))))
REALNAME := $(call library,.$(VERSION))
LIBRARY  := $(BUILD)/lib/$(call library,)

# The launcher needs the dynamic loader and the C library of 64-bit Linux.
LAUNCHER := $(if $(filter Linux64,$(PLATFORM)$(shell getconf LONG_BIT)),bin/paradiag-run lib/libparadiag-run.so)
PRELOADED := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard src/launcher/*.c)) $(BUILD)/obj/src/launcher/wrappers.o

SOURCES  := $(shell find src -name '*.c' -not -path 'src/launcher/*' -not -path 'src/fortran/*' | sort)
OBJECTS  := $(SOURCES:%.c=$(BUILD)/obj/%.o)
PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tutorials/*.c tests/*.c benchmarks/*.c benchmarks/applications/*.c))
INNER    := $(filter $(BUILD)/tests/inner_% $(BUILD)/benchmarks/inner_%,$(PROGRAMS))
WARNINGS := -Wall -Wextra $(if $(WERROR),-Werror)

# These goals need no PETSc, or must install it before they can look for it.
UNCONFIGURED := demo check check-all check-sanitize check-newest check-conda check-device check-slurm bench reproduce scaling simulate docs uninstall dist clean
ifneq ($(filter-out $(UNCONFIGURED),$(or $(MAKECMDGOALS),all)),)
include $(BUILD)/config.mk
endif

# The Fortran module is built if PETSc has its own; otherwise the build says why not. FORTRAN= leaves it out.
MODULE  := include/paradiag.mod lib/libparadiag-fortran.a
FORTRAN ?= $(if $(MPIFC),$(MODULE),obj/no-fortran)

.PHONY: all programs lint install $(UNCONFIGURED) FORCE
all: $(LIBRARY) $(addprefix $(BUILD)/,$(LAUNCHER) $(FORTRAN))

# Rewritten only when the answer changes, which then rebuilds everything.
$(BUILD)/config.mk: FORCE
	@mkdir -p $(@D)
	@PETSC_DIR='$(PETSC_DIR)' PETSC_ARCH='$(PETSC_ARCH)' SLEPC_DIR='$(SLEPC_DIR)' scripts/find-petsc.sh > $@.new
	@scripts/find-link-flags.sh $(if $(filter command line,$(origin MPICC)),$(MPICC),$$(sed -n 's/^MPICC := //p' $@.new)) $(LDFLAGS) >> $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

$(BUILD)/obj/%.o: %.c $(BUILD)/config.mk
	@mkdir -p $(@D)
	$(MPICC) -std=gnu11 $(CFLAGS) $(WARNINGS) $(DEFINES) -fPIC -MMD -MP -Iinclude -Isrc $(INCLUDES) -c $< -o $@

$(LIBRARY): $(OBJECTS) src/sys/exports.map
	@mkdir -p $(@D)
	$(MPICC) -shared $(CFLAGS) $(LDFLAGS) $(LINK_NAME) $(LINK_EXPORTS) $(OBJECTS) $(SLEPC_LIBS) $(LINK_KEEP) -lm -o $(@D)/$(REALNAME)
	@ln -sf $(REALNAME) $(@D)/$(SONAME)
	@ln -sf $(SONAME) $@

# A compiler writes a module to the folder that it runs in, and only if it has changed.
$(BUILD)/obj/src/fortran/paradiag.o: src/fortran/paradiag.F90 $(BUILD)/config.mk
	@mkdir -p $(@D)
	cd $(@D) && $(MPIFC) $(FFLAGS) $(PETSC_FFLAGS) -fPIC -c $(abspath $<) || \
	  { echo 'paradiag: the Fortran module needs the compiler that built PETSc; FORTRAN= leaves it out' >&2; exit 1; }

$(BUILD)/obj/no-fortran: $(BUILD)/config.mk
	@echo 'paradiag: leaving out the Fortran module, since $(NO_FORTRAN)' >&2
	@mkdir -p $(@D) && touch $@

$(BUILD)/include/paradiag.mod: $(BUILD)/obj/src/fortran/paradiag.o
	@mkdir -p $(@D)
	cp $(<D)/paradiag.mod $@

$(BUILD)/lib/libparadiag-fortran.a: $(addprefix $(BUILD)/obj/src/fortran/,paradiag.o stubs.o)
	@mkdir -p $(@D)
	$(AR) rcs $@ $^

# A sanitizer cannot share the functions that the launcher replaces.
RUN_CFLAGS = $(filter-out -fsanitize% -fno-sanitize%,$(CFLAGS))
RUN_COMPILE = $(MPICC) -std=gnu11 $(RUN_CFLAGS) $(WARNINGS) -Wno-unused-parameter $(RUN_DEFINES) -U_FORTIFY_SOURCE -fPIC -fvisibility=hidden -MMD -MP -Isrc
RUN_DEFINES = -D_GNU_SOURCE=

$(BUILD)/obj/src/launcher/%.o: src/launcher/%.c $(BUILD)/config.mk
	@mkdir -p $(@D)
	$(RUN_COMPILE) -c $< -o $@

$(BUILD)/obj/src/launcher/wrappers.o: src/launcher/wrappers.awk $(BUILD)/config.mk
	@mkdir -p $(@D)
	echo '#include <mpi.h>' | $(MPICC) -E -P -x c - | awk -f $< > $(@:.o=.c)
	$(RUN_COMPILE) -O1 -g0 -Wno-deprecated-declarations -c $(@:.o=.c) -o $@

$(BUILD)/lib/libparadiag-run.so: $(PRELOADED)
	@mkdir -p $(@D)
	$(MPICC) -shared $(RUN_CFLAGS) $(LDFLAGS) $^ -ldl -pthread -o $@

$(BUILD)/bin/paradiag-run: src/launcher/paradiag-run.sh src/launcher/thresholds.h include/paradiag.h
	@mkdir -p $(@D)
	sed "s/@VERSION@/$(VERSION)/; s/@HEAD_START@/$$(awk '$$2 == "HEAD_START" { print $$3 }' src/launcher/thresholds.h)/" $< > $@
	@chmod +x $@

# Programs that never call the library are left unlinked, as a user's would be.
programs: all $(PROGRAMS)
$(filter-out $(INNER),$(PROGRAMS)): $(BUILD)/%: %.c $(BUILD)/config.mk | $(LIBRARY)
	@mkdir -p $(@D)
	$(MPICC) -std=gnu11 $(CFLAGS) $(WARNINGS) -Wno-unused-parameter -MMD -MP -Iinclude $(INCLUDES) $< $(LDFLAGS) \
	  $(LINK_AS_NEEDED) -L$(BUILD)/lib $(LINK_BESIDE) -lparadiag $(SLEPC_LIBS) -lm -o $@

# Tests and benchmarks of what the library does not export take its objects.
$(INNER): $(BUILD)/%: $(BUILD)/obj/%.o $(OBJECTS)
	@mkdir -p $(@D)
	$(MPICC) $(CFLAGS) $^ $(LDFLAGS) $(SLEPC_LIBS) $(filter -l%,$(LINK_KEEP)) -lm -o $@

# The sweep is a plain PETSc program, so it can load any build of the library.
SWEEP_OBJECTS := $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tests/sweep/*.c))
$(SWEEP_OBJECTS): WARNINGS += -Wno-unused-parameter
programs: $(BUILD)/tests/sweep
$(BUILD)/tests/sweep: $(SWEEP_OBJECTS)
	@mkdir -p $(@D)
	$(MPICC) $(CFLAGS) $^ $(LDFLAGS) $(PETSC_LIBS) -lm -o $@

.PHONY: sweep
sweep: $(BUILD)/tests/sweep $(if $(SWEEP_LIBRARY),,all)
	@$(PYTHON) tests/sweep/sweep.py $< $(or $(SWEEP_LIBRARY),$(LIBRARY)) $(SWEEP)

-include $(SWEEP_OBJECTS:.o=.d)

# Open MPI refuses to run as root, or with more ranks than cores, unless it is told to.
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
SETUP   = @PETSC_DIR='$(PETSC_DIR)' SLEPC_DIR='$(SLEPC_DIR)' PYTHON='$(PYTHON)' scripts/setup-debian.sh
COMPILE = $(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell getconf _NPROCESSORS_ONLN))

demo:
	$(SETUP) build
	@$(COMPILE) -s all $(BUILD)/tutorials/ground
	@scripts/demo.sh $(BUILD)/tutorials/ground $(LIBRARY)

# Debian's Python modules belong to Debian's Python.
python_with = $$($(PYTHON) -c 'import $(1)' 2>/dev/null && echo $(PYTHON) || echo /usr/bin/python3)
SPACE := $() $()

WORKERS ?= 2
NEEDS   ?= programs
check:
	$(SETUP) check
	@$(COMPILE) -s all $(NEEDS)
	@BUILD='$(BUILD)' $(call python_with,xdist) -m pytest -n $(WORKERS) -k '$(subst $(SPACE), or ,$(strip $(TESTS)))' $(PYTEST_FLAGS)

# Debian's real, complex and 64-bit builds, with the examples in other languages.
check-all:
	$(SETUP) all
	@scripts/check-debian.sh '$(BUILD)'

# PETSc and Open MPI keep memory until exit, so leaks are left to -malloc_dump, which every other test run uses.
check-sanitize:
	@SANITIZE=1 ASAN_OPTIONS=detect_leaks=0 $(MAKE) --no-print-directory check BUILD='$(BUILD)/sanitize' \
	  CFLAGS='-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all'

CACHE  ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/paradiag
NEWEST ?= $(CACHE)/petsc-3.26
check-newest:
	$(SETUP) build
	@scripts/build-newest.sh '$(NEWEST)' 3.26
	@$(MAKE) --no-print-directory check BUILD='$(BUILD)/newest' PETSC_DIR='$(NEWEST)' PETSC_ARCH= SLEPC_DIR='$(NEWEST)' WERROR=1

# The newest PETSc of conda-forge, with any MPI or with the one that MPI names: mpich or openmpi.
CONDA_ENV ?= $(CACHE)/conda$(MPI:%=-%)
check-conda:
	@scripts/in-conda.sh '$(CONDA_ENV)' '$(MPI)' $(MAKE) --no-print-directory check BUILD='$(BUILD)/conda$(MPI:%=-%)' \
	  PETSC_DIR='$(CONDA_ENV)' PETSC_ARCH= SLEPC_DIR= FORTRAN='$(MODULE)' WERROR=1

# Vectors and matrices that live on an OpenCL device, in PyPI's PETSc. PoCL's basic device starts no threads.
DEVICE_ENV ?= $(CACHE)/device-3.26
check-device:
	$(SETUP) device
	@scripts/build-device.sh '$(DEVICE_ENV)' 3.26
	@POCL_DEVICES=basic $(MAKE) --no-print-directory check BUILD='$(BUILD)/device' PETSC_DIR="$$('$(DEVICE_ENV)/bin/python' -m petsc --prefix)" \
	  PETSC_ARCH= SLEPC_DIR= TESTS=test_device NEEDS='$(addprefix $(BUILD)/device/,tutorials/ground tutorials/allen_cahn tutorials/stokes tests/forms)'

# The launcher under srun. This needs root.
check-slurm:
	$(SETUP) slurm
	@$(COMPILE) -s all $(BUILD)/tests/unchanged $(BUILD)/tests/standard
	scripts/check-slurm.sh '$(BUILD)'

C_FILES = $(shell find include src tests tutorials benchmarks -name '*.[ch]')
lint:
	clang-format --dry-run -Werror $(C_FILES)
	@echo $(filter %.c,$(C_FILES)) | xargs -n 4 -P "$$(getconf _NPROCESSORS_ONLN)" sh -c \
	  'clang-tidy --quiet "$$@" -- $(TIDY_FLAGS) -std=gnu11 $(RUN_DEFINES) -Iinclude -Isrc $(INCLUDES) $(addprefix -isystem ,$(shell $(MPICC) --showme:incdirs))' sh
	ruff check .
	ruff format --check .
	mypy

# Each writes its tables and plots to OUT.
OUT ?= $(BUILD)/results
bench reproduce scaling:
	$(SETUP) plots
	@$(COMPILE) -s all $(filter-out $(BUILD)/tests/%,$(PROGRAMS))
	BUILD='$(BUILD)' $(call python_with,matplotlib) benchmarks/$@.py '$(OUT)' $(PARTS)

# A program on a simulated cluster, with LATENCY in microseconds, BANDWIDTH in GB/s, and any further SETTINGS of SimGrid.
# SIMULATOR is the PETSc that is built for it.
SIMULATOR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/paradiag/simgrid-petsc-3.22
simulate: export RANKS ?= 1
simulate: export SPACE_RANKS ?= 1
simulate: export LATENCY ?= 2
simulate: export BANDWIDTH ?= 4
simulate:
	@APP='$(APP)' benchmarks/simulator/run.sh check
	$(SETUP) simulate
	@benchmarks/simulator/build-petsc.sh '$(abspath $(SIMULATOR))' 3.22
	@+$(COMPILE) -s -f benchmarks/simulator/simulate.mk BUILD='$(BUILD)' SIMULATOR='$(abspath $(SIMULATOR))'

docs:
	$(SETUP) docs
	@mkdir -p $(BUILD)
	BUILD='$(BUILD)' VERSION=$(VERSION) PYTHON='$(PYTHON)' PAGES="$$(grep -rlE '^/\*(@|MC|E$$)' include src | xargs)" doxygen docs/Doxyfile
	@echo 'The reference is $(BUILD)/reference/index.html'

SHARED    := $(notdir $(filter-out %.in,$(wildcard share/petsc/paradiag*)))
FILLED_IN := lib/pkgconfig/paradiag.pc lib/cmake/paradiag/paradiag-config.cmake lib/cmake/paradiag/paradiag-config-version.cmake
INSTALLED := include/paradiag.h lib/$(notdir $(LIBRARY)) lib/$(SONAME) lib/$(REALNAME) $(FILLED_IN) $(LAUNCHER) $(MODULE) \
             $(SHARED:%=share/petsc/%)
TARGET    := $(DESTDIR)$(abspath $(PREFIX))
FILL_IN    = sed -e 's|@PREFIX@|$(abspath $(PREFIX))|; s|@LIBRARY@|$(notdir $(LIBRARY))|' \
             $(foreach name,VERSION MPICC MPIFC PETSC_CFLAGS PETSC_FFLAGS PETSC_LIBS,-e 's|@$(name)@|$($(name))|')

# PETSc loads only libraries that are executable.
install: all
	install -d $(addprefix '$(TARGET)'/,bin include lib/pkgconfig lib/cmake/paradiag share/petsc)
	install -m 644 include/paradiag.h '$(TARGET)/include'
	install -m 755 $(BUILD)/lib/$(REALNAME) '$(TARGET)/lib'
	for file in $(LAUNCHER); do install -m 755 $(BUILD)/$$file '$(TARGET)/'$$file || exit; done
	for file in $(filter $(MODULE),$(FORTRAN)); do install -m 644 $(BUILD)/$$file '$(TARGET)/'$$file || exit; done
	cp -P $(LIBRARY) $(BUILD)/lib/$(SONAME) '$(TARGET)/lib'
	cp $(SHARED:%=share/petsc/%) '$(TARGET)/share/petsc'
	for file in $(FILLED_IN); do $(FILL_IN) share/petsc/$${file##*/}.in > '$(TARGET)/'$$file || exit; done

uninstall:
	rm -f $(INSTALLED:%='$(TARGET)/%')

DISTRIBUTED := .ci .clang-format .clang-tidy .gitignore CITATION.cff LICENSE MANIFEST.in makefile README.md pyproject.toml setup.py \
               benchmarks docs include python scripts share src tests tutorials
dist:
	@mkdir -p $(BUILD)
	tar -czf $(BUILD)/paradiag-$(VERSION).tar.gz --exclude=__pycache__ --exclude='*.egg-info' --owner=0 --group=0 --sort=name \
	  --transform 's,^,paradiag-$(VERSION)/,' $(DISTRIBUTED)

clean:
	rm -rf $(BUILD)

-include $(OBJECTS:.o=.d) $(PRELOADED:.o=.d) $(BUILD)/obj/src/fortran/stubs.d $(PROGRAMS:=.d) $(INNER:$(BUILD)/%=$(BUILD)/obj/%.d)
