/* The thresholds of the memory check. */
#pragma once

#define NEGLIGIBLE_BYTES 32e6 /* a smaller allocation is not worth the reading of the system's files */
#define USABLE_FRACTION  0.7  /* of the free memory: the rest is for the application, and for the errors of our estimates */
