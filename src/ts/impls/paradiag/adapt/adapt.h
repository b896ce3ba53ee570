/* Decides how long windows and steps are, and how to recover. It hands planes on, and reads none. */
#pragma once

#include "ts/impls/paradiag/newton/newton.h"

#define DEFAULT_NODES    3 /* of a fixed step */
#define MAX_CHOSEN_NODES 8

typedef struct AdaptorData *Adaptor;

PetscErrorCode AdaptorCreate(TS ts, Problem problem, Window window, Newton solver, Adaptor *control);
PetscErrorCode AdaptorDestroy(Adaptor *control);

/* Settles the nodes of the next window, which are those given unless that is PETSC_DECIDE. */
PetscErrorCode AdaptorChooseNodes(Adaptor control, PetscInt given);
PetscInt       AdaptorGetNodes(Adaptor control);
PetscBool      AdaptorChoosesNodes(Adaptor control); /* which may be NULL */
PetscErrorCode AdaptorViewNodes(Adaptor control, PetscViewer viewer);
PetscErrorCode AdaptorViewOrder(Adaptor control, PetscViewer viewer); /* the steps that have had a lower one */

/* The length of a window that the user has left open, for nodes that are fixed or chosen here */
PetscErrorCode AdaptorDefaultWindow(TS ts, TimeGrid grid, PetscInt nodes, PetscBool chosen, PetscInt *steps);

/* Solves up to this many steps from the TS's time, with its step size, recovering where it can. The stages must have their start. last may
   be NULL. No active steps are left if all fails. Adds the attempts that fell short to retries. */
PetscErrorCode AdaptorSolveWindow(Adaptor control, PetscInt steps, const Step *last, PetscInt *retries, Verdict *verdict);

/* Keeps the step after the TS's present one from passing an output time. */
PetscErrorCode AdaptorFitStep(TS ts, PetscReal *next);

/* A window has ended after some of its steps were served; or one of them was refused by a hook. */
void AdaptorWindowServed(Adaptor control, PetscInt served, PetscInt computed);
void AdaptorShorten(Adaptor control, PetscInt steps);

/* Whether the error of a step is settled without its values. That ends when the application may have changed anything. */
PetscErrorCode AdaptorKnowsError(Adaptor control, PetscInt index, const Step *step, PetscBool *knows);
void           AdaptorForgetErrors(Adaptor control);

/* The two halves of TSAdaptChoose(): the error of a step for the adaptor, and a review of the next size that it then proposes */
PetscErrorCode AdaptorEstimate(Adaptor control, PetscInt index, const Step *last, const Step *step, NormType type, PetscInt *order,
                               PetscReal *error);
PetscErrorCode AdaptorReviewStep(Adaptor control, PetscInt index, PetscBool accepted, PetscReal *next);
