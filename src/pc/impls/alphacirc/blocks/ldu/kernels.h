/* Dense kernels on panel columns, whose imaginary parts lie height reals after their real parts. Rows run from a multiple of four. */
#pragma once

#include "pc/impls/alphacirc/blocks/ldu/ldu.h"
#include "sys/planes.h"

/* The hardware does not prefetch far enough across many short columns; this many reals ahead saves a third of a solve. */
#define AHEAD 1024

KERNEL Complex Times(PetscInt parts, Complex a, Complex b)
{
  if (parts == 1) return creal(a) * creal(b);
  return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b));
}

KERNEL Complex WeightedEntry(Complex weight, PetscScalar value)
{
  return PetscDefined(USE_COMPLEX) ? Times(2, weight, CMPLX(PetscRealPart(value), PetscImaginaryPart(value)))
                                   : weight * PetscRealPart(value);
}

KERNEL Complex ColumnEntry(PetscInt parts, PetscInt height, const PetscReal column[], PetscInt row)
{
  return CMPLX(column[row], parts == 2 ? column[height + row] : 0);
}

/* y -= a x */
KERNEL void ColumnSubtract(PetscInt parts, PetscInt height, PetscInt from, Complex a, const PetscReal x[], PetscReal y[])
{
  for (PetscInt i = from & ~3; i < height; i += 4) {
    const Quad re = *(const Quad *)(x + i);

    __builtin_prefetch(x + parts * i + AHEAD);

    if (parts == 1) *(Quad *)(y + i) -= creal(a) * re;
    else {
      const Quad im = *(const Quad *)(x + height + i);

      *(Quad *)(y + i) -= creal(a) * re - cimag(a) * im;
      *(Quad *)(y + height + i) -= creal(a) * im + cimag(a) * re;
    }
  }
}

/* Without conjugation. Runs backwards, as its caller does over the columns, so that the factor streams through the cache in one direction. */
KERNEL Complex ColumnDot(PetscInt parts, PetscInt height, PetscInt from, const PetscReal x[], const PetscReal y[])
{
  Quad re = {0}, im = {0};

  for (PetscInt i = height - 4; i >= (from & ~3); i -= 4) {
    const Quad xre = *(const Quad *)(x + i), yre = *(const Quad *)(y + i);

    __builtin_prefetch(x + parts * i - AHEAD);

    if (parts == 1) re += xre * yre;
    else {
      const Quad xim = *(const Quad *)(x + height + i), yim = *(const Quad *)(y + height + i);

      re += xre * yre - xim * yim;
      im += xre * yim + xim * yre;
    }
  }
  return CMPLX((re[0] + re[2]) + (re[1] + re[3]), (im[0] + im[2]) + (im[1] + im[3]));
}
