/* The thresholds of error control for sensitivities and cost integrals. */
#pragma once

#include "ts/impls/paradiag/newton/thresholds.h"

#define SENSITIVITY_SHARE 0.3    /* of the tolerance, for one piece: the errors of many jumps add up */
#define MAX_PIECES        100000 /* tried in one step: enough for a thousand jumps, and an end to data that are noise */
