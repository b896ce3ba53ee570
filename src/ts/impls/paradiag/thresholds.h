/* The thresholds of the comparison between the launcher's copies */
#pragma once

#define SAME_STATE     1e-12 /* copies may round differently, with threads or on unlike processors */
#define CHECKED_ROUNDS 12    /* of block solves, for each comparison of the functions, which costs a call */
