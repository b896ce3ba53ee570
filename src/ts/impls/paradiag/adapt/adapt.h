/* The adaptor, a TSAdapt of the type TSADAPTPARADIAG. It owns all history of step size, nodes and window length: it plans each window,
   retries one that fails, and judges each step. The TS's own adaptor gives it the user's settings. */
#pragma once

#include "ts/impls/paradiag/newton/newton.h"

#define DEFAULT_NODES    3 /* of a fixed step */
#define MAX_CHOSEN_NODES 8 /* under error control */

typedef struct AdaptorData *Adaptor;

/* A step of the window, for the adaptor to judge */
typedef struct {
  PetscInt    index;     /* in the window */
  const Step *last;      /* the one before, or NULL after a restart */
  const Step *step;      /* to be judged */
  PetscBool   hasvalues; /* it lacks them only if AdaptorKnowsError() allows that */

  PetscBool mayend; /* it may end early at an event, on its polynomial */
} Candidate;

typedef struct {
  PetscBool   accept;
  PetscReal   share;   /* of the step that stands: less than 1 if it ends at an event */
  PetscReal   h;       /* of the next step, or of the next attempt at this one */
  PetscInt    nodes;   /* of the next window */
  PetscInt    length;  /* the most steps that it may have, or 0 for any number */
  const char *why;     /* what has set the size */
  PetscReal   nominal; /* the size for later steps, before it is fitted to any stop */

} Decision;

/* The time ranks that have solved a step by themselves, and so can judge it */
typedef struct {
  Problem     problem; /* of this rank's own crew, like the next two */
  Window      window;
  Newton      newton;
  PetscBool   mine; /* this rank is one of them */
  PetscMPIInt root; /* a time rank that is */
} Crew;

PetscErrorCode AdaptorCreate(TS ts, Problem problem, Window window, Newton newton, Adaptor *adaptor);
PetscErrorCode AdaptorDestroy(Adaptor *adaptor);
PetscErrorCode AdaptorView(Adaptor adaptor, PetscViewer viewer);

/* Settles the nodes of the next window, which are those given unless that is PETSC_DECIDE. */
PetscErrorCode AdaptorChooseNodes(Adaptor adaptor, PetscInt given);
PetscInt       AdaptorGetNodes(Adaptor adaptor);

/* The length of a window that the user has left open. The adaptor may be NULL. */
PetscErrorCode AdaptorDefaultLength(Adaptor adaptor, TS ts, TimeGrid grid, PetscInt nodes, PetscInt *steps);

/* Says whether output times are served from the polynomials, and so need not end steps. Unless the TS is within such a polynomial, its
   step is kept from passing a time at which it must end, as one that PETSc's event handler has set may. */
PetscErrorCode AdaptorBeginStep(Adaptor adaptor, PetscBool outputs, PetscBool within);

/* Solves up to this many steps from the TS's time, with its step size, and retries where that may help. The window must have its start.
   last may be NULL. No active steps are left if all fails. Adds the attempts that fell short to retries. */
PetscErrorCode AdaptorSolveWindow(Adaptor adaptor, PetscInt steps, const Step *last, PetscInt *retries, NewtonResult *result);

/* In place of that: makes the window one step that a crew has solved. */
PetscErrorCode AdaptorTakeStep(Adaptor adaptor, const Step *step, Crew crew, NewtonResult result);

/* Fits the size of a step from a later time t to the stops, and says whether it is worth computing now. */
PetscErrorCode AdaptorPlanAhead(Adaptor adaptor, PetscReal t, PetscReal *h, PetscBool *worth);

/* After all has failed under error control: gives the TS a shorter step, unless it has the shortest. */
PetscErrorCode AdaptorShortenStep(Adaptor adaptor, PetscBool *shortened);

/* Judges a step. Without error control the TS's own adaptor does. */
PetscErrorCode AdaptorChoose(Adaptor adaptor, Candidate candidate, PetscBool rejected, Decision *decision);

/* The error of the step that is being judged, or -1 at any other time */
PetscErrorCode AdaptorGetError(Adaptor adaptor, PetscInt *order, PetscReal *error);

/* Whether a step can be judged without its values */
PetscErrorCode AdaptorKnowsError(Adaptor adaptor, PetscInt index, const Step *step, PetscBool *knows);

/* The application may have changed anything since the window was solved. */
void AdaptorForgetErrors(Adaptor adaptor);

/* A window has ended after some of its steps were served. */
PetscErrorCode AdaptorWindowServed(Adaptor adaptor, PetscInt served, PetscInt computed);

/* Limits the next windows to this many steps, for the reason given. */
PetscErrorCode AdaptorShortenWindow(Adaptor adaptor, PetscInt steps, const char why[]);

/* The first output time after t, for steps of about h; infinite if there is none */
PetscErrorCode NextOutputTime(TS ts, PetscReal t, PetscReal h, PetscReal *time);
