/* The thresholds of the iterations on a window. */
#pragma once

/* The linear solver */
#define LOOSEST_RTOL   1e-2 /* of a Krylov solve, and of a correction whose gain the frozen Jacobian limits anyway */
#define TIGHTEST_RTOL  1e-4 /* of a Newton-Krylov step: products by differences are hardly better */
#define MAX_LINEAR_ITS 50   /* of a Krylov solve, and corrections of a linear system: several times what a sound preconditioner needs */
#define SLOW_SWEEP     0.5  /* ratio of two corrections of a linear system, above which a Krylov method takes over */
#define LINEAR_NOISE   1e-6 /* of the unknowns: above the round-off of differences and of higher index, and small enough to be linear */
