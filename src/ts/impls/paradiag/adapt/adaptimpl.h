#pragma once

#include "ts/impls/paradiag/adapt/adapt.h"

#define FAINT 1e-3 /* an estimate below this may be the iteration's error, and shows no trend */

struct AdaptorData {
  TS      ts;
  Problem problem;
  Newton  solver;
  Window  window;

  /* How long the next window may be: it shrinks after trouble, and grows again ever more warily if that keeps failing. */
  PetscInt  limit, streak, patience;
  PetscBool grown, cutshort;

  struct {
    PetscInt  count, ceiling;         /* of the next window, and the most that the tolerance is worth; 0 if they are not ours to vary */
    PetscInt  windows[MAX_NODES + 1]; /* solved with each count */
    PetscBool given;
    PetscReal pressure; /* the sum of the logarithms by which the error has limited the step more than the iteration has */
  } nodes;

  /* Of a window that slides: the estimates of its leading steps, which the stages hold. Those after the active ones have not converged. */
  struct {
    PetscReal  *estimates;
    PetscInt    room, count, planned, iterations;
    PetscBool   stops;           /* the planned steps reach an output time or the end */
    PetscBool   current, enough; /* the estimates of the active steps are final; the iteration was ended early */
    const Step *last;
  } ahead;

  struct {
    PetscInt  bounded, lowered; /* steps of first order: at a bound, and where no other has converged */
    PetscBool pending;          /* the present step has met a bound, */
    PetscReal error;            /* and this is its estimate */
  } euler;

  Guess     guess;
  PetscBool newton, failed; /* only Newton-Krylov steps converge with this Jacobian; the last window gave no step */

  PetscReal rate;            /* of the last window's iteration, */
  PetscBool fresh;           /* and whether that began with a new Jacobian */
  PetscReal estimate, error; /* of the last step, and the error that the adaptor was told */
  PetscReal forgone;         /* the steps that holding the size has cost */
  struct {
    PetscReal end, longest;   /* of the first step that was rejected, until the time has passed it */
    PetscReal t, h, estimate; /* of the last */
  } rejected;
  struct {
    PetscInt  nodes;
    PetscReal h, estimate, error; /* h is 0 if the present step does not follow it */
  } accepted;                     /* the last */
};

/* Makes up to this many steps active. */
PetscErrorCode PlanWindow(Adaptor c, PetscInt steps);

/* The next time at which a step of about h from t must end; infinite if none must */
PetscErrorCode NextStop(TS ts, PetscReal t, PetscReal h, PetscReal *stop);

/* Shortens steps from t that would reach such a time within a window, so that they all have one size. */
PetscErrorCode FitToStop(Adaptor c, PetscReal t, PetscReal *h);

/* lookahead.c */
PetscErrorCode BeginSliding(Adaptor c, const Step *last, Attempt *attempt);
PetscBool      CanResume(Adaptor c, const Step *last);
void           LookAhead(Adaptor c, PetscInt index, PetscBool accepted, PetscReal *next);

/* stepsize.c. The first is the factor by which the estimate of a smooth step exceeds its error. */
PetscReal UsualOptimism(Adaptor c);
PetscReal DiscountFaint(Adaptor c, PetscReal error, PetscInt order);

/* Keeps the next step short enough for the iteration, and notes which of the two limits binds. */
void ReviewOrder(Adaptor c, PetscInt index, PetscReal *next);

/* How many blocks the ranks had better solve at once than share */
PetscErrorCode UsefulGroups(TS ts, TimeGrid grid, PetscInt *groups);
