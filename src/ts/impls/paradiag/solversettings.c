/* Setters and getters for how TSPARADIAG solves. */
#include "ts/impls/paradiag/paradiagimpl.h"

static PetscErrorCode TSParaDiagGetData_ParaDiag(TS ts, TS_ParaDiag **pd)
{
  PetscFunctionBegin;
  *pd = (TS_ParaDiag *)ts->data;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagComposeFunctions(TS ts, PetscBool install)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSParaDiagGetData_C", install ? TSParaDiagGetData_ParaDiag : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagDataToChange(TS ts, TS_ParaDiag **pd)
{
  PetscFunctionBegin;
  *pd = NULL;
  PetscTryMethod(ts, "TSParaDiagGetData_C", (TS, TS_ParaDiag **), (ts, pd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagDataToRead(TS ts, TS_ParaDiag **pd)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscUseMethod(ts, "TSParaDiagGetData_C", (TS, TS_ParaDiag **), (ts, pd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetNodes - Sets the number of Radau nodes M, which gives order 2M - 1

  Logically Collective

  Input Parameters:
+ ts    - the time stepper
- nodes - from 1, which is backward Euler, to 12, or `PETSC_DECIDE`

  Options Database Key:
. -ts_paradiag_nodes <M> - the number of nodes

  Level: beginner

  Note:
  By default a fixed step has 3 nodes. Under error control they follow from the tolerance, and vary with how fast the steps converge.

.seealso: `TSPARADIAG`, `TSParaDiagGetNodes()`
@*/
PetscErrorCode TSParaDiagSetNodes(TS ts, PetscInt nodes)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveInt(ts, nodes, 2);
  if (nodes != PETSC_DECIDE) PetscCall(RadauCheckNodes(PetscObjectComm((PetscObject)ts), nodes));
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (!pd || nodes == pd->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagDropStorage(ts));
  pd->nodes = nodes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetNodes - Gets the number of Radau nodes

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. nodes - the number that was set, or else that of the next step

  Level: beginner

.seealso: `TSPARADIAG`, `TSParaDiagSetNodes()`
@*/
PetscErrorCode TSParaDiagGetNodes(TS ts, PetscInt *nodes)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  *nodes = ParaDiagNodes(pd);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetWindow - Sets how many steps are solved at once

  Logically Collective

  Input Parameters:
+ ts    - the time stepper
- steps - from 1 to 4096, or `PETSC_DECIDE` to choose from the number of ranks and the size of the problem

  Options Database Key:
. -ts_paradiag_window <L> - the number of steps

  Level: beginner

  Note:
  A window is shorter at the end of the interval, and for a while after one that has failed.

.seealso: `TSPARADIAG`, `TSParaDiagGetWindow()`
@*/
PetscErrorCode TSParaDiagSetWindow(TS ts, PetscInt steps)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveInt(ts, steps, 2);
  if (steps != PETSC_DECIDE) PetscCall(TimeLayoutCheckSteps(PetscObjectComm((PetscObject)ts), steps));
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->steps = steps;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetWindow - Gets how many steps are solved at once

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. steps - the number that was set, or else the default for the solution vector that the TS holds now

  Level: beginner

.seealso: `TSPARADIAG`, `TSParaDiagSetWindow()`
@*/
PetscErrorCode TSParaDiagGetWindow(TS ts, PetscInt *steps)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  *steps = pd->steps;
  if (pd->steps == PETSC_DECIDE) PetscCall(AdaptorDefaultLength(pd->stepper.adaptor, ts, pd->grid, ParaDiagNodes(pd), steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetTolerances - Sets how near a window must come to the solution of sequential collocation

  Logically Collective

  Input Parameters:
+ ts    - the time stepper
. rtol  - the distance of each unknown, relative to its own size; the default is 1e-10
. atol  - the absolute distance; the default is 0
- maxit - the iterations after which a window is retried; the default is 50

  Options Database Keys:
+ -ts_paradiag_rtol <rtol> - the relative distance
. -ts_paradiag_atol <atol> - the absolute distance
- -ts_paradiag_max_it <n>  - the iterations

  Level: intermediate

  Notes:
  `PETSC_DEFAULT` keeps a value as it is.

  These do not control the error of the time steps: see `TSSetTolerances()`. Under error control the distance follows from those
  tolerances, and `rtol` can only tighten it.

.seealso: `TSPARADIAG`, `TSParaDiagGetTolerances()`
@*/
PetscErrorCode TSParaDiagSetTolerances(TS ts, PetscReal rtol, PetscReal atol, PetscInt maxit)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveReal(ts, rtol, 2);
  PetscValidLogicalCollectiveReal(ts, atol, 3);
  PetscValidLogicalCollectiveInt(ts, maxit, 4);
  PetscCheck(rtol == PETSC_DEFAULT || (rtol >= 0 && rtol < 1), PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use the relative tolerance %g: choose at least 0 and less than 1", (double)rtol);
  PetscCheck(atol == PETSC_DEFAULT || (atol >= 0 && atol < PETSC_MAX_REAL), PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use the absolute tolerance %g: choose a finite value, at least 0", (double)atol);
  PetscCheck(maxit == PETSC_DEFAULT || maxit >= 1, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use %" PetscInt_FMT " iterations a window: choose at least 1", maxit);
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (!pd) PetscFunctionReturn(PETSC_SUCCESS);
  if (rtol != PETSC_DEFAULT) {
    pd->settings.problem.rtol       = rtol;
    pd->settings.problem.rtolchosen = PETSC_TRUE;
  }
  if (atol != PETSC_DEFAULT) pd->settings.problem.atol = atol;
  if (maxit != PETSC_DEFAULT) pd->settings.maxit = maxit;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetTolerances - Gets the tolerances of a window

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameters:
+ rtol  - the relative distance, or `NULL`
. atol  - the absolute distance, or `NULL`
- maxit - the iterations, or `NULL`

  Level: intermediate

.seealso: `TSPARADIAG`, `TSParaDiagSetTolerances()`
@*/
PetscErrorCode TSParaDiagGetTolerances(TS ts, PetscReal *rtol, PetscReal *atol, PetscInt *maxit)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  if (rtol) *rtol = pd->settings.problem.rtol;
  if (atol) *atol = pd->settings.problem.atol;
  if (maxit) *maxit = pd->settings.maxit;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetNewton - Sets whether windows are corrected by Newton-Krylov steps on the Jacobian of all their stages

  Logically Collective

  Input Parameters:
+ ts   - the time stepper
- flag - `PETSC_TRUE` to turn it on

  Options Database Key:
. -ts_paradiag_newton <bool> - the flag

  Level: advanced

  Note:
  By default a correction uses one Jacobian for the whole window, which is cheaper unless the Jacobian varies strongly over it. The `SNES`
  has the options prefix `-ts_paradiag_`, and takes one step for each correction.

.seealso: `TSPARADIAG`, `TSParaDiagGetNewton()`
@*/
PetscErrorCode TSParaDiagSetNewton(TS ts, PetscBool flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveBool(ts, flag, 2);
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->settings.newton = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetNewton - Gets whether windows are corrected by Newton-Krylov steps on the Jacobian of all their stages

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. flag - the setting

  Level: advanced

.seealso: `TSPARADIAG`, `TSParaDiagSetNewton()`
@*/
PetscErrorCode TSParaDiagGetNewton(TS ts, PetscBool *flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  *flag = pd->settings.newton;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetTimeCommunicator - Distributes the steps and nodes of a window, and their callbacks, over copies of the application

  Collective

  Input Parameters:
+ ts   - the time stepper
- time - the ranks that hold the same part of space as this one, from `ParaDiagCommSplit()`; it is duplicated

  Level: intermediate

  Notes:
  Create the TS and the whole problem on the space communicator, the same on every time rank, and call this after the type is set. All
  time ranks then make the same calls, and each holds the whole solution whenever the application can see it.

  If no monitor, step hook, event, trajectory or adaptor watches the steps, one `TSStep()` advances by a whole window.

.seealso: `TSPARADIAG`, `ParaDiagCommSplit()`
@*/
PetscErrorCode TSParaDiagSetTimeCommunicator(TS ts, MPI_Comm time)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscCheck(time != MPI_COMM_NULL, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONG,
             "The time communicator is null: get one from ParaDiagCommSplit()");
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (!pd) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagDistribute(ts, MPI_COMM_WORLD, time));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetKSP - Gets the solver of the all-at-once system, whose PC is the `PCALPHACIRC`

  Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. ksp - the solver, which belongs to `ts`

  Level: advanced

  Note:
  `TSParaDiagSetTimeCommunicator()` replaces it, and keeps only the settings of its PC. The type of the PC must not be changed.

.seealso: `TSPARADIAG`, `PCALPHACIRC`
@*/
PetscErrorCode TSParaDiagGetKSP(TS ts, KSP *ksp)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  PetscCall(ReplicasJoin(ts)); /* which would replace it later */
  PetscCall(LinearSolverGetKSP(pd->stepper.linear, ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}
