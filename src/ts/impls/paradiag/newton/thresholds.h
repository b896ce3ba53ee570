/* The thresholds of the iteration */
#pragma once

/* The iteration */
#define GAIN           0.9 /* an iteration that lowers neither the corrections nor the residual to this share of their best has stalled */
#define MAX_STALLS     4   /* in a row: one each for a new Jacobian, for dropping round-off, and for the tests for noise and for kinks */
#define MAX_GROWTH     1e3 /* of the corrections, where they need not fall at once: in a window of several steps, and in a DAE */
#define CLOSING_IN     0.5 /* a residual that falls to this share confirms its scale; a slower iteration needs help, or is after another root */
#define NOISE_SPANS    5  /* differences on each side, since a rounded function is flat in places; the noise may be as many times theirs */
#define DRAGGING       12 /* iterations, more than a smooth function needs */
#define SLIDE_PATIENCE 5  /* iterations, after which a window slides by whatever has converged */
#define SOLVE_MARGIN   3  /* by which a linear solve is better than the tolerance, and the least that it gains */
#define RATE_AGEING    10 /* by which a remembered rate worsens in each window that has not measured it */
#define MAX_SCALING    10.0 /* of a stage, beyond which a new Jacobian is needed */
#define JACOBIAN_COST  3    /* rounds, for the callbacks and for what is read off their matrices */

/* The linear solver */
#define LOOSEST_RTOL   1e-2 /* of a Krylov solve, and of a correction whose gain the frozen Jacobian limits anyway */
#define TIGHTEST_RTOL  1e-4 /* of a Newton-Krylov step: products by differences are hardly better */
#define MAX_LINEAR_ITS 50   /* of a Krylov solve, and corrections of a linear system: several times what a sound preconditioner needs */
#define LINEAR_NOISE   1e-6 /* of the unknowns: above the round-off of differences and of higher index, and small enough to be linear */
