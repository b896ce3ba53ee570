/* The decisions of the iteration, as functions of plain numbers */
#pragma once

#include "sys/compat.h"

typedef enum {
  NEWTON_SIMPLIFIED, /* with one frozen Jacobian */
  NEWTON_KRYLOV,     /* with that of every stage, preconditioned by the frozen one */
  NEWTON_DAMPED      /* the same with a line search, a new preconditioner at every iterate, and wherever they lead */
} NewtonMethod;

typedef enum {
  NEWTON_ITERATING,
  NEWTON_CONVERGED,          /* as many steps as were asked for are within the tolerance */
  NEWTON_CONVERGED_NOISE,    /* what is left of the residual has been measured as the function's noise */
  NEWTON_CONVERGED_FIELDS,   /* it is within the tolerance of each field as a whole */
  NEWTON_DIVERGED_GROWTH,    /* the corrections grow */
  NEWTON_DIVERGED_STALL,     /* nothing falls any more */
  NEWTON_DIVERGED_WANDERING, /* new Jacobians follow the iterates, which still do not close in */
  NEWTON_DIVERGED_ITS,       /* the iterations have run out */
  NEWTON_DIVERGED_FUNCTION,  /* it is not finite in the first step, or asks to stop */
  NEWTON_DIVERGED_LINEAR,    /* a linear solve has failed */
  NEWTON_DIVERGED_NEGATIVE   /* the root is below zero in a field that has always been positive */
} NewtonReason;

extern const char *const NewtonReasons[];

static inline PetscBool NewtonHasConverged(NewtonReason reason)
{
  return (PetscBool)(reason > NEWTON_ITERATING && reason < NEWTON_DIVERGED_GROWTH);
}

/* Maxima over space for one stage. For the steps up to one, the residuals are summed and the rest are maxima. */
typedef struct {
  PetscReal residual;   /* as a change of the solution */
  PetscReal bound;      /* that over the tolerance */
  PetscReal excess;     /* the same, of its part above round-off */
  PetscReal correction; /* the last */
  PetscReal change;     /* that over the tolerance */
  PetscReal size;       /* of the solution */
  PetscReal onfloors;   /* see WeightsRestOnFloors() */
  PetscReal doubt;      /* the worst ProbeOutcome that has mattered */
  PetscReal stop, fail; /* a TSConvergedReason that the application has set, by its sign */
} Norms;

/* Of one attempt */
typedef struct {
  NewtonMethod method;
  PetscBool    monotone;    /* the corrections must fall from the start, as they do in a single step of an ODE */
  PetscBool    onestage;    /* a Jacobian at the iterate is exact */
  PetscBool    guarded;     /* against other roots than the nearest */
  PetscBool    slides;      /* the window gets a new Jacobian soon anyway */
  PetscInt     maxit;       /* the limit of the next field */
  PetscInt     iterations;  /* so far */
  PetscInt     corrections; /* since the Jacobian last changed */
  PetscInt     renewals;    /* of the Jacobian */
  PetscInt     stalls;      /* in a row */
  PetscReal    rate;        /* of the last two corrections */
  PetscReal    change;      /* the last correction over the tolerance */
  PetscReal    smallest;    /* correction with this Jacobian */
  PetscReal    nearest;     /* of the distances with it: the larger of that change and the excess of the residual */
  PetscReal    price;       /* of a new Jacobian, in rounds */
  PetscBool    driven;      /* the last correction has followed the window's start, which is still moving */
  PetscBool    grown;       /* the last correction is too far above the smallest */
  PetscBool    exploded;    /* so is the distance, by far: a small unknown can blow up within the noise of a large one */
  PetscBool    stiffer;     /* the last correction has raised the residual by far, as beyond a switch to a stiff branch */
  PetscBool    small;       /* it could be noise */
  PetscBool    fresh;       /* the Jacobian was taken in this attempt */
  PetscBool    stale;       /* the function has been seen to respond far less than it says */
} Progress;

/* The ratios of successive corrections */
typedef struct {
  PetscReal product; /* of them all, unless there is none */
  PetscInt  count;   /* how many there are */
  PetscReal opening; /* that of the first two corrections, or 0 */
} Rate;

void RateAdd(Rate *rate, PetscReal ratio, PetscBool opening);

/* Their geometric mean, or half of the opening if that is worse, since a longer step diverges there first. It is 0 without any. */
PetscReal RateOf(Rate rate);

/* Whether the residual bounds the error within the tolerance, even times what the last correction has shown growing modes to add */
PetscBool ResidualPasses(Norms now, Norms before);

/* Whether the corrections to come are within the tolerance, and so is the residual above its round-off, in which a slow mode would show.
   rate is that of the corrections, or 1 if it is unknown. */
PetscBool CorrectionsPass(PetscReal change, PetscReal rate, PetscReal excess);

/* Forgets what was measured with another Jacobian or on other steps. */
void ProgressRestart(Progress *progress);

/* Adds an iteration, with the norms of the window after it and before it. */
void ProgressRecord(Progress *progress, Norms now, Norms before);

/* Why the attempt must end, if it must */
NewtonReason ProgressFailure(const Progress *progress);

/* Why it needs a new Jacobian, or NULL */
const char *ProgressRenewal(const Progress *progress);

/* The reduction to ask of a linear solve: no more than the tolerance needs, at this distance from it, or than the nonlinearity allows */
PetscReal ForcingTerm(PetscReal distance, PetscReal allowed);

/* What the nonlinearity allows, after a solve that was asked for one reduction has given another */
PetscReal AllowedReduction(PetscReal allowed, PetscReal asked, PetscReal given);
