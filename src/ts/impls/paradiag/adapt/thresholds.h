/* The thresholds of the adaptor */
#pragma once

/* The error */
#define OPTIMISM_SCALE 0.3  /* of the gap between the orders of a step's end and of its estimate, so that errors land near the tolerance */
#define MAX_OPTIMISM   20   /* values between the nodes are no better than the estimate */
#define FAINT          1e-3 /* an error below this may be the iteration's, and shows no trend */
#define SURPRISE       10   /* times what the step before predicts: such an estimate has met a kink, where the order is gone */
#define JUMP           1e-4 /* of a step that has failed: what one so short still cannot follow has jumped */
#define FEATURE        4    /* times the estimate or the tolerance: a sample that would change the step more has found something */

/* The size */
#define WORTH_GROWING   1.5  /* a smaller gain must add up over several steps to pay for new blocks */
#define WORTH_SHRINKING 0.95 /* the safety factor covers a smaller loss */
#define MAX_PATIENCE    64   /* windows, before a size or a length that has failed again and again is tried once more */
#define BEST_RATE       0.3  /* of the iteration: a longer step, whose rate grows in proportion, costs as many rounds, and may fail */

/* The nodes */
#define PRESSURE    0.7 /* the logarithm of the gain, summed over steps, that pays for the blocks of other nodes */
#define COSTLY_STEP 8   /* rounds for the blocks of a new size, beyond which fewer blocks are cheaper at a loose tolerance */

/* The length */
#define ROWS_A_RANK 50000 /* with this many, a rank is better used on space than on more steps, which cost a second iteration */
#define SLIDE       0.25  /* of a window: a shorter slide saves a few rounds, and spends more than that on Jacobians and blocks */

/* The continuation of a fixed step */
#define SHORT_STRIDE 0.02 /* of a part: so near the last root, a new one is on the same branch even if it is negative */
