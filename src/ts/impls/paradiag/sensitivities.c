/* The operations of a TS for adjoint and forward sensitivities, and for cost integrals. */
#include "sys/phases.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* PETSc's only trajectory that recomputes steps gives no sign of it, so its method is wrapped. */
static PetscErrorCode (*getfrommemory)(TSTrajectory, TS, PetscInt, PetscReal *);

static PetscErrorCode GetFromMemory(TSTrajectory trajectory, TS ts, PetscInt step, PetscReal *t)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->recomputing = PETSC_TRUE;
  const PetscErrorCode ierr = getfrommemory(trajectory, ts, step, t);

  if (pd) pd->recomputing = PETSC_FALSE;
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A trajectory holds one number of stages. One in memory asks for that when it is set up, which may be before the first step. */
PetscErrorCode ParaDiagFitTrajectory(TS ts)
{
  TS_ParaDiag *pd         = (TS_ParaDiag *)ts->data;
  TSTrajectory trajectory = ts->trajectory;
  PetscBool    memory;

  PetscFunctionBegin;
  if (!trajectory || !pd->stepper.adaptor) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)trajectory, TSTRAJECTORYMEMORY, &memory));
  if (memory && trajectory->ops->get != GetFromMemory) getfrommemory = trajectory->ops->get;
  if (memory) trajectory->ops->get = GetFromMemory;
  if (!trajectory->setupcalled || (!memory && (!pd->savednodes || pd->last.h == 0))) {
    PetscCall(ParaDiagResolveAdapt(ts));
    PetscCall(AdaptorChooseNodes(pd->stepper.adaptor, pd->nodes));
    pd->savednodes = StepNodes(pd, &pd->last);
  }
  PetscCheck(pd->savednodes && (pd->nodes == PETSC_DECIDE || pd->nodes == pd->savednodes), PetscObjectComm((PetscObject)ts),
             PETSC_ERR_ARG_WRONGSTATE,
             "The trajectory in memory was set up for another type of TS, or for other nodes: call TSResetTrajectory()");
  if (ParaDiagNodes(pd) != pd->savednodes) PetscCall(AdaptorChooseNodes(pd->stepper.adaptor, pd->savednodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs an action that follows a step. After an error the step is undone, so that a solve can go on from there with nothing left out. */
static PetscErrorCode FinishStep(TS ts, PetscErrorCode (*action)(TS))
{
  TS_ParaDiag   *pd    = (TS_ParaDiag *)ts->data;
  const PetscInt steps = SensitivityGetStepNumber(pd->sensitivity);

  PetscFunctionBegin;
  PetscCall(ReplicasBarrier(ts));
  const PetscErrorCode ierr = ReplicasRunAlone(ts, action);

  if (ierr && !ts->steprollback) PetscCall(TSRollBack(ts));
  if (ierr) ts->steps = steps;
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StepIntegral(TS ts)
{
  return IntegralTakeStep(((TS_ParaDiag *)ts->data)->sensitivity, &((TS_ParaDiag *)ts->data)->last);
}

static PetscErrorCode TSForwardCostIntegral_ParaDiag(TS ts)
{
  return ts->reason < 0 || ((TS_ParaDiag *)ts->data)->last.h == 0 ? PETSC_SUCCESS : FinishStep(ts, StepIntegral);
}

static PetscErrorCode TSAdjointCostIntegral_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  const PetscErrorCode ierr = IntegralTakeStepBack(pd->sensitivity, pd->stages, &pd->last);

  if (ierr) ProblemRecover(pd->stepper.problem);
  if (ierr) ts->adjoint_max_steps = 0;
  PetscCall(ierr);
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
  PetscCheck(!ts->trajectory || !((PetscObject)ts->trajectory)->type_name || ts->trajectory->ops->get, PetscObjectComm((PetscObject)ts),
             PETSC_ERR_SUP,
             "TSPARADIAG does not support an adjoint with -ts_trajectory_type %s, which cannot be read back: use basic or memory",
             ((PetscObject)ts->trajectory)->type_name);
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
  const PetscErrorCode ierr = ReplicasRunAlone(ts, StepBack);

  pd->announced = PETSC_FALSE;
  if (ierr) AdjointRecover(pd->sensitivity);
  PetscCall(ierr);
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
  PetscCall(FinishStep(ts, StepTangent));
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
  ts->stifflyaccurate       = PETSC_FALSE; /* as an earlier type may have left it, a trajectory would not store the last stage */
  ts->ops->forwardintegral  = TSForwardCostIntegral_ParaDiag;
  ts->ops->adjointintegral  = TSAdjointCostIntegral_ParaDiag;
  ts->ops->adjointsetup     = TSAdjointSetUp_ParaDiag;
  ts->ops->adjointstep      = TSAdjointStep_ParaDiag;
  ts->ops->forwardstep      = TSForwardStep_ParaDiag;
  ts->ops->forwardgetstages = TSForwardGetStages_ParaDiag;
  ts->ops->forwardreset     = TSForwardReset_ParaDiag;
}
