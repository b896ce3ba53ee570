#!/bin/bash
# Measures the speed-up from time ranks on a cluster. Build with `make programs`, then submit this from the top of the source tree.
#SBATCH --job-name=paradiag-scaling
#SBATCH --ntasks=2304
#SBATCH --time=00:30:00
#SBATCH --exclusive
set -eu

space=12 # ranks for one copy of the spatial problem: the most that still pays in space alone
nodes=3
problem="-problem advection -n 700 -T 0.0128 -steps 64 -ts_type paradiag -ts_paradiag_nodes $nodes -ts_paradiag_rtol 1e-12"
problem="$problem -alphacirc_pc_type jacobi"

echo "one rank"
srun -n 1 build/benchmarks/pde $problem -ts_paradiag_window 1
for window in 1 2 4 8 16 32 64; do
  ranks=$((window * nodes * space))
  [ "$ranks" -le "$SLURM_NTASKS" ] || break
  for transform in transpose butterfly; do
    echo "$ranks ranks, window $window, $transform"
    srun -n "$ranks" build/benchmarks/pde $problem -space_ranks "$space" -ts_paradiag_window "$window" \
      -pc_alphacirc_transform "$transform" -ts_paradiag_report "report-$ranks-$transform.csv"
  done
done
