/* Complex arithmetic on the rows of lane vectors. */
#pragma once

#include "pc/impls/alphacirc/blocks/batched/lanes.h"

#define SWAPPED(x)         ((Row){(x)[1], (x)[0], (x)[3], (x)[2], (x)[5], (x)[4], (x)[7], (x)[6]})
#define REAL_PARTS(a)      ((Row){(a)[0], (a)[0], (a)[2], (a)[2], (a)[4], (a)[4], (a)[6], (a)[6]})
#define IMAGINARY_PARTS(a) ((Row){(a)[1], (a)[1], (a)[3], (a)[3], (a)[5], (a)[5], (a)[7], (a)[7]})
#define ONE                ((Row){1, 0, 1, 0, 1, 0, 1, 0})
#define CONJUGATE          ((Row){1, -1, 1, -1, 1, -1, 1, -1})

/* Of the complex numbers in each lane */
#define PRODUCT(a, x) (REAL_PARTS(a) * (x)-IMAGINARY_PARTS(a) * CONJUGATE * SWAPPED(x))

/* A row of a complex number for each lane */
#define PAIR(z)   (float)creal(z), (float)cimag(z)
#define PACKED(z) ((Row){PAIR((z)[0]), PAIR((z)[1]), PAIR((z)[2]), PAIR((z)[3])})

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
