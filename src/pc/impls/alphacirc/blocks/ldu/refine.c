/* Iterative refinement, and the trial solve that says how much of it a factor needs. */
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/ldu/kernels.h"

/* A complex vector */
typedef struct {
  PetscReal *re, *im;
} Split;

static Split WorkVector(const LDUAnalysis *a, int index)
{
  return (Split){PLANE(a->trial, 2 * index, a->n), PLANE(a->trial, 2 * index + 1, a->n)};
}

static inline PetscReal Norm1(Complex z)
{
  return PetscAbsReal(creal(z)) + PetscAbsReal(cimag(z));
}

/* r -= A x, or the product with the transpose. A real factor has no imaginary parts. */
static void SubtractProduct(const LDUAnalysis *a, const Csr terms[], const LDUFactor *f, PetscBool transpose, Split x, Split r)
{
  const PetscBool pair = (PetscBool)(f->parts == 2);

  for (PetscInt t = 0; t < a->nterms; t++)
    for (PetscInt i = 0; i < a->n; i++) {
      const Csr term = terms[t];
      Complex   sum  = 0;

      for (PetscInt k = term.start[i]; k < term.start[i + 1] && transpose; k++) {
        const Complex product = WeightedEntry(Times(2, f->weight[t], CMPLX(x.re[i], pair ? x.im[i] : 0)), term.value[k]);

        r.re[term.column[k]] -= creal(product);
        if (pair) r.im[term.column[k]] -= cimag(product);
      }
      for (PetscInt k = term.start[i]; k < term.start[i + 1] && !transpose; k++)
        sum += WeightedEntry(CMPLX(x.re[term.column[k]], pair ? x.im[term.column[k]] : 0), term.value[k]);
      sum = Times(2, f->weight[t], sum);
      r.re[i] -= creal(sum);
      if (pair) r.im[i] -= cimag(sum);
    }
}

static void Copy(const LDUAnalysis *a, const LDUFactor *f, PetscBool add, Split from, Split to)
{
  for (PetscInt p = 0; p < f->parts; p++) {
    const PetscReal *x = p ? from.im : from.re;
    PetscReal       *y = p ? to.im : to.re;

    for (PetscInt i = 0; i < a->n; i++) y[i] = add ? y[i] + x[i] : x[i];
  }
}

PetscErrorCode LDUSolveRefined(LDUAnalysis *a, const Csr terms[], const LDUFactor *f, PetscBool transpose, PetscReal re[], PetscReal im[])
{
  const Split x = {re, im}, b = WorkVector(a, 0), r = WorkVector(a, 1);

  PetscFunctionBegin;
  if (f->refinements) Copy(a, f, PETSC_FALSE, x, b);
  PetscCall(LDUSolve(a, f, transpose, re, im));
  for (PetscInt k = 0; k < f->refinements; k++) {
    Copy(a, f, PETSC_FALSE, b, r);
    SubtractProduct(a, terms, f, transpose, x, r);
    PetscCall(LDUSolve(a, f, transpose, r.re, r.im));
    Copy(a, f, PETSC_TRUE, r, x);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Refines the solution zero of A x = 0 from a random start. Each step must gain as much as any useful solve. */
PetscErrorCode LDUTry(LDUAnalysis *a, const Csr terms[], LDUFactor *f, PetscBool *stable)
{
  const Split x = WorkVector(a, 0), r = WorkVector(a, 1);
  PetscReal  *size = WorkVector(a, 2).re, limit = 1;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(a->trial, 5 * (size_t)a->n));
  for (PetscInt i = 0; i < a->n; i++) {
    x.re[i] = ProbeValue(i);
    for (PetscInt t = 0; t < a->nterms; t++)
      for (PetscInt k = terms[t].start[i]; k < terms[t].start[i + 1]; k++) size[i] += Norm1(f->weight[t]) * Magnitude(terms[t].value[k]);
  }
  SubtractProduct(a, terms, f, PETSC_FALSE, x, r);
  for (f->refinements = 0;; f->refinements++) {
    PetscBool gains = PETSC_TRUE;

    PetscCall(LDUSolve(a, f, PETSC_FALSE, r.re, r.im));
    Copy(a, f, PETSC_TRUE, r, x);
    PetscCall(PetscArrayzero(r.re, 2 * (size_t)a->n));
    SubtractProduct(a, terms, f, PETSC_FALSE, x, r);
    limit *= LOOSEST_SOLVE;
    *stable = PETSC_TRUE;
    for (PetscInt i = 0; i < a->n; i++) {
      const PetscReal residual = Norm1(CMPLX(r.re[i], r.im[i]));

      if (!(residual <= ROUNDOFF * size[i])) *stable = PETSC_FALSE;
      if (!(residual <= limit * size[i])) gains = PETSC_FALSE;
    }
    if (*stable || !gains) PetscFunctionReturn(PETSC_SUCCESS);
  }
}
