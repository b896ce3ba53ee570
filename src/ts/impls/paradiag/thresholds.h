/* The thresholds of the comparison between the launcher's copies, and of the progress line */
#pragma once

#define SAME_STATE     1e-12 /* copies may round differently, with threads or on unlike processors */
#define CHECKED_ROUNDS 12    /* of block solves, for each comparison of the functions, which costs a call */

#define TERMINAL_PAUSE  0.25 /* seconds before the progress line is written over: about as fast as it can be read */
#define LOG_PAUSE       5    /* seconds between lines that stay, so that a short solve leaves few */
#define LOG_PAUSE_SHARE 0.1  /* of the time so far, if that is longer, so that a day's solve leaves about a hundred */
