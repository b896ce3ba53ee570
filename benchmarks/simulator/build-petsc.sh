#!/bin/sh
# Installs PETSc and SLEPc from PyPI's source packages as static libraries for SimGrid's MPI. usage: build-petsc.sh PREFIX VERSION
set -eu
prefix=$1
[ -f "$prefix/complete" ] && exit 0
mkdir -p "$prefix"
exec 9>"$prefix.lock"
flock -n 9 || { echo "paradiag: waiting for another build of $prefix" && flock 9; }
[ -f "$prefix/complete" ] && exit 0
work=$(mktemp -d)
echo "paradiag: building PETSc and SLEPc $2 for the simulator into $prefix, once, in some minutes; the log is $work/log"
trap '[ -f "$prefix/complete" ] || echo "paradiag: the build has failed: see $work/log" >&2' EXIT
cd "$work"
unset PETSC_DIR PETSC_ARCH SLEPC_DIR MAKEFLAGS MAKELEVEL CFLAGS
(
  python3 -m venv tools
  tools/bin/pip install setuptools wheel
  tools/bin/pip download --no-deps --no-build-isolation --no-binary :all: "petsc==$2.*" "slepc==$2.*"
  for archive in *.tar.gz; do tar -xf "$archive"; done
  cd petsc-*/
  # No test program of configure can run outside the simulator, hence --with-batch.
  ./configure --prefix="$prefix" --with-batch --with-cc=gcc --with-cxx=0 --with-fc=0 --with-cudac=0 --with-x=0 --with-debugging=0 \
    --with-mpi-include="$(pkg-config --variable=includedir simgrid)/smpi" --with-mpi-lib="$(pkg-config --libs simgrid)" \
    --with-shared-libraries=0 --with-pic=0 COPTFLAGS=-O2 CFLAGS='-fPIC -fno-semantic-interposition -ffunction-sections -fdata-sections'
  touch .nagged # or PETSc asks the internet for a newer release
  make MAKE_LOAD=1000 all # or PETSc holds back on a busy machine
  make install
  export PETSC_DIR="$prefix"
  cd ../slepc-*/
  ./configure --prefix="$prefix"
  make SLEPC_DIR="$PWD"
  make SLEPC_DIR="$PWD" install
) >log 2>&1
touch "$prefix/complete"
rm -rf "$work"
