static const char help[] = "Compares the real FFT with sums in extended precision, for each length from -first to -last.\n";

#include "cases.h"
#include "pc/impls/alphacirc/transform/dft.h"

#define SAMPLES 24 /* frequencies of a long transform to check; the round trip checks the rest */

/* Neighbours differ by many orders, so that any round-off that passes between them shows. */
static PetscReal Size(PetscInt column)
{
  return column % 2 ? 0x1p-100 : 1;
}

/* Errors are root mean squares, relative to that of the result. */
static PetscErrorCode Check(PetscInt L, PetscInt columns, PetscRandom random, PetscReal *forward, PetscReal *roundtrip)
{
  PetscReal   *x, *y, errors[2] = {0, 0}, squares = 0;
  long double *cosine, *sine;
  PetscInt     count = 0;
  RealDFT      dft;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc4(L * columns, &x, L * columns, &y, L, &cosine, L, &sine));
  for (PetscInt j = 0; j < L; j++) {
    cosine[j] = cosl(2 * acosl(-1) * j / L);
    sine[j]   = sinl(2 * acosl(-1) * j / L);
    for (PetscInt c = 0; c < columns; c++) {
      PetscCall(PetscRandomGetValueReal(random, &x[j * columns + c]));
      x[j * columns + c] -= 0.5;
      y[j * columns + c] = Size(c) * x[j * columns + c];
      squares += PetscSqr(x[j * columns + c]);
    }
  }
  PetscCall(RealDFTCreate(L, columns, &dft));
  RealDFTForward(&dft, y);
  for (PetscInt k = 0; k < L; k += L / SAMPLES + 1, count++)
    for (PetscInt c = 0; c < columns; c++) {
      const long double *wave = 2 * k > L ? sine : cosine;
      long double        sum  = 0;

      for (PetscInt j = 0, phase = 0; j < L; j++, phase += phase + k < L ? k : k - L) sum += wave[phase] * x[j * columns + c];
      errors[0] += PetscSqr((PetscReal)(y[k * columns + c] / Size(c) - sum));
    }
  RealDFTBackward(&dft, y);
  for (PetscInt i = 0; i < L * columns; i++) errors[1] += PetscSqr(y[i] / (Size(i % columns) * (PetscReal)L) - x[i]);
  PetscCheck(errors[0] + errors[1] < 1, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Length %" PetscInt_FMT " is wrong", L);
  *forward   = PetscMax(*forward, PetscSqrtReal(errors[0] / ((PetscReal)count * squares / 2)));
  *roundtrip = PetscMax(*roundtrip, PetscSqrtReal(errors[1] / squares));
  PetscCall(RealDFTDestroy(&dft));
  PetscCall(PetscFree4(x, y, cosine, sine));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  PetscInt    first = 1, last = 1, columns = LANES;
  PetscReal   forward = 0, roundtrip = 0;
  PetscRandom random;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-first", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-last", &last, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-columns", &columns, NULL));
  PetscCall(PetscRandomCreate(PETSC_COMM_SELF, &random));
  for (PetscInt L = first; L <= last; L++) PetscCall(Check(L, columns, random, &forward, &roundtrip));
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT forward=%.3e roundtrip=%.3e\n", (double)forward, (double)roundtrip));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
