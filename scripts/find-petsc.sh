#!/bin/sh
# Prints the make variables for the PETSc and SLEPc that PETSC_DIR, PETSC_ARCH and SLEPC_DIR name, or else that pkg-config finds.
set -eu

fail() {
  echo "paradiag: $*" >&2
  exit 1
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Up to 3.25, PyPI's packages have no pkg-config files. This writes one from what they do have.
describe() { # folder, name in lower case
  variables=$1/lib/$2/conf/$2variables
  [ -f "$variables" ] && [ -f "$1/include/$2conf.h" ] && ls "$1/lib/lib$2".* >/dev/null 2>&1 || return 1
  {
    echo "prefix=$1"
    sed -n 's/^CC *= */ccompiler=/p; s/^FC *= */fcompiler=/p; s/^FC_FLAGS *= */fflags_extra=/p' "$variables"
    printf 'Name: %s\nDescription: %s\nVersion: 3\nCflags: -I%s/include\nLibs: -L%s/lib -l%s\n' "$2" "$2" "$1" "$1" "$2"
  } >"$work/$2.pc"
  echo "$work/$2.pc"
}

# The pkg-config file of a package under a directory, built in place or installed.
description() {
  for folder in "$1/${PETSC_ARCH:-}" "$1"; do
    for name in "$2" "$3"; do
      [ -f "$folder/lib/pkgconfig/$name.pc" ] && echo "$folder/lib/pkgconfig/$name.pc" && return
    done
  done
  describe "$1" "$3"
}

command -v pkg-config >/dev/null || fail "pkg-config is missing: install it, or run 'make demo' on Debian"
petsc=petsc
slepc=slepc
if [ -n "${PETSC_DIR:-}" ]; then
  petsc=$(description "$PETSC_DIR" PETSc petsc) || fail "no built PETSc in PETSC_DIR=$PETSC_DIR PETSC_ARCH=${PETSC_ARCH:-} (on Debian, install libpetsc-real-dev or its like)"
  # Another PETSc's SLEPc must never be picked up by accident; Debian and pip keep the matching one in a parallel tree.
  twin=$(echo "$PETSC_DIR" | sed '\,^/usr/lib/petscdir/,s/petsc/slepc/g; s,-packages/petsc/*$,-packages/slepc,')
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

prefix=$(pkg-config --variable=prefix "$petsc")

# A PETSc that has its own MPI, as conda's does, names the wrappers without their folder. Another MPI's may come first on the PATH.
compiler() {
  name=$(pkg-config --variable="$1" "$petsc")
  if [ -n "$name" ] && [ -x "$prefix/bin/$name" ] && [ "$prefix" != /usr ]; then echo "$prefix/bin/$name"; else echo "$name"; fi
}

# An MPI wrapper may be there without the compiler behind it.
runs() {
  [ -n "$1" ] && $1 --version >/dev/null 2>&1
}

cc=$(compiler ccompiler)
fc=$(compiler fcompiler)
runs "$cc" || fail "PETSc's C compiler, $cc, does not run: install it (on Debian gcc and libopenmpi-dev; with conda c-compiler, and activate the environment)"
echo "MPICC := $cc"

# A Fortran compiler looks for modules in no folder of the system by itself.
folders=$(PKG_CONFIG_ALLOW_SYSTEM_CFLAGS=1 pkg-config --cflags-only-I "$petsc")
modules=""
for flag in $folders; do
  if [ -f "${flag#-I}/petscts.mod" ]; then modules=found; fi
done
if [ -z "$modules" ]; then
  echo "NO_FORTRAN := this PETSc has no Fortran modules"
elif ! runs "$fc"; then
  echo "NO_FORTRAN := the compiler $fc does not run: install it (on Debian gfortran, with conda fortran-compiler)"
else
  echo "MPIFC := $fc"
  echo "PETSC_FFLAGS := $folders $(long_lines)"
fi
echo "PETSC_PREFIX := $prefix"
echo "PETSC_CFLAGS := $(pkg-config --cflags "$petsc")"
echo "PETSC_LIBS := $(with_rpath "$petsc")"
echo "INCLUDES := $(pkg-config --cflags-only-I "$petsc" "$slepc" | sed 's/^-I/-isystem /; s/ -I/ -isystem /g')"
echo "SLEPC_LIBS := $(with_rpath "$slepc" "$petsc")"
