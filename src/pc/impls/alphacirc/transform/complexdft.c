/* Stockham's mixed-radix FFT. A prime factor p of the length costs about p operations an entry. */
#include "pc/impls/alphacirc/transform/dft.h"

#define UNROLLED 7  /* the largest radix that has a pass of its own */
#define CHUNK    32 /* terms that a long butterfly sums apart, which keeps its round-off that of a short one */

/* exp(-2 pi i k / n) for k >= 0, to the last bit or so */
static Root RootOfUnity(PetscInt64 k, PetscInt64 n)
{
  /* Whole quarter turns are taken off in integers, or the angle's round-off would grow with it. */
  const PetscInt64 quarters = (4 * k + n / 2) / n;
  const PetscReal angle = PETSC_PI / 2 * (PetscReal)(4 * k - quarters * n) / (PetscReal)n, c = PetscCosReal(angle), s = PetscSinReal(angle);
  const Root      turned[] = {{c, -s}, {-s, -c}, {-c, s}, {s, c}};

  return turned[quarters % 4];
}

KERNEL Lanes LanesRotate(Lanes x, Root w)
{
  return (Lanes){x.re * w.re - x.im * w.im, x.re * w.im + x.im * w.re};
}

KERNEL Lanes Add(Lanes a, Lanes b)
{
  return (Lanes){a.re + b.re, a.im + b.im};
}

KERNEL Lanes Subtract(Lanes a, Lanes b)
{
  return (Lanes){a.re - b.re, a.im - b.im};
}

KERNEL Lanes TimesMinusI(Lanes a)
{
  return (Lanes){a.im, -a.re};
}

/* Each butterfly sets y[r * out] to w[r] times entry r of the transform of x[0], x[in], and so on. */
KERNEL void Butterfly2(const Root w[], const Lanes x[], size_t in, Lanes y[], size_t out)
{
  const Lanes a = x[0], b = x[in];

  y[0]   = Add(a, b);
  y[out] = LanesRotate(Subtract(a, b), w[1]);
}

KERNEL void Butterfly4(const Root w[], const Lanes x[], size_t in, Lanes y[], size_t out)
{
  const Lanes a = Add(x[0], x[2 * in]), b = Subtract(x[0], x[2 * in]);
  const Lanes c = Add(x[in], x[3 * in]), d = TimesMinusI(Subtract(x[in], x[3 * in]));

  y[0]       = Add(a, c);
  y[out]     = LanesRotate(Add(b, d), w[1]);
  y[2 * out] = LanesRotate(Subtract(a, c), w[2]);
  y[3 * out] = LanesRotate(Subtract(b, d), w[3]);
}

/* Entries r and p - r share their cosines, and their sines but for the sign. The roots for r = 1 are unit[0], unit[stride], and so on. */
KERNEL void ButterflyOdd(int p, const Root unit[], size_t stride, const Root w[], size_t turn, Lanes pairs[], const Lanes x[], size_t in,
                         Lanes y[], size_t out)
{
  const Lanes zero = {{0}, {0}};

  for (int j = 1; 2 * j < p; j++) {
    pairs[j]     = Add(x[j * in], x[(p - j) * in]);
    pairs[p - j] = TimesMinusI(Subtract(x[j * in], x[(p - j) * in]));
  }
  for (int r = 0; 2 * r < p; r++) {
    Lanes even = x[0], odd = zero;

    for (int j = 1, k = r; 2 * j < p;) {
      Lanes cosines = zero, sines = zero;

      for (const int end = PetscMin(j + CHUNK, (p + 1) / 2); j < end; j++, k += k + r < p ? r : r - p) {
        const Root u = r ? unit[k * stride] : (Root){1, 0};

        cosines = (Lanes){cosines.re + u.re * pairs[j].re, cosines.im + u.re * pairs[j].im};
        sines   = (Lanes){sines.re - u.im * pairs[p - j].re, sines.im - u.im * pairs[p - j].im};
      }
      even = Add(even, cosines);
      odd  = Add(odd, sines);
    }
    y[r * out] = r ? LanesRotate(Add(even, odd), w[r * turn]) : even;
    if (r) y[(p - r) * out] = LanesRotate(Subtract(even, odd), w[(p - r) * turn]);
  }
}

/* Splits each of the interleaved transforms of length n into p of length n / p. */
KERNEL void Pass(const ComplexDFT *dft, int p, size_t n, size_t width, const Lanes x[restrict], Lanes y[restrict])
{
  const size_t transforms = (size_t)dft->n / n, run = transforms * width, m = n / p;
  const Root  *roots = dft->roots;
  Lanes        pairs[UNROLLED];

  for (size_t j = 0; j < m; j++) {
    Root w[4];

    for (int r = 1; r < PetscMin(p, 4); r++) w[r] = roots[r * j * transforms];
    for (size_t i = 0; i < run; i++) {
      const Lanes *from = &x[j * run + i];
      Lanes       *to   = &y[p * j * run + i];

      if (p == 2) Butterfly2(w, from, m * run, to, run);
      else if (p == 4) Butterfly4(w, from, m * run, to, run);
      else ButterflyOdd(p, roots, m * transforms, roots, j * transforms, p <= UNROLLED ? pairs : dft->scratch, from, m * run, to, run);
    }
  }
}

/* For n > 1 */
static int NextRadix(PetscInt n)
{
  int p = 2;

  if (n % 4 == 0) return 4;
  while (n % p) p++;
  return p;
}

SIMD_KERNEL Lanes *ComplexDFTApply(const ComplexDFT *dft, PetscInt width, Lanes x[], Lanes y[])
{
  for (PetscInt n = dft->n; n > 1;) {
    const int p     = NextRadix(n);
    Lanes    *spare = x;

    /* A constant radix lets the compiler unroll the butterfly. */
    if (p == 2) Pass(dft, 2, n, width, x, y);
    else if (p == 3) Pass(dft, 3, n, width, x, y);
    else if (p == 4) Pass(dft, 4, n, width, x, y);
    else if (p == 5) Pass(dft, 5, n, width, x, y);
    else if (p == 7) Pass(dft, 7, n, width, x, y);
    else Pass(dft, p, n, width, x, y);
    x = y;
    y = spare;
    n /= p;
  }
  return x;
}

PetscErrorCode ComplexDFTCreate(PetscInt n, ComplexDFT *dft)
{
  PetscFunctionBegin;
  dft->n = n;
  PetscCall(PetscMalloc2(n, &dft->roots, n, &dft->scratch));
  for (PetscInt k = 0; k < n; k++) dft->roots[k] = RootOfUnity(k, n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ComplexDFTDestroy(ComplexDFT *dft)
{
  return PetscFree2(dft->roots, dft->scratch);
}
