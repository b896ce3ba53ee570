/* The thresholds of the weights */
#pragma once

/* Round-off and noise */
#define ROUNDOFF (16 * PETSC_MACHINE_EPSILON) /* of a sum, relative to its terms: a stencil's worth of roundings */
#define NOISE    1e-4 /* of a field's size: the most that a function's noise may cost in one window, and the least that is negative */
#define DRIFT    0.5  /* of a field's size: floors need one digit, and are worked out again when it has moved this far */

/* Probes */
#define WEAK_SCALE     0.25 /* scales and floors are believed while the function shows this share of them */
#define PROBE_ATTEMPTS 3    /* in all of which the terms of a row will hardly cancel */
#define MASS_MISMATCH  0.01 /* of a row's mass term, by which a Jacobian may be off beyond the noise: the iteration's rate from that */

/* Fields and constraints */
#define MAX_DENSE_ROWS    500 /* so few can afford a call for each column of a Jacobian */
#define MAX_ODE_ROWS      100 /* a system without a DM and with no more is taken for an ODE, whose unknowns may all differ in units */
#define LIKE_COEFFICIENTS 10  /* those of a stencil are this close, and those of unknowns in other units hardly ever */
#define BAND_BITS         13  /* sizes are sorted into bands this many powers of two wide, and an empty band parts two fields */
#define OWN_SHARE         0.2 /* of a constraint's row that its own unknown must have, and that three Jacobi sweeps may leave unsettled */
