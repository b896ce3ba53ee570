#!/bin/bash
# Submits the shipped batch script to a Slurm of one node, which lives in a folder and a network of its own that has only loopback.
# usage, as root: check-slurm.sh BUILD [SLURM'S MPI TYPE]
set -eu
[ "${ISOLATED:-}" ] || ISOLATED=1 exec unshare --net --pid --fork --mount-proc --kill-child "$0" "$@"
build=$(realpath "$1") script=$(realpath "$(dirname "$0")/../share/petsc/paradiag-run.sbatch") top=$(mktemp -d)
trap 'rm -rf "$top"' EXIT
ip link set lo up
ip address add 127.0.0.2/8 dev lo # without a second address, getaddrinfo() takes the host to have no IPv4
mkdir "$top/state" "$top/spool" "$top/tmp"
export SLURM_CONF=$top/slurm.conf PATH=$build/bin:$PATH TMPDIR=$top/tmp OMPI_MCA_mpi_yield_when_idle=1
cat >"$SLURM_CONF" <<END
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=${2:-pmix}
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
StateSaveLocation=$top/state
SlurmdSpoolDir=$top/spool
SlurmctldPidFile=$top/slurmctld.pid
SlurmdPidFile=$top/slurmd.pid
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=node Default=YES
END
slurmctld -D >"$top/log" 2>&1 &
slurmd -D -N node >>"$top/log" 2>&1 &
fail() { tail -n 5 "$top/log"; cat output; echo "FAILED: $1"; exit 1; }

# Takes a name, the status and a pattern that the output must hold once, and then the arguments of the batch script.
submit() {
  mkdir "$top/$1" && cd "$top/$1" && touch output
  status=0
  timeout 120 sbatch --quiet --wait --ntasks=4 --output=output "$script" "${@:4}" || status=$?
  [[ $status == $2 && $(grep -c "$3" output) == 1 ]] || fail "$1, with status $status"
  echo "passed: $1"
}
for _ in $(seq 60); do [ "$(sinfo -h -o %t 2>/dev/null)" = idle ] || sleep 1; done
submit copies 0 'time ranks=4,' 1 "$build/tests/unchanged" -ts_view -files
[ "$(cat out/shell)" = once ] && grep -q 'ranks=1 .*error=.*e-10' output || fail "the files or the answer"
submit space 0 'ranks=2 .*error=.*e-10' 2 "$build/tests/unchanged" -files
cmp mpiio.bin plain.bin || fail "MPI-IO"
submit standard 0 'no TS of type' 2 "$build/tests/standard"
submit error '[1-9]*' 'The function gives up' 1 "$build/tests/unchanged" -error 2
submit crash '[1-9]*' 'The function aborts' 1 "$build/tests/unchanged" -abort 1
