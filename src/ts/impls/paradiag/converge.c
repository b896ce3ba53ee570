/* Decides which steps have converged, without a round of block solves that only confirms it. docs/method.md explains the tests. */
#include "ts/impls/paradiag/window.h"

#define AT_ROUNDOFF   (8 * PETSC_MACHINE_EPSILON)
#define NEAR_ROUNDOFF (1e4 * PETSC_MACHINE_EPSILON)
#define STEEP_DECAY   1e4
#define STALLED       0.9

static StageNorms StepNorms(const Window *w, PetscInt step)
{
  const StageNorms *stage = PLANE(w->norms, step, w->radau->nodes);
  StageNorms        sum   = {.size = step ? stage[-1].size : w->startsize};

  for (PetscInt m = 0; m < w->radau->nodes; m++) {
    sum.error += w->radau->weight[m + 1] * stage[m].error;
    sum.roundoff   = PetscMax(sum.roundoff, stage[m].roundoff);
    sum.size       = PetscMax(sum.size, stage[m].size);
    sum.correction = PetscMax(sum.correction, stage[m].correction);
  }
  return sum;
}

/* A step's scale is the largest size from its start on. The tolerance is relative to all the steps, but it follows a steep decay. */
static void SetTolerances(Window *w, PetscInt steps)
{
  const WindowSettings *settings = w->settings;

  for (PetscInt l = steps - 1; l >= 0; l--) w->scale[l] = PetscMax(StepNorms(w, l).size, l + 1 < steps ? w->scale[l + 1] : 0);
  for (PetscInt l = 0; l < steps; l++) {
    w->tolerance[l] = settings->rtol * PetscMin(w->scale[0], STEEP_DECAY * w->scale[l]) + settings->atol;
    if (w->errorcontrol > 0) w->tolerance[l] = settings->rtolchosen ? PetscMin(w->tolerance[l], w->errorcontrol) : w->errorcontrol;
  }
}

static void Summarize(Window *w, Convergence *c)
{
  c->residual = c->correction = 0;
  for (PetscInt l = 0; l < w->active; l++) {
    const StageNorms step = StepNorms(w, l);

    c->residual += step.error;
    c->correction = PetscMax(c->correction, step.correction);
  }
  SetTolerances(w, w->active);
}

void ConvergenceStart(Window *w, Convergence *c)
{
  *c = (Convergence){0};
  Summarize(w, c);
  c->first    = c->residual;
  c->finished = (PetscBool)(c->residual == 0);
  if (c->finished) c->converged = w->active;
}

void ConvergenceAdvance(Window *w, Convergence *c)
{
  const PetscReal correction = c->correction;

  c->previous = c->residual;
  c->verified = PETSC_FALSE;
  Summarize(w, c);
  c->reduction   = c->previous > 0 ? c->residual / c->previous : 1;
  c->contraction = c->iteration++ && correction > 0 ? c->correction / correction : INFINITY;
  c->rate        = c->contraction < INFINITY ? PetscMax(c->reduction, c->contraction) : c->reduction;
}

/* Over the steps up to one */
typedef struct {
  PetscReal error, aboveroundoff; /* sums of the scaled residuals: of all steps, and of those not at round-off */
  PetscReal roundoff, correction; /* maxima */
} Leading;

/* The tests that rest on the corrections. A Jacobian that is far too stiff would make those small, and so fool them. */
static PetscBool CorrectionsPass(const Window *w, const Convergence *c, PetscInt l, Leading leading)
{
  const PetscReal tolerance = w->tolerance[l], alpha = AlphaCircGetState(w->pc)->alpha;
  const PetscBool quiet = (PetscBool)(leading.aboveroundoff <= tolerance), stalled = (PetscBool)(c->iteration > 1 && c->rate >= STALLED);

  /* Round-off hides how far the residual would have fallen, but the last two corrections still tell */
  if (quiet && leading.correction * PetscMax(PetscMin(c->reduction, 100 * c->contraction), alpha) <= tolerance) return PETSC_TRUE;
  /* An inexact block solver can lose part of the residual altogether, and then only the corrections vanish */
  if (c->iteration > 1 && c->rate < STALLED && leading.correction * PetscMax(c->rate / (1 - c->rate), 0.01) <= tolerance) return PETSC_TRUE;
  if (stalled && quiet && leading.correction <= PETSC_SQRT_MACHINE_EPSILON * w->scale[l]) return PETSC_TRUE;
  if (c->reduction >= 0.5 && leading.roundoff <= NEAR_ROUNDOFF * w->scale[0] && leading.correction <= tolerance) return PETSC_TRUE;

  /* A function such as 1 - exp(u) keeps its absolute round-off while the solution dies away */
  return (PetscBool)(stalled && c->iteration > 2 && STEEP_DECAY * w->scale[l] >= w->scale[0] &&
                     leading.roundoff <= NEAR_ROUNDOFF * w->largest && leading.correction <= 100 * PETSC_MACHINE_EPSILON * w->largest);
}

/* The stopping rule of the paper's Algorithm 2, which its schedule must meet as well */
static PetscBool ScheduleIsDone(const Window *w, const Convergence *c)
{
  const PetscReal bound = AlphaCircGetState(w->pc)->bound, tolerance = w->tolerance[w->active - 1];

  return (PetscBool)(bound <= tolerance || w->norms[w->active * w->radau->nodes - 1].correction <= tolerance || c->rate >= STALLED);
}

/* How many of the first steps pass, and how many would if the Jacobian were verified */
static PetscInt CountPassing(Window *w, const Convergence *c, PetscInt steps, PetscInt *plausible)
{
  const PetscReal gain       = c->previous > 0 ? PetscMax(1, c->correction / c->previous) : 1; /* growing modes, constraints */
  const PetscBool progressed = (PetscBool)(c->residual <= c->first / 2);
  Leading         leading    = {0};
  PetscInt        l, trusted = steps;

  SetTolerances(w, steps);
  for (l = 0; l < steps; l++) {
    const StageNorms step = StepNorms(w, l);

    leading.error += step.error;
    if (step.roundoff > AT_ROUNDOFF * step.size) leading.aboveroundoff += step.error;
    leading.roundoff   = PetscMax(leading.roundoff, step.roundoff);
    leading.correction = PetscMax(leading.correction, step.correction);
    if (progressed && gain * leading.error <= w->tolerance[l]) continue;
    if (!CorrectionsPass(w, c, l, leading)) break;
    if (!c->verified && !(progressed && leading.error <= 10 * w->tolerance[l])) trusted = PetscMin(trusted, l);
  }
  *plausible = l;
  return PetscMin(l, trusted);
}

void ConvergenceJudge(Window *w, Convergence *c)
{
  PetscInt plausible;

  c->converged = CountPassing(w, c, w->active, &plausible);
  c->doubtful  = (PetscBool)(plausible == w->active && c->converged < w->active);
  c->finished  = (PetscBool)(c->converged == w->active && ScheduleIsDone(w, c));
}

/* Steps that have diverged must not lend their size to the tolerance of those before them. */
void ConvergenceKeepLeading(Window *w, const Convergence *c)
{
  PetscInt passing = PetscMin(c->converged, w->active), plausible;

  while (passing < w->active) {
    w->active = passing;
    passing   = CountPassing(w, c, w->active, &plausible);
  }
}
