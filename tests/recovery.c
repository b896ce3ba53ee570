static const char help[] = "Gives a TS windows that cannot converge as they stand, and compares the outcome with closed forms.\n";

#include "decay.h"

static PetscErrorCode SolveAndExpect(Decay *d, PetscInt steps, PetscReal tolerance)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetMaxTime(d->ts, 0.05 * (PetscReal)steps));
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, steps, 0.05);
  PetscCall(DecayExpect(d, d->u, tolerance));
  PetscFunctionReturn(0);
}

/* By e^96 over a window */
static PetscErrorCode Growth(Decay *d)
{
  d->rate = -5;
  PetscCall(TSParaDiagSetWindow(d->ts, 64));
  return SolveAndExpect(d, 128, 1e-8);
}

/* By e^-64 over a window; the answer must keep its relative accuracy. */
static PetscErrorCode SteepDecay(Decay *d)
{
  d->rate = 20;
  PetscCall(DecaySetSize(d, 1));
  PetscCall(TSParaDiagSetWindow(d->ts, 64));
  return SolveAndExpect(d, 64, 1e-6);
}

static PetscErrorCode Relax(TS ts)
{
  PetscInt step;
  Decay   *d;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &d));
  PetscCall(TSGetStepNumber(ts, &step));
  if (step != 8) PetscFunctionReturn(0);
  d->rate = 1;
  PetscCall(DecayRestart(d, 1));
  PetscFunctionReturn(0);
}

/* The old Jacobian makes every correction tiny, and every residual look like round-off. */
static PetscErrorCode StaleJacobian(Decay *d)
{
  PetscFunctionBeginUser;
  d->rate = 1e17;
  PetscCall(TSSetPostStep(d->ts, Relax));
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, 12, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

/* Backward Euler on u' = -u^2 takes the positive root of a quadratic, however large the step. */
static PetscErrorCode Nonlinear(Decay *d)
{
  PetscReal u = 1e6;

  PetscFunctionBeginUser;
  d->rate   = 0;
  d->square = 1;
  PetscCall(DecayRestart(d, u));
  PetscCall(TSParaDiagSetNodes(d->ts, 1));
  PetscCall(TSParaDiagSetWindow(d->ts, 32));
  PetscCall(TSSetMaxTime(d->ts, 20));
  PetscCall(TSSolve(d->ts, d->u));
  for (int step = 0; step < 400; step++) u = 2 * u / (1 + PetscSqrtReal(1 + 4 * 0.05 * u));
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = u;
  PetscCall(DecayExpect(d, d->u, 1e-9));
  PetscFunctionReturn(0);
}

static PetscErrorCode Saturate(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  *f = 1000 * (1 - PetscExpScalar(20 * u));
  return 0;
}

/* A diode that switches on within one step, with a Jacobian that knows nothing of it; the step ends where u + 50 (exp(20 u) - 1) = -5. */
static PetscErrorCode Diode(Decay *d)
{
  PetscReal u = 0;

  PetscFunctionBeginUser;
  d->spoil = Saturate;
  PetscCall(DecayRestart(d, -5));
  PetscCall(TSParaDiagSetNodes(d->ts, 1));
  PetscCall(TSSetMaxSteps(d->ts, 1));
  PetscCall(TSSolve(d->ts, d->u));
  for (int k = 0; k < 20; k++) u = PetscLogReal(1 - (5 + u) / 50) / 20;
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = u;
  PetscCall(DecayExpect(d, d->u, 1e-7));
  PetscFunctionReturn(0);
}

static PetscErrorCode ExpectFailure(Decay *d, PetscInt goodsteps)
{
  TSConvergedReason reason;
  PetscInt          steps;
  PetscReal         t;

  PetscFunctionBeginUser;
  PetscCall(TSSetErrorIfStepFails(d->ts, PETSC_FALSE));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSGetConvergedReason(d->ts, &reason));
  PetscCall(TSGetStepNumber(d->ts, &steps));
  PetscCall(TSGetTime(d->ts, &t));
  Expect(reason == TS_DIVERGED_NONLINEAR_SOLVE);
  Expect(steps == goodsteps && PetscAbsReal(t - 0.05 * (PetscReal)goodsteps) < 1e-14);
  DecayAdvance(d, goodsteps, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

static PetscErrorCode NaNAfterStep11(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  if (t > 0.56 && i == SIZE - 1) *f = NAN;
  return 0;
}

/* The solve can go on once the cause is gone. */
static PetscErrorCode NotANumber(Decay *d)
{
  PetscFunctionBeginUser;
  d->spoil = NaNAfterStep11;
  PetscCall(ExpectFailure(d, 11));
  d->spoil = NULL;
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, 9, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

static PetscErrorCode NaNWithinStep12(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  if (t > 0.551 && t < 0.599) *f = NAN;
  return 0;
}

/* Only a step with one node, at its end, can cross the gap. The steps after it have all their nodes again. */
static PetscErrorCode OneNode(Decay *d)
{
  PetscFunctionBeginUser;
  d->spoil = NaNWithinStep12;
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, 19, 0.05);
  d->nodes = 1;
  DecayAdvance(d, 1, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

static PetscErrorCode RefuseOutOfRange(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  SNES snes;

  PetscFunctionBeginUser;
  if (PetscRealPart(u) >= 0 && PetscRealPart(u) < 2 * SIZE) PetscFunctionReturn(0);
  PetscCall(TSGetSNES(d->ts, &snes));
  PetscCall(SNESSetFunctionDomainError(snes));
  *f = 0;
  d->calls++;
  PetscFunctionReturn(0);
}

/* A start where the function refuses to go fails; iterates that overshoot a logistic curve do not. */
static PetscErrorCode DomainError(Decay *d)
{
  SNESConvergedReason reason;
  SNES                snes;

  PetscFunctionBeginUser;
  d->rate   = -1;
  d->square = 1;
  d->spoil  = RefuseOutOfRange;
  PetscCall(DecayRestart(d, -1));
  PetscCall(TSSetErrorIfStepFails(d->ts, PETSC_FALSE));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(DecayExpect(d, d->u, 0));
  PetscCall(TSGetSNES(d->ts, &snes));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  Expect(reason == SNES_DIVERGED_FUNCTION_DOMAIN);
  d->calls = 0;
  PetscCall(DecayRestart(d, 0.01));
  PetscCall(TSSetTimeStep(d->ts, 0.05));
  PetscCall(TSSetMaxTime(d->ts, 4));
  PetscCall(TSParaDiagSetNodes(d->ts, 6));
  PetscCall(TSParaDiagSetWindow(d->ts, 64));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &d->calls, 1, MPIU_INT, MPI_MAX, PETSC_COMM_WORLD));
  Expect(d->calls > 0);
  for (PetscInt i = 0; i < SIZE; i++)
    d->expected[i] = (PetscReal)(i + 1) / (1 + (PetscReal)(100 * i + 99) * PetscExpReal(-4 * (PetscReal)(i + 1)));
  PetscCall(DecayExpect(d, d->u, 1e-8));
  PetscFunctionReturn(0);
}

static PetscErrorCode RejectLongSteps(TS ts, PetscReal t, Vec u, PetscBool *accept)
{
  PetscReal h;

  PetscFunctionBeginUser;
  PetscCall(TSGetTimeStep(ts, &h));
  *accept = (PetscBool)(h < 0.04);
  PetscFunctionReturn(0);
}

/* PETSc's rule is to try again with a quarter of the step. */
static PetscErrorCode RejectedStage(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetFunctionDomainError(d->ts, RejectLongSteps));
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, 80, 0.0125);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

/* Backward Euler with h rate = -1 has no solution, so the blocks of a single step are singular. */
static PetscErrorCode SingularBlock(Decay *d)
{
  d->rate = -20;
  PetscCall(TSParaDiagSetNodes(d->ts, d->nodes = 1));
  return ExpectFailure(d, 0);
}

static PetscErrorCode FailAtFirst(PC pc, Vec x, Vec y)
{
  Decay *d;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &d));
  PetscCall(VecCopy(x, y));
  for (int k = 0; k < 2 && d->calls < 2; k++) PetscCall(VecScale(y, PETSC_MAX_REAL));
  d->calls++;
  PetscFunctionReturn(0);
}

static PetscErrorCode UseShellPC(Decay *d, PetscErrorCode (*apply)(PC, Vec, Vec))
{
  SNES snes;
  KSP  ksp;
  PC   pc;

  PetscFunctionBeginUser;
  PetscCall(TSGetSNES(d->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, d));
  PetscCall(PCShellSetApply(pc, apply));
  PetscFunctionReturn(0);
}

static PetscErrorCode FailedBlockSolve(Decay *d)
{
  PetscCall(UseShellPC(d, FailAtFirst));
  return SolveAndExpect(d, 100, 1e-9);
}

static PetscErrorCode LoseLastRow(PC pc, Vec x, Vec y)
{
  PetscFunctionBeginUser;
  PetscCall(VecAXPBY(y, 0.04, 0, x));
  PetscCall(VecSetValue(y, SIZE - 1, 0, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(y));
  PetscCall(VecAssemblyEnd(y));
  PetscFunctionReturn(0);
}

/* The corrections vanish, but the residual of one row stays. */
static PetscErrorCode BlindBlockSolve(Decay *d)
{
  PetscCall(UseShellPC(d, LoseLastRow));
  PetscCall(TSParaDiagSetNodes(d->ts, d->nodes = 1));
  return ExpectFailure(d, 0);
}

static PetscErrorCode AddCancellation(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  *f = (*f + 1) - 1;
  return 0;
}

/* The function keeps a round-off of 1e-16 while the solution decays far below that. */
static PetscErrorCode NoisyFunction(Decay *d)
{
  PetscReal size;

  PetscFunctionBeginUser;
  d->rate  = 10;
  d->spoil = AddCancellation;
  PetscCall(TSSetMaxTime(d->ts, 6));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(VecNorm(d->u, NORM_INFINITY, &size));
  Expect(size < 1e-14);
  PetscFunctionReturn(0);
}

#define TRACE 1e-20

static PetscErrorCode HoldFirst(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  if (!i) *f = 0;
  return 0;
}

static PetscErrorCode HoldFirstAndBlurSecond(Decay *d, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f)
{
  if (i == 1) *f = (*f + 1e12 * TRACE) - 1e12 * TRACE;
  return HoldFirst(d, t, i, u, f);
}

/* The first unknown stays at 1 while the others follow TRACE / (1 + t), and those after the second must do so accurately. */
static PetscErrorCode ExpectTraces(Decay *d)
{
  const PetscScalar *u;
  PetscInt           first, end;
  PetscReal          t;

  PetscFunctionBeginUser;
  d->rate   = 0;
  d->square = 1 / TRACE;
  PetscCall(VecSet(d->u, TRACE));
  PetscCall(VecSetValue(d->u, 0, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(d->u));
  PetscCall(VecAssemblyEnd(d->u));
  PetscCall(TSGetTime(d->ts, &t));
  PetscCall(TSSetTimeStep(d->ts, 0.05));
  PetscCall(TSSetMaxTime(d->ts, t + 3));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(VecGetOwnershipRange(d->u, &first, &end));
  PetscCall(VecGetArrayRead(d->u, &u));
  for (PetscInt i = PetscMax(first, 2); i < end; i++) {
    const PetscReal error = PetscAbsScalar(4 * u[i - first] / TRACE - 1);

    PetscCheck(error < 1e-7, PETSC_COMM_SELF, PETSC_ERR_PLIB, "A trace is off by %g", (double)error);
  }
  PetscCall(VecRestoreArrayRead(d->u, &u));
  PetscFunctionReturn(0);
}

/* The allowance for noise must not outlast the noise. */
static PetscErrorCode QuietAfterNoise(Decay *d)
{
  PetscCall(NoisyFunction(d));
  d->spoil = HoldFirst;
  return ExpectTraces(d);
}

/* Nor may it spread from one field to another. */
static PetscErrorCode QuietBesideNoise(Decay *d)
{
  d->spoil = HoldFirstAndBlurSecond;
  return ExpectTraces(d);
}

static PetscErrorCode Run(void)
{
  const Scenario scenarios[] = {{"growth", Growth},           {"decay", SteepDecay},
                                {"stale", StaleJacobian},     {"nonlinear", Nonlinear},
                                {"nan", NotANumber},          {"gap", OneNode},
                                {"domain", DomainError},      {"rejected", RejectedStage},
                                {"singular", SingularBlock},  {"block", FailedBlockSolve},
                                {"noise", NoisyFunction},     {"after", QuietAfterNoise},
                                {"beside", QuietBesideNoise}, {"diode", Diode},
                                {"blind", BlindBlockSolve},   {NULL, NULL}};

  return RunScenario(scenarios);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
