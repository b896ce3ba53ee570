/* The thresholds of windows in flight */
#pragma once

#define FIRM 0.3 /* of the solution's size: a step whose last correction is larger is no guess for the next */
