/* B and K as differences of the function, with steps that suit the size of each unknown. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

#define SLOPE_STEP 1e4 /* functions are nearly always linear in u', where a step this much longer loses fewer digits */

typedef struct {
  Problem  problem;
  PetscInt term;
} Term;

/* The function at the Jacobian's state, with u or u' changed by step times x */
static PetscErrorCode Changed(Term term, PetscReal step, Vec X, Vec Y)
{
  Space             *s    = &term.problem->space;
  const PetscBool    mass = (PetscBool)(term.term == TERM_MASS);
  const PetscScalar *x;
  PetscScalar       *y;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArrayWrite(Y, &y));
  PlanesAdd(s->n, 1, mass ? s->baseudot : s->baseu, step, x, s->moved[0]);
  PetscCall(ProblemFunction(term.problem, s->base.t, mass ? s->baseu : s->moved[0], mass ? s->moved[0] : s->baseudot, y, NULL));
  PlanesAdd(s->n, 1, y, -1, s->basef, y);
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArrayWrite(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangedOnce(void *term, Vec X, Vec Y)
{
  return Changed(*(Term *)term, 1, X, Y);
}

static PetscBool HasIdentityMass(Problem p)
{
  return (PetscBool)(!p->callbacks.ifunction && p->callbacks.snesfunction == SNESTSFormFunction);
}

PetscErrorCode TermsByDifferences(Problem p, JacobianSource source, Mat pattern, Mat terms[])
{
  Space *s   = &p->space;
  Mat    aij = NULL;
  Vec    scale;

  PetscFunctionBegin;
  if (!s->colored && source == SOURCE_PATTERN) PetscCall(MatAsAIJ(pattern, PETSC_TRUE, &aij));
  if (!s->colored) PetscCall(ColoredCreate(s->layout, aij, &s->colored));
  PetscCall(MatDestroy(&aij));
  PetscCall(VecCreateMPI(s->layout->comm, s->n, s->layout->N, &scale));
  for (PetscInt t = 0; t < 2; t++) {
    for (PetscInt i = 0; i < s->n; i++) s->work[i] = s->typical[i] * (t == TERM_MASS ? SLOPE_STEP / s->base.h : 1);
    PetscCall(VecCopyFromPlane(s->work, scale));
    if (t == TERM_MASS && HasIdentityMass(p)) PetscCall(MatCreateDiagonalAIJ(s->layout->comm, s->n, NULL, &terms[t]));
    else PetscCall(ColoredDifferentiate(s->colored, ChangedOnce, &(Term){p, t}, scale, &terms[t]));
  }
  PetscCall(MatDropZeros(&terms[TERM_MASS]));
  PetscCall(VecDestroy(&scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step suits the unknowns in which x is large. */
static PetscErrorCode MultiplyTerm(Mat A, PetscInt term, Vec X, Vec Y)
{
  const PetscScalar *x;
  PetscReal          largest, sums[2] = {0, 0};
  Problem            p;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &p));
  PetscCall(VecNorm(X, NORM_INFINITY, &largest));
  if (largest == 0) PetscCall(VecZeroEntries(Y));
  if (largest == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(X, &x));
  for (PetscInt i = 0; i < p->space.n; i++) {
    sums[0] += Magnitude(x[i]) / largest * p->space.typical[i];
    sums[1] += Magnitude(x[i]) / largest;
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(ReduceInPlace(p->space.layout->comm, sums, 2, MPIU_REAL, MPI_SUM));
  const PetscReal step = PETSC_SQRT_MACHINE_EPSILON * (term == TERM_MASS ? SLOPE_STEP / p->space.base.h : 1) * sums[0] / sums[1] / largest;

  PetscCall(Changed((Term){p, term}, step, X, Y));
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
PetscErrorCode TermsWithoutEntries(Problem p, Mat terms[])
{
  PetscLayout layout = p->space.layout;

  PetscFunctionBegin;
  if (HasIdentityMass(p)) PetscCall(MatCreateDiagonalAIJ(layout->comm, layout->n, NULL, &terms[TERM_MASS]));
  for (PetscInt t = terms[TERM_MASS] ? 1 : 0; t < 2; t++) {
    PetscCall(MatCreateShell(layout->comm, layout->n, layout->n, layout->N, layout->N, p, &terms[t]));
    PetscCall(MatShellSetOperation(terms[t], MATOP_MULT, (void (*)(void))(t == TERM_MASS ? MatMult_Mass : MatMult_Stiffness)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The change is upwards, since many functions end at zero. */
PetscErrorCode ProbeFunction(Problem p, State state, const PetscReal size[], const PetscScalar f[], PetscInt seed)
{
  Space           *s     = &p->space;
  const PetscInt64 first = (PetscInt64)seed * s->layout->N + s->layout->rstart;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n; i++) s->work[i] = PETSC_SQRT_MACHINE_EPSILON * size[i] * (1 + ProbeValue(first + i));
  PlanesAdd(s->n, 1, state.u, 1, s->work, s->moved[0]);
  PlanesAdd(s->n, 1, state.udot, state.radau->spread / state.h, s->work, s->moved[1]);
  PetscCall(ProblemFunction(p, state.t, s->moved[0], s->moved[1], s->response, NULL));
  PlanesAdd(s->n, 1, s->response, -1, f, s->response);
  PetscFunctionReturn(PETSC_SUCCESS);
}
