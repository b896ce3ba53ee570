#!/bin/sh
# Runs the tests on Debian's real, complex and 64-bit PETSc, and adds up the results. usage: check-debian.sh BUILD
set -u
build=$1
mkdir -p "$build"
status=0

check() { # name, PETSc, build folder
  echo "== PETSc $1"
  log="$build/check-$1.log"
  make --no-print-directory check WERROR=1 PETSC_DIR="/usr/lib/petscdir/$2" PETSC_ARCH= SLEPC_DIR= BUILD="$3" >"$log" 2>&1 || status=1
  grep -v '^passed ' "$log"
}

check real petsc-real "$build/real"
check complex petsc-complex "$build/complex"
check 64-bit petsc64-real "$build/64-bit"
echo "== all"
cat "$build"/check-*.log | awk '/^[0-9]+ passed, / { p += $1; f += $3; s += $5 }
  END { printf "%d passed, %d failed%s\n", p, f, s ? ", " s " skipped" : "" }'
exit $status
