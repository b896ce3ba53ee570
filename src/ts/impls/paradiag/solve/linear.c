/* The all-at-once matrix with its KSP, and the correction that they give. */
#include "ts/impls/paradiag/solve/solveimpl.h"

#define OUTER_MAX_IT 50

PetscErrorCode SolverCreateKSP(TS ts, MPI_Comm comm, const char prefix[], KSP *ksp)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(comm, ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)*ksp, ((PetscObject)ts)->options));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*ksp, (PetscObject)ts, 1));
  PetscCall(KSPSetSkipPCSetFromOptions(*ksp, PETSC_TRUE));
  PetscCall(KSPSetType(*ksp, KSPRICHARDSON));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCALPHACIRC));
  PetscCall(KSPSetOptionsPrefix(*ksp, prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverCreate(Problem problem, Stages stages, KSP ksp, const SolverSettings *settings, PetscBool configures, Solver *solver)
{
  Solver s;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  *solver = s;
  *s = (struct SolverData){.problem = problem, .stages = stages, .settings = settings, .ksp = ksp, .configures = configures, .rate = 1};
  s->window = StagesGetWindow(stages);
  s->n      = s->window->layout.mine.rows;
  PetscCall(KSPGetPC(ksp, &s->pc));
  s->counted = AlphaCircGetState(s->pc)->applications;
  PetscCall(PetscMalloc2(s->n, &s->work[0], s->n, &s->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Solver s)
{
  PetscFunctionBegin;
  PetscCall(SNESDestroy(&s->newton));
  PetscCall(KSPReset(s->ksp));
  PetscCall(MatDestroy(&s->matrix));
  PetscCall(VecDestroy(&s->R));
  PetscCall(VecDestroy(&s->correction));
  PetscCall(PetscFree4(s->stage, s->now, s->before, s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes back what TuneKSP() has filled in, which would otherwise look like the user's choice. */
static PetscErrorCode UntuneKSP(Solver s, PetscReal *rtol, PetscInt *maxit)
{
  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(s->ksp, rtol, NULL, NULL, maxit));
  if (*rtol == s->tuned.rtol) *rtol = KSP_DEFAULT_RTOL;
  if (*maxit == s->tuned.maxit) *maxit = KSP_DEFAULT_MAX_IT;
  PetscCall(KSPSetTolerances(s->ksp, *rtol, PETSC_CURRENT, PETSC_CURRENT, *maxit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverDestroy(Solver *solver)
{
  PetscFunctionBegin;
  if (!*solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UntuneKSP(*solver, &(PetscReal){0}, &(PetscInt){0}));
  PetscCall(DropShape(*solver));
  PetscCall(PetscFree2((*solver)->work[0], (*solver)->work[1]));
  PetscCall(PetscFree(*solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills in what the user left open. By default each Richardson sweep sees the true residual, so a solve is one sweep. */
static PetscErrorCode TuneKSP(Solver s)
{
  PetscBool richardson;
  PetscReal rtol;
  PetscInt  maxit;

  PetscFunctionBegin;
  PetscCall(AlphaCircFitKSP(s->ksp, &richardson));
  PetscCall(UntuneKSP(s, &rtol, &maxit));
  s->ownrtol  = (PetscBool)(rtol != KSP_DEFAULT_RTOL);
  s->onesweep = (PetscBool)(richardson && (maxit == 1 || (!s->ownrtol && maxit == KSP_DEFAULT_MAX_IT)));
  if (maxit == KSP_DEFAULT_MAX_IT) maxit = s->tuned.maxit = s->onesweep ? 1 : OUTER_MAX_IT;
  PetscCall(KSPSetTolerances(s->ksp, rtol, 0, PETSC_CURRENT, maxit)); /* corrections are as small as they like */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverPrepare(Solver s, PetscBool *reconfigured)
{
  const TimeLayout *layout = &s->window->layout;

  PetscFunctionBegin;
  *reconfigured = (PetscBool)(s->steps != layout->steps); /* a KSP that changes size forgets some of its options */
  if (*reconfigured) {
    PetscCall(DropShape(s));
    s->steps = layout->steps;
    PetscCall(VecCreateMPI(layout->grid.all, layout->mine.planes * s->n, PETSC_DETERMINE, &s->R));
    PetscCall(VecDuplicate(s->R, &s->correction));
    PetscCall(VecGetSize(s->R, &s->size));
    s->size /= layout->steps * layout->nodes;
    PetscCall(PetscCalloc4(s->steps * layout->nodes, &s->stage, s->steps, &s->now, s->steps, &s->before, layout->mine.planes, &s->largest));
  }
  if (s->configures) PetscCall(ProblemConfigureSolver(s->problem, s->ksp, *reconfigured, reconfigured));
  PetscCall(TuneKSP(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverUpdateMatrix(Solver s)
{
  const Jacobian   *J = ProblemGetJacobian(s->problem);
  const Collocation c = {s->window->layout, s->window->radau, s->h, J->noise, {J->terms[0], J->terms[1]}, {J->pterms[0], J->pterms[1]}};

  PetscFunctionBegin;
  PetscCall(s->matrix ? MatCollocationUpdate(s->matrix, &c) : MatCreateCollocation(&c, &s->matrix));
  PetscCall(KSPSetOperators(s->ksp, s->matrix, s->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SolverHasBlocksFor(Solver s, PetscReal t, PetscReal h)
{
  return (PetscBool)(s->matrix && IsSameStep(t, s->h, h));
}

PetscErrorCode CorrectByFrozenJacobian(Solver s, PetscReal reduction, PetscBool *done)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  AlphaCircSetReduction(s->pc, reduction);
  if (!s->ownrtol) {
    s->tuned.rtol = PetscClipInterval(reduction, 1e-12, 1e-2);
    PetscCall(KSPSetTolerances(s->ksp, s->tuned.rtol, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  }
  PetscCall(KSPSolve(s->ksp, s->R, s->correction));
  PetscCall(KSPGetConvergedReason(s->ksp, &reason));
  *done = (PetscBool)(reason > 0 || reason == KSP_DIVERGED_ITS || reason == KSP_DIVERGED_BREAKDOWN);
  PetscFunctionReturn(PETSC_SUCCESS);
}
