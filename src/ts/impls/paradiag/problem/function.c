/* Evaluates the application's function, and shields the TS from what a callback may do to it. */
#include "ts/impls/paradiag/problem/problemimpl.h"

#define HANDLE_KEY "ParaDiagProblem"

void ProblemHoldTraps(Problem p)
{
  p->holding = (PetscBool)!feholdexcept(&p->traps);
}

void ProblemReleaseTraps(Problem p)
{
  if (p->holding) (void)fesetenv(&p->traps);
  p->holding = PETSC_FALSE;
}

void ProblemSetAhead(Problem p, PetscInt steps, PetscReal t)
{
  p->ahead.steps = steps;
  p->ahead.t     = t;
}

static void MoveClock(Problem p, PetscInt direction)
{
  const PetscReal t = p->ts->ptime;

  if (!p->ahead.steps) return;
  p->ts->steps += direction * p->ahead.steps;
  p->ts->ptime = p->ahead.t;
  p->ahead.t   = t;
}

PetscErrorCode CallbackBegin(Problem p, PetscReal t, Phase *outer)
{
  PetscFunctionBegin;
  p->step                          = p->ts->time_step;
  p->reason                        = p->ts->reason;
  SNESDomainErrorFlag(p->ts->snes) = PETSC_FALSE;
  PetscCall(PhaseBegin(PHASE_CALLBACK, outer));
  if (p->holding) (void)fesetenv(&p->traps);
  MoveClock(p, 1);
  p->calling = PETSC_TRUE;
  PetscCall(TSPreStage(p->ts, t)); /* applications set the time-dependent data of their callbacks here */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A callback cannot resize the step that it is part of, and its wish to stop may be meant for a step that is still far ahead. */
static void RestoreTS(Problem p)
{
  if (!p->calling) return;
  MoveClock(p, -1);
  p->ts->time_step = p->step;
  p->ts->reason    = p->reason;
  p->calling       = PETSC_FALSE;
}

void ProblemRecover(Problem p)
{
  RestoreTS(p);
  p->copies = PETSC_COMM_SELF;
  ProblemSetAhead(p, 0, 0);
  ProblemReleaseTraps(p);
}

PetscErrorCode CallbackEnd(Problem p, Phase outer, TSConvergedReason *reason)
{
  PetscFunctionBegin;
  if (p->holding) ProblemHoldTraps(p);
  if (reason) *reason = p->ts->reason;
  RestoreTS(p);
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Vectors are made beforehand: within a solver for inequalities, a duplicate would get the size of the inactive set from the DM. */
PetscErrorCode EnterSNES(Problem p, State state, PetscReal shift)
{
  PetscFunctionBegin;
  p->through = state;
  p->shift   = shift;
  if (!p->slope) PetscCall(VecDuplicate(p->argument, &p->slope));
  if (!p->rate && p->settings->arkimex) PetscCall(VecDuplicate(p->argument, &p->rate));
  PetscCall(PetscObjectCompose((PetscObject)p->ts, HANDLE_KEY, (PetscObject)p->handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LeaveSNES(Problem p)
{
  return PetscObjectCompose((PetscObject)p->ts, HANDLE_KEY, NULL);
}

static PetscErrorCode Evaluate(Problem p, PetscReal t, Vec U, Vec Udot, Vec F)
{
  const PetscBool shift = (PetscBool)(p->settings->arkimex && p->callbacks.ifunction && p->callbacks.rhsfunction);

  PetscFunctionBegin;
  if (shift && !p->rate) PetscCall(VecDuplicate(p->argument, &p->rate));
  if (shift) PetscCall(TSComputeRHSFunction(p->ts, t, U, p->rate));
  if (shift) PetscCall(VecAYPX(p->rate, -1, Udot));
  PetscCall(TSComputeIFunction(p->ts, t, U, shift ? p->rate : Udot, F, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the problem that has entered the SNES, and the slope that belongs to U. */
static PetscErrorCode CalledBack(TS ts, Vec U, Problem *problem, Vec *Udot)
{
  PetscContainer     handle;
  const PetscScalar *u;
  PetscScalar       *udot;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)ts, HANDLE_KEY, (PetscObject *)&handle));
  PetscCheck(handle, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "TSPARADIAG does not solve with the TS's SNES: call TSStep() or TSComputeIFunction() instead");
  PetscCall(PetscContainerGetPointer(handle, (void **)problem));
  Problem p = *problem;

  p->reached = PETSC_TRUE;
  *Udot      = p->slope;
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayWrite(*Udot, &udot));
  for (PetscInt i = 0; i < p->layout->n; i++) udot[i] = p->through.udot[i] + p->shift * (u[i] - p->through.u[i]);
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(VecRestoreArrayWrite(*Udot, &udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESTSFormFunction_ParaDiag(PETSC_UNUSED SNES snes, Vec U, Vec F, TS ts)
{
  Problem p    = NULL;
  Vec     Udot = NULL;

  PetscFunctionBegin;
  PetscCall(CalledBack(ts, U, &p, &Udot));
  PetscCall(Evaluate(p, p->through.t, U, Udot, F));

  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESTSFormJacobian_ParaDiag(PETSC_UNUSED SNES snes, Vec U, Mat A, Mat P, TS ts)
{
  Problem p    = NULL;
  Vec     Udot = NULL;

  PetscFunctionBegin;
  PetscCall(CalledBack(ts, U, &p, &Udot));
  PetscCall(TSComputeIJacobian(ts, p->through.t, U, Udot, p->shift, A, P, PETSC_FALSE));

  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An application may wrap the function of the TS's SNES, to impose boundary values, say. Each stage then goes through the wrapper. */
static PetscErrorCode EvaluateWrapped(Problem p, State state)
{
  PetscFunctionBegin;
  p->reached = PETSC_FALSE;
  PetscCall(EnterSNES(p, state, 0));
  PetscCall(SNESComputeFunction(p->ts->snes, p->u.vec, p->f.vec));
  PetscCall(LeaveSNES(p));
  PetscCheck(p->reached, PetscObjectComm((PetscObject)p->ts), PETSC_ERR_SUP,
             "TSPARADIAG does not support a function from SNESSetFunction() that does not call SNESTSFormFunction(): give the equation to "
             "TSSetIFunction(), or use -ts_type beuler");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ProblemHasTransient(Problem p)
{
  return p->conserved ? PETSC_TRUE : PETSC_FALSE;
}

PetscErrorCode ProblemTransient(Problem p, const PetscScalar u[], PetscScalar transient[])
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&p->u, u));
  PetscCall(PlaneVecWrite(&p->f, transient));
  PetscCall(PhaseBegin(PHASE_CALLBACK, &outer));
  PetscCall(TSComputeTransientVariable(p->ts, p->u.vec, p->f.vec));
  PetscCall(PhaseEnd(outer));
  PetscCall(PlaneVecRelease(&p->u));
  PetscCall(PlaneVecRelease(&p->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Over a stride as long as the distance between nodes, the difference is no noisier than a stage's own slope. */
PetscErrorCode ConvertSlope(Problem p, State *state)
{
  const PetscInt n = p->rows->n;

  PetscFunctionBegin;
  if (!p->conserved) PetscFunctionReturn(PETSC_SUCCESS);
  PlanesAdd(n, 1, state->u, -p->stride, state->udot, p->conserved);
  PetscCall(ProblemTransient(p, p->conserved, p->conserved + n));
  PetscCall(ProblemTransient(p, state->u, p->conserved));
  PlanesAdd(n, 1 / p->stride, p->conserved, -1 / p->stride, p->conserved + n, p->conserved);
  state->udot = p->conserved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Call(Problem p, State state, PetscScalar f[])
{
  PetscFunctionBegin;
  if (p->second.dm) PetscCall(SecondOrderFunction(p, state.t, state.u, state.udot, f));
  else if (p->callbacks.snesfunction && p->callbacks.snesfunction != SNESTSFormFunction) PetscCall(EvaluateWrapped(p, state));
  else PetscCall(Evaluate(p, state.t, p->u.vec, p->udot.vec, p->f.vec));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemFunction(Problem p, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[],
                               TSConvergedReason *reason)
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&p->u, u));
  PetscCall(PlaneVecRead(&p->udot, udot));
  PetscCall(PlaneVecWrite(&p->f, f));
  PetscCall(CallbackBegin(p, t, &outer));
  PetscCall(CallCatching(p, Call, (State){.t = t, .u = u, .udot = udot}, f));
  PetscCall(CallbackEnd(p, outer, reason));
  PetscCall(PlaneVecRelease(&p->u));
  PetscCall(PlaneVecRelease(&p->udot));
  PetscCall(PlaneVecRelease(&p->f));
  if (!SNESDomainErrorFlag(p->ts->snes)) PetscFunctionReturn(PETSC_SUCCESS);
  p->domainerror = PETSC_TRUE;
  for (PetscInt i = 0; i < p->layout->n; i++) f[i] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No pre-stage hook runs before them under other steppers either. */
PetscErrorCode ProblemIndicators(Problem p, PetscReal t, Vec U, EventValue values[])
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_CALLBACK, &outer));
  PetscCall(EventIndicator(p->ts->event)(p->ts, t, U, values, p->ts->event->ctx));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ProblemTakeDomainError(Problem p)
{
  const PetscBool was = p->domainerror;

  p->domainerror = PETSC_FALSE;
  return was;
}
