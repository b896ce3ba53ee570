/* The iteration U -= C^-1 R(U) on the true residual, and when it asks for a new Jacobian. */
#include "ts/impls/paradiag/window.h"

#define MAX_RENEWALS       2 /* of the Jacobian within a window */
#define MAX_STALLS         3
#define REFINING_REDUCTION 1e-3 /* asked of a linear solve when only small fields are left */

/* Roughly what setting up the blocks costs, in iterations */
static PetscReal SetUpCost(const Window *w)
{
  return PetscMin(3 + PetscSqrtReal((PetscReal)w->size) / 8, 30);
}

static PetscErrorCode Monitor(const Window *w, const Convergence *c)
{
  const AlphaCircState *state     = AlphaCircGetState(w->pc);
  char                  moved[64] = "";

  PetscFunctionBegin;
  if (!w->settings->monitor) PetscFunctionReturn(PETSC_SUCCESS);
  if (state->alpha != state->asked) PetscCall(PetscSNPrintf(moved, sizeof(moved), " (moved from defective %.6e)", (double)state->asked));
  PetscCall(PetscPrintf(w->grid.all,
                        "  ParaDiag window %" PetscInt_FMT " (%" PetscInt_FMT " steps from time %g) iteration %" PetscInt_FMT
                        ": alpha %.6e%s residual %.3e correction %.3e\n",
                        w->number, w->active, (double)w->t[0], c->iteration, (double)state->alpha, moved, (double)c->residual,
                        (double)c->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Also measures the residual again if the Jacobian has changed, because its weights come from there. */
static PetscErrorCode Renew(Window *w, Convergence *c, PetscBool *changed)
{
  const Convergence before = *c;

  PetscFunctionBegin;
  PetscCall(JacobianUpdate(w, changed));
  if (!*changed) PetscFunctionReturn(PETSC_SUCCESS);
  w->baseline = w->excess = 0;
  PetscCall(WindowMeasure(w));
  ConvergenceStart(w, c);
  c->iteration = before.iteration;
  c->first     = PetscMax(c->first, before.residual > 0 ? c->residual * before.first / before.residual : 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(Window *w, JacobianPolicy policy, Convergence *c)
{
  PetscBool changed;

  PetscFunctionBegin;
  w->number++;
  w->jacobian.fresh = w->domainerror = w->estimated = PETSC_FALSE;
  if (policy != JACOBIAN_KEEP || !WindowHasBlocksFor(w, w->h) || (PetscReal)w->excess > SetUpCost(w)) {
    PetscCall(JacobianUpdate(w, &changed));
    w->baseline = w->excess = 0;
  } else PetscCall(DifferencesRebase(w));
  w->beganfresh = w->jacobian.fresh;
  PetscCall(WindowMeasure(w));
  w->startsize = w->norms[0].size; /* of the guess, now over all ranks */
  ConvergenceStart(w, c);
  if (w->active) PetscCall(AlphaCircBeginIteration(w->pc, w->onesweep, w->scale[0], c->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No more than the tolerance needs, and little more than the nonlinearity allows */
static PetscReal WantedReduction(const Window *w, const Convergence *c)
{
  return PetscMax(w->tolerance[w->active - 1] / c->residual, w->rate) / 10;
}

static PetscReal IterationsLeft(const Window *w, const Convergence *c)
{
  const PetscReal tolerance = PetscMax(w->tolerance[0], PETSC_MACHINE_EPSILON * w->scale[0]);

  if (c->rate >= 1) return INFINITY;
  return c->rate > 0 && c->correction > tolerance ? PetscLogReal(tolerance / c->correction) / PetscLogReal(c->rate) : 0;
}

typedef struct {
  PetscInt  renewals, sincerenewal, stalls;
  PetscReal smallest, smallestlag; /* of the corrections, and of the small fields */
  PetscBool refining;              /* only the small fields have yet to converge */
} History;

static PetscBool SmallFieldsGain(const Convergence *c, const History *history)
{
  return (PetscBool)(c->lag > 1 && c->lag < 0.9 * history->smallestlag);
}

static PetscBool IsHopeless(const Window *w, JacobianPolicy policy, const Convergence *c, History *history)
{
  const PetscInt  patience  = w->jacobian.fresh ? MAX_STALLS : 1;
  const PetscBool searching = (PetscBool)(policy == JACOBIAN_NEWTON && c->reduction < 0.95); /* a line search takes short steps at first */
  const PetscBool shrinking = (PetscBool)(c->correction < 0.9 * history->smallest && PetscAbsReal(c->reduction - 1) > 0.01);
  const PetscBool gaining   = SmallFieldsGain(c, history);

  if (gaining) history->smallestlag = c->lag;
  history->stalls   = searching || shrinking || gaining ? 0 : history->stalls + 1;
  history->smallest = PetscMin(history->smallest, c->correction);
  if (c->iteration >= w->settings->maxit) return PETSC_TRUE;
  /* Near round-off the corrections wander, and the tests for stagnation need a few more to tell */
  if (c->correction <= PETSC_SQRT_MACHINE_EPSILON * PetscMax(w->scale[0], w->largest))
    return (PetscBool)(history->stalls >= 2 * MAX_STALLS);
  return (PetscBool)(history->stalls >= patience || (policy != JACOBIAN_NEWTON && c->correction > 100 * history->smallest));
}

static PetscBool WantsRenewal(const Window *w, JacobianPolicy policy, const Convergence *c, const History *history)
{
  if (policy == JACOBIAN_NEWTON) return PETSC_TRUE;
  if (history->renewals >= MAX_RENEWALS || history->sincerenewal < 2 || history->stalls > (w->jacobian.fresh ? 0 : 1)) return PETSC_FALSE;
  return (PetscBool)(IterationsLeft(w, c) > 2 * SetUpCost(w));
}

/* Keeps an old Jacobian until the iterations that it has cost would have paid for a new one. */
static void Account(Window *w, PetscInt64 applications)
{
  if (!w->baseline || applications < w->baseline) w->baseline = applications;
  w->excess += applications - w->baseline;
}

PetscErrorCode WindowIterate(Window *w, JacobianPolicy policy)
{
  const PetscInt64 before  = AlphaCircGetState(w->pc)->applications;
  History          history = {.smallest = INFINITY, .smallestlag = INFINITY};
  Convergence      c;
  PetscBool        done, changed, stuck;

  PetscFunctionBegin;
  PetscCall(Begin(w, policy, &c));
  while (w->active && !c.finished) {
    const PetscReal wanted = history.refining ? REFINING_REDUCTION : WantedReduction(w, &c);
    /* The differences and the line search of a Newton step see only the large fields */
    const PetscBool newton = (PetscBool)((w->settings->newton || policy == JACOBIAN_NEWTON) && !history.refining);

    PetscCall(WindowCorrect(w, newton, wanted, &done));
    if (!done) break;
    PetscCall(WindowMeasure(w));
    if (!w->active) break;
    ConvergenceAdvance(w, &c);
    ConvergenceJudge(w, &c);
    PetscCall(Monitor(w, &c));
    w->ts->snes_its++;
    history.sincerenewal++;
    changed = PETSC_FALSE;
    if (c.doubtful) PetscCall(ConvergenceVerify(w, &c));
    history.refining = (PetscBool)(c.converged == w->active);
    PetscCall(FieldsJudge(w, &c));
    stuck = (PetscBool)(c.lag > 1 && !SmallFieldsGain(&c, &history)); /* by noise, or by an old Jacobian */
    if (stuck && w->jacobian.fresh) FieldsAllowNoise(w, PETSC_FALSE, &c);
    history.refining = (PetscBool)(history.refining && c.lag > 1);
    if ((c.doubtful || stuck) && !w->jacobian.fresh) PetscCall(Renew(w, &c, &changed));
    if (c.finished || (!changed && IsHopeless(w, policy, &c, &history))) break;
    if (!changed) w->rate = c.reduction > 5 * wanted ? PetscMin(c.reduction, 0.1) : 0;
    if (!changed && WantsRenewal(w, policy, &c, &history)) {
      PetscCall(Renew(w, &c, &changed));
      history.renewals++;
    }
    if (changed && policy != JACOBIAN_NEWTON)
      history = (History){.renewals = history.renewals, .smallest = INFINITY, .smallestlag = INFINITY};
  }
  /* The last resort for a small field that even Newton's method cannot improve: a function such as 1 - exp(u) hides its round-off */
  if (w->active && c.lag > 1 && policy == JACOBIAN_NEWTON) FieldsAllowNoise(w, PETSC_TRUE, &c);
  ConvergenceKeepLeading(w, &c);
  if (w->active) w->largest = PetscMax(w->largest, w->scale[0]);
  w->applications = AlphaCircGetState(w->pc)->applications - before;
  w->ts->ksp_its += (PetscInt)w->applications;
  Account(w, w->applications);
  PetscFunctionReturn(PETSC_SUCCESS);
}
