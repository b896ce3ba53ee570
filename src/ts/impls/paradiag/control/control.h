/* Decides how long windows and steps are, and how to recover. It hands planes on, and reads none. */
#pragma once

#include "ts/impls/paradiag/solve/solve.h"

#define DEFAULT_NODES    3 /* of a fixed step */
#define MAX_CHOSEN_NODES 8

typedef struct ControlData *Control;

PetscErrorCode ControlCreate(TS ts, Problem problem, Stages stages, Solver solver, Control *control);
PetscErrorCode ControlDestroy(Control *control);

/* Settles the nodes of the next window, which are those given unless that is PETSC_DECIDE. */
PetscErrorCode ControlChooseNodes(Control control, PetscInt given);
PetscInt       ControlGetNodes(Control control);
PetscBool      ControlChoosesNodes(Control control); /* which may be NULL */
PetscErrorCode ControlViewNodes(Control control, PetscViewer viewer);
PetscErrorCode ControlViewOrder(Control control, PetscViewer viewer); /* the steps that have had a lower one */

/* The length of a window that the user has left open, for nodes that are fixed or chosen here */
PetscErrorCode ControlDefaultWindow(TS ts, TimeGrid grid, PetscInt nodes, PetscBool chosen, PetscInt *steps);

/* Solves up to this many steps from the TS's time, with its step size, recovering where it can. The stages must have their start. last may
   be NULL. No active steps are left if all fails. Adds the attempts that fell short to retries. */
PetscErrorCode ControlSolveWindow(Control control, PetscInt steps, const Step *last, PetscInt *retries, Verdict *verdict);

/* Keeps the step after the TS's present one from passing an output time. */
PetscErrorCode ControlFitStep(TS ts, PetscReal *next);

/* A window has ended after some of its steps were served; or one of them was refused by a hook. */
void ControlWindowServed(Control control, PetscInt served, PetscInt computed);
void ControlShorten(Control control, PetscInt steps);

/* Whether the error of a step is settled without its values. That ends when the application may have changed anything. */
PetscErrorCode ControlKnowsError(Control control, PetscInt index, const Step *step, PetscBool *knows);
void           ControlForgetErrors(Control control);

/* The two halves of TSAdaptChoose(): the error of a step for the adaptor, and a review of the next size that it then proposes */
PetscErrorCode ControlEstimate(Control control, PetscInt index, const Step *last, const Step *step, NormType type, PetscInt *order,
                               PetscReal *error);
PetscErrorCode ControlReviewStep(Control control, PetscInt index, PetscBool accepted, PetscReal *next);
