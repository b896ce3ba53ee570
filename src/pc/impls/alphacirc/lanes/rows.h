/* Complex arithmetic on the rows of lane vectors: in single precision, or in double for a file that defines WIDE. */
#pragma once

#include "pc/impls/alphacirc/lanes/lanes.h"

#if defined(WIDE)
typedef PetscReal Real;
  #define STIFFNESS  stiffness
  #define MASS       mass
  #define SWAPPED(x) ((Lanes){(x)[1], (x)[0], (x)[3], (x)[2]})
#else
typedef float Real;
  #define STIFFNESS  shortstiffness
  #define MASS       shortmass
  #define SWAPPED(x) ((Lanes){(x)[1], (x)[0], (x)[3], (x)[2], (x)[5], (x)[4], (x)[7], (x)[6]})
#endif

typedef Real Lanes __attribute__((vector_size(sizeof(Row)), aligned(sizeof(float)), may_alias));

#define REALS (sizeof(Row) / sizeof(Real))

/* A complex number for each lane, laid out for TIMES() */
typedef struct {
  Lanes re, im;
} Factor;

#define TIMES(a, x) ((a).re * (x) + (a).im * SWAPPED(x))

KERNEL void Spread(const Complex a[], Factor *factor)
{
  for (size_t k = 0; k < REALS; k++) {
    factor->re[k] = (Real)creal(a[k / 2]);
    factor->im[k] = (Real)(k % 2 ? cimag(a[k / 2]) : -cimag(a[k / 2]));
  }
}

/* The products of some entries of a row of K, and of B unless that is lumped */
typedef struct {
  Lanes stiff, heavy;
} RowSum;

KERNEL void AddEntry(PetscBool lumped, const Pencil *p, const Lanes x[], size_t k, RowSum *sum)
{
  const Lanes value = x[p->column[k]];

  sum->stiff += p->STIFFNESS[k] * value;
  if (!lumped) sum->heavy += p->MASS[k] * value;
}
