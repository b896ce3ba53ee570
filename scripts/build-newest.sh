#!/bin/sh
# Installs a release of PETSc, SLEPc and petsc4py from PyPI's source packages, with debugging on. usage: build-newest.sh PREFIX VERSION
set -eu
prefix=$1
[ -f "$prefix/complete" ] && exit 0
work=$(mktemp -d)
echo "paradiag: building PETSc, SLEPc and petsc4py $2 into $prefix; the log is $work/log"
trap '[ -f "$prefix/complete" ] || echo "paradiag: the build has failed: see $work/log" >&2' EXIT
cd "$work"
unset PETSC_DIR PETSC_ARCH SLEPC_DIR MAKEFLAGS MAKELEVEL
(
  python3 -m venv tools
  tools/bin/pip install setuptools wheel
  tools/bin/pip download --no-deps --no-build-isolation --no-binary :all: "petsc==$2.*" "slepc==$2.*"
  for archive in *.tar.gz; do tar -xf "$archive"; done
  cd petsc-*/
  ./configure --prefix="$prefix" --with-debugging=1 --with-cxx=0 --with-fc="$(command -v mpifort || echo 0)" --with-cc=mpicc --with-x=0
  touch .nagged # or PETSc asks the internet for a newer release
  make all
  make install
  export PETSC_DIR="$prefix"
  CFLAGS=-O0 ../tools/bin/pip install --upgrade --target "$prefix/lib" src/binding/petsc4py
  cd ../slepc-*/
  ./configure --prefix="$prefix"
  make SLEPC_DIR="$PWD"
  make SLEPC_DIR="$PWD" install
) >log 2>&1
touch "$prefix/complete"
rm -rf "$work"
