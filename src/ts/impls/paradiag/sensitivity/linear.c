/* Solves a linearised window by the forward solve's iteration, and by FGMRES where that is slow. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

#define MAX_SWEEPS   60
#define MAX_KRYLOV   6 /* solves, each of which gains about this much: */
#define KRYLOV_GAIN  1e-5
#define KRYLOV_STEPS 200
#define SLOW_RATE    0.6
#define NOISE        1e-6 /* of the solution: corrections that stall below it are the round-off of a DAE of higher index */
#define MAX_FLOOR    1e3  /* tolerances, of round-off in a stiff residual, which the solves damp */

/* A sensitivity may be measured in the units of each unknown or as a plain number, and must converge in both. */
typedef struct {
  PetscReal residual[2], correction[2], solution[2];
} Sizes;

typedef struct {
  Sensitivity s;
  Linearized *C;
  PetscReal   tolerance, floor;
  PetscReal  *weights[2][2]; /* of the residual and of the solution, for each measure */
} System;

static PetscErrorCode SetWeights(System *system)
{
  Sensitivity      s    = system->s;
  Weights          dae  = ProblemGetWeights(s->problem);
  const PetscBool  dual = system->C->transposed;
  const PetscReal *typical, *rows;

  PetscFunctionBegin;
  PetscCall(WeightsGetTypicalSizes(dae, &typical, &rows));
  const RowWeights w = WeightsOfStep(dae, 0, s->n, system->C->zero, system->C->zero);

  system->floor = 0;
  for (PetscInt i = 0; i < s->n; i++) {
    for (int k = 0; k < 2; k++) {
      const PetscReal unit = k ? 1 : typical[i];

      system->weights[0][k][i] = dual ? unit : w.scale[i] / unit;
      system->weights[1][k][i] = dual ? unit / w.scale[i] : 1 / unit;
    }
    system->floor = PetscMax(system->floor, w.floor[i] / typical[i]);
  }
  for (int k = 0; k < 4; k++) PetscCall(Broadcast(s->grid.time, system->weights[k / 2][k % 2], s->n, MPIU_REAL, 0));
  PetscCall(ReduceInPlace(s->grid.all, &system->floor, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetRowWeights(void *context, PetscReal weights[])
{
  const System *system = (System *)context;

  return PetscArraycpy(weights, system->weights[0][0], system->s->n);
}

static PetscErrorCode Weigh(const System *system, Vec X, PetscBool solution, PetscReal norms[2])
{
  const PetscInt     n = system->s->n;
  const PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(X, &x));
  for (int k = 0; k < 2; k++) {
    norms[k] = 0;
    for (PetscInt plane = 0; plane < system->C->window->mine; plane++) {
      const PetscReal largest = PlaneWeightedMax(n, PLANE(x, plane, n), system->weights[solution][k]);

      norms[k] = PetscMax(norms[k], largest);
    }
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Relative(const PetscReal norms[2], const Sizes *sizes)
{
  if (!(sizes->solution[0] < INFINITY && sizes->solution[1] < INFINITY)) return INFINITY;
  return PetscMax(norms[0] > 0 ? norms[0] / sizes->solution[0] : 0, norms[1] > 0 ? norms[1] / sizes->solution[1] : 0);
}

static PetscErrorCode Precondition(const System *system, PetscReal reduction, Vec r, Vec correction)
{
  return (system->C->transposed ? LinearSolverApplyReversed : LinearSolverApplyOnce)(system->s->linear, reduction, r, correction);
}

static PetscErrorCode MatMult_Linearized(Mat A, Vec x, Vec y)
{
  System *system;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &system));
  PetscCall(LinearizedMultiply(system->C, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Frozen(PC pc, Vec x, Vec y)
{
  System *system;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &system));
  PetscCall(Precondition(system, 0.01, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveByKrylov(System *system, Vec r, Vec correction)
{
  MPI_Comm comm = system->s->grid.all;
  PetscInt size;
  Mat      A;
  KSP      ksp;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(r, &size));
  PetscCall(MatCreateShell(comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, system, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, (void (*)(void))MatMult_Linearized));
  PetscCall(KSPCreate(comm, &ksp));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, KRYLOV_GAIN, 0, PETSC_CURRENT, KRYLOV_STEPS));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, system));
  PetscCall(PCShellSetApply(pc, PCApply_Frozen));
  PetscCall(KSPSolve(ksp, r, correction));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in the forward solve, no round is spent on confirming where the residual bounds the error. */
static PetscErrorCode Iterate(System *system, Vec b, Vec x, Vec r, Vec correction, PetscBool *solved)
{
  Sensitivity     s       = system->s;
  const PetscBool bounded = ProblemGetJacobian(s->problem)->bounded;
  const PetscReal steps = (PetscReal)system->C->window->active, tolerance = system->tolerance;
  const PetscReal allowed  = PetscMax(tolerance / steps, PetscMin(system->floor, MAX_FLOOR * tolerance));
  PetscReal       residual = 1, change = INFINITY;
  PetscInt        krylov = 0;
  Sizes           sizes;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  PetscCall(VecCopy(b, r));
  for (PetscInt sweep = 1; sweep <= MAX_SWEEPS && krylov <= MAX_KRYLOV && !*solved; sweep++) {
    const PetscReal before = change, wanted = PetscMin(PetscMax(allowed / residual, s->rate) / 3, 0.1);

    PetscCall(krylov ? SolveByKrylov(system, r, correction) : Precondition(system, wanted, r, correction));
    PetscCall(VecAXPY(x, 1, correction));
    PetscCall(LinearizedMultiply(system->C, x, r));
    PetscCall(VecAYPX(r, -1, b));
    PetscCall(Weigh(system, r, PETSC_FALSE, sizes.residual));
    PetscCall(Weigh(system, correction, PETSC_TRUE, sizes.correction));
    PetscCall(Weigh(system, x, PETSC_TRUE, sizes.solution));
    PetscCall(ReduceInPlace(s->grid.all, &sizes, sizeof(sizes) / sizeof(PetscReal), MPIU_REAL, MPI_MAX));
    const PetscReal gain = Relative(sizes.residual, &sizes) / residual;

    residual = Relative(sizes.residual, &sizes);
    change   = Relative(sizes.correction, &sizes);
    if (!(change < INFINITY)) break;
    if (!krylov && residual > allowed) s->rate = gain > wanted ? PetscMin(gain, 1) : PetscMin(s->rate, gain) / 3;
    const PetscReal rate = change / before;
    const PetscBool fast = (PetscBool)(rate < SLOW_RATE);

    *solved = (PetscBool)((bounded && residual <= allowed) ||
                          (sweep > 1 && (change <= tolerance || (sweep > 2 && fast && change * rate <= tolerance / 3))) ||
                          (krylov > 1 && !fast && change <= NOISE));
    if (krylov || !fast) krylov++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolveLinearized(Sensitivity s, Linearized *C, Vec x, PetscBool *solved)
{
  System    system = {s, C, ProblemIterationTolerance(s->problem), 0, {{0}}};
  PetscBool controls;
  PetscReal size;
  Vec      *work;

  PetscFunctionBegin;
  *solved = PETSC_FALSE;
  PetscCall(VecNorm(x, NORM_INFINITY, &size));
  if (size == 0) {
    *solved = PETSC_TRUE;
    PetscCall(PetscArrayzero(C->entry, s->n));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(
      PetscMalloc4(s->n, &system.weights[0][0], s->n, &system.weights[0][1], s->n, &system.weights[1][0], s->n, &system.weights[1][1]));
  PetscCall(SetWeights(&system));
  PetscCall(ProblemControlsError(s->problem, &controls));
  PetscCall(LinearSolverBegin(s->linear, size, size, controls, (Outlook){0, (PetscReal)s->ts->steps / (PetscReal)C->window->active}));
  LinearSolverSetNorm(s->linear, GetRowWeights, &system, ProblemGetJacobian(s->problem)->bounded);
  PetscCall(VecDuplicateVecs(x, 3, &work));
  PetscCall(VecCopy(x, work[0]));
  PetscCall(Iterate(&system, work[0], x, work[1], work[2], solved));
  PetscCall(VecDestroyVecs(3, &work));
  PetscCall(PetscFree4(system.weights[0][0], system.weights[0][1], system.weights[1][0], system.weights[1][1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
