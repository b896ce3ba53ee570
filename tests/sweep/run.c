#include "run.h"

#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscScalar Indicator;
#else
typedef PetscReal Indicator;
#endif

#define DIFFERENCES 1e-10 /* the accuracy of the reference's gradients */
#define MAX_FOUND   (4 * MAX_EVENTS)

typedef struct {
  Program  program;
  bool     verbose;
  Outcome *outcome;
  char     message[160];     /* of the last error that was raised */
  Event    found[MAX_FOUND]; /* the events that were handled */
  int      count;            /* of those */
  Vec      work;             /* like the solution */
  Vec      extra;            /* the integral, the gradient, or a bound */
  Mat      parameters;       /* the derivative of the function with respect to them */
  Mat      tangents;
} State;

static void Record(State *s, double error, const char *what, double t)
{
  if (isnan(error)) error = INFINITY;
  if (s->verbose) (void)PetscPrintf(PETSC_COMM_WORLD, "  %s at %.15g: %.3g tolerances\n", what, t, error);
  if (error <= s->outcome->error || s->outcome->verdict) return;
  s->outcome->error = error;
  (void)snprintf(s->outcome->note, sizeof(s->outcome->note), "%s at %.9g", what, t);
}

/* The first verdict stands. A wrong value that was delivered stays wrong if the solve fails later. */
static void Conclude(State *s, const char *verdict, const char *note)
{
  if (s->outcome->verdict || (s->outcome->error > WRONG && !strcmp(verdict, "refused"))) return;
  s->outcome->verdict = verdict;
  (void)snprintf(s->outcome->note, sizeof(s->outcome->note), "%s", note);
}

static double InTolerances(const Draw *d, double error, double size)
{
  return isnan(error) ? INFINITY : fabs(error) / (d->tolerance.atol[0] + d->tolerance.rtol * fabs(size));
}

static PetscErrorCode Judge(State *s, const char *what, double t, Vec U)
{
  Program    *p     = &s->program;
  const Draw *d     = p->draw;
  double      error = 0;

  PetscFunctionBeginUser;
  PetscCall(ProgramGather(p, U, p->u));
  if (d->family->twist == TWIST_MANUFACTURED) {
    const Shapes shapes = DrawShapes(d, t);

    for (int i = 0; i < p->size; i++) error = fmax(error, InTolerances(d, p->u[i] - 1 - Combine(i, shapes.value), 1));
  } else if (d->family->task == TASK_EVENTS) {
    for (int i = 0; i < p->size; i++) error = fmax(error, InTolerances(d, (p->u[i] - d->scene.end[i]) / d->scene.size[i], 1));
  } else if (d->family->task == TASK_BOUND) {
    for (int i = 0; i < p->size; i++) error = fmax(error, InTolerances(d, p->u[i] - TouchSolution(d->ring.cell, DrawBound(d, i), t), 2));
  } else error = ReferenceError(&d->reference, t, p->u, d->cells, p->classes);
  Record(s, error, what, t);
  PetscFunctionReturn(0);
}

static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal t, Vec U, void *context)
{
  State *s = context;

  PetscFunctionBeginUser;
  PetscCall(ProgramEnter(&s->program, CALLBACK_MONITOR, t));
  if (step > 0 && t <= s->program.draw->span) PetscCall(Judge(s, "step", t / s->program.draw->span, U));
  PetscFunctionReturn(0);
}

static PetscErrorCode PreStep(TS ts)
{
  State *s;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &s));
  PetscCall(ProgramEnter(&s->program, CALLBACK_PRE_STEP, 0));
  PetscFunctionReturn(0);
}

static PetscErrorCode PostStep(TS ts)
{
  const double shares[] = {0.03, 0.37, 0.71, 0.96, 1};
  State       *s;
  PetscReal    t, before;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &s));
  PetscCall(ProgramEnter(&s->program, CALLBACK_POST_STEP, 0));
  if (s->program.draw->family->task != TASK_INTERPOLATE) PetscFunctionReturn(0);
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetPrevTime(ts, &before));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(shares); k++) {
    const PetscReal within = PetscMin(t, before + shares[k] * (t - before));

    PetscCall(TSInterpolate(ts, within, s->work));
    PetscCall(Judge(s, "interpolant", within / s->program.draw->span, s->work));
  }
  PetscFunctionReturn(0);
}

/* Solves, and judges the final value if the solve completes. */
static PetscErrorCode Solve(State *s)
{
  Program          *p = &s->program;
  TSConvergedReason reason;
  PetscReal         t, end;
  PetscInt          rounds, steps;
  char              note[100];

  PetscFunctionBeginUser;
  PetscCall(TSSolve(p->ts, p->U));
  PetscCall(TSGetKSPIterations(p->ts, &rounds));
  PetscCall(TSGetStepNumber(p->ts, &steps));
  s->outcome->rounds = rounds;
  s->outcome->steps  = steps;
  PetscCall(TSGetConvergedReason(p->ts, &reason));
  PetscCall(TSGetSolveTime(p->ts, &t));
  PetscCall(TSGetMaxTime(p->ts, &end));
  t /= p->draw->span;
  end /= p->draw->span;
  (void)snprintf(note, sizeof(note), "%s at %.9g", TSConvergedReasons[reason], t);
  if (reason < 0) Conclude(s, "refused", note);
  else if (fabs(t - end) > 1e-10) Conclude(s, "wrong", note);
  else if (p->draw->family->task != TASK_INTEGRAL) PetscCall(Judge(s, "end", end, p->U));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveInPhases(State *s)
{
  Program          *p      = &s->program;
  const Cell       *cell   = p->draw->ring.cell;
  TSConvergedReason reason = TS_CONVERGED_TIME;

  PetscFunctionBeginUser;
  for (double t = 0, end; t < 1 && reason > 0; t = end) {
    end                     = fmin(1, fmin(ProfileNextBreak(&cell->c[MASS], t), ProfileNextBreak(&cell->c[RATE], t)));
    p->ring.cell[0].c[MASS] = Constant(ProfileValue(&cell->c[MASS], end));
    p->ring.cell[0].c[RATE] = Constant(ProfileValue(&cell->c[RATE], end));
    PetscCall(TSSetMaxTime(p->ts, end * p->draw->span));
    PetscCall(Solve(s));
    PetscCall(TSGetConvergedReason(p->ts, &reason));
    if (p->draw->restarts) PetscCall(TSRestartStep(p->ts));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveWithOutputs(State *s)
{
  Program    *p = &s->program;
  const Draw *d = p->draw;
  PetscReal   times[MAX_OUTPUTS + 1];
  PetscInt    count;
  Vec        *solutions;

  PetscFunctionBeginUser;
  for (int k = 0; k <= d->intervals; k++) times[k] = d->outputs[k] * d->span;
  PetscCall(TSSetTimeSpan(p->ts, d->intervals + 1, times));
  PetscCall(Solve(s));
#if PETSC_VERSION_LT(3, 23, 0)
  PetscCall(TSGetTimeSpanSolutions(p->ts, &count, &solutions));
#else
  PetscCall(TSGetEvaluationSolutions(p->ts, &count, NULL, &solutions));
#endif
  if (count != d->intervals + 1) Conclude(s, "wrong", "outputs are missing");
  for (int k = 1; k < count && !s->outcome->verdict; k++) PetscCall(Judge(s, "output", d->outputs[k], solutions[k]));
  PetscFunctionReturn(0);
}

static PetscErrorCode Indicators(TS ts, PetscReal t, Vec U, Indicator values[], void *context)
{
  Program *p = &((State *)context)->program;

  PetscFunctionBeginUser;
  PetscCall(ProgramGather(p, U, p->u));
  for (int k = 0; k < p->draw->scene.indicators; k++) values[k] = SceneIndicator(&p->draw->scene, p->ring.cell, k, t, p->u);
  PetscFunctionReturn(0);
}

static PetscErrorCode PostEvent(TS ts, PetscInt count, PetscInt indicators[], PetscReal t, Vec U, PetscBool forward, void *context)
{
  State   *s = context;
  Program *p = &s->program;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < count && s->count < MAX_FOUND; k++) s->found[s->count++] = (Event){.indicator = (int)indicators[k], .t = t};
  if (s->count == MAX_FOUND) PetscCall(TSSetConvergedReason(ts, TS_CONVERGED_USER));
  PetscCall(ProgramGather(p, U, p->u));
  if (count) SceneAct(&p->draw->scene, p->ring.cell, p->u);
  if (p->draw->restarts && p->draw->scene.type == SCENE_THERMOSTAT) PetscCall(TSRestartStep(ts));
  if (p->draw->scene.type == SCENE_BALL) PetscCall(ProgramScatter(p, p->u, U));
  PetscFunctionReturn(0);
}

/* Compares the events of each indicator in order. An error in time counts as the change of the indicator in that time. */
static PetscErrorCode SolveWithEvents(State *s)
{
  const Draw  *d                         = s->program.draw;
  const Scene *scene                     = &d->scene;
  PetscInt     directions[]              = {scene->direction, scene->direction};
  PetscBool    terminate[MAX_INDICATORS] = {PETSC_FALSE};
  int          next[MAX_INDICATORS]      = {0};
  char         note[100];

  PetscFunctionBeginUser;
  PetscCall(TSSetEventHandler(s->program.ts, scene->indicators, directions, terminate, Indicators, PostEvent, s));
  PetscCall(TSSetEventTolerances(s->program.ts, fmin(1e-6, (d->tolerance.rtol + d->tolerance.atol[0]) / 10), NULL));
  PetscCall(Solve(s));
  (void)snprintf(note, sizeof(note), "%d events in place of %d", s->count, scene->count);
  if (s->count != scene->count) Conclude(s, s->count < scene->count ? "lost" : "wrong", note);
  for (const Event *due = scene->events; due < scene->events + scene->count; due++) {
    int *k = &next[due->indicator];

    while (*k < s->count && s->found[*k].indicator != due->indicator) ++*k;
    Record(s, *k < s->count ? InTolerances(d, (s->found[(*k)++].t - due->t) * due->slope, 1) : INFINITY, "event", due->t);
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveWithBound(State *s)
{
  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(s->work, &s->extra));
  PetscCall(VecSet(s->work, PETSC_NINFINITY));
  for (int i = 0; i < s->program.size; i++) s->program.u[i] = DrawBound(s->program.draw, i);
  PetscCall(ProgramScatter(&s->program, s->program.u, s->extra));
  PetscCall(TSVISetVariableBounds(s->program.ts, s->work, s->extra));
  PetscCall(Solve(s));
  PetscFunctionReturn(0);
}

static PetscErrorCode Integrand(TS ts, PetscReal t, Vec U, Vec R, void *context)
{
  Program      *p                  = context;
  const double  rest[MAX_UNKNOWNS] = {0};
  double        c[MAX_COEFFICIENTS];
  Linearization cell;

  PetscFunctionBeginUser;
  PetscCall(ProgramGather(p, U, p->u));
  CellCoefficients(p->ring.cell, t / p->draw->span, c);
  CellEvaluate(p->ring.cell, c, p->u, rest, 0, PART_BOTH, false, &cell);
  PetscCall(VecSet(R, -cell.F[1] / p->draw->span));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveWithIntegral(State *s)
{
  Program    *p = &s->program;
  TS          quadrature;
  PetscScalar integral;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(p->U, &s->extra));
  PetscCall(VecSet(s->extra, 0));
  PetscCall(TSCreateQuadratureTS(p->ts, PETSC_TRUE, &quadrature));
  PetscCall(TSSetSolution(quadrature, s->extra));
  PetscCall(TSSetRHSFunction(quadrature, NULL, Integrand, p));
  PetscCall(Solve(s));
  PetscCall(VecSum(s->extra, &integral));
  PetscCall(ProgramGather(p, p->U, p->u));
  p->u[1] = PetscRealPart(integral);
  Record(s, ReferenceError(&p->draw->reference, 1, p->u, 1, NULL), "integral and state", 1);
  PetscFunctionReturn(0);
}

/* The tolerance refers to the largest entry of the gradient, or to a tenth of the cost's size if all are smaller. */
static void JudgeGradient(State *s, const double gradient[])
{
  const char *const names[PARAMETERS] = {"gradient of the control", "gradient of the rate", "gradient of the start"};
  const Draw       *d                 = s->program.draw;
  double            size              = 0.1;

  for (int k = 0; k < PARAMETERS; k++) size = fmax(size, fabs(d->gradient[k]));
  for (int k = 0; k < PARAMETERS; k++)
    Record(s, fabs(gradient[k] - d->gradient[k]) / (d->tolerance.atol[0] + d->tolerance.rtol * size + DIFFERENCES), names[k], 1);
}

static bool IsCost(const Program *p, int row)
{
  return row % p->width == p->width - 1;
}

static bool IsParameter(const Program *p, int row)
{
  return row % p->width == 0 && p->classes[row / p->width] == 0;
}

static PetscErrorCode SolveAdjoint(State *s)
{
  Program           *p                    = &s->program;
  const double       unit                 = p->draw->unit[0];
  double             gradient[PARAMETERS] = {0};
  PetscInt           first, last;
  const PetscScalar *mu;

  PetscFunctionBeginUser;
  PetscCall(ProgramSetParameters(p, &s->parameters));
  PetscCall(Solve(s));
  if (s->outcome->verdict) PetscFunctionReturn(0);
  for (int i = 0; i < p->size; i++) p->u[i] = IsCost(p, i) / (unit * p->draw->cells);
  PetscCall(ProgramScatter(p, p->u, s->work));
  PetscCall(MatCreateVecs(s->parameters, &s->extra, NULL));
  PetscCall(VecSet(s->extra, 0));
  PetscCall(TSSetCostGradients(p->ts, 1, &s->work, &s->extra));
  PetscCall(TSAdjointSolve(p->ts));
  PetscCall(VecGetOwnershipRange(s->extra, &first, &last));
  PetscCall(VecGetArrayRead(s->extra, &mu));
  for (PetscInt k = first; k < last; k++) gradient[k] = PetscRealPart(mu[k - first]) / unit;
  PetscCall(VecRestoreArrayRead(s->extra, &mu));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, gradient, PARAMETERS, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(ProgramGather(p, s->work, p->u));
  for (int i = 0; i < p->size; i++) gradient[PARAMETERS - 1] += IsParameter(p, i) * p->u[i] * unit;
  JudgeGradient(s, gradient);
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveTangent(State *s)
{
  Program *p                    = &s->program;
  double   gradient[PARAMETERS] = {0};

  PetscFunctionBeginUser;
  PetscCall(ProgramSetParameters(p, &s->parameters));
  PetscCall(MatDuplicate(s->parameters, MAT_DO_NOT_COPY_VALUES, &s->tangents));
  for (int i = (int)p->first; i < p->last; i++)
    PetscCall(MatSetValue(s->tangents, i, PARAMETERS - 1, IsParameter(p, i) * p->draw->unit[0], INSERT_VALUES));
  PetscCall(MatAssemblyBegin(s->tangents, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(s->tangents, MAT_FINAL_ASSEMBLY));
  PetscCall(TSForwardSetSensitivities(p->ts, PARAMETERS, s->tangents));
  PetscCall(Solve(s));
  for (int k = 0; k < PARAMETERS; k++) {
    PetscCall(MatGetColumnVector(s->tangents, s->work, k));
    PetscCall(ProgramGather(p, s->work, p->u));
    for (int i = 0; i < p->size; i++) gradient[k] += IsCost(p, i) * p->u[i] / p->draw->cells;
  }
  JudgeGradient(s, gradient);
  PetscFunctionReturn(0);
}

/* The error must come out of TSSolve(). After a single one, the same TS must then give the right answer. */
static PetscErrorCode SolveWithError(State *s, long calls)
{
  Program       *p       = &s->program;
  const Draw    *d       = p->draw;
  const bool     lasting = d->family->task == TASK_ERROR;
  PetscInt       locks;
  PetscErrorCode code;

  PetscFunctionBeginUser;
  if (lasting && d->faulty == CALLBACK_FUNCTION && d->resume) p->fail_time = d->fault_at * d->span;
  else p->fail_call = 1 + (long)(d->fault_at * (double)calls);
  code = Solve(s);
  if (!p->raised) PetscFunctionReturn(code);
  if (code != PETSC_ERR_USER) {
    s->outcome->verdict = NULL;
    Conclude(s, "wrong", code ? s->message : "TSSolve() did not return the callback's error");
  }
  if (lasting || s->outcome->verdict) PetscFunctionReturn(0);
  /* PETSc itself leaves the solution locked when a monitor fails. */
  PetscCall(VecLockGet(p->U, &locks));
  if (locks > 0 && d->faulty == CALLBACK_MONITOR) PetscCall(VecLockReadPop(p->U));
  if (!d->resume) PetscCall(ProgramRewind(p));
  PetscCall(Solve(s));
  PetscFunctionReturn(0);
}

/* calls is the number of calls that the faulty callback gets without a fault, or negative for the solve that counts them. */
static PetscErrorCode Perform(State *s, const Draw *d, bool baseline, long calls)
{
  Program   *p    = &s->program;
  const Task task = d->family->task;

  PetscFunctionBeginUser;
  PetscCall(ProgramCreate(d, baseline, s->verbose, p));
  PetscCall(VecDuplicate(p->U, &s->work));
  PetscCall(TSSetApplicationContext(p->ts, s));
  if (d->monitored) PetscCall(TSMonitorSet(p->ts, Monitor, s, NULL));
  if (task >= TASK_INTERRUPT && d->faulty == CALLBACK_PRE_STEP) PetscCall(TSSetPreStep(p->ts, PreStep));
  if (task == TASK_INTERPOLATE || (task >= TASK_INTERRUPT && d->faulty == CALLBACK_POST_STEP)) PetscCall(TSSetPostStep(p->ts, PostStep));
  if (task == TASK_ADJOINT) PetscCall(TSSetSaveTrajectory(p->ts));
  PetscCall(TSSetFromOptions(p->ts));
  if (task == TASK_PHASES) PetscCall(SolveInPhases(s));
  else if (task == TASK_OUTPUTS) PetscCall(SolveWithOutputs(s));
  else if (task == TASK_EVENTS) PetscCall(SolveWithEvents(s));
  else if (task == TASK_BOUND) PetscCall(SolveWithBound(s));
  else if (task == TASK_INTEGRAL) PetscCall(SolveWithIntegral(s));
  else if (task == TASK_ADJOINT) PetscCall(SolveAdjoint(s));
  else if (task == TASK_TANGENT) PetscCall(SolveTangent(s));
  else if (task >= TASK_INTERRUPT && calls >= 0) PetscCall(SolveWithError(s, calls));
  else PetscCall(Solve(s));
  PetscFunctionReturn(0);
}

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *context)
{
  State *s = context;

  if (type == PETSC_ERROR_INITIAL) (void)snprintf(s->message, sizeof(s->message), "error %d in %s: %s", (int)code, function, message);
  if (s->verbose) (void)PetscPrintf(PETSC_COMM_SELF, "  error in %s, %s:%d %s\n", function, file, line, message);
  return code;
}

static PetscErrorCode RunOnce(const Draw *d, bool baseline, bool verbose, long *calls, Outcome *outcome)
{
  State s = {.verbose = verbose, .outcome = outcome};

  PetscFunctionBeginUser;
  *outcome = (Outcome){0};
  PetscCall(PetscPushErrorHandler(KeepMessage, &s));
  if (Perform(&s, d, baseline, *calls)) Conclude(&s, "refused", s.message);
  PetscCall(PetscPopErrorHandler());
  if (!outcome->verdict) outcome->verdict = outcome->error > WRONG ? "wrong" : "right";
  outcome->calls = s.program.calls[CALLBACK_FUNCTION];
  *calls         = s.program.calls[d->faulty];
  PetscCall(ProgramDestroy(&s.program));
  PetscCall(VecDestroy(&s.work));
  PetscCall(VecDestroy(&s.extra));
  PetscCall(MatDestroy(&s.parameters));
  PetscCall(MatDestroy(&s.tangents));
  PetscFunctionReturn(0);
}

PetscErrorCode Run(const Draw *d, bool baseline, bool verbose, Outcome *outcome)
{
  long calls = -1;

  PetscFunctionBeginUser;
  PetscCall(RunOnce(d, baseline, verbose, &calls, outcome));
  if (d->family->task >= TASK_INTERRUPT && !strcmp(outcome->verdict, "right")) PetscCall(RunOnce(d, baseline, verbose, &calls, outcome));
  PetscFunctionReturn(0);
}
