#include "sys/dlregis.h"
#include "sys/memory.h"
#include "sys/report.h"
#include "ts/impls/paradiag/paradiagimpl.h"

PetscErrorCode StepperCreate(TS ts, const char prefix[], const NewtonSettings *settings, Stepper *s)
{
  PetscFunctionBegin;
  PetscCall(ProblemCreate(ts, &settings->problem, &s->problem));
  PetscCall(LinearSolverCreate((PetscObject)ts, prefix, &s->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StepperSetUp(TS ts, TimeGrid grid, const NewtonSettings *settings, Stepper *s)
{
  PetscFunctionBegin;
  PetscCall(WindowCreate(s->problem, grid, &s->window));
  PetscCall(NewtonCreate(s->problem, s->window, s->linear, settings, &s->newton));
  PetscCall(AdaptorCreate(ts, s->problem, s->window, s->newton, &s->adaptor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StepperReset(Stepper *s)
{
  PetscFunctionBegin;
  PetscCall(AdaptorDestroy(&s->adaptor));
  PetscCall(NewtonDestroy(&s->newton));
  PetscCall(WindowDestroy(&s->window));
  PetscCall(ProblemReset(s->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StepperDestroy(Stepper *s)
{
  PetscFunctionBegin;
  PetscCall(StepperReset(s));
  PetscCall(ProblemDestroy(&s->problem));
  PetscCall(LinearSolverDestroy(&s->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagRecover(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Stepper     *s  = &pd->stepper;
  PetscLayout  layout;

  PetscFunctionBegin;
  if (pd->served != SERVED_ERROR || !s->window) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(ts, "Starting afresh at time %g, after an error\n", (double)ts->ptime));

  pd->served = SERVED_STEP;
  WindowTruncate(s->window, pd->next = 0);
  WindowKeepSaved(s->window, 0);
  PetscCall(ComparisonReset(&pd->comparison));
  PetscCall(FlightDestroy(&pd->flight));
  pd->flying = pd->flown = PETSC_FALSE;
  PetscCall(AdaptorDestroy(&s->adaptor));
  PetscCall(NewtonDestroy(&s->newton));
  PetscCall(ProblemReset(s->problem));
  PetscCall(ProblemSetUp(s->problem, &layout));
  PetscCall(NewtonCreate(s->problem, s->window, s->linear, &pd->settings, &s->newton));
  PetscCall(AdaptorCreate(ts, s->problem, s->window, s->newton, &s->adaptor));
  PetscCall(AdaptorChooseNodes(s->adaptor, pd->nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt64 ParaDiagRounds(const TS_ParaDiag *pd)
{
  return LinearSolverGetState(pd->stepper.linear).applications + pd->flights.rounds;
}

PetscErrorCode ParaDiagResolveAdapt(TS ts)
{
  TS_ParaDiag    *pd = (TS_ParaDiag *)ts->data;
  const PetscBool given =
      (PetscBool)(pd->tolerant || ts->vatol || ts->vrtol || ts->atol != TS_DEFAULT_TOLERANCE || ts->rtol != TS_DEFAULT_TOLERANCE);
  PetscBool open, none;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTPARADIAG, &open));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &none));
  open = (PetscBool)(open || (none && pd->undecided));
  if (open) PetscCall(TSAdaptSetType(ts->adapt, given ? TSADAPTBASIC : TSADAPTNONE));
  pd->undecided = (PetscBool)(open && !given);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSSetUp_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(ParaDiagCite());
  if (ts->trajectory) PetscCall(ReplicasJoin(ts)); /* it counts the stages before the first step */
  PetscCall(ParaDiagDropStorage(ts));
  PetscCall(ProblemCheckSupported(pd->stepper.problem));
  PetscCall(StepperSetUp(ts, pd->grid, &pd->settings, &pd->stepper));
  PetscCall(SensitivityCreate(ts, pd->stepper.problem, pd->stepper.window, pd->stepper.linear, &pd->sensitivity));
  pd->n = pd->stepper.window->layout.mine.rows;
  PetscCall(ParaDiagResolveAdapt(ts));
  PetscCall(AdaptorChooseNodes(pd->stepper.adaptor, pd->nodes));
  const size_t room = ParaDiagStepRoom(pd);

  PetscCall(PetscMalloc1(room, &pd->trial.values));
  PetscCall(PetscMalloc1(room, &pd->last.values));
  MemoryPreferHugePages(pd->trial.values, room * sizeof(PetscScalar));
  MemoryPreferHugePages(pd->last.values, room * sizeof(PetscScalar));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagDropStorage(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(SensitivityDestroy(&pd->sensitivity));
  PetscCall(FlightDestroy(&pd->flight));
  pd->flying = pd->flown = PETSC_FALSE;
  PetscCall(StepperReset(&pd->stepper));
  PetscCall(ComparisonReset(&pd->comparison));
  PetscCall(PetscFree(pd->trial.values));
  PetscCall(PetscFree(pd->last.values));
  PetscCall(PetscFree(pd->whole.values));
  for (PetscInt m = 0; m < MAX_NODES; m++) PetscCall(VecDestroy(&pd->stages[m]));
  pd->trial.h = pd->last.h = pd->whole.h = 0;
  pd->next                               = 0;
  pd->last.radau = pd->trial.radau = NULL;
  pd->loaded                       = PETSC_FALSE;
  pd->served                       = SERVED_STEP;
  ts->setupcalled                  = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagDistribute(TS ts, MPI_Comm parent, MPI_Comm time)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  TimeGrid     grid;

  PetscFunctionBegin;
  PetscCall(TimeGridCreate(parent, time, PetscObjectComm((PetscObject)ts), &grid));
  PetscCall(ParaDiagDropStorage(ts));
  PetscCall(LinearSolverSetComm(pd->stepper.linear, grid.all));
  PetscCall(TimeGridDestroy(&pd->grid));
  pd->grid            = grid;
  pd->replicas.joined = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteReport(TS ts)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  return ReportWrite(pd->grid.all, pd->report);
}

/* A TS type is not told when a solve ends, so the summaries come here. */
static PetscErrorCode TSReset_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(ParaDiagDropStorage(ts));
  if (!pd->unreported || TSIsResizing(ts)) PetscFunctionReturn(PETSC_SUCCESS);
  pd->unreported = PETSC_FALSE;
  PetscCall(MeterStop(&pd->meter));
  if (pd->check) PetscCall(ComparisonPrint(&pd->comparison, pd->grid.all));
  if (pd->report) PetscCall(ReplicasBarrier(ts));
  if (pd->report) PetscCall(ReplicasRunAlone(ts, WriteReport));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(TSReset_ParaDiag(ts));
  PetscCall(StepperDestroy(&pd->stepper));
  PetscCall(TimeGridDestroy(&pd->grid));
  PetscCall(ParaDiagComposeFunctions(ts, PETSC_FALSE));
  PetscCall(PetscFree(pd->report));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSSetFromOptions_ParaDiag(TS ts, OptionItems PetscOptionsObject)
{
  TS_ParaDiag   *pd    = (TS_ParaDiag *)ts->data;
  NewtonSettings s     = pd->settings;
  PetscInt       nodes = pd->nodes, steps = pd->steps, inflight = pd->inflight;
  char           report[PETSC_MAX_PATH_LEN] = "";
  PetscBool      set;
  SNES           snes;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "ParaDiag options");
  PetscCall(PetscOptionsInt("-ts_paradiag_nodes", "Radau nodes a step", "TSParaDiagSetNodes", nodes, &nodes, &set));
  if (set) PetscCall(TSParaDiagSetNodes(ts, nodes));
  PetscCall(PetscOptionsInt("-ts_paradiag_window", "Steps solved at once", "TSParaDiagSetWindow", steps, &steps, &set));
  if (set) PetscCall(TSParaDiagSetWindow(ts, steps));
  PetscCall(PetscOptionsInt("-ts_paradiag_in_flight", "Single steps that iterate side by side on the time ranks", "TSPARADIAG",
                            pd->inflight, &inflight, &set));
  PetscCheck(!set || inflight >= 1 || inflight == PETSC_DECIDE, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot have %" PetscInt_FMT " windows in flight: give -ts_paradiag_in_flight at least 1", inflight);
  if (set) pd->inflight = inflight;
  PetscCall(PetscOptionsReal("-ts_paradiag_rtol", "Relative distance from sequential steps", "TSParaDiagSetTolerances", s.problem.rtol,
                             &s.problem.rtol, &set));
  if (set) PetscCall(TSParaDiagSetTolerances(ts, s.problem.rtol, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(PetscOptionsReal("-ts_paradiag_atol", "Absolute distance from sequential steps", "TSParaDiagSetTolerances", s.problem.atol,
                             &s.problem.atol, &set));
  if (set) PetscCall(TSParaDiagSetTolerances(ts, PETSC_DEFAULT, s.problem.atol, PETSC_DEFAULT));
  PetscCall(
      PetscOptionsInt("-ts_paradiag_max_it", "Iterations before a window is retried", "TSParaDiagSetTolerances", s.maxit, &s.maxit, &set));
  if (set) PetscCall(TSParaDiagSetTolerances(ts, PETSC_DEFAULT, PETSC_DEFAULT, s.maxit));
  PetscCall(PetscOptionsReal("-ts_paradiag_resolution", "Longest time in which the function goes unsampled under error control",
                             "TSPARADIAG", s.problem.resolution, &s.problem.resolution, &set));
  PetscCheck(!set || s.problem.resolution > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use the resolution %g: give -ts_paradiag_resolution a positive time", (double)s.problem.resolution);
  pd->settings.problem.resolution = s.problem.resolution;
  PetscCall(PetscOptionsBool("-ts_paradiag_newton", "Correct by Newton-Krylov steps", "TSParaDiagSetNewton", s.newton, &pd->settings.newton,
                             NULL));
  PetscCall(PetscOptionsBool("-ts_paradiag_arkimex_rhs", "Solve F(t, u, u' - G) = 0 as TSARKIMEX does, not F = G", "TSPARADIAG",
                             s.problem.arkimex, &pd->settings.problem.arkimex, &set));
  if (set) pd->settings.problem.arkimexchosen = PETSC_TRUE;
  PetscCall(
      PetscOptionsBool("-ts_paradiag_monitor", "Print each iteration", "TSParaDiagSetMonitor", s.monitor, &pd->settings.monitor, NULL));
  PetscCall(PetscOptionsBool("-ts_paradiag_progress", "Show how far the solve has come", "TSParaDiagSetProgress", pd->meter.on,
                             &pd->meter.on, NULL));
  PetscCall(
      PetscOptionsBool("-ts_paradiag_check", "Also step sequentially, and compare", "TSParaDiagSetCheck", pd->check, &pd->check, NULL));
  PetscCall(PetscOptionsString("-ts_paradiag_report", "Report work and messages, to this file or to stdout", "TSParaDiagSetReport", report,
                               report, sizeof(report), &set));
  if (set) PetscCall(TSParaDiagSetReport(ts, report[0] ? report : "stdout"));
  PetscOptionsHeadEnd();
  for (int k = 0; k < 2 && !pd->tolerant; k++)
    PetscCall(PetscOptionsHasName(((PetscObject)ts)->options, ((PetscObject)ts)->prefix, k ? "-ts_atol" : "-ts_rtol", &pd->tolerant));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(LinearSolverSetFromOptions(pd->stepper.linear, snes, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSView_ParaDiag(TS ts, PetscViewer viewer)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  const Jacobian    *J  = pd->stepper.newton ? ProblemGetJacobian(pd->stepper.problem) : NULL;
  PetscBool          ascii;
  PetscInt           steps;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSParaDiagGetWindow(ts, &steps));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  Radau nodes=%" PetscInt_FMT ", window=%" PetscInt_FMT ", time ranks=%d, corrections by %s\n",
                                   ParaDiagNodes(pd), steps, pd->grid.size, pd->settings.newton ? "Newton-Krylov" : "the frozen Jacobian"));

  PetscCall(PetscViewerASCIIPrintf(viewer, "  tolerances: relative=%g, absolute=%g, maximum iterations=%" PetscInt_FMT "\n",
                                   (double)pd->settings.problem.rtol, (double)pd->settings.problem.atol, pd->settings.maxit));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of windows=%" PetscInt_FMT "\n", pd->windows));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of window iterations=%" PetscInt64_FMT "\n", ParaDiagRounds(pd)));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of windows retried or cut short=%" PetscInt_FMT "\n", pd->retries));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of steps computed ahead and discarded=%" PetscInt_FMT "\n",
                                   pd->discarded + pd->flights.discarded));
  PetscCall(ViewFlight(pd, viewer));
  if (pd->stepper.adaptor) PetscCall(AdaptorView(pd->stepper.adaptor, viewer));
  if (J && J->source) PetscCall(PetscViewerASCIIPrintf(viewer, "  Jacobian from %s%s\n", J->source, J->inexact ? ", and inexact" : ""));
  PetscCall(LinearSolverView(pd->stepper.linear, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  TSPARADIAG - Radau IIA collocation that solves a window of steps at once, in parallel across the steps and the nodes

  Options Database Keys:
+ -ts_paradiag_nodes <M>     - Radau nodes a step, see `TSParaDiagSetNodes()`
. -ts_paradiag_window <L>    - steps solved at once, see `TSParaDiagSetWindow()`
. -ts_paradiag_in_flight <n> - single steps that iterate side by side on the time ranks; 1 keeps to one window
. -ts_paradiag_rtol <rtol>   - relative distance from sequential steps, see `TSParaDiagSetTolerances()`
. -ts_paradiag_atol <atol>   - absolute distance from sequential steps
. -ts_paradiag_max_it <n>    - iterations before a window is retried
. -ts_paradiag_resolution <dt> - longest time in which the function goes unsampled under error control; by default a hundredth of the span
. -ts_paradiag_newton        - correct by Newton-Krylov steps, see `TSParaDiagSetNewton()`
. -ts_paradiag_arkimex_rhs   - solve F(t, u, u' - G) = 0 as `TSARKIMEX` does, which differs from F = G where there is a mass matrix
. -ts_paradiag_monitor       - print each iteration, see `TSParaDiagSetMonitor()`
. -ts_paradiag_progress      - show how far the solve has come, see `TSParaDiagSetProgress()`
. -ts_paradiag_check         - also step sequentially, and compare, see `TSParaDiagSetCheck()`
- -ts_paradiag_report [file] - report work and messages, see `TSParaDiagSetReport()`

  Level: beginner

  Notes:
  The method is L-stable, of order 2M - 1, and suits F(t, u, u') = G(t, u), linear or not, including DAEs of index 1 to 3. Steps reach
  the application one at a time, and a step that was computed ahead is served only if its residual is still small then.

  Tolerances from `TSSetTolerances()`, `-ts_rtol` or `-ts_atol` turn error control on, and so do `TSADAPTBASIC` and `TSADAPTDSP`. The nodes
  are then chosen and varied. Otherwise, or with `TSADAPTNONE`, the step is fixed and has 3 nodes. `TSView()` says what was chosen and why.

  It also takes one of these at a time: the second-order form of `TSSetI2Function()`, `TSSetTransientVariable()`, variable bounds under
  `SNESVINEWTONRSLS` or `SNESVINEWTONSSLS`, and the sensitivities of `TSAdjointSolve()` and `TSForwardSetSensitivities()`. A step that meets
  a bound is of first order.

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
  pd->nodes    = PETSC_DECIDE;
  pd->steps    = PETSC_DECIDE;
  pd->inflight = PETSC_DECIDE;
  pd->settings = (NewtonSettings){.problem = {.rtol = 1e-10}, .maxit = 50};
  PetscCall(TimeGridCreateShared(PetscObjectComm((PetscObject)ts), &pd->grid));
  PetscCall(StepperCreate(ts, NULL, &pd->settings, &pd->stepper));

  ts->ops->setup          = TSSetUp_ParaDiag;
  ts->ops->step           = TSStep_ParaDiag;
  ts->ops->evaluatewlte   = TSEvaluateWLTE_ParaDiag;
  ts->ops->snesfunction   = SNESTSFormFunction_ParaDiag;
  ts->ops->snesjacobian   = SNESTSFormJacobian_ParaDiag;
  ts->ops->setfromoptions = TSSetFromOptions_ParaDiag;
  ts->ops->view           = TSView_ParaDiag;
  ts->ops->reset          = TSReset_ParaDiag;
  ts->ops->destroy        = TSDestroy_ParaDiag;
  ts->default_adapt_type  = TSADAPTPARADIAG;
  ts->usessnes            = PETSC_TRUE;
  ParaDiagSetLastStepOps(ts);
  ParaDiagSetSensitivityOps(ts);
  PetscCall(ParaDiagComposeFunctions(ts, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
