/* The life of a problem, its tolerances, and what it refuses. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

PetscErrorCode ProblemCreate(TS ts, const ProblemSettings *settings, Problem *problem)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(problem));
  (*problem)->ts       = ts;
  (*problem)->settings = settings;
  (*problem)->copies   = PETSC_COMM_SELF;
  PetscCall(PetscContainerCreate(PetscObjectComm((PetscObject)ts), &(*problem)->handle));
  PetscCall(PetscContainerSetPointer((*problem)->handle, *problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemEquation(void *problem, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  State state = {.t = t, .u = u, .udot = udot};

  PetscFunctionBegin;
  PetscCall(ConvertSlope((Problem)problem, &state));
  PetscCall(ProblemFunction((Problem)problem, t, u, state.udot, f, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSetUp(Problem p, PetscLayout *layout)
{
  PetscBool transient;

  PetscFunctionBegin;
  *layout = p->layout;
  if (p->layout) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLayout(p->ts->vec_sol, layout));
  PetscCall(PetscLayoutReference(*layout, &p->rows));
  PetscCall(p->ts->vec_dot ? SecondOrderSetUp(p) : PetscLayoutReference(*layout, &p->layout));
  *layout = p->layout;
  PetscCall(TSHasTransientVariable(p->ts, &transient));
  if (transient) PetscCall(PetscMalloc1(2 * (size_t)p->rows->n + 1, &p->conserved));
  PetscCall(PlaneVecCreate(p->ts->vec_sol, &p->u));
  PetscCall(PlaneVecCreate(p->ts->vec_sol, &p->udot));
  PetscCall(PlaneVecCreate(p->ts->vec_sol, &p->f));
  PetscCall(VecDuplicate(p->ts->vec_sol, &p->argument));
  PetscCall(PetscMalloc1(8 * (size_t)p->layout->n + 1, &p->planes));
  for (int k = 0; k < 4; k++) p->work[k] = PLANE(p->planes, 4 + k, p->layout->n);
  PetscCall(WeightsCreate(p->layout, ProblemEquation, p, &p->weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemReset(Problem p)
{
  PetscFunctionBegin;
  PetscCall(LeaveSNES(p)); /* an error may have come between */
  PetscCall(WeightsDestroy(&p->weights));
  PetscCall(MatsReplace(2, NULL, p->jacobian.terms));
  PetscCall(MatsReplace(2, NULL, p->jacobian.pterms));
  PetscCall(MatsReplace(2, NULL, p->mass));
  PetscCall(MatDestroy(&p->identity));
  PetscCall(ColoredDestroy(&p->colored));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&p->product[k]));
  PetscCall(PetscFree(p->planes));
  p->jacobian = (Jacobian){0};
  p->source   = SOURCE_APPLICATION;
  p->misfit   = PETSC_FALSE;
  PetscCall(PlaneVecDestroy(&p->u));
  PetscCall(PlaneVecDestroy(&p->udot));
  PetscCall(PlaneVecDestroy(&p->f));
  PetscCall(VecDestroy(&p->rate));
  PetscCall(VecDestroy(&p->slope));
  PetscCall(VecDestroy(&p->argument));
  PetscCall(MatDestroy(&p->borrowed));
  PetscCall(SecondOrderReset(p));
  PetscCall(PetscFree(p->conserved));
  PetscCall(PetscLayoutDestroy(&p->rows));
  PetscCall(PetscLayoutDestroy(&p->layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemDestroy(Problem *problem)
{
  PetscFunctionBegin;
  PetscCall(ProblemReset(*problem));
  PetscCall(PetscContainerDestroy(&(*problem)->handle));
  PetscCall(PetscFree(*problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemControlsError(Problem p, PetscBool *controls)
{
  return PetscObjectTypeCompareAny((PetscObject)p->ts->adapt, controls, TSADAPTBASIC, TSADAPTDSP, "");
}

PetscReal ProblemTolerance(Problem p)
{
  return PetscMax(p->ts->rtol > 0 ? p->ts->rtol : p->ts->atol, PETSC_MACHINE_EPSILON);
}

/* Even under error control. Only what has converged meets the same events when a trajectory is replayed. */
static PetscBool IteratesFully(Problem p)
{
  return (PetscBool)(p->settings->rtolchosen || (p->ts->event && p->ts->trajectory));
}

PetscReal ProblemIterationTolerance(Problem p)
{
  const PetscReal fixed    = PetscMax(p->settings->rtol, 100 * PETSC_MACHINE_EPSILON);
  PetscBool       controls = PETSC_FALSE;

  (void)ProblemControlsError(p, &controls);
  return controls ? PetscMin(TOLERANCE_SHARE * ProblemTolerance(p), IteratesFully(p) ? fixed : 1) : fixed;
}

/* A hundredth of the span is the documented default. */
PetscReal ProblemResolution(Problem p)
{
  if (p->settings->resolution > 0) return p->settings->resolution;
  return p->span[1] < PETSC_MAX_REAL && p->span[1] > p->span[0] ? (p->span[1] - p->span[0]) / 100 : INFINITY;
}

Weights ProblemGetWeights(Problem p)
{
  return p->weights;
}

const Jacobian *ProblemGetJacobian(Problem p)
{
  return &p->jacobian;
}

SNES ProblemGetSNES(Problem p)
{
  return p->ts->snes;
}

PetscErrorCode ProblemBeginWindow(Problem p, const PetscScalar start[], PetscBool restart)
{
  const ProblemSettings *s     = p->settings;
  const Tolerances       fixed = {s->rtol, s->atol, NULL, NULL, 1, INFINITY, INFINITY};
  TS                     ts    = p->ts;
  Tolerances             share = {ts->rtol, ts->atol, ts->vrtol, ts->vatol, TOLERANCE_SHARE, s->rtol, s->atol};
  PetscBool              controls;

  PetscFunctionBegin;
  if (!IteratesFully(p)) share.maxrtol = share.maxatol = INFINITY;
  if (p->second.dm) PetscCall(SecondOrderTolerance(p, 0, &share.vrtol));
  if (p->second.dm) PetscCall(SecondOrderTolerance(p, 1, &share.vatol));
  PetscCall(ProblemControlsError(p, &controls));
  PetscCall(WeightsBeginWindow(p->weights, controls ? share : fixed, start, restart));
  if (!ts->steps || ts->max_time != p->span[1] || ts->ptime < p->span[0]) p->span[0] = ts->ptime;
  p->span[1] = ts->max_time;
  /* The function may have changed since the last window, and a stale value at the base would swamp the differences */
  if (p->jacobian.noise > 0)
    PetscCall(ProblemEquation(p, p->base.state.t, p->base.state.u, p->base.state.udot, PLANE(p->planes, 2, p->layout->n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In second-order form, position and velocity count alike, as they do for TSALPHA2. */
PetscErrorCode ProblemErrorNorm(Problem p, const PetscScalar u[], const PetscScalar error[], NormType type, PetscReal *norm)
{
  return WeightsErrorNorm(p->weights, type, p->ts->adapt->ignore_max, u, error, norm);
}

static PetscErrorCode ReadCallbacks(DM dm, Callbacks *c)
{
  PetscFunctionBegin;
  PetscCall(DMTSGetIFunction(dm, &c->ifunction, NULL));
  PetscCall(DMTSGetRHSFunction(dm, &c->rhsfunction, NULL));
  PetscCall(DMTSGetIJacobian(dm, &c->ijacobian, NULL));
  PetscCall(DMTSGetRHSJacobian(dm, &c->rhsjacobian, NULL));
  PetscCall(DMTSGetI2Function(dm, &c->i2function, NULL));
  PetscCall(DMTSGetI2Jacobian(dm, &c->i2jacobian, NULL));
  PetscCall(DMSNESGetFunction(dm, &c->snesfunction, NULL));
  PetscCall(DMSNESGetJacobian(dm, &c->snesjacobian, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSize(Problem p)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)p->ts);
  PetscLayout layout;
  PetscBool   differs;

  PetscFunctionBegin;
  PetscCall(VecGetLayout(p->ts->vec_sol, &layout));
  if (!p->rows || layout == p->rows) PetscFunctionReturn(PETSC_SUCCESS);
  differs = (PetscBool)(layout->n != p->rows->n);
  PetscCall(ReduceAny(comm, &differs));
  PetscCheck(!differs, comm, PETSC_ERR_ARG_SIZ, "The solution has changed its size since TSPARADIAG was set up: call TSReset() first");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs before each step, since an application may ask for any of these from a hook. */
PetscErrorCode ProblemCheckSupported(Problem p)
{
  TS               ts   = p->ts;
  const Callbacks *c    = &p->callbacks;
  MPI_Comm         comm = PetscObjectComm((PetscObject)ts);
  PetscBool        transient, bounds, glee;
  SNES             snes;
  DM               dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(ReadCallbacks(dm, &p->callbacks));
  PetscCall(TSHasTransientVariable(ts, &transient));
  PetscCall(ProblemHasBounds(p, &bounds));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTGLEE, &glee));
  const PetscBool wrapped = (PetscBool)(c->snesfunction && c->snesfunction != SNESTSFormFunction);
  const struct {
    PetscBool   used;
    const char *name;
  } exclusive[] = {{ts->vec_dot ? PETSC_TRUE : PETSC_FALSE, "the second-order form"},
                   {transient, "a transient variable"},
                   {bounds, "variable bounds"},
                   {(PetscBool)(ts->vecs_sensi || ts->adjoint_solve || ts->forward_solve), "sensitivities"},
                   {(PetscBool)(wrapped && (ts->vec_dot || transient)), "a function from SNESSetFunction()"}};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(exclusive); k++)
    for (size_t other = 0; other < k; other++)
      PetscCheck(!exclusive[k].used || !exclusive[other].used, comm, PETSC_ERR_SUP,
                 "TSPARADIAG does not support %s together with %s: write the problem without one of them, or use another -ts_type",
                 exclusive[k].name, exclusive[other].name);
  PetscCheck(!c->i2function || ts->vec_dot, comm, PETSC_ERR_ARG_WRONGSTATE,
             "A function from TSSetI2Function() needs an initial velocity: call TS2SetSolution()");
  PetscCheck(
      !p->rows || (!ts->vec_dot == !p->second.dm && !transient == !p->conserved), comm, PETSC_ERR_ARG_WRONGSTATE,
      "TS2SetSolution() or TSSetTransientVariable() has changed the form of the equation since TSPARADIAG was set up: call it earlier");
  PetscCheck(!ts->vec_costintegral, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support TSSetCostIntegrand(), which is deprecated: use TSCreateQuadratureTS()");
  PetscCheck(c->ifunction || c->rhsfunction || !ts->num_rhs_splits, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support TSRHSSplitSetRHSFunction() alone: give the whole function with TSSetRHSFunction() too");
  PetscCheck(!glee, comm, PETSC_ERR_SUP, "TSPARADIAG does not support -ts_adapt_type glee: use basic or dsp");
  PetscCall(CheckSize(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemReadState(Problem p, PetscScalar plane[])
{
  PetscFunctionBegin;
  PetscCall(VecCopyToPlane(p->ts->vec_sol, plane));
  if (p->second.dm) PetscCall(VecCopyToPlane(p->ts->vec_dot, plane + p->rows->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemWriteState(Problem p, const PetscScalar plane[])
{
  PetscFunctionBegin;
  PetscCall(VecCopyFromPlane(plane, p->ts->vec_sol));
  if (p->second.dm) PetscCall(VecCopyFromPlane(plane + p->rows->n, p->ts->vec_dot));
  PetscFunctionReturn(PETSC_SUCCESS);
}
