/* What the application can do with the step that it has just been given. */
#include "ts/impls/paradiag/paradiagimpl.h"

PetscErrorCode ParaDiagLoadStages(TS ts, const Step *step)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < StepNodes(pd, step); m++)
    if (!pd->stages[m]) PetscCall(VecDuplicate(ts->vec_sol, &pd->stages[m]));
  for (PetscInt m = 0; m < StepNodes(pd, step) && step->h > 0; m++)
    PetscCall(VecCopyFromPlane(PLANE(step->values, m + 1, pd->n), pd->stages[m]));
  pd->loaded = (PetscBool)(step == &pd->last && step->h > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagLoadLastStages(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  return pd->loaded ? PETSC_SUCCESS : ParaDiagLoadStages(ts, &pd->last);
}

static PetscErrorCode TSGetStages_ParaDiag(TS ts, PetscInt *count, Vec *stages[])
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  if (ts->trajectory && !ts->trajectory->setupcalled) PetscCall(ParaDiagFitTrajectory(ts));
  if (stages && ts->vec_sol) PetscCall(ParaDiagLoadLastStages(ts));
  if (stages) *stages = ts->vec_sol ? pd->stages : NULL;
  if (count) *count = StepNodes(pd, &pd->last);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSInterpolate_ParaDiag(TS ts, PetscReal t, Vec U)
{
  TS_ParaDiag       *pd   = (TS_ParaDiag *)ts->data;
  const Step        *step = &pd->last;
  const PetscScalar *planes[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1];
  PetscScalar       *u;
  PetscInt           n;

  PetscFunctionBegin;
  if (step->h == 0 && t == ts->ptime) { /* monitors ask for the initial time */
    PetscCall(VecCopy(ts->vec_sol, U));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(step->h > 0 && t >= step->t && t <= step->t + step->h, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG can interpolate only within its last step, which does not hold time %g", (double)t);
  PetscCall(VecGetLocalSize(U, &n));
  PetscCheck(n == pd->n / (ts->vec_dot ? 2 : 1), PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ,
             "The vector to interpolate into must have the size of the solution");
  RadauInterpolationWeights(step->radau, (t - step->t) / step->h, weight);
  StepGetPlanes(step, pd->n, planes);
  PetscCall(VecGetArrayWrite(U, &u));
  PlanesCombine(n, step->radau->nodes + 1, weight, planes, u);
  PetscCall(VecRestoreArrayWrite(U, &u));
  /* TSSolve() interpolates the final position alone */
  if (!ts->vec_dot || ts->exact_final_time != TS_EXACTFINALTIME_INTERPOLATE || t != ts->max_time) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j <= step->radau->nodes; j++) planes[j] += n;
  PetscCall(VecGetArrayWrite(ts->vec_dot, &u));
  PlanesCombine(n, step->radau->nodes + 1, weight, planes, u);
  PetscCall(VecRestoreArrayWrite(ts->vec_dot, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSRollBack_ParaDiag(TS ts)
{
  TS_ParaDiag *pd     = (TS_ParaDiag *)ts->data;
  const Step   undone = pd->last;

  PetscFunctionBegin;
  PetscCheck(undone.h > 0 && pd->served != SERVED_WINDOW, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "TSPARADIAG has no single step to roll back: take one first, and with a time communicator set a monitor or a step hook");
  PetscCall(ProblemWriteState(pd->stepper.problem, undone.values));
  PetscCall(SensitivityRollBack(pd->sensitivity));
  pd->loaded = PETSC_FALSE;
  pd->last   = pd->trial;
  pd->trial  = undone;
  if (pd->last.t + pd->last.h != undone.t) pd->last.h = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ParaDiagSetLastStepOps(TS ts)
{
  ts->ops->getstages   = TSGetStages_ParaDiag;
  ts->ops->interpolate = TSInterpolate_ParaDiag;
  ts->ops->rollback    = TSRollBack_ParaDiag;
}
