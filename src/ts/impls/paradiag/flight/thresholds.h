/* The thresholds of windows in flight */
#pragma once

#define FIRM   0.3 /* of the solution's size: a step whose last correction is larger is no guess for the next */
#define WISHES 3   /* judged steps, the shortest of whose wishes is the size of a new one: its own error is not known for a whole flight */
