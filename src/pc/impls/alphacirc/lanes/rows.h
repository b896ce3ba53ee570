/* Complex arithmetic on the rows of lane vectors. */
#pragma once

#include "pc/impls/alphacirc/lanes/lanes.h"

/* A complex number for each lane, laid out for TIMES() */
typedef struct {
  Row re, im;
} Factor;

#define SWAPPED(x)  ((Row){(x)[1], (x)[0], (x)[3], (x)[2], (x)[5], (x)[4], (x)[7], (x)[6]})
#define TIMES(a, x) ((a).re * (x) + (a).im * SWAPPED(x))

KERNEL void Spread(const Complex a[], Factor *factor)
{
  for (size_t k = 0; k < PARTS; k++) {
    factor->re[k] = (float)creal(a[k / 2]);
    factor->im[k] = (float)(k % 2 ? cimag(a[k / 2]) : -cimag(a[k / 2]));
  }
}

/* The products of some entries of a row of K, and of B unless that is lumped */
typedef struct {
  Row stiff, heavy;
} RowSum;

KERNEL void AddEntry(PetscBool lumped, const Pencil *p, const Row x[], size_t k, RowSum *sum)
{
  const Row value = x[p->column[k]];

  sum->stiff += p->shortstiffness[k] * value;
  if (!lumped) sum->heavy += p->shortmass[k] * value;
}
