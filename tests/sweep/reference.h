/* The independent answer: sequential Radau IIA, solved by Newton's method with exact dense Jacobians. Nothing here uses PETSc. */
#pragma once
#include "cell.h"

#define MAX_CLASSES 4
#define MAX_RING    8 /* unknowns of a ring */
#define MAX_NODES   8

/* Cells of the same equations, whose first unknowns diffuse to both neighbours. A grid that repeats these cells has their solution. */
typedef struct {
  Cell   cell[MAX_CLASSES];
  int    classes;
  double diffusion;
} Ring;

typedef struct {
  double rtol;
  double atol[MAX_UNKNOWNS];
} Tolerance;

typedef struct {
  double t;
  double u[MAX_RING];
} Point;

typedef struct {
  const Ring *ring;
  Tolerance   tolerance;       /* the unit of errors */
  int         steps;           /* the number of equal steps, or 0 for the exact solution */
  Point      *points;          /* the solution after each step */
  int         count;           /* of points */
  double      least[MAX_RING]; /* the least size to which rtol refers: the peak of an unknown that changes its sign, else zero */
} Reference;

/* Computes the exact solution or, if steps is positive, that of so many equal steps with these nodes. Returns whether the problem is
   fair: a second solution, computed otherwise and disturbed four times by one tolerance, stays within about ten tolerances. */
bool ReferenceCompute(Reference *reference, const Ring *ring, Tolerance tolerance, int steps, int nodes);

void ReferenceValue(const Reference *reference, double t, double u[]);

/* The error of u at the time t, in tolerances. u holds that many cells, each of the class given by classes, or in order if that is NULL. */
double ReferenceError(const Reference *reference, double t, const double u[], int cells, const int classes[]);

void ReferenceFree(Reference *reference);

/* The value at the end to nearly full precision, of the exact solution or of equal steps. Returns whether it was found. */
bool ReferenceEnd(const Ring *ring, int steps, int nodes, double u[]);
