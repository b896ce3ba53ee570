/* Real transforms by complex ones, a strip of columns at a time. An even length packs each pair of rows into one complex row. */
#include "pc/impls/alphacirc/fourier/fourier.h"

#define STRIP_BYTES 8192 /* two strips stay in the first-level cache */

/* One strip of an array */
typedef struct {
  Quad    *first;
  PetscInt stride, width;
} Strip;

#define AT(strip, row, i) ((strip).first[(size_t)(row) * (size_t)(strip).stride + (i)])

/* Turns entries k and n - k of the packed transform into twice those of the real one. On conjugates, it is its own inverse. */
LANE_FUNCTION void Untangle(Root w, Lanes *a, Lanes *b)
{
  const Lanes even = {a->re + b->re, a->im - b->im}, odd = LanesRotate((Lanes){a->im + b->im, b->re - a->re}, w);

  *a = (Lanes){even.re + odd.re, even.im + odd.im};
  *b = (Lanes){even.re - odd.re, odd.im - even.im};
}

SIMD_KERNEL static void ForwardEven(const RealDFT *dft, Strip s)
{
  const PetscInt L = dft->length, n = L / 2, width = s.width;
  Lanes         *z = dft->x;

  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < width; i++) z[j * width + i] = (Lanes){AT(s, 2 * j, i), AT(s, 2 * j + 1, i)};
  z = ComplexDFTApply(&dft->complexdft, width, z, dft->work);
  for (PetscInt i = 0; i < width; i++) {
    AT(s, 0, i) = z[i].re + z[i].im;
    AT(s, n, i) = z[i].re - z[i].im;
  }
  for (PetscInt k = 1; 2 * k <= n; k++) {
    const Root w = dft->twiddles[k];

    for (PetscInt i = 0; i < width; i++) {
      Lanes a = z[k * width + i], b = z[(n - k) * width + i];

      Untangle(w, &a, &b);
      AT(s, k, i)     = 0.5 * a.re;
      AT(s, L - k, i) = 0.5 * a.im;
      AT(s, n - k, i) = 0.5 * b.re;
      AT(s, n + k, i) = 0.5 * b.im;
    }
  }
}

/* Here and below, the inverse transform is the conjugate of the transform of the conjugate. */
SIMD_KERNEL static void BackwardEven(const RealDFT *dft, Strip s)
{
  const PetscInt L = dft->length, n = L / 2, width = s.width;
  Lanes         *z = dft->x;

  for (PetscInt i = 0; i < width; i++) z[i] = (Lanes){AT(s, 0, i) + AT(s, n, i), AT(s, n, i) - AT(s, 0, i)};
  for (PetscInt k = 1; 2 * k <= n; k++) {
    const Root w = dft->twiddles[k];

    for (PetscInt i = 0; i < width; i++) {
      Lanes a = {AT(s, k, i), -AT(s, L - k, i)}, b = {AT(s, n - k, i), -AT(s, n + k, i)};

      Untangle(w, &a, &b);
      z[k * width + i]       = a;
      z[(n - k) * width + i] = b;
    }
  }
  z = ComplexDFTApply(&dft->complexdft, width, z, dft->work);
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < width; i++) {
      AT(s, 2 * j, i)     = z[j * width + i].re;
      AT(s, 2 * j + 1, i) = -z[j * width + i].im;
    }
}

SIMD_KERNEL static void ForwardOdd(const RealDFT *dft, Strip s)
{
  const PetscInt L = dft->length, width = s.width;
  Lanes         *z = dft->x;

  for (PetscInt j = 0; j < L; j++)
    for (PetscInt i = 0; i < width; i++) z[j * width + i] = (Lanes){AT(s, j, i), {0}};
  z = ComplexDFTApply(&dft->complexdft, width, z, dft->work);
  for (PetscInt i = 0; i < width; i++) AT(s, 0, i) = z[i].re;
  /* Entries k and L - k are conjugates, and their mean has less round-off than either. */
  for (PetscInt k = 1; 2 * k < L; k++)
    for (PetscInt i = 0; i < width; i++) {
      const Lanes a = z[k * width + i], b = z[(L - k) * width + i];

      AT(s, k, i)     = 0.5 * (a.re + b.re);
      AT(s, L - k, i) = 0.5 * (a.im - b.im);
    }
}

SIMD_KERNEL static void BackwardOdd(const RealDFT *dft, Strip s)
{
  const PetscInt L = dft->length, width = s.width;
  Lanes         *z = dft->x;

  for (PetscInt i = 0; i < width; i++) z[i] = (Lanes){AT(s, 0, i), {0}};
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
  ForEachStrip(dft, dft->length % 2 ? ForwardOdd : ForwardEven, array);
}

void RealDFTBackward(const RealDFT *dft, PetscReal array[])
{
  ForEachStrip(dft, dft->length % 2 ? BackwardOdd : BackwardEven, array);
}

PetscErrorCode RealDFTCreate(PetscInt length, PetscInt columns, RealDFT *dft)
{
  const PetscInt twiddles = length % 2 ? 0 : length / 4 + 1;
  PetscInt       padded;

  PetscFunctionBegin;
  *dft = (RealDFT){.length = length, .columns = columns};
  PetscCall(ComplexDFTCreate(length % 2 ? length : length / 2, &dft->complexdft));
  padded     = dft->complexdft.padded;
  dft->width = PetscMin(PetscMax(STRIP_BYTES / (PetscInt)sizeof(Lanes) / padded, 2), columns / LANES);
  PetscCall(PetscMalloc2(twiddles, &dft->twiddles, 2 * padded * dft->width + 1, &dft->storage));
  for (PetscInt k = 0; k < twiddles; k++) dft->twiddles[k] = RootOfUnity(k, length);
  dft->x    = (Lanes *)((char *)dft->storage + -(uintptr_t)dft->storage % sizeof(Lanes)); /* one cache line each */
  dft->work = dft->x + padded * dft->width;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RealDFTDestroy(RealDFT *dft)
{
  PetscFunctionBegin;
  PetscCall(ComplexDFTDestroy(&dft->complexdft));
  PetscCall(PetscFree2(dft->twiddles, dft->storage));
  PetscFunctionReturn(PETSC_SUCCESS);
}
