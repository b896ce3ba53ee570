#!/bin/bash
# Runs an unchanged PETSc program on time ranks:  sbatch --ntasks=96 paradiag-run.sbatch 12 ./app [its options]
# The first argument is the number of ranks for one copy: the most with which the program still speeds up by itself.
# Submit it from a folder that every node can see, with paradiag-run on the PATH.
#SBATCH --job-name=paradiag
#SBATCH --ntasks=96
#SBATCH --time=00:30:00
set -eu

[ $# -ge 2 ] || { echo "usage: sbatch paradiag-run.sbatch SPACE_RANKS PROGRAM [ITS OPTIONS]" >&2; exit 2; }
space=$1
shift
# A block distribution keeps the ranks of one copy on one node.
srun --kill-on-bad-exit=1 --distribution=block:block paradiag-run --space-ranks "$space" "$@"
