/* The thresholds of the problem */
#pragma once

#define ITERATION_SHARE 0.3 /* of the TS's tolerances, left to the iteration under error control, in the maximum norm */
#define MAX_DENSE_ROWS  500 /* for a Jacobian by differences of every entry, which costs a call for each */
#define SHIFT_RATIO     64  /* between the two shifts that part B from K: beyond any block's, so that B is as good as the block itself */
