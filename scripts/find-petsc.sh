#!/bin/sh
# Prints the make variables for the PETSc and SLEPc that PETSC_DIR, PETSC_ARCH and SLEPC_DIR name, or else that pkg-config finds.
set -eu

fail() {
  echo "paradiag: $*" >&2
  exit 1
}

# The pkg-config file of a package under a directory, built in place or installed.
description() {
  for folder in "$1/${PETSC_ARCH:-}" "$1"; do
    for name in "$2" "$3"; do
      [ -f "$folder/lib/pkgconfig/$name.pc" ] && echo "$folder/lib/pkgconfig/$name.pc" && return
    done
  done
  return 1
}

command -v pkg-config >/dev/null || fail "pkg-config is missing: install it, or run 'make demo' on Debian"
petsc=petsc
slepc=slepc
if [ -n "${PETSC_DIR:-}" ]; then
  petsc=$(description "$PETSC_DIR" PETSc petsc) || fail "no built PETSc in PETSC_DIR=$PETSC_DIR PETSC_ARCH=${PETSC_ARCH:-}"
  # Another PETSc's SLEPc must never be picked up by accident; Debian keeps the matching one in a parallel tree.
  twin=$(echo "$PETSC_DIR" | sed '\,^/usr/lib/petscdir/,s/petsc/slepc/g')
  slepc=$(description "${SLEPC_DIR:-$twin}" SLEPc slepc) || fail "no SLEPc for PETSC_DIR=$PETSC_DIR: set SLEPC_DIR to one built with it"
  PKG_CONFIG_PATH="$(dirname "$petsc")${PKG_CONFIG_PATH:+:$PKG_CONFIG_PATH}"
  export PKG_CONFIG_PATH
elif [ -n "${SLEPC_DIR:-}" ]; then
  slepc=$(description "$SLEPC_DIR" SLEPc slepc) || fail "no built SLEPc in SLEPC_DIR=$SLEPC_DIR"
fi
for package in "$petsc" "$slepc"; do
  pkg-config --exists "$package" || fail "cannot find $package: set PETSC_DIR and SLEPC_DIR, or run 'make demo' on Debian"
done

with_rpath() {
  pkg-config --libs "$@" | sed 's/-L\([^ ]*\)/-L\1 -Wl,-rpath,\1/g'
}

echo "MPICC := $(pkg-config --variable=ccompiler "$petsc")"
echo "MPIFC := $(pkg-config --variable=fcompiler "$petsc")"
echo "PETSC_PREFIX := $(pkg-config --variable=prefix "$petsc")"
echo "PETSC_CFLAGS := $(pkg-config --cflags "$petsc")"
echo "PETSC_LIBS := $(with_rpath "$petsc")"
echo "INCLUDES := $(pkg-config --cflags-only-I "$petsc" "$slepc" | sed 's/^-I/-isystem /; s/ -I/ -isystem /g')"
echo "SLEPC_LIBS := $(with_rpath "$slepc" "$petsc")"
