#!/bin/sh
# Installs PyPI's petsc, with ViennaCL on OpenCL, and slepc into a virtual environment. usage: build-device.sh FOLDER VERSION [JOBS]
set -eu
folder=$1 jobs=${3:-$(getconf _NPROCESSORS_ONLN)}
[ -f "$folder/complete" ] && exit 0
work=$(mktemp -d)
echo "paradiag: building PETSc $2 with ViennaCL, and SLEPc, into $folder; the log is $work/log"
trap '[ -f "$folder/complete" ] || echo "paradiag: the build has failed: see $work/log" >&2' EXIT
cd "$work"
unset PETSC_DIR PETSC_ARCH SLEPC_DIR MAKEFLAGS MAKELEVEL
# Nothing is timed on this build, so it is the quickest to compile.
export PETSC_CONFIGURE_OPTIONS="--with-viennacl=1 --with-opencl=1 --with-fc=0 --with-x=0 COPTFLAGS=-O0 CXXOPTFLAGS=-O0 --with-make-np=$jobs"
pip="$folder/bin/pip --disable-pip-version-check"
(
  python3 -m venv "$folder"
  $pip install setuptools wheel
  $pip download --no-deps --no-build-isolation --no-binary :all: "petsc==$2.*"
  tar -xf petsc-*.tar.gz
  touch "$(echo petsc-*/).nagged" # or PETSc asks the internet for a newer release
  $pip install --verbose --no-build-isolation ./petsc-*/
  $pip install --verbose --no-build-isolation "slepc==$2.*"
) >log 2>&1
touch "$folder/complete"
rm -rf "$work"
