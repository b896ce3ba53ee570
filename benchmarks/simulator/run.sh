#!/bin/sh
# Checks the settings of 'make simulate', which come in the environment, or runs a linked program on the simulated cluster.
# usage: run.sh check | run.sh run PROGRAM [ITS OPTIONS]
set -eu

fail() {
  echo "simulate: $*" >&2
  exit 1
}
positive() {
  echo "$2" | grep -Eqx '[1-9][0-9]{0,4}' || fail "$1 must be a whole number from 1 to 99999, not '$2'"
}

if [ "$1" = check ]; then
  [ -n "$APP" ] || fail "name a program: make simulate APP=app.c RANKS=32 SPACE_RANKS=1 OPTIONS='-ts_rtol 1e-7 -ts_atol 1e-7'"
  for file in $APP; do
    [ -f "$file" ] || fail "there is no file $file: APP takes paths without spaces, absolute or from $PWD"
    [ "${file%.c}" != "$file" ] || fail "$file is not a C source file, and only those can be simulated"
  done
  positive RANKS "$RANKS"
  positive SPACE_RANKS "$SPACE_RANKS"
  [ $((RANKS % SPACE_RANKS)) = 0 ] || fail "SPACE_RANKS=$SPACE_RANKS does not divide RANKS=$RANKS"
  echo "$LATENCY" | grep -Eqx '[0-9]+(\.[0-9]+)?' || fail "LATENCY must be a number of microseconds, not '$LATENCY'"
  echo "$BANDWIDTH" | grep -Ex '[0-9]+(\.[0-9]+)?' | grep -q '[1-9]' || fail "BANDWIDTH must be a positive number of GB/s, not '$BANDWIDTH'"
  exit
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM

# One rank to a host, each with a full-duplex link to an ideal switch. A message crosses two links.
cat >"$work/platform.xml" <<END
<?xml version='1.0'?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="cluster" prefix="host" suffix="" radical="0-$((RANKS - 1))" speed="1Gf" sharing_policy="SPLITDUPLEX"
           bw="${BANDWIDTH}GBps" lat="$(awk "BEGIN { print $LATENCY / 2 }")us" loopback_bw="20GBps" loopback_lat="0"/>
</platform>
END
seq -f 'host%g' 0 $((RANKS - 1)) >"$work/hosts"

# CM02 takes latency and bandwidth as they are. A host speed equal to the platform's makes a second of CPU time a simulated second. Work
# below the threshold is the simulator's own, between two calls of MPI. A poll costs a fraction of a microsecond, as in a real MPI.
settings="network/model:CM02 network/crosstraffic:0 smpi/coll-selector:mpich smpi/host-speed:1Gf smpi/cpu-threshold:2e-6
  smpi/test:2e-7 smpi/iprobe:2e-7 smpi/wtime:0 smpi/privatization:dlopen smpi/tmpdir:$work smpi/errors-are-fatal:yes ${SETTINGS:-}"
program=$2
shift 2
export PARADIAG_SPACE_RANKS="$SPACE_RANKS" PARADIAG_TIMES="$work/times" PARADIAG_PROGRAM="$program"
export PETSC_OPTIONS="-ts_type paradiag -no_signal_handler ${PETSC_OPTIONS:-}" OMP_NUM_THREADS=1
# shellcheck disable=SC2046,SC2086
smpirun -quiet -np "$RANKS" -platform "$work/platform.xml" -hostfile "$work/hosts" $(printf ' --cfg=%s' $settings) \
  --log=root.thres:error "$program" "$@" || fail "the program has failed"

[ -f "$work/times" ] || fail "not every rank has reached PetscFinalize(): some have failed, or wait for a message that never comes"
read -r forward adjoint distributed <"$work/times"
[ "$forward" != 0 ] || fail "the program has not called TSSolve(), so there is no time to report"
[ "$distributed" = 1 ] || [ "$RANKS" = "$SPACE_RANKS" ] ||
  echo "simulate: warning: paradiag has taken no step, so every copy did all the work. For another stepper, set SPACE_RANKS to RANKS" >&2
[ "$adjoint" = 0 ] || echo "simulated adjoint seconds=$adjoint"
echo "simulated seconds=$forward"
