/* B and K as differences of the function, with steps that suit the size of each unknown. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

/* One of the two derivatives at a base */
typedef struct {
  Problem  problem;
  Base     base;
  PetscInt term;
} Term;

/* The size of a change for each unit of an unknown's size. Functions are nearly always linear in u', where a longer step loses fewer
   digits. */
static PetscReal Stride(Term term)
{
  return term.term == TERM_MASS ? 1 / (PetscSqrtReal(PETSC_SQRT_MACHINE_EPSILON) * term.base.state.h) : 1;
}

/* The change of the function, if u or u' changes by step times x */
static PetscErrorCode Difference(Term term, PetscReal step, Vec X, Vec Y)
{
  Problem            p     = term.problem;
  const State        at    = term.base.state;
  const PetscBool    mass  = (PetscBool)(term.term == TERM_MASS);
  PetscScalar       *moved = p->work[2], *y;
  const PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArrayWrite(Y, &y));
  PlanesAdd(p->layout->n, 1, mass ? at.udot : at.u, step, x, moved);
  PetscCall(ProblemEquation(p, at.t, mass ? at.u : moved, mass ? moved : at.udot, y));
  PlanesAdd(p->layout->n, 1, y, -1, term.base.f, y);
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArrayWrite(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UnitDifference(void *term, Vec X, Vec Y)
{
  return Difference(*(Term *)term, 1, X, Y);
}

/* B is as a rule the last one, or else diagonal, and then two calls find it. Otherwise this gives NULL. */
static PetscErrorCode GuessMass(Problem p, Base base, Mat *B)
{
  Mat       last  = p->jacobian.terms[TERM_MASS];
  PetscBool holds = PETSC_FALSE;
  Vec       diagonal;

  PetscFunctionBegin;
  if (!last || p->jacobian.noise > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProbeMass(p, base, 0));
  PetscCall(MassHolds(p, last, base, &holds));
  if (holds) PetscCall(MatsReplace(1, &last, B));
  if (holds) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < p->layout->n; i++) p->work[1][i] /= p->work[0][i];
  PetscCall(MatCreateVecs(last, &diagonal, NULL));
  PetscCall(VecCopyFromPlane(p->work[1], diagonal));
  PetscCall(MatCreateDiagonalAIJ(p->layout->comm, p->layout->n, diagonal, B));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(ProbeMass(p, base, 1));
  PetscCall(MassHolds(p, *B, base, &holds));
  if (!holds) PetscCall(MatDestroy(B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies may round differently, and so disagree on any further differences, such as those that mend a Jacobian. */
PetscErrorCode ProblemShareNextJacobian(Problem p, MPI_Comm time)
{
  const int source    = p->jacobian.source ? (int)p->source : SOURCE_APPLICATION;
  int       sources[] = {source, -source};

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(time, sources, 2, MPI_INT, MPI_MAX));
  p->copies = source != SOURCE_APPLICATION && sources[0] == -sources[1] ? time : PETSC_COMM_SELF;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DifferenceTerm(Term term, Mat *A)
{
  Problem          p      = term.problem;
  MPI_Comm         copies = term.term == TERM_STIFFNESS ? p->copies : PETSC_COMM_SELF;
  const PetscReal *typical;
  Vec              scale;

  PetscFunctionBegin;
  if (term.term == TERM_STIFFNESS) p->copies = PETSC_COMM_SELF;
  PetscCall(WeightsGetTypicalSizes(p->weights, &typical, NULL));
  for (PetscInt i = 0; i < p->layout->n; i++) p->work[2][i] = typical[i] * Stride(term);
  PetscCall(VecCreateMPI(p->layout->comm, p->layout->n, p->layout->N, &scale));
  PetscCall(VecCopyFromPlane(p->work[2], scale));
  PetscCall(ColoredDifferentiate(p->colored, UnitDifference, &term, scale, copies, A));
  if (term.term == TERM_MASS) PetscCall(MatDropZeros(A));
  PetscCall(VecDestroy(&scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TermsByDifferences(Problem p, Base base, JacobianSource source, Mat pattern, Mat terms[])
{
  Mat aij = NULL;

  PetscFunctionBegin;
  if (!p->colored && source == SOURCE_PATTERN) PetscCall(MatAsAIJ(pattern, PETSC_TRUE, &aij));
  if (!p->colored) PetscCall(ColoredCreate(p->layout, aij, &p->colored));
  PetscCall(MatDestroy(&aij));
  terms[TERM_MASS] = NULL;
  PetscCall(HasIdentityMass(p) ? GetIdentity(p, &terms[TERM_MASS]) : GuessMass(p, base, &terms[TERM_MASS]));
  for (PetscInt t = terms[TERM_MASS] ? 1 : 0; t < 2; t++) PetscCall(DifferenceTerm((Term){p, base, t}, &terms[t]));
  if (source != p->source) PetscCall(ColoredDestroy(&p->colored));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step suits the unknowns in which x is large. */
static PetscErrorCode MultiplyTerm(Mat A, PetscInt which, Vec X, Vec Y)
{
  const PetscScalar *x;
  const PetscReal   *typical;
  PetscReal          largest, sums[2] = {0, 0};
  Problem            p;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &p));
  PetscCall(VecNorm(X, NORM_INFINITY, &largest));
  if (largest == 0) PetscCall(VecZeroEntries(Y));
  if (largest == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WeightsGetTypicalSizes(p->weights, &typical, NULL));
  PetscCall(VecGetArrayRead(X, &x));
  for (PetscInt i = 0; i < p->layout->n; i++) {
    sums[0] += Magnitude(x[i]) / largest * typical[i];
    sums[1] += Magnitude(x[i]) / largest;
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(ReduceInPlace(p->layout->comm, sums, 2, MPIU_REAL, MPI_SUM));
  const Term      term = {p, p->base, which};
  const PetscReal step = PETSC_SQRT_MACHINE_EPSILON * Stride(term) * sums[0] / sums[1] / largest;

  PetscCall(Difference(term, step, X, Y));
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
  PetscLayout layout = p->layout;

  PetscFunctionBegin;
  if (HasIdentityMass(p)) PetscCall(GetIdentity(p, &terms[TERM_MASS]));
  for (PetscInt t = terms[TERM_MASS] ? 1 : 0; t < 2; t++) {
    PetscCall(MatCreateShell(layout->comm, layout->n, layout->n, layout->N, layout->N, p, &terms[t]));
    PetscCall(MatShellSetOperation(terms[t], MATOP_MULT, (void (*)(void))(t == TERM_MASS ? MatMult_Mass : MatMult_Stiffness)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A long step loses fewest digits, but a transient variable is not linear in the slope. */
PetscErrorCode ProbeMass(Problem p, Base base, PetscInt seed)
{
  const PetscInt  n = p->layout->n;
  const PetscReal step =
      p->conserved ? PETSC_SQRT_MACHINE_EPSILON * Stride((Term){p, base, TERM_MASS}) : p->stride / PetscSqr(base.state.h);
  const PetscReal *typical;

  PetscFunctionBegin;
  PetscCall(WeightsGetTypicalSizes(p->weights, &typical, NULL));
  for (PetscInt i = 0; i < n; i++)
    p->work[0][i] = typical[i] * (2 + ProbeValue((PetscInt64)seed * p->layout->N + p->layout->rstart + i)) * step;
  PlanesAdd(n, 1, base.state.udot, 1, p->work[0], p->work[2]);
  PetscCall(ProblemEquation(p, base.state.t, base.state.u, p->work[2], p->work[1]));
  PlanesAdd(n, 1, p->work[1], -1, base.f, p->work[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slope of a transient variable is itself a difference, so its response is far less exact. */
PetscErrorCode MassHolds(Problem p, Mat B, Base base, PetscBool *holds)
{
  const PetscReal share   = p->conserved ? MASS_MISMATCH : PETSC_SQRT_MACHINE_EPSILON;
  PetscBool       differs = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PlaneMatMult(B, p->product, p->work[0], p->work[2]));
  for (PetscInt i = 0; i < p->layout->n; i++)
    if (!(Magnitude(p->work[1][i] - p->work[2][i]) <= share * Magnitude(p->work[2][i]) + PETSC_MACHINE_EPSILON * Magnitude(base.f[i])))
      differs = PETSC_TRUE;
  PetscCall(ReduceAny(p->layout->comm, &differs));
  *holds = (PetscBool)!differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}
