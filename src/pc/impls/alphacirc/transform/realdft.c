/* Real transforms by complex ones, a strip of columns at a time. */
#include "pc/impls/alphacirc/transform/dft.h"

#define STRIP_BYTES 8192 /* two strips stay in the first-level cache */

/* One strip of an array */
typedef struct {
  Quad    *first;
  PetscInt stride, width;
} Strip;

#define AT(strip, row, i) ((strip).first[(size_t)(row) * (size_t)(strip).stride + (i)])

SIMD_KERNEL static void Forward(const RealDFT *dft, Strip s)
{
  const PetscInt L = dft->length, width = s.width;
  Lanes         *z = dft->x;

  for (PetscInt j = 0; j < L; j++)
    for (PetscInt i = 0; i < width; i++) z[j * width + i] = (Lanes){AT(s, j, i), {0}};
  z = ComplexDFTApply(&dft->complexdft, width, z, dft->work);
  for (PetscInt k = 0; k < L; k += L % 2 ? L : L / 2)
    for (PetscInt i = 0; i < width; i++) AT(s, k, i) = z[k * width + i].re;
  /* Entries k and L - k are conjugates, and their mean has less round-off than either. */
  for (PetscInt k = 1; 2 * k < L; k++)
    for (PetscInt i = 0; i < width; i++) {
      const Lanes a = z[k * width + i], b = z[(L - k) * width + i];

      AT(s, k, i)     = 0.5 * (a.re + b.re);
      AT(s, L - k, i) = 0.5 * (a.im - b.im);
    }
}

/* The inverse transform is the conjugate of the transform of the conjugate. */
SIMD_KERNEL static void Backward(const RealDFT *dft, Strip s)
{
  const PetscInt L = dft->length, width = s.width;
  Lanes         *z = dft->x;

  for (PetscInt k = 0; k < L; k += L % 2 ? L : L / 2)
    for (PetscInt i = 0; i < width; i++) z[k * width + i] = (Lanes){AT(s, k, i), {0}};
  for (PetscInt k = 1; 2 * k < L; k++)
    for (PetscInt i = 0; i < width; i++) {
      const Lanes a = {AT(s, k, i), AT(s, L - k, i)};

      z[k * width + i]       = (Lanes){a.re, -a.im};
      z[(L - k) * width + i] = a;
    }
  z = ComplexDFTApply(&dft->complexdft, width, z, dft->work);
  for (PetscInt j = 0; j < L; j++)
    for (PetscInt i = 0; i < width; i++) AT(s, j, i) = z[j * width + i].re;
}

static void ForEachStrip(const RealDFT *dft, void (*transform)(const RealDFT *, Strip), PetscReal array[])
{
  const PetscInt quads = dft->columns / LANES;

  for (PetscInt i = 0; i < quads; i += dft->width) transform(dft, (Strip){(Quad *)array + i, quads, PetscMin(dft->width, quads - i)});
}

void RealDFTForward(const RealDFT *dft, PetscReal array[])
{
  ForEachStrip(dft, Forward, array);
}

void RealDFTBackward(const RealDFT *dft, PetscReal array[])
{
  ForEachStrip(dft, Backward, array);
}

PetscErrorCode RealDFTCreate(PetscInt length, PetscInt columns, RealDFT *dft)
{
  PetscFunctionBegin;
  *dft = (RealDFT){.length = length, .columns = columns};
  PetscCall(ComplexDFTCreate(length, &dft->complexdft));
  dft->width = PetscMin(PetscMax(STRIP_BYTES / (PetscInt)sizeof(Lanes) / length, 2), columns / LANES);
  PetscCall(PetscMalloc1(2 * length * dft->width + 1, &dft->storage));
  dft->x    = (Lanes *)((char *)dft->storage + -(uintptr_t)dft->storage % sizeof(Lanes)); /* one cache line each */
  dft->work = dft->x + length * dft->width;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RealDFTDestroy(RealDFT *dft)
{
  PetscFunctionBegin;
  PetscCall(ComplexDFTDestroy(&dft->complexdft));
  PetscCall(PetscFree(dft->storage));
  PetscFunctionReturn(PETSC_SUCCESS);
}
