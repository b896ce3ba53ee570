/* The passes of a Krylov method over lane vectors. */
#pragma once

#include "pc/impls/alphacirc/blocks/batched/lanes.h"

/* What a pass has summed over this rank's rows, of a vector u and its result y; largest is the square of y's weighted maximum norm. */
typedef struct {
  PetscReal straight[PARTS], crossed[PARTS], square[PARTS], largest[PARTS];
} Sums;

/* y = A x, whose ghosts are up to date */
void LanesMultiply(const LaneSystem *system, const Row x[], Row y[], const Row u[], Sums *sums);

/* y -= a x; u may be y. Without x it only sums. */
void LanesSubtract(const LaneSystem *system, const Complex a[], const Row x[], Row y[], const Row u[], Sums *sums);

/* x += a p, and then p = z + b p */
void LanesAdvance(const LaneSystem *system, const Complex a[], const Complex b[], const Row z[], Row p[], Row x[]);

/* y = a y + b u + c v */
void LanesCombine(const LaneSystem *system, const Complex a[], Row y[], const Complex b[], const Row u[], const Complex c[], const Row v[]);
