/* The operations of a TS for adjoint and forward sensitivities, and for cost integrals. */
#include "sys/phases.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* Adds the Radau quadrature of a step, whose stages are in the TS's vectors, to the integral of TSCreateQuadratureTS(). */
static PetscErrorCode AddIntegral(TS ts, PetscReal t, PetscReal h)
{
  TS_ParaDiag *pd    = (TS_ParaDiag *)ts->data;
  const Radau *radau = pd->last.radau;

  PetscFunctionBegin;
  if (!ts->vec_costintegrand) PetscCall(VecDuplicate(ts->quadraturets->vec_sol, &ts->vec_costintegrand));
  PetscCall(ParaDiagLoadLastStages(ts));
  for (PetscInt j = 1; j <= radau->nodes; j++) {
    PetscCall(TSComputeRHSFunction(ts->quadraturets, t + h * radau->point[j], pd->stages[j - 1], ts->vec_costintegrand));
    PetscCall(VecAXPY(ts->quadraturets->vec_sol, h * radau->weight[j], ts->vec_costintegrand));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSForwardCostIntegral_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (!pd->integral) PetscCall(VecDuplicate(ts->quadraturets->vec_sol, &pd->integral));
  PetscCall(VecCopy(ts->quadraturets->vec_sol, pd->integral));
  PetscCall(AddIntegral(ts, pd->last.t, pd->last.h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdjointCostIntegral_ParaDiag(TS ts)
{
  PetscReal t, h;

  PetscFunctionBegin;
  AdjointGetStep(((TS_ParaDiag *)ts->data)->sensitivity, &t, &h);
  PetscCall(AddIntegral(ts, t, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSAdjointSolve() calls the monitors before each step, and a loop of the application's own over TSAdjointStep() does not. */
static PetscErrorCode NoteSolve(TS ts, PETSC_UNUSED PetscInt step, PETSC_UNUSED PetscReal t, PETSC_UNUSED Vec u,
                                PETSC_UNUSED PetscInt count, PETSC_UNUSED Vec *lambda, PETSC_UNUSED Vec *mu, PETSC_UNUSED void *ctx)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->announced = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdjointSetUp_ParaDiag(TS ts)
{
  PetscFunctionBegin;
  PetscCheck(((TS_ParaDiag *)ts->data)->sensitivity, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "TSPARADIAG has taken no step whose adjoint it could solve: call TSSolve() first");
  PetscCall(ProblemCheckSupported(((TS_ParaDiag *)ts->data)->stepper.problem));
  for (PetscInt k = 0; k < ts->numberadjointmonitors; k++)
    if (ts->adjointmonitor[k] == NoteSolve) PetscFunctionReturn(PETSC_SUCCESS);
  if (ts->numberadjointmonitors + 1 < MAXTSMONITORS) PetscCall(TSAdjointMonitorSet(ts, NoteSolve, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether no code of the application runs between this step and the next. A trajectory that recomputes calls that of the forward solve. */
static PetscBool IsUnread(TS ts)
{
  void (*const blind)(void) = (void (*)(void))TSAdjointMonitorDefault;

  for (PetscInt k = 0; k < ts->numberadjointmonitors; k++)
    if (ts->adjointmonitor[k] != NoteSolve && (void (*)(void))ts->adjointmonitor[k] != blind) return PETSC_FALSE;
  return (PetscBool)(((TS_ParaDiag *)ts->data)->announced && !((ts->trajectory->solution_only || ts->trajectory->recomps) && HasHooks(ts)));
}

static PetscErrorCode StepBack(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Phase        outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_OTHER, &outer));
  PetscCall(ParaDiagLoadLastStages(ts));
  ProblemHoldTraps(pd->stepper.problem);
  PetscCall(AdjointTakeStep(pd->sensitivity, pd->stages, &pd->last, IsUnread(ts)));
  ProblemReleaseTraps(pd->stepper.problem);
  pd->announced = PETSC_FALSE;
  NewtonTakeCounts(pd->stepper.newton, &ts->snes_its, &ts->ksp_its);
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdjointStep_ParaDiag(TS ts)
{
  TS_ParaDiag *pd   = (TS_ParaDiag *)ts->data;
  MPI_Comm     comm = PetscObjectComm((PetscObject)ts);
  PetscBool    files;

  PetscFunctionBegin;
  PetscCheck(pd->sensitivity && pd->last.radau && ts->trajectory, comm, PETSC_ERR_ARG_WRONGSTATE,
             "TSPARADIAG has saved no step whose adjoint it could solve: call TSSetSaveTrajectory() and TSSolve() first");
  PetscCall(ProblemCheckSupported(pd->stepper.problem));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->trajectory, TSTRAJECTORYBASIC, &files));
  PetscCheck(!ts->vecs_sensi2 || (files && ts->forward_solve), comm, PETSC_ERR_SUP,
             "A second-order adjoint needs the tangents of the forward solve, which only one type of trajectory stores: call "
             "TSAdjointSetForward() before TSSolve(), and use -ts_trajectory_type basic");
  PetscCall(ReplicasBarrier(ts));
  PetscCall(ParaDiagCloseWindow(ts));
  PetscCall(ReplicasRunAlone(ts, StepBack));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StepTangent(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Phase        outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_OTHER, &outer));
  ProblemHoldTraps(pd->stepper.problem);
  PetscCall(TangentTakeStep(pd->sensitivity, pd->windows, pd->next - 1, &pd->last));
  ProblemReleaseTraps(pd->stepper.problem);
  NewtonTakeCounts(pd->stepper.newton, &ts->snes_its, &ts->ksp_its);
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSForwardStep_ParaDiag(TS ts)
{
  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(((TS_ParaDiag *)ts->data)->next > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "TSPARADIAG has no step to take the sensitivities over: call TSStep() first");
  PetscCall(ReplicasBarrier(ts));
  PetscCall(ReplicasRunAlone(ts, StepTangent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSForwardGetStages_ParaDiag(TS ts, PetscInt *count, Mat *stages[])
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  if (count) *count = StepNodes(pd, &pd->last);
  if (stages) *stages = NULL;
  if (stages && pd->sensitivity) PetscCall(TangentGetStages(pd->sensitivity, StepNodes(pd, &pd->last), stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSForwardReset_ParaDiag(TS ts)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  return pd && pd->sensitivity ? TangentReset(pd->sensitivity) : PETSC_SUCCESS;
}

void ParaDiagSetSensitivityOps(TS ts)
{
  ts->ops->forwardintegral  = TSForwardCostIntegral_ParaDiag;
  ts->ops->adjointintegral  = TSAdjointCostIntegral_ParaDiag;
  ts->ops->adjointsetup     = TSAdjointSetUp_ParaDiag;
  ts->ops->adjointstep      = TSAdjointStep_ParaDiag;
  ts->ops->forwardstep      = TSForwardStep_ParaDiag;
  ts->ops->forwardgetstages = TSForwardGetStages_ParaDiag;
  ts->ops->forwardreset     = TSForwardReset_ParaDiag;
}
