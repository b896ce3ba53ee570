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
  petsc=$(description "$PETSC_DIR" PETSc petsc) || fail "no built PETSc in PETSC_DIR=$PETSC_DIR PETSC_ARCH=${PETSC_ARCH:-} (on Debian, install libpetsc-real-dev or its like)"
  # Another PETSc's SLEPc must never be picked up by accident; Debian keeps the matching one in a parallel tree.
  twin=$(echo "$PETSC_DIR" | sed '\,^/usr/lib/petscdir/,s/petsc/slepc/g')
  slepc=$(description "${SLEPC_DIR:-$twin}" SLEPc slepc) || fail "no SLEPc for PETSC_DIR=$PETSC_DIR: install one built with it (on Debian libslepc-real-dev or its like; beside PyPI's petsc, slepc), and set SLEPC_DIR"
  PKG_CONFIG_PATH="$(dirname "$petsc")${PKG_CONFIG_PATH:+:$PKG_CONFIG_PATH}"
  export PKG_CONFIG_PATH
elif [ -n "${SLEPC_DIR:-}" ]; then
  slepc=$(description "$SLEPC_DIR" SLEPc slepc) || fail "no built SLEPc in SLEPC_DIR=$SLEPC_DIR"
fi
for package in "$petsc" "$slepc"; do
  pkg-config --exists "$package" || fail "cannot find $package: set PETSC_DIR and SLEPC_DIR, or run 'make demo' on Debian"
done

# PETSc's Fortran macros make lines that some compilers accept only with a flag.
long_lines() {
  pkg-config --variable=fflags_extra "$petsc" | tr ' ' '\n' | grep -e -ffree-line-length | tr '\n' ' '
}

with_rpath() {
  pkg-config --libs "$@" | sed 's/-L\([^ ]*\)/-L\1 -Wl,-rpath,\1/g'
}

cc=$(pkg-config --variable=ccompiler "$petsc")
fc=$(pkg-config --variable=fcompiler "$petsc")
# An MPI wrapper may be there without the compiler behind it.
$cc --version >/dev/null 2>&1 || fail "PETSc's C compiler, $cc, does not run: install it (on Debian, apt install gcc libopenmpi-dev)"
echo "MPICC := $cc"
for flag in $(pkg-config --keep-system-cflags --cflags-only-I "$petsc"); do
  if [ -f "${flag#-I}/petscts.mod" ] && [ -n "$fc" ] && $fc --version >/dev/null 2>&1; then
    echo "MPIFC := $fc"
    echo "PETSC_FFLAGS := $(pkg-config --keep-system-cflags --cflags-only-I "$petsc") $(long_lines)"
    break
  fi
done
echo "PETSC_PREFIX := $(pkg-config --variable=prefix "$petsc")"
echo "PETSC_CFLAGS := $(pkg-config --cflags "$petsc")"
echo "PETSC_LIBS := $(with_rpath "$petsc")"
echo "INCLUDES := $(pkg-config --cflags-only-I "$petsc" "$slepc" | sed 's/^-I/-isystem /; s/ -I/ -isystem /g')"
echo "SLEPC_LIBS := $(with_rpath "$slepc" "$petsc")"
