/* B and K as differences of the function, with steps that suit the size of each unknown. */
#include "ts/impls/paradiag/weights/weightsimpl.h"
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"

#define SLOPE_STEP 1e4 /* functions are nearly always linear in u', where a step this much longer loses fewer digits */

typedef struct {
  Weights  dae;
  PetscInt term;
} Term;

/* The function at the Jacobian's state, with u or u' changed by step times x */
static PetscErrorCode Changed(Term term, PetscReal step, Vec X, Vec Y)
{
  Weights            d    = term.dae;
  const PetscBool    mass = (PetscBool)(term.term == TERM_MASS);
  const PetscScalar *x;
  PetscScalar       *y;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArrayWrite(Y, &y));
  PlanesAdd(d->n, 1, mass ? d->baseudot : d->baseu, step, x, d->moved[0]);
  PetscCall(d->function(d->ctx, d->base.t, mass ? d->baseu : d->moved[0], mass ? d->moved[0] : d->baseudot, y));
  PlanesAdd(d->n, 1, y, -1, d->basef, y);
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArrayWrite(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangedOnce(void *term, Vec X, Vec Y)
{
  return Changed(*(Term *)term, 1, X, Y);
}

PetscErrorCode TermsByDifferences(Weights d, JacobianSource source, Mat pattern, Mat terms[])
{
  Mat aij = NULL;
  Vec scale;

  PetscFunctionBegin;
  if (!d->colored && source == SOURCE_PATTERN) PetscCall(MatAsAIJ(pattern, PETSC_TRUE, &aij));
  if (!d->colored) PetscCall(ColoredCreate(d->layout, aij, &d->colored));
  PetscCall(MatDestroy(&aij));
  PetscCall(VecCreateMPI(d->layout->comm, d->n, d->layout->N, &scale));
  for (PetscInt t = 0; t < 2; t++) {
    for (PetscInt i = 0; i < d->n; i++) d->work[i] = d->typical[i] * (t == TERM_MASS ? SLOPE_STEP / d->base.h : 1);
    PetscCall(VecCopyFromPlane(d->work, scale));
    if (t == TERM_MASS && d->offer.identitymass) PetscCall(WeightsGetIdentity(d, &terms[t]));
    else PetscCall(ColoredDifferentiate(d->colored, ChangedOnce, &(Term){d, t}, scale, &terms[t]));
  }
  if (!d->offer.identitymass) PetscCall(MatDropZeros(&terms[TERM_MASS]));
  PetscCall(VecDestroy(&scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step suits the unknowns in which x is large. */
static PetscErrorCode MultiplyTerm(Mat A, PetscInt term, Vec X, Vec Y)
{
  const PetscScalar *x;
  PetscReal          largest, sums[2] = {0, 0};
  Weights            d;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &d));
  PetscCall(VecNorm(X, NORM_INFINITY, &largest));
  if (largest == 0) PetscCall(VecZeroEntries(Y));
  if (largest == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(X, &x));
  for (PetscInt i = 0; i < d->n; i++) {
    sums[0] += Magnitude(x[i]) / largest * d->typical[i];
    sums[1] += Magnitude(x[i]) / largest;
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(ReduceInPlace(d->layout->comm, sums, 2, MPIU_REAL, MPI_SUM));
  const PetscReal step = PETSC_SQRT_MACHINE_EPSILON * (term == TERM_MASS ? SLOPE_STEP / d->base.h : 1) * sums[0] / sums[1] / largest;

  PetscCall(Changed((Term){d, term}, step, X, Y));
  PetscCall(VecScale(Y, 1 / step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Mass(Mat A, Vec x, Vec y)
{
  return MultiplyTerm(A, TERM_MASS, x, y);
}

static PetscErrorCode MatMult_Stiffness(Mat A, Vec x, Vec y)
{
  return MultiplyTerm(A, TERM_STIFFNESS, x, y);
}

/* A shell Jacobian holds one shift at a time, so it cannot supply both terms. */
PetscErrorCode TermsWithoutEntries(Weights d, Mat terms[])
{
  PetscLayout layout = d->layout;

  PetscFunctionBegin;
  if (d->offer.identitymass) PetscCall(WeightsGetIdentity(d, &terms[TERM_MASS]));
  for (PetscInt t = terms[TERM_MASS] ? 1 : 0; t < 2; t++) {
    PetscCall(MatCreateShell(layout->comm, layout->n, layout->n, layout->N, layout->N, d, &terms[t]));
    PetscCall(MatShellSetOperation(terms[t], MATOP_MULT, (void (*)(void))(t == TERM_MASS ? MatMult_Mass : MatMult_Stiffness)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The change is upwards, since many functions end at zero. */
PetscErrorCode ProbeFunction(Weights d, State state, const PetscReal size[], const PetscScalar f[], PetscInt seed)
{
  const PetscInt64 first = (PetscInt64)seed * d->layout->N + d->layout->rstart;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) d->work[i] = PETSC_SQRT_MACHINE_EPSILON * size[i] * (1 + ProbeValue(first + i));
  PlanesAdd(d->n, 1, state.u, 1, d->work, d->moved[0]);
  PlanesAdd(d->n, 1, state.udot, SlopeShift(state), d->work, d->moved[1]);
  PetscCall(d->function(d->ctx, state.t, d->moved[0], d->moved[1], d->response));
  PlanesAdd(d->n, 1, d->response, -1, f, d->response);
  PetscFunctionReturn(PETSC_SUCCESS);
}
