#!/bin/sh
# Runs a command in an environment with conda-forge's newest PETSc, which it creates once. usage: in-conda.sh FOLDER MPI COMMAND...
# MPI is mpich, openmpi, or empty for whichever has the newest PETSc.
set -eu
folder=$1 mpi=$2
shift 2
conda=$(command -v micromamba || command -v mamba || command -v conda) || {
  echo "paradiag: install micromamba, mamba or conda first" >&2
  exit 1
}
if [ ! -f "$folder/complete" ]; then
  echo "paradiag: installing conda-forge's PETSc into $folder"
  # shellcheck disable=SC2086
  "$conda" create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge \
    'petsc=*=real*' slepc petsc4py $mpi c-compiler fortran-compiler pkg-config make pytest-xdist
  touch "$folder/complete"
fi
echo "== conda-forge:" $(cd "$folder/conda-meta" && ls | sed -n -E 's/^(petsc|slepc|mpich|openmpi|gcc)-([0-9.]+)-.*/\1 \2/p')
exec "$conda" run --prefix "$folder" "$@"
