/* A cell is a small system M(c, u) u' = f(c, u) + g(c, u), whose coefficients c depend on time. A problem is one cell, or a grid of them. */
#pragma once
#include <complex.h>
#include "profile.h"
#include "random.h"

#define MAX_UNKNOWNS     4
#define MAX_COEFFICIENTS 8

/* A value with a derivative in its imaginary part. The complex step gives exact Jacobians of equations that are written once. */
typedef double complex Dual;

/* Not every compiler has CMPLX(), and value + I * slope would turn an infinite part into NaN. */
static inline Dual MakeDual(double value, double slope)
{
  const union {
    double parts[2];
    Dual   whole;
  } z = {{value, slope}};

  return z.whole;
}

typedef struct {
  Dual mass[MAX_UNKNOWNS][MAX_UNKNOWNS]; /* M, preset to the identity */
  Dual f[MAX_UNKNOWNS];                  /* the part that an IMEX program treats implicitly */
  Dual g[MAX_UNKNOWNS];                  /* the other part, preset to zero */
  int  branch;                           /* which piece of a piecewise formula applies, preset to zero */
} Terms;

typedef struct {
  const char *name;
  void (*equations)(const double c[], const Dual u[], Terms *terms);
  int     n;                        /* the number of unknowns */
  Profile c[MAX_COEFFICIENTS];      /* the coefficients */
  double  start[MAX_UNKNOWNS];      /* the initial value */
  double  size[MAX_UNKNOWNS];       /* the typical size, by which a user would scale the absolute tolerance; 0 means 1 */
  bool    multiplier[MAX_UNKNOWNS]; /* unknowns of index 2, which are not judged */
  bool    implicit;                 /* M is singular or not diagonal, so there is no right-hand-side form */
} Cell;

/* The residual is the sum of the parts that are asked for. */
typedef enum {
  PART_IMPLICIT = 1, /* M u' - f */
  PART_EXPLICIT = 2, /* -g */
  PART_BOTH     = 3,
  PART_DIVIDED  = 4 /* with both parts: each row is divided by its mass */
} Part;

/* The residual F and its derivatives, in a cell whose first equation has an inflow from its neighbours added to f. */
typedef struct {
  double F[MAX_UNKNOWNS];
  double B[MAX_UNKNOWNS][MAX_UNKNOWNS]; /* dF/du' */
  double K[MAX_UNKNOWNS][MAX_UNKNOWNS]; /* dF/du, at a fixed inflow */
  double per_inflow;                    /* dF[0]/dinflow */
  int    branch;
} Linearization;

void CellCoefficients(const Cell *cell, double t, double c[]);

/* Fills in B and K only if derivatives is set. */
void CellEvaluate(const Cell *cell, const double c[], const double u[], const double udot[], double inflow, int parts, bool derivatives,
                  Linearization *out);

static inline double CellSize(const Cell *cell, int i)
{
  return cell->size[i] > 0 ? cell->size[i] : 1;
}

static inline Dual Exp(Dual z)
{
  const double value = exp(creal(z));

  return MakeDual(value, cimag(z) == 0 ? 0 : value * cimag(z));
}

static inline Dual Inverse(Dual z)
{
  const double value = 1 / creal(z);

  return MakeDual(value, -value * value * cimag(z));
}
