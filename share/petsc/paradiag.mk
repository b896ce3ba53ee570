# Include this to build C programs against an installed paradiag and its PETSc with make's own rules.
PARADIAG_PC := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))../../lib/pkgconfig/paradiag.pc)

CC        := $(shell pkg-config --variable=ccompiler $(PARADIAG_PC))
CPPFLAGS  += $(shell pkg-config --cflags $(PARADIAG_PC))
LDLIBS    += $(shell pkg-config --libs $(PARADIAG_PC)) -lm
