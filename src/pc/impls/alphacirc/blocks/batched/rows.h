/* Complex arithmetic on the rows of lane vectors. */
#pragma once

#include "pc/impls/alphacirc/blocks/batched/lanes.h"

typedef int Bits __attribute__((vector_size(sizeof(Row))));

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

/* The k'th of some real values in every part of its fold. Folded values are followed by room for a row. */
#if defined(__clang__)
  #define SHUFFLED(x, ...) __builtin_shufflevector(x, x, __VA_ARGS__)
#else
  #define SHUFFLED(x, ...) __builtin_shuffle(x, (Bits){__VA_ARGS__})
#endif
#define SPREAD(folds, values, k)                                                                                                           \
  ((folds) == 1   ? (Row)((values)[k] - (Row){0})                                                                                          \
   : (folds) == 2 ? (Row)SHUFFLED(*(const Row *)((values) + 2 * (size_t)(k)), 0, 0, 0, 0, 1, 1, 1, 1)                                      \
                  : (Row)SHUFFLED(*(const Row *)((values) + 4 * (size_t)(k)), 0, 0, 1, 1, 2, 2, 3, 3))

/* Calls a kernel with the folds as a constant */
#define WITH_FOLDS(folds, kernel, ...)                                                                                                     \
  ((folds) == 1 ? kernel(1, __VA_ARGS__) : (folds) == 2 ? kernel(2, __VA_ARGS__) : kernel(4, __VA_ARGS__))

/* The products of some entries of a row of K, and of B unless that is lumped */
typedef struct {
  Row stiff, heavy;
} RowSum;

KERNEL void AddEntry(size_t folds, PetscBool lumped, const Pencil *p, const Row x[], size_t k, RowSum *sum)
{
  const Row value = x[p->column[k]];

  sum->stiff += SPREAD(folds, p->shortstiffness, k) * value;
  if (!lumped) sum->heavy += SPREAD(folds, p->shortmass, k) * value;
}
