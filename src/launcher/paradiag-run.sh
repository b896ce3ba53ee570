#!/bin/bash -p
# Checks the program, gives a follower its scratch folder, and starts the program with the library of this folder preloaded.
# Variables start with _ so that they change none of the program's environment.

# Slurm comes last, since its variables are also set around an mpiexec within a batch job.
_rank=${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-${PMI_ID:-${PMIX_RANK:-${SLURM_PROCID:--1}}}}}
_size=${OMPI_COMM_WORLD_SIZE:-${PMI_SIZE:-${SLURM_STEP_NUM_TASKS:-0}}}
_on_node=${OMPI_COMM_WORLD_LOCAL_SIZE:-${MPI_LOCALNRANKS:-$((${SLURM_STEP_NUM_NODES:-0} == 1 ? _size : -1))}}
_space=1

answer() { ((_rank > 0)) || echo "$1"; exit; }
refuse() { ((_rank <= 0)) || sleep @HEAD_START@; echo "paradiag-run: $1" >&2; exit 1; }

while [[ $1 == -* ]]; do
  case $1 in
  --help | -h) answer "usage: mpiexec -n N paradiag-run [--space-ranks S] PROGRAM [ITS OPTIONS]

Runs an unchanged PETSc program as N/S copies of S ranks each. Its TS becomes TSPARADIAG, and the copies share the time steps.
The program behaves as one: it sees S ranks, and its output and files appear once. srun may stand for mpiexec.

  --space-ranks S    ranks of one copy, which must divide N (default 1)
  --help, --version  print this text, or the version

PROGRAM is a dynamically linked binary or a script, such as: python3 app.py. It must use the MPI and the PETSc that paradiag
was built with, and do the same in every run. -ts_view shows the window and the groups that were chosen." ;;
  --version) answer "paradiag-run @VERSION@" ;;
  --space-ranks) _space=$2 && shift ;;
  --space-ranks=*) _space=${1#*=} ;;
  --) shift && break ;;
  *) refuse "unknown option $1: the program's options go after its name; see --help" ;;
  esac
  shift
done
[[ $_space =~ ^[1-9][0-9]{0,8}$ ]] || refuse "--space-ranks needs a positive whole number, not '$_space'"
(($#)) || refuse "name a program to run; see --help"

# As mpiexec does: along PATH, and then in the working directory
_program=$(PATH=$PATH:. type -P -- "$1") || _program=$1
[[ -f $_program ]] || refuse "cannot run $1: there is no such program"
[[ -x $_program ]] || refuse "cannot run $1: it is not executable; put the interpreter before a script"
read -r -n 4 _magic <"$_program"
[[ $_magic != $'\x7fELF' || $(LC_ALL=C ldd "$_program" 2>&1) != *@("statically linked"|"not a dynamic")* ]] ||
  refuse "$_program is a static binary, into which nothing can be loaded: link it with shared PETSc and MPI libraries"
_lib=$(readlink -f "$0") && _lib=${_lib%/*/*}/lib
[[ -r $_lib/libparadiag.so && -r $_lib/libparadiag-run.so ]] || refuse "cannot find the libraries in $_lib: keep bin and lib side by side"
[[ $_lib != *[\ :,]* ]] || refuse "cannot preload from $_lib: install to a path without spaces, colons or commas"

# Makes a folder under $1, which a detached shell removes once nobody holds its pipe, however the job ends. The ranks of a copy may
# write in each other's, so they have one parent, which a job that ends may remove at any time.
make_folder() {
  local _parent=$(realpath "$1")/.paradiag-$UID
  _folder=$_parent/$$-$RANDOM$RANDOM
  exec {_pipe}> >(set -m; (trap '' TERM; read -r; rm -rf "$_folder"; rmdir "$_parent") <&0 &>/dev/null &)
  wait $! 2>&-
  for _ in 1 2 3; do mkdir -m 700 "$_parent"; [[ -O $_parent && ! -L $_parent ]] && mkdir "$_folder" && break; done 2>&-
  [[ -O $_folder ]] || refuse "cannot write in $_parent: set TMPDIR to another folder"
  _writable+=:$_parent
}

_cache=${XDG_CACHE_HOME:-${HOME:+$HOME/.cache}}
mkdir -p "$_cache" 2>&- && [[ $(pwd -P)/ != "$(realpath "$_cache")"/* ]] && export PARADIAG_CACHE=$_cache
_writable=/dev/shm:/dev/hugepages:$PMIX_SERVER_TMPDIR:$PARADIAG_CACHE
if ((_rank >= _space)); then
  if [[ -w $TMPDIR ]]; then make_folder "$TMPDIR"; else make_folder /tmp; fi
  export PARADIAG_SCRATCH=$_folder
  [[ $OMPI_COMM_WORLD_RANK ]] || export OMPI_MCA_orte_top_session_dir=${_folder%/*}/ompi # without its mpiexec, Open MPI makes this itself
  ((_space > 1 && _on_node != _size)) && [[ -w . ]] && make_folder . && export PARADIAG_SHARED=$_folder
  exec 200>&2 201<>"$PARADIAG_SCRATCH/.stderr" >/dev/null 2>>"$PARADIAG_SCRATCH/.stderr"
fi
export PARADIAG_JOB="$_rank $_size $_space" PARADIAG_WRITABLE=$_writable
export PETSC_OPTIONS="-dll_prepend $_lib/libparadiag.so -ts_type paradiag $PETSC_OPTIONS" LD_PRELOAD="$_lib/libparadiag-run.so $LD_PRELOAD"
# The library raises the guard in nice, which does nothing else, and so before any code of the program.
exec nice -n 0 -- "$_program" "${@:2}"
