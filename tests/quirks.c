static const char help[] = "Sets up a TS in the odd ways that applications do, and compares with closed forms.\n";

#include "decay.h"
#include <petscdmshell.h>

static PetscErrorCode Diagonal(Mat A, PetscReal constant, PetscReal slope)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(MatSetValue(A, i, i, constant + slope * (PetscReal)(i + 1), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateDiagonal(Decay *d, PetscReal constant, PetscReal slope, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(d->grid.space, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, 1, NULL, 0, NULL, A));
  PetscCall(Diagonal(*A, constant, slope));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveWithRate(Decay *d, PetscReal rate)
{
  PetscFunctionBeginUser;
  PetscCall(TSSolve(d->ts, d->u));
  d->rate = rate;
  DecayAdvance(d, 20, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-9));
  PetscFunctionReturn(0);
}

static PetscErrorCode MultiplyByJacobian(TS ts, PetscReal t, Vec u, Vec g, void *A)
{
  return MatMult((Mat)A, u, g);
}

static PetscErrorCode SharedMatrix(Decay *d)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(TSGetRHSJacobian(d->ts, &A, NULL, NULL, NULL));
  PetscCall(Diagonal(A, 0, -1));
  PetscCall(TSSetRHSFunction(d->ts, NULL, MultiplyByJacobian, A));
  PetscCall(SolveWithRate(d, 1));
  PetscFunctionReturn(0);
}

/* 4 u' = G, with the mass matrix where PETSc would subtract dG/du from it */
static PetscErrorCode ConstantMass(Decay *d)
{
  PetscBool arkimex = PETSC_FALSE;
  Mat       M;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-ts_paradiag_arkimex_rhs", &arkimex, NULL));
  PetscCall(CreateDiagonal(d, 4, 0, &M));
  PetscCall(TSSetIFunction(d->ts, NULL, TSComputeIFunctionLinear, NULL));
  PetscCall(TSSetIJacobian(d->ts, M, M, TSComputeIJacobianConstant, NULL));
  PetscCall(MatDestroy(&M));
  PetscCall(SolveWithRate(d, arkimex ? 1 : 0.25));
  PetscFunctionReturn(0);
}

static PetscErrorCode DoubleTheRate(SNES snes, Vec U, Vec F, void *ctx)
{
  Decay *d = ctx;
  Vec    g;

  PetscFunctionBeginUser;
  PetscCall(VecCopy(U, F));
  if (d->calls < 0) PetscFunctionReturn(0);
  PetscCall(SNESTSFormFunction(snes, U, F, d->ts));
  PetscCall(VecDuplicate(U, &g));
  PetscCall(DecayFunction(d->ts, 0, U, g, d));
  PetscCall(VecAXPY(F, -1, g));
  PetscCall(VecDestroy(&g));
  PetscFunctionReturn(0);
}

static PetscErrorCode WrappedFunction(Decay *d)
{
  SNES snes;

  PetscFunctionBeginUser;
  PetscCall(TSGetSNES(d->ts, &snes));
  PetscCall(SNESSetFunction(snes, NULL, DoubleTheRate, d));
  PetscCall(SolveWithRate(d, 2));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReplacedFunction(Decay *d)
{
  d->calls = -1;
  return WrappedFunction(d);
}

static PetscErrorCode AskToStop(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  return t > 0.56 ? TSSetConvergedReason(d->ts, (TSConvergedReason)d->calls) : 0;
}

/* The twelfth step is the last if the reason is good, and is not taken if it is bad. */
static PetscErrorCode Reason(Decay *d)
{
  TSConvergedReason reason;
  PetscBool         bad;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-bad", &bad));
  d->calls = bad ? TS_DIVERGED_STEP_REJECTED : TS_CONVERGED_USER;
  d->spoil = AskToStop;
  PetscCall(TSSetErrorIfStepFails(d->ts, PETSC_FALSE));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSGetConvergedReason(d->ts, &reason));
  Expect(reason == d->calls);
  DecayAdvance(d, bad ? 11 : 12, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

static PetscErrorCode Resized(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSStep(d->ts));
  PetscCall(DecaySetSize(d, 4));
  PetscCall(TSStep(d->ts));
  PetscFunctionReturn(0);
}

#if PETSC_VERSION_GE(3, 22, 0)
static PetscErrorCode ResizeAtStep5(TS ts, PetscInt step, PetscReal t, Vec u, PetscBool *resize, void *ctx)
{
  *resize = (PetscBool)(step == 5 && ((Decay *)ctx)->n == SIZE);
  return 0;
}

static PetscErrorCode Shrink(TS ts, PetscInt count, Vec from[], Vec to[], void *ctx)
{
  Decay *d = ctx;
  DM     dm;

  PetscFunctionBeginUser;
  PetscCall(DMShellCreate(d->grid.space, &dm));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(DMDestroy(&dm));
  PetscCall(DecaySetSize(d, 4));
  PetscCall(PetscObjectReference((PetscObject)(to[0] = d->u)));
  PetscFunctionReturn(0);
}

static PetscErrorCode Resize(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetResize(d->ts, PETSC_FALSE, ResizeAtStep5, Shrink, d));
  PetscCall(TSSolve(d->ts, NULL));
  DecayAdvance(d, 15, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}
#else
  #define Resize NULL
#endif

static PetscErrorCode Velocity(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSStep(d->ts));
  PetscCall(TS2SetSolution(d->ts, d->u, d->u));
  PetscCall(TSSolve(d->ts, d->u));
  PetscFunctionReturn(0);
}

static PetscErrorCode Stages(Decay *d)
{
  const Tableau rk = TableauOf(d->nodes);
  PetscInt      count;
  Vec          *stages;

  PetscFunctionBeginUser;
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSGetStages(d->ts, &count, &stages));
  Expect(count == d->nodes);
  for (PetscInt m = 0; m < count; m++) {
    for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = PetscExpReal(-(PetscReal)(i + 1) * (0.95 + 0.05 * rk.c[m]));
    PetscCall(DecayExpect(d, stages[m], 1e-6));
  }
  PetscFunctionReturn(0);
}

/* Each step runs to the next of some times that are large, so its size is rounded in the seventh digit. */
static PetscErrorCode LateTimes(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetMaxTime(d->ts, 1e9));
  PetscCall(TSSetTime(d->ts, 2e8));
  for (int k = 1; k <= 20; k++) {
    const PetscReal h = (2e8 + 0.05 * k) - (2e8 + 0.05 * (k - 1));

    PetscCall(TSSetTimeStep(d->ts, h));
    PetscCall(TSStep(d->ts));
    DecayAdvance(d, 1, h);
  }
  PetscCall(DecayExpect(d, d->u, 1e-9));
  PetscFunctionReturn(0);
}

/* Whatever the adaptor, every output time is met, also two that all but coincide. */
static PetscErrorCode CloseTimes(Decay *d)
{
  PetscReal times[] = {0, 0.3, 0.3 + 1e-5, 0.7, 0.7 + 2e-8, 1};
  PetscInt  count;
  Vec      *solutions;

  PetscFunctionBeginUser;
  PetscCall(TSSetTimeSpan(d->ts, 6, times));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(DecayGetSpanSolutions(d, &count, &solutions));
  Expect(count == 6);
  for (PetscInt k = 0; k < count; k++) {
    for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = PetscExpReal(-(PetscReal)(i + 1) * times[k]);
    PetscCall(DecayExpect(d, solutions[k], 1e-6));
  }
  PetscFunctionReturn(0);
}

/* The function has no time derivative, and takes a step of backward Euler from the state that the application has kept. */
static PetscErrorCode OwnEuler(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *kept)
{
  PetscReal start;

  PetscFunctionBeginUser;
  PetscCall(TSGetTime(ts, &start));
  PetscCall(VecAXPBYPCZ(f, 1 + t - start, -1, 0, u, (Vec)kept));
  PetscFunctionReturn(0);
}

static PetscErrorCode Commit(TS ts)
{
  Vec u, kept;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &kept));
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecCopy(u, kept));
  PetscFunctionReturn(0);
}

static PetscErrorCode QuasiStatic(Decay *d)
{
  Vec kept;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(d->u, &kept));
  PetscCall(VecCopy(d->u, kept));
  d->rate = 0;
  PetscCall(TSSetIFunction(d->ts, NULL, OwnEuler, kept));
  PetscCall(TSSetApplicationContext(d->ts, kept));
  PetscCall(TSSetPostStep(d->ts, Commit));
  PetscCall(TSSolve(d->ts, d->u));
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = PetscExpReal(-1);
  PetscCall(DecayExpect(d, d->u, 2e-3));
  PetscCall(VecDestroy(&kept));
  PetscFunctionReturn(0);
}

/* For -fp_trap: the final time keeps its default, the largest number there is, and the first solution is zero. */
static PetscErrorCode Endless(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetMaxTime(d->ts, PETSC_MAX_REAL));
  PetscCall(TSSetMaxSteps(d->ts, 20));
  PetscCall(DecayRestart(d, 0));
  PetscCall(SolveWithRate(d, 1));
  PetscCall(DecayRestart(d, 1));
  PetscCall(TSSetMaxSteps(d->ts, 40));
  PetscCall(SolveWithRate(d, 1));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  const Scenario scenarios[] = {{"shared", SharedMatrix},     {"constant", ConstantMass},
                                {"wrapped", WrappedFunction}, {"replaced", ReplacedFunction},
                                {"reason", Reason},           {"resized", Resized},
                                {"resize", Resize},           {"velocity", Velocity},
                                {"stages", Stages},           {"late", LateTimes},
                                {"close", CloseTimes},        {"quasistatic", QuasiStatic},
                                {"endless", Endless},         {NULL, NULL}};

  return RunScenario(scenarios);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
