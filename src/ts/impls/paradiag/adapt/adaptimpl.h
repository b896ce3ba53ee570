#pragma once

#include "ts/impls/paradiag/adapt/adapt.h"
#include "ts/impls/paradiag/adapt/controller.h"
#include "ts/impls/paradiag/adapt/thresholds.h"

#define MAX_MARKS (4 * MAX_NODES) /* room for the nodes of a few steps */

struct AdaptorData {
  TS           ts;
  TSAdapt      adapt; /* of our type, whose data this is */
  Problem      problem;
  Window       window;
  Newton       newton;
  PetscScalar *work[4]; /* a plane each */

  /* The window at hand */
  NewtonResult result;   /* of its iteration */
  Crew         crew;     /* that has solved it; without a window if all ranks have */
  PetscInt     planned;  /* steps of that attempt */
  PetscInt     room;     /* of the next three arrays */
  PetscReal   *survey;   /* the estimate of each saved step, converged or not; negative where it cannot tell */
  PetscReal   *found;    /* by how many tolerances the samples between its nodes would change each converged step */
  PetscReal   *where;    /* the share of that step at which the worst sample lies */
  PetscBool    surveyed; /* the survey of the converged steps is final */
  PetscBool    sampled;  /* the samples have been taken */
  PetscBool    filtered; /* the iteration's vectors hold the filtered defects */
  PetscReal    bounded;  /* the estimate of a step that has met a bound, or else negative */

  /* The step at hand */
  Candidate candidate; /* has no step unless one is being judged */
  Judgement judgement; /* of it; h is 0 until it is known */
  PetscBool surprise;  /* its estimate is one */
  PetscBool offstart;  /* it has passed only without what its start is off by, so its polynomial is poor */
  Decision  decision;  /* on it */

  /* History */
  Judgement accepted; /* the step before; h is 0 if the present one does not follow it */
  Trouble   trouble;
  DeadBand  band;
  PetscReal nominal; /* the size that the dead band holds */
  PetscReal fitted;  /* what it became, to end at an output time */

  PetscBool outputsserved;    /* see AdaptorBeginStep() */
  PetscReal marks[MAX_MARKS]; /* times at which a rejected step may have seen a feature */
  PetscInt  marked;           /* how many there have been; the oldest is overwritten */
  PetscReal jump;             /* the last time before the jump that was found last */
  PetscInt  forced;           /* steps that have missed the tolerance since the size has been the shortest */
  PetscInt  aims;             /* attempts in a row to end at an event */
  Length    length;
  Guess     guess;  /* constant until a window has shown the problem to be nonlinear */
  PetscBool krylov; /* only Newton-Krylov steps converge with this Jacobian */
  PetscBool failed; /* the last window gave no step */
  struct {
    PetscInt  count;       /* of the next window */
    PetscInt  ceiling;     /* the most that the tolerance is worth; 0 if they are not ours to vary */
    PetscBool given;       /* by the user */
    PetscReal pressure[2]; /* the logarithms of what fewer and more nodes would have gained, summed over the last steps */
  } nodes;
  struct {
    PetscInt windows[MAX_NODES + 1]; /* solved with each number of nodes */
    PetscInt bounded;                /* steps of first order at a bound */
    PetscInt lowered;                /* steps of one node, where no other has converged */
    PetscInt noisy;                  /* windows that have ended at the function's noise */
  } counts;
};

/* Makes up to this many steps active. */
PetscErrorCode PlanWindow(Adaptor a, PetscInt steps);

/* The size that a step of about h from t will have, so that steps end at the final time and at output times */
PetscErrorCode FitStep(Adaptor a, PetscReal t, PetscReal *h);

/* Cuts a step from t that would pass such a time. */
PetscErrorCode KeepBeforeStop(Adaptor a, PetscReal t, PetscReal *h);

/* Whether the window reaches the end of the solve, and so has nowhere to slide */
PetscBool WindowIsLast(Adaptor a);

/* Saves all active steps of a window, converged or not, and compares each with the one before. */
PetscErrorCode Survey(Adaptor a, const Step *last);

/* Sets the judgement of the candidate, from its solution alone. */
PetscErrorCode EstimateError(Adaptor a);

/* By how many estimates a step's polynomial is off at the share s of it */
PetscReal InterpolationError(const Radau *radau, PetscReal s);

/* Whether samples of the function between the nodes have found something in a step with this estimate, and if so at what time */
PetscErrorCode FindFeature(Adaptor a, PetscInt index, PetscReal estimate, PetscBool *found, PetscReal *time);

/* Every later step that holds this time samples the function there. */
void Mark(Adaptor a, PetscReal t);

/* If the application's data jump within the step that has just failed or been rejected, sets the size that ends just before that. */
PetscErrorCode AimAtJump(Adaptor a, PetscReal *next);

/* The share of a step at which it must end, so that PETSc's handler sees each event; 1 if it need not */
PetscErrorCode FindEvent(Adaptor a, const Step *step, PetscReal *share);

/* After the last step of a window, whose iteration allows a step of convergent: may change the nodes, and the next size h with them. */
PetscErrorCode VaryNodes(Adaptor a, PetscReal convergent, PetscReal *h);

/* How many blocks the ranks had better solve at once than share */
PetscErrorCode UsefulGroups(TS ts, TimeGrid grid, PetscInt *groups);

static inline PetscReal UsualOptimism(Adaptor a)
{
  return Optimism(ProblemTolerance(a->problem), a->window->radau->nodes);
}
