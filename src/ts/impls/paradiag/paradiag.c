#include "sys/dlregis.h"
#include "sys/report.h"
#include "ts/impls/paradiag/paradiagimpl.h"

static PetscErrorCode TSSetUp_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(ParaDiagCite());
  PetscCall(ParaDiagCheckSupported(ts));
  PetscCall(ParaDiagDropStorage(ts));
  PetscCall(RadauSetUp(pd->nodes, &pd->radau));
  PetscCall(WindowSetUp(&pd->window));
  PetscCall(PetscMalloc1((size_t)(pd->nodes + 1) * pd->window.n, &pd->trial.values));
  PetscCall(PetscMalloc1((size_t)(pd->nodes + 1) * pd->window.n, &pd->last.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagDropStorage(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(WindowReset(&pd->window));
  PetscCall(CheckReset(&pd->reference));
  PetscCall(PetscFree(pd->trial.values));
  PetscCall(PetscFree(pd->last.values));
  if (pd->stages) PetscCall(VecDestroyVecs(pd->radau.nodes, &pd->stages));
  PetscCall(VecDestroy(&pd->integral));
  pd->trial.h = pd->last.h = 0;
  pd->length               = (WindowLength){0};
  pd->guess                = GUESS_CONSTANT;
  pd->configured           = PETSC_FALSE;
  ts->setupcalled          = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A TS type is not told when a solve ends, so the summaries come here. */
static PetscErrorCode TSReset_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  if (pd->unreported && pd->check) PetscCall(CheckPrint(&pd->reference, pd->window.grid.all));
  if (pd->unreported && pd->report) PetscCall(ReportWrite(pd->window.grid.all, pd->report));
  pd->unreported = PETSC_FALSE;
  PetscCall(ParaDiagDropStorage(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(TSReset_ParaDiag(ts));
  PetscCall(KSPDestroy(&pd->window.ksp));
  PetscCall(TimeGridDestroy(&pd->window.grid));
  PetscCall(ParaDiagComposeFunctions(ts, PETSC_FALSE));
  PetscCall(PetscFree(pd->report));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSInterpolate_ParaDiag(TS ts, PetscReal t, Vec U)
{
  TS_ParaDiag       *pd   = (TS_ParaDiag *)ts->data;
  const Step        *step = &pd->last;
  const PetscScalar *planes[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1];

  PetscFunctionBegin;
  if (step->h == 0 && t == ts->ptime) { /* monitors ask for the initial time */
    PetscCall(VecCopy(ts->vec_sol, U));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(step->h > 0 && t >= step->t && t <= step->t + step->h, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG can interpolate only within its last step, which does not hold time %g", (double)t);
  RadauInterpolationWeights(&pd->radau, (t - step->t) / step->h, weight);
  for (PetscInt j = 0; j <= pd->nodes; j++) planes[j] = PLANE(step->values, j, pd->window.n);
  PlanesCombine(pd->window.n, pd->nodes + 1, weight, planes, pd->window.scratch);
  PetscCall(VecCopyFromPlane(pd->window.scratch, U));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSRollBack_ParaDiag(TS ts)
{
  TS_ParaDiag *pd     = (TS_ParaDiag *)ts->data;
  const Step   undone = pd->last;

  PetscFunctionBegin;
  PetscCheck(undone.h > 0 && !pd->jumped, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "TSPARADIAG has no single step to roll back: take one first, and with a time communicator set a monitor or a step hook");
  PetscCall(VecCopyFromPlane(undone.values, ts->vec_sol));
  if (pd->integral) PetscCall(VecCopy(pd->integral, ts->quadraturets->vec_sol));
  pd->last  = pd->trial;
  pd->trial = undone;
  if (pd->last.t + pd->last.h != undone.t) pd->last.h = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the Radau quadrature of the last step to the integral of TSCreateQuadratureTS(). */
static PetscErrorCode TSForwardCostIntegral_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PlaneVec    *u  = &pd->window.u;

  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (!pd->integral) PetscCall(VecDuplicate(ts->quadraturets->vec_sol, &pd->integral));
  PetscCall(VecCopy(ts->quadraturets->vec_sol, pd->integral));
  for (PetscInt j = 1; j <= pd->nodes; j++) {
    PetscCall(PlaneVecRead(u, PLANE(pd->last.values, j, pd->window.n)));
    PetscCall(TSComputeRHSFunction(ts->quadraturets, pd->last.t + pd->last.h * pd->radau.point[j], u->vec, ts->vec_costintegrand));
    PetscCall(PlaneVecRelease(u));
    PetscCall(VecAXPY(ts->quadraturets->vec_sol, pd->last.h * pd->radau.weight[j], ts->vec_costintegrand));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdjointSetUp_ParaDiag(TS ts)
{
  return ParaDiagCheckSupported(ts);
}

static PetscErrorCode TSSetFromOptions_ParaDiag(TS ts, OptionItems PetscOptionsObject)
{
  TS_ParaDiag   *pd    = (TS_ParaDiag *)ts->data;
  WindowSettings s     = pd->settings;
  PetscInt       nodes = pd->nodes, steps = pd->steps;
  char           report[PETSC_MAX_PATH_LEN] = "";
  PetscBool      set;
  KSP            ksp;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "ParaDiag options");
  PetscCall(PetscOptionsInt("-ts_paradiag_nodes", "Radau nodes a step", "TSParaDiagSetNodes", nodes, &nodes, &set));
  if (set) PetscCall(TSParaDiagSetNodes(ts, nodes));
  PetscCall(PetscOptionsInt("-ts_paradiag_window", "Steps solved at once", "TSParaDiagSetWindow", steps, &steps, &set));
  if (set) PetscCall(TSParaDiagSetWindow(ts, steps));
  PetscCall(
      PetscOptionsReal("-ts_paradiag_rtol", "Relative distance from sequential steps", "TSParaDiagSetTolerances", s.rtol, &s.rtol, &set));
  if (set) PetscCall(TSParaDiagSetTolerances(ts, s.rtol, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(
      PetscOptionsReal("-ts_paradiag_atol", "Absolute distance from sequential steps", "TSParaDiagSetTolerances", s.atol, &s.atol, &set));
  if (set) PetscCall(TSParaDiagSetTolerances(ts, PETSC_DEFAULT, s.atol, PETSC_DEFAULT));
  PetscCall(
      PetscOptionsInt("-ts_paradiag_max_it", "Iterations before a window is retried", "TSParaDiagSetTolerances", s.maxit, &s.maxit, &set));
  if (set) PetscCall(TSParaDiagSetTolerances(ts, PETSC_DEFAULT, PETSC_DEFAULT, s.maxit));
  PetscCall(PetscOptionsBool("-ts_paradiag_newton", "Correct by Newton-Krylov steps", "TSParaDiagSetNewton", s.newton, &pd->settings.newton,
                             NULL));
  PetscCall(
      PetscOptionsBool("-ts_paradiag_monitor", "Print each iteration", "TSParaDiagSetMonitor", s.monitor, &pd->settings.monitor, NULL));
  PetscCall(
      PetscOptionsBool("-ts_paradiag_check", "Also step sequentially, and compare", "TSParaDiagSetCheck", pd->check, &pd->check, NULL));
  PetscCall(PetscOptionsString("-ts_paradiag_report", "Report work and messages, to this file or to stdout", "TSParaDiagSetReport", report,
                               report, sizeof(report), &set));
  if (set) PetscCall(TSParaDiagSetReport(ts, report[0] ? report : "stdout"));
  PetscOptionsHeadEnd();
  PetscCall(ParaDiagNoteSolverChoices(ts));
  PetscCall(TSParaDiagGetKSP(ts, &ksp));
  PetscCall(AlphaCircSetFromOptions(pd->window.pc, PetscOptionsObject));
  pd->fromoptions = PETSC_TRUE;
  pd->configured  = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSView_ParaDiag(TS ts, PetscViewer viewer)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  const Window      *w  = &pd->window;
  PetscBool          ascii;
  PetscInt           steps;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagWindowSteps(ts, &steps));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  Radau nodes=%" PetscInt_FMT ", window=%" PetscInt_FMT ", time ranks=%d, corrections by %s\n",
                                   pd->nodes, steps, w->grid.size, pd->settings.newton ? "Newton-Krylov" : "the frozen Jacobian"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  tolerances: relative=%g, absolute=%g, maximum iterations=%" PetscInt_FMT "\n",
                                   (double)pd->settings.rtol, (double)pd->settings.atol, pd->settings.maxit));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of windows=%" PetscInt_FMT "\n", pd->windows));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of window iterations=%" PetscInt64_FMT "\n",
                                   w->ksp ? AlphaCircGetState(w->pc)->applications : 0));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of windows retried or cut short=%" PetscInt_FMT "\n", pd->retries));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of steps computed ahead and discarded=%" PetscInt_FMT "\n", pd->discarded));
  if (!pd->configured) PetscFunctionReturn(PETSC_SUCCESS);
  if (pd->describesblocks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  the application's KSP and PC (%s) describe the block solves\n", pd->pctype));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  the application's KSP options steer the all-at-once solve\n"));
  /* KSPView() would list every block of the MATNEST, and needs all time ranks */
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)w->ksp, viewer));
  if (w->matrix) PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)w->matrix, viewer));
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)w->pc, viewer));
  PetscCall(w->grid.size == 1 ? w->pc->ops->view(w->pc, viewer) : AlphaCircViewSummary(w->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  TSPARADIAG - Radau IIA collocation that solves a window of steps at once, in parallel across the steps and the nodes

  Options Database Keys:
+ -ts_paradiag_nodes <M>     - Radau nodes a step, see `TSParaDiagSetNodes()`
. -ts_paradiag_window <L>    - steps solved at once, see `TSParaDiagSetWindow()`
. -ts_paradiag_rtol <rtol>   - relative distance from sequential steps, see `TSParaDiagSetTolerances()`
. -ts_paradiag_atol <atol>   - absolute distance from sequential steps
. -ts_paradiag_max_it <n>    - iterations before a window is retried
. -ts_paradiag_newton        - correct by Newton-Krylov steps, see `TSParaDiagSetNewton()`
. -ts_paradiag_monitor       - print each iteration, see `TSParaDiagSetMonitor()`
. -ts_paradiag_check         - also step sequentially, and compare, see `TSParaDiagSetCheck()`
- -ts_paradiag_report [file] - report work and messages, see `TSParaDiagSetReport()`

  Level: beginner

  Notes:
  The method is L-stable, of order 2M - 1, and suits F(t, u, u') = G(t, u), linear or not, including DAEs of index 1. The step is fixed
  unless `TSADAPTBASIC` or `TSADAPTDSP` is chosen. Steps reach the application one at a time, and a step that was computed ahead is served
  only if its residual is still small then.

  If the PC of the TS is unset or `PCALPHACIRC`, the `-ksp_` options steer the all-at-once solve. Any other PC, with its KSP, describes how
  to solve the blocks.

  References:
. * - G. Caklovic, R. Speck and M. Frank, A parallel-in-time collocation method using diagonalization, arXiv:2103.12571

.seealso: `TSCreate()`, `TSSetType()`, `PCALPHACIRC`, `TSParaDiagGetKSP()`, `TSParaDiagSetTimeCommunicator()`
M*/
PetscErrorCode TSCreate_ParaDiag(TS ts)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(PetscNew(&pd));
  ts->data     = pd;
  pd->nodes    = 3;
  pd->steps    = PETSC_DECIDE;
  pd->settings = (WindowSettings){.rtol = 1e-10, .maxit = 50};
  pd->window   = (Window){.ts = ts, .settings = &pd->settings, .radau = &pd->radau};
  PetscCall(TimeGridCreateShared(PetscObjectComm((PetscObject)ts), &pd->window.grid));

  ts->ops->setup           = TSSetUp_ParaDiag;
  ts->ops->step            = TSStep_ParaDiag;
  ts->ops->interpolate     = TSInterpolate_ParaDiag;
  ts->ops->evaluatewlte    = TSEvaluateWLTE_ParaDiag;
  ts->ops->rollback        = TSRollBack_ParaDiag;
  ts->ops->forwardintegral = TSForwardCostIntegral_ParaDiag;
  ts->ops->adjointsetup    = TSAdjointSetUp_ParaDiag;
  ts->ops->snesfunction    = SNESTSFormFunction_ParaDiag;
  ts->ops->snesjacobian    = SNESTSFormJacobian_ParaDiag;
  ts->ops->setfromoptions  = TSSetFromOptions_ParaDiag;
  ts->ops->view            = TSView_ParaDiag;
  ts->ops->reset           = TSReset_ParaDiag;
  ts->ops->destroy         = TSDestroy_ParaDiag;
  ts->default_adapt_type   = TSADAPTNONE;
  PetscCall(ParaDiagComposeFunctions(ts, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
