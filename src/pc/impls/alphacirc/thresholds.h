/* The thresholds of alpha, the transform and the groups. Those of the block solvers are in blocks/thresholds.h. */
#pragma once

#define KRYLOV_ALPHA       1e-4 /* a Krylov method believes its preconditioned residual, so amplified round-off must stay below its rtol */
#define MAX_ALPHA          0.25 /* the adaptive values approach 1/2, where the iteration no longer contracts */
#define ITERATIVE_ACCURACY 1e-9 /* what alpha expects of iterative block solves, unless their tolerance is given */
#define MIN_GAP            0.02 /* closer eigenvalues across the nodes count as defective; sound ones differ by at least 0.1 of their size */
#define MESSAGE_COST       8192 /* the latency of a message is worth this many bytes moved, or entries of a matrix read */
#define MAX_ROWS_A_RANK    1e6  /* of a group's copy of the spatial matrices, which must fit with ease */
