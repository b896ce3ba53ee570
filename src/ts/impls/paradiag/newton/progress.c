#include "ts/impls/paradiag/newton/progress.h"
#include "ts/impls/paradiag/newton/thresholds.h"

const char *const NewtonReasons[] = {"iterating",
                                     "converged",
                                     "converged to the function's noise",
                                     "converged in each field as a whole",
                                     "the corrections grow",
                                     "the iteration stalls",
                                     "the iterates wander",
                                     "the iterations have run out",
                                     "the function is not finite or asks to stop",
                                     "a linear solve has failed",
                                     "the root is negative"};

void RateAdd(Rate *rate, PetscReal ratio, PetscBool opening)
{
  rate->product = rate->count++ ? rate->product * ratio : ratio;
  if (opening) rate->opening = ratio;
}

PetscReal RateOf(Rate rate)
{
  return rate.count ? PetscMax(PetscPowReal(rate.product, 1 / (PetscReal)rate.count), CLOSING_IN * rate.opening) : 0;
}

PetscBool ResidualPasses(Norms now, Norms before)
{
  return (PetscBool)(now.bound <= CLOSING_IN * before.bound && now.bound <= 1 && now.bound * now.change <= before.bound);
}

PetscBool CorrectionsPass(PetscReal change, PetscReal rate, PetscReal excess)
{
  return (PetscBool)(excess <= 1 && change * (rate < CLOSING_IN ? rate / (1 - rate) : 1) <= 1);
}

void ProgressRestart(Progress *p)
{
  p->smallest = p->nearest = INFINITY;
  p->stalls                = 0;
}

void ProgressRecord(Progress *p, Norms now, Norms before)
{
  const PetscReal distance = PetscMax(now.change, now.excess);
  const PetscReal limit    = !p->monotone ? MAX_GROWTH : p->method == NEWTON_SIMPLIFIED ? 1 : CLOSING_IN;

  if (p->driven) ProgressRestart(p);
  p->iterations++;
  p->rate     = p->corrections++ ? PetscMin(1, now.change / before.change) : 1;
  p->change   = now.change;
  p->grown    = (PetscBool)(now.correction > limit * p->smallest);
  p->exploded = (PetscBool)(p->monotone && distance > MAX_GROWTH * PetscMax(p->nearest, 1));
  p->stiffer  = (PetscBool)(p->monotone && now.correction <= now.size && now.excess > MAX_GROWTH * PetscMax(before.bound, 1));
  p->stalls   = now.correction < GAIN * p->smallest || distance < GAIN * p->nearest ? 0 : p->stalls + 1;
  p->smallest = PetscMin(p->smallest, now.correction);
  p->nearest  = PetscMin(p->nearest, distance);
}

/* The first correction may have carried the only stage across a switch. */
static PetscBool MayHaveSwitched(const Progress *p)
{
  return (PetscBool)(p->onestage && p->grown && !p->renewals);
}

NewtonReason ProgressFailure(const Progress *p)
{
  if (p->grown && (!p->small || p->exploded) && p->method != NEWTON_DAMPED && !MayHaveSwitched(p)) return NEWTON_DIVERGED_GROWTH;
  if (p->stalls >= MAX_STALLS) return NEWTON_DIVERGED_STALL;
  if (p->guarded && p->monotone && p->renewals && p->rate > CLOSING_IN && !p->small && ProgressRenewal(p)) return NEWTON_DIVERGED_WANDERING;
  return p->iterations >= p->maxit ? NEWTON_DIVERGED_ITS : NEWTON_ITERATING;
}

/* A new Jacobian is taken to halve the iterations still to come, and each one that has not helped doubles its price. */
const char *ProgressRenewal(const Progress *p)
{
  if (p->method == NEWTON_DAMPED) return "the iterate has moved";
  if (MayHaveSwitched(p)) return "the corrections grow";
  if (p->stiffer && !p->renewals) return "the function responds more than it says";
  if (p->stale && !p->fresh) return "the function responds less than it says";
  if (p->stalls && !p->fresh) return "the iteration stalls";
  if (p->rate >= 1 || p->driven || (p->slides && p->corrections < SLIDE_PATIENCE)) return NULL;
  const PetscReal left = -PetscLogReal(PetscMax(p->change, 1)) / PetscLogReal(p->rate);

  return left / 2 > p->price * PetscPowRealInt(2, p->renewals) ? "the iteration is slow" : NULL;
}

PetscReal ForcingTerm(PetscReal distance, PetscReal allowed)
{
  return PetscMin(PetscMax(1 / distance, allowed), 1) / SOLVE_MARGIN;
}

/* A reduction that the solve has limited says only that the nonlinearity allows more. */
PetscReal AllowedReduction(PetscReal allowed, PetscReal asked, PetscReal given)
{
  return given > asked ? given : PetscMin(allowed, given) / SOLVE_MARGIN;
}
