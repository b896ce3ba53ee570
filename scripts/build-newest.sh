#!/bin/sh
# Installs a release of PETSc and SLEPc from PyPI's source packages, with debugging on. usage: build-newest.sh PREFIX VERSION
set -eu
prefix=$1
[ -f "$prefix/complete" ] && exit 0
work=$(mktemp -d)
echo "paradiag: building PETSc and SLEPc $2 into $prefix; the log is $work/log"
cd "$work"
unset PETSC_DIR PETSC_ARCH SLEPC_DIR MAKEFLAGS MAKELEVEL
{
  python3 -m venv tools
  tools/bin/pip install setuptools wheel
  tools/bin/pip download --no-deps --no-build-isolation --no-binary :all: "petsc==$2.*" "slepc==$2.*"
  for archive in *.tar.gz; do tar -xf "$archive"; done
  cd petsc-*/
  ./configure --prefix="$prefix" --with-debugging=1 --with-cxx=0 --with-fc=0 --with-x=0
  make all
  make install
  cd ../slepc-*/
  PETSC_DIR="$prefix" ./configure --prefix="$prefix"
  make SLEPC_DIR="$PWD" PETSC_DIR="$prefix"
  make SLEPC_DIR="$PWD" PETSC_DIR="$prefix" install
} >log 2>&1
touch "$prefix/complete"
rm -rf "$work"
