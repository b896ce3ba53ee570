#!/bin/sh
# Runs one program under bdf and under paradiag, and prints seconds and errors. usage: demo.sh GROUND PLUGIN
set -eu
program="$1 -da_grid_x 64 -da_grid_y 64"
paradiag="-dll_append $2 -ts_type paradiag"
bdf="-ts_type bdf -ts_bdf_order 5 -snes_type ksponly -ksp_type bcgs"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

solve() { # name of the solution, options, tolerance
  # shellcheck disable=SC2086
  $program $2 -ts_rtol "$3" -ts_atol "$3" -ts_view_solution ":$work/$1:ascii_matlab" -log_view ":$work/log" >/dev/null
}

row() { # stepper, options, tolerance
  solve solution "$2" "$3"
  # Each value has a line of its own, and the event TSStep has the number of steps and their seconds
  error=$(paste "$work/solution" "$work/reference" | awk '/^-?[0-9]/ { d = $1 > $2 ? $1 - $2 : $2 - $1; if (d > e) e = d } END { print e + 0 }')
  awk -v stepper="$1" -v tolerance="$3" -v error="$error" \
    '$1 == "TSStep" { printf "%-8s  tolerance=%s  steps=%-4d  seconds=%-5.2f  error=%.0e\n", stepper, tolerance, $2, $4, error }' "$work/log"
}

echo "One unchanged program, nonlinear heat flow under a daily cycle: $program"
echo "  bdf 5:     $bdf"
echo "  paradiag:  $paradiag"
solve reference "$paradiag" 1e-12
row "bdf 5" "$bdf" 1e-5
row paradiag "$paradiag" 1e-5
row "bdf 5" "$bdf" 1e-9
row paradiag "$paradiag" 1e-8
echo "Errors are from a run at a tolerance of 1e-12. Compare seconds at equal errors; README.md says where paradiag loses."
