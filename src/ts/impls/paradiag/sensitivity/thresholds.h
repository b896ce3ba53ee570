/* The thresholds of error control for sensitivities and cost integrals. */
#pragma once

#include "ts/impls/paradiag/newton/thresholds.h"
#include "ts/impls/paradiag/problem/thresholds.h"

#define MAX_PIECES 100000 /* tried in one step: enough for a thousand jumps, and an end to data that are noise */
