/* Decides how long windows and steps are, and how to recover. It hands planes on, and reads none. */
#pragma once

#include "ts/impls/paradiag/solve/solve.h"

typedef struct ControlData *Control;

PetscErrorCode ControlCreate(TS ts, Problem problem, Stages stages, Solver solver, Control *control);
PetscErrorCode ControlDestroy(Control *control);

/* The length of a window that the user has left open */
PetscErrorCode ControlDefaultWindow(TS ts, TimeGrid grid, PetscInt nodes, PetscInt *steps);

/* Solves up to this many steps from the TS's time, with its step size, recovering where it can. The stages must have their start. last may
   be NULL. No active steps are left if all fails. Adds the attempts that fell short to retries. */
PetscErrorCode ControlSolveWindow(Control control, PetscInt steps, const Step *last, PetscInt *retries, Verdict *verdict);

/* A window has ended after some of its steps were served; or one of them was refused by a hook. */
void ControlWindowServed(Control control, PetscInt served, PetscInt computed);
void ControlShorten(Control control, PetscInt steps);

/* The two halves of TSAdaptChoose(): the error of a step for the adaptor, and a review of the next size that it then proposes */
PetscErrorCode ControlEstimate(Control control, PetscInt index, const Step *step, NormType type, PetscInt *order, PetscReal *error);
void           ControlReviewStep(Control control, PetscInt index, PetscBool accepted, PetscReal *next);
