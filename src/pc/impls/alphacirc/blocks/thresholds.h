/* The thresholds of the block solvers. A product is one pass of the batched solver over B and K, with its vector updates. */
#pragma once

/* The cost model */
#define FEW_ROWS        2000 /* up to these, a factor costs no more than a solve's iterations, and a rank's product than its messages */
#define ILU_COST        2    /* products, for an iteration with the incomplete factors */
#define CYCLE_COST      6    /* products, for an iteration with a multigrid cycle */
#define PACE            1.5  /* iterations a digit, as expected of a preconditioner that has not been tried */
#define COARSENING_COST 750  /* products, for the interpolations and coarse matrices of a hierarchy */
#define FLOP_COST       0.07 /* entries read, for an operation of the supernodal factorisation */
#define FILL_COST       16   /* entries read, for the assembly and the updates of an entry of its factor */
#define SETUP_BYTES     150  /* for each entry of B and K, at the peak of a coarsening or an ordering */
#define NEARBY          1.5  /* steps or shifts within this ratio can share a set-up, which may slow iterations down by as much */
#define STIFF           4    /* a diagonal of K this many times that of the shifted B leaves a coarser level something to do */
#define MILD_ASYMMETRY  0.05 /* boundary rows and weak advection stay below this, and do not trouble smoothed aggregation */

/* Iterative solves */
#define MAX_ITERATIONS 500   /* of PRESB; a batched solve or a factorisation may cost as much, whatever else there is */
#define TIGHTEST_SOLVE 1e-13 /* about what double precision gives; an asymmetry below it is round-off */
#define LOOSEST_SOLVE  1e-2  /* a solve that gains less than two digits is of no use */
#define ROUNDOFF       1e-10 /* a relative residual that stops falling, or that factors leave, is accepted below this */
#define SINGLE_REACH   1e-5  /* iterations in single precision gain this much before a restart; a smaller asymmetry escapes them */
#define PLATEAU_LENGTH 12    /* iterations of PRESB that have not halved the residual show a singular block */

/* Direct solves */
#define MAX_LU_ROWS  20000 /* PETSc's LU of these takes seconds even in three dimensions, and preconditions PRESB more surely than GAMG */
#define MAX_SVD_ROWS 400   /* a dense SVD of these takes about a second */
