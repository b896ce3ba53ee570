#!/bin/sh
# Installs from Debian what a make goal lacks, and says so. A PETSc that is already there is never touched.
# usage: setup-debian.sh build | check | all | device | slurm | plots | simulate | docs | lint
set -eu

missing=""
want() { # packages, then the command that shows that they are not needed
  packages=$1
  shift
  "$@" >/dev/null 2>&1 || missing="$missing $packages"
}
installed() {
  dpkg-query -W -f '${Status}' "$1" | grep -q 'ok installed'
}

want pkg-config command -v pkg-config
if [ -z "${PETSC_DIR:-}" ] && ! pkg-config --exists petsc 2>/dev/null; then
  missing="$missing libpetsc-real-dev libslepc-real-dev openmpi-bin"
elif [ -z "${PETSC_DIR:-}${SLEPC_DIR:-}" ] && pkg-config --variable=prefix petsc | grep -q '^/usr/lib/petscdir/.*real'; then
  want libslepc-real-dev pkg-config --exists slepc
fi
case $1 in
build) ;;
check) want "python3-pytest python3-pytest-xdist" sh -c "${PYTHON:-python3} -c 'import xdist' || /usr/bin/python3 -c 'import xdist'" ;;
all)
  for package in libslepc-real-dev libslepc-complex-dev libslepc64-real-dev python3-petsc4py-real python3-pytest-xdist cmake \
    gfortran python3-dolfinx-real python3-build python3-wheel-whl python3-venv python3-h5py doxygen; do
    want "$package" installed "$package"
  done
  ;;
device)
  for package in libviennacl-dev ocl-icd-opencl-dev pocl-opencl-icd g++ libopenmpi-dev libblas-dev liblapack-dev patchelf python3-venv; do
    want "$package" installed "$package"
  done
  ;;
slurm) for package in slurmctld slurmd slurm-client iproute2; do want "$package" installed "$package"; done ;;
plots) for package in python3-matplotlib python3-scipy; do want "$package" installed "$package"; done ;;
simulate)
  missing=""
  want "pkg-config libsimgrid-dev" pkg-config --exists simgrid
  want liblapack-dev sh -c 'echo "int main(void) { return 0; }" | gcc -x c - -llapack -lblas -o /dev/null'
  want python3-venv python3 -c 'import ensurepip'
  ;;
docs) missing="" && want doxygen command -v doxygen ;;
lint)
  for tool in clang-format clang-tidy; do want "$tool" command -v "$tool"; done
  want python3-venv python3 -c 'import ensurepip'
  ;;
esac

[ -n "$missing" ] || exit 0
if ! command -v apt-get >/dev/null; then
  echo "paradiag: this is not Debian; install the equivalents of$missing, or set PETSC_DIR and SLEPC_DIR" >&2
  exit 1
fi
echo "paradiag: installing the Debian packages$missing"
[ "$(id -u)" = 0 ] && sudo="" || sudo=sudo
$sudo apt-get update -qq
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
