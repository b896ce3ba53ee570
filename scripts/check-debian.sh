#!/bin/sh
# Runs the tests on Debian's real, complex and 64-bit PETSc, and adds up the results. usage: check-debian.sh BUILD
# Words in TESTS_COMPLEX and TESTS_64BIT select the tests of the last two.
set -u
build=$1
mkdir -p "$build"
status=0

check() { # name, PETSc, more arguments of make
  name=$1 petsc=/usr/lib/petscdir/$2 log=$build/check-$1.log
  shift 2
  echo "== PETSc $name"
  make --no-print-directory check WERROR=1 PETSC_DIR="$petsc" PETSC_ARCH= SLEPC_DIR= BUILD="$build/$name" "$@" >"$log" 2>&1 || status=1
  cat "$log"
}

check real petsc-real CFLAGS=-O3
# Less optimisation halves the time of these two builds.
check complex petsc-complex CFLAGS=-O1 ${TESTS_COMPLEX:+"TESTS=$TESTS_COMPLEX"}
check 64-bit petsc64-real CFLAGS=-O1 ${TESTS_64BIT:+"TESTS=$TESTS_64BIT"}
"$(dirname "$0")/add-results.sh" "$build"/check-real.log "$build"/check-complex.log "$build"/check-64-bit.log
exit $status
