/* -ts_paradiag_check: follows the accepted steps with sequential collocation, which has its own Jacobian and block solvers. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/paradiagimpl.h"

static PetscErrorCode ComparisonSetUp(TS ts, Comparison *c)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  TimeGrid           grid;

  PetscFunctionBegin;
  c->settings = (NewtonSettings){
      .problem = {PetscMin(pd->settings.problem.rtol, 1e-13), 0, PETSC_TRUE, pd->settings.problem.arkimex, PETSC_TRUE, 0}, .maxit = 50};
  c->end = NAN;
  PetscCall(TimeGridCreateShared(pd->grid.space, &grid));
  PetscCall(StepperCreate(ts, "ts_paradiag_check_", &c->settings, &c->stepper));
  PetscCall(StepperSetUp(ts, grid, &c->settings, &c->stepper));
  PetscCall(PetscMalloc1(2 * (size_t)pd->n, &c->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sequential solution carries on from its own last value, unless the application has moved the solution or rolled it back. */
PetscErrorCode CompareStep(TS ts, Comparison *c)
{
  const TS_ParaDiag *pd      = (TS_ParaDiag *)ts->data;
  PetscInt           retries = 0;
  PetscBool          same    = PETSC_FALSE, moved;
  PetscReal          norms[2];
  NewtonResult       result;

  PetscFunctionBegin;
  if (!c->stepper.problem) PetscCall(ComparisonSetUp(ts, c));
  if (pd->last.h > 0 && c->end == pd->trial.t) PetscCall(PetscArraycmp(pd->trial.values, StepEnd(pd, &pd->last), pd->n, &same));
  moved = (PetscBool)!same;
  PetscCall(ReduceAny(pd->grid.space, &moved));
  PetscCall(ProblemCheckSupported(c->stepper.problem));
  ProblemHoldTraps(c->stepper.problem);
  PetscCall(WindowSetStart(c->stepper.window, moved ? pd->trial.values : c->value, ts->steprestart));
  PetscCall(AdaptorChooseNodes(c->stepper.adaptor, pd->trial.radau->nodes));
  PetscCall(AdaptorSolveWindow(c->stepper.adaptor, 1, NULL, &retries, &result));
  ProblemReleaseTraps(c->stepper.problem);
  c->end = result.steps ? pd->trial.t + pd->trial.h : NAN;
  c->failures += !result.steps;
  if (!result.steps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WindowFetch(c->stepper.window, pd->trial.radau->nodes - 1, 1, c->value));
  PetscCall(PetscArraycpy(PLANE(c->value, 1, pd->n), StepEnd(pd, &pd->trial), pd->n));
  PlaneSubtract(pd->n, PLANE(c->value, 1, pd->n), c->value, &norms[0], &norms[1]);
  PetscCall(ReduceInPlace(pd->grid.space, norms, 2, MPIU_REAL, MPI_MAX));
  c->difference = PetscMax(c->difference, norms[0]);
  c->size       = PetscMax(c->size, norms[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ComparisonPrint(const Comparison *c, MPI_Comm comm)
{
  PetscFunctionBegin;
  PetscCall(PetscPrintf(comm, "ParaDiag check: largest difference from sequential steps %.3e, largest entry %.3e\n", (double)c->difference,
                        (double)c->size));
  if (c->failures)
    PetscCall(
        PetscPrintf(comm, "ParaDiag check: %" PetscInt_FMT " sequential steps did not converge and were not compared\n", c->failures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ComparisonReset(Comparison *c)
{
  PetscFunctionBegin;
  if (c->stepper.problem) PetscCall(StepperDestroy(&c->stepper));
  PetscCall(PetscFree(c->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
