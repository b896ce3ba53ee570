/* The thresholds of the weights */
#pragma once

/* Round-off and noise */
#define ROUNDOFF      (16 * PETSC_MACHINE_EPSILON)  /* of a sum, relative to its terms: a stencil's worth of roundings */
#define PAST_ROUNDOFF (100 * PETSC_MACHINE_EPSILON) /* of an unknown's largest size so far, which a function such as 1 - exp(u) keeps */
#define NOISE         1e-4 /* of a field's size: the most that a function's noise may cost in one window, and the least that is negative */
#define DRIFT         0.5  /* of a field's size: floors need one digit, and are worked out again when it has moved this far */

/* A probe believes a row that responds at least this share as strongly as B and K say. */
#define WEAK_SCALE     0.25 /* for the scale, by whose error the tolerance is missed */
#define WEAK_FLOOR     1e-3 /* for the floor, which is still far below any tolerance when it is that much too high */
#define PROBE_ATTEMPTS 3    /* in all of which the terms of a row will hardly cancel */

/* A Jacobian fits the function if it is off by no more than these shares of a row. */
#define MASS_MISMATCH      0.01 /* of its mass term: the rate of the iteration that this causes */
#define STIFFNESS_MISMATCH 1e-5 /* of its stiffness: what a one-sided difference can tell */

/* Fields and constraints */
#define MAX_ODE_ROWS      100 /* a system without a DM and with no more is taken for an ODE, whose unknowns may all differ in units */
#define LIKE_COEFFICIENTS 10  /* those of a stencil are this close, and those of unknowns in other units hardly ever */
#define BAND_BITS         13  /* sizes are sorted into bands this many powers of two wide, and an empty band parts two fields */
#define OWN_SHARE         0.2 /* of a constraint's row that its own unknown must have, and that three Jacobi sweeps may leave unsettled */
