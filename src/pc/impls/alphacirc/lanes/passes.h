/* The passes of a Krylov method over lane vectors. */
#pragma once

#include "pc/impls/alphacirc/lanes/lanes.h"

/* What a pass has summed over this rank's rows, of a vector u and its result y; largest is the square of y's weighted maximum norm. */
typedef struct {
  PetscReal straight[PARTS], crossed[PARTS], square[PARTS], largest[PARTS];
} Sums;

typedef struct {
  /* y = A x, whose ghosts are up to date */
  void (*multiply)(const LaneSystem *, const void *x, void *y, const void *u, Sums *);

  /* y -= a x; u may be y. Without x it only sums. */
  void (*subtract)(const LaneSystem *, const Complex a[], const void *x, void *y, const void *u, Sums *);

  /* x += a p, and then p = z + b p */
  void (*advance)(const LaneSystem *, const Complex a[], const Complex b[], const void *z, void *p, void *x);

  /* y = a y + b u + c v */
  void (*combine)(const LaneSystem *, const Complex a[], void *y, const Complex b[], const void *u, const Complex c[], const void *v);
} Passes;

extern const Passes NarrowPasses, WidePasses;
