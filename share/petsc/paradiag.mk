# Include this to build C and Fortran programs of one file against an installed paradiag and its PETSc.
PARADIAG_PC := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))../../lib/pkgconfig/paradiag.pc)

CC        := $(shell pkg-config --variable=ccompiler $(PARADIAG_PC))
CPPFLAGS  += $(shell pkg-config --cflags $(PARADIAG_PC))
LDLIBS    += $(shell pkg-config --libs $(PARADIAG_PC)) -lm

PARADIAG_FC     := $(shell pkg-config --variable=fcompiler $(PARADIAG_PC))
PARADIAG_FFLAGS := $(shell pkg-config --variable=fflags $(PARADIAG_PC))
PARADIAG_FLIBS  := $(shell pkg-config --variable=flibs $(PARADIAG_PC))

%: %.F90
	$(or $(PARADIAG_FC),$(error paradiag was built without Fortran)) $(FFLAGS) $(PARADIAG_FFLAGS) $(LDFLAGS) $^ $(PARADIAG_FLIBS) $(LDLIBS) -o $@
