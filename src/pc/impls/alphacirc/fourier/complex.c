/* Stockham's mixed-radix FFT, and Bluestein's convolution for lengths with a large prime factor. */
#include "pc/impls/alphacirc/fourier/fourier.h"

/* A butterfly costs the square of its radix, and its round-off grows too. Near here a convolution is as accurate, and faster. */
#define MAX_RADIX 167

Root RootOfUnity(PetscInt64 k, PetscInt64 n)
{
  /* Whole quarter turns are taken off in integers, or the angle's round-off would grow with it. */
  const PetscInt64 quarters = (4 * k + n / 2) / n;
  const PetscReal angle = PETSC_PI / 2 * (PetscReal)(4 * k - quarters * n) / (PetscReal)n, c = PetscCosReal(angle), s = PetscSinReal(angle);
  const Root      turned[] = {{c, -s}, {-s, -c}, {-c, s}, {s, c}};

  return turned[quarters % 4];
}

LANE_FUNCTION Lanes Add(Lanes a, Lanes b)
{
  return (Lanes){a.re + b.re, a.im + b.im};
}

LANE_FUNCTION Lanes Subtract(Lanes a, Lanes b)
{
  return (Lanes){a.re - b.re, a.im - b.im};
}

LANE_FUNCTION Lanes TimesMinusI(Lanes a)
{
  return (Lanes){a.im, -a.re};
}

/* Each butterfly sets y[r * out] to w[r] times entry r of the transform of x[0], x[in], and so on. */
LANE_FUNCTION void Butterfly2(const Root w[], const Lanes x[], size_t in, Lanes y[], size_t out)
{
  const Lanes a = x[0], b = x[in];

  y[0]   = Add(a, b);
  y[out] = LanesRotate(Subtract(a, b), w[1]);
}

LANE_FUNCTION void Butterfly4(const Root w[], const Lanes x[], size_t in, Lanes y[], size_t out)
{
  const Lanes a = Add(x[0], x[2 * in]), b = Subtract(x[0], x[2 * in]);
  const Lanes c = Add(x[in], x[3 * in]), d = TimesMinusI(Subtract(x[in], x[3 * in]));

  y[0]       = Add(a, c);
  y[out]     = LanesRotate(Add(b, d), w[1]);
  y[2 * out] = LanesRotate(Subtract(a, c), w[2]);
  y[3 * out] = LanesRotate(Subtract(b, d), w[3]);
}

/* Entries r and p - r share their cosines, and their sines but for the sign. */
LANE_FUNCTION void ButterflyOdd(int p, const Root unit[], const Root w[], const Lanes x[], size_t in, Lanes y[], size_t out)
{
  const Lanes first = x[0];
  Lanes       sums[MAX_RADIX / 2 + 1], differences[MAX_RADIX / 2 + 1], total = first;

  for (int j = 1; 2 * j < p; j++) {
    sums[j]        = Add(x[j * in], x[(p - j) * in]);
    differences[j] = TimesMinusI(Subtract(x[j * in], x[(p - j) * in]));
    total          = Add(total, sums[j]);
  }
  y[0] = total;
  for (int r = 1; 2 * r < p; r++) {
    Lanes even = first, odd = {{0}, {0}};

    for (int j = 1, k = r; 2 * j < p; j++, k += k + r < p ? r : r - p) {
      even = (Lanes){even.re + unit[k].re * sums[j].re, even.im + unit[k].re * sums[j].im};
      odd  = (Lanes){odd.re - unit[k].im * differences[j].re, odd.im - unit[k].im * differences[j].im};
    }
    y[r * out]       = LanesRotate(Add(even, odd), w[r]);
    y[(p - r) * out] = LanesRotate(Subtract(even, odd), w[p - r]);
  }
}

/* Splits each of the interleaved transforms of length n into p of length n / p. */
LANE_FUNCTION void Pass(const ComplexDFT *dft, int p, size_t n, size_t width, const Lanes x[restrict], Lanes y[restrict])
{
  const size_t transforms = (size_t)dft->padded / n, run = transforms * width, m = n / p;
  Root         unit[MAX_RADIX], w[MAX_RADIX];

  for (int r = 0; r < p; r++) unit[r] = dft->roots[r * m * transforms];
  for (size_t j = 0; j < m; j++) {
    for (int r = 1; r < p; r++) w[r] = dft->roots[r * j * transforms];
    for (size_t i = 0; i < run; i++) {
      if (p == 2) Butterfly2(w, &x[j * run + i], m * run, &y[p * j * run + i], run);
      else if (p == 4) Butterfly4(w, &x[j * run + i], m * run, &y[p * j * run + i], run);
      else ButterflyOdd(p, unit, w, &x[j * run + i], m * run, &y[p * j * run + i], run);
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

SIMD_KERNEL static Lanes *Stockham(const ComplexDFT *dft, PetscInt width, Lanes x[], Lanes y[])
{
  for (PetscInt n = dft->padded; n > 1;) {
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

/* y[j] = w[j] x[j], or w[j] x[-j mod period] if there is a period */
SIMD_KERNEL static void Modulate(PetscInt n, PetscInt period, const Root w[], PetscInt width, const Lanes x[], Lanes y[])
{
  for (PetscInt j = 0; j < n; j++) {
    const Lanes *from = &x[(period && j ? period - j : j) * width];

    for (PetscInt i = 0; i < width; i++) y[j * width + i] = LanesRotate(from[i], w[j]);
  }
}

/* Since 2 j k = j^2 + k^2 - (k - j)^2, the transform is a convolution between two chirps. A second forward transform, read backwards,
   stands in for the inverse. */
Lanes *ComplexDFTApply(const ComplexDFT *dft, PetscInt width, Lanes x[], Lanes work[])
{
  Lanes *y, *other;

  if (dft->padded == dft->n) return Stockham(dft, width, x, work);
  Modulate(dft->n, 0, dft->chirp, width, x, x);
  memset(&x[dft->n * width], 0, (size_t)(dft->padded - dft->n) * width * sizeof(Lanes));
  y = Stockham(dft, width, x, work);
  Modulate(dft->padded, 0, dft->filter, width, y, y);
  y     = Stockham(dft, width, y, y == x ? work : x);
  other = y == x ? work : x;
  Modulate(dft->n, dft->padded, dft->chirp, width, y, other);
  return other;
}

static int LargestRadix(PetscInt n)
{
  int largest = 1;

  for (; n > 1; n /= NextRadix(n)) largest = PetscMax(largest, NextRadix(n));
  return largest;
}

static PetscErrorCode SetUpConvolution(ComplexDFT *dft)
{
  const PetscInt n = dft->n, padded = dft->padded;
  Lanes         *x, *work;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(padded, &x, padded, &work));
  for (PetscInt j = 0; j < n; j++) {
    dft->chirp[j] = RootOfUnity((PetscInt64)j * j, 2 * (PetscInt64)n);
    x[j]          = (Lanes){{dft->chirp[j].re}, {-dft->chirp[j].im}};
    if (j) x[padded - j] = x[j];
  }
  const Lanes *y = Stockham(dft, 1, x, work);

  for (PetscInt k = 0; k < padded; k++) dft->filter[k] = (Root){y[k].re[0] / (PetscReal)padded, y[k].im[0] / (PetscReal)padded};
  PetscCall(PetscFree2(x, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ComplexDFTCreate(PetscInt n, ComplexDFT *dft)
{
  const PetscBool convolve = (PetscBool)(LargestRadix(n) > MAX_RADIX);
  PetscInt        padded   = convolve ? 2 * n - 1 : n;

  PetscFunctionBegin;
  while (convolve && (padded % 16 || LargestRadix(padded) > 5)) padded++; /* radix 4 is the cheapest, and the most accurate */
  *dft = (ComplexDFT){.n = n, .padded = padded};
  PetscCall(PetscMalloc3(padded, &dft->roots, convolve ? n : 0, &dft->chirp, convolve ? padded : 0, &dft->filter));
  for (PetscInt k = 0; k < padded; k++) dft->roots[k] = RootOfUnity(k, padded);
  if (convolve) PetscCall(SetUpConvolution(dft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ComplexDFTDestroy(ComplexDFT *dft)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(dft->roots, dft->chirp, dft->filter));
  PetscFunctionReturn(PETSC_SUCCESS);
}
