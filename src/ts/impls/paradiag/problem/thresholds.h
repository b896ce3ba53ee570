/* The thresholds of the problem */
#pragma once

#define TOLERANCE_SHARE 0.3 /* of the TS's tolerances, for errors that add up beside the steps': of the iteration, or of a quadrature */
