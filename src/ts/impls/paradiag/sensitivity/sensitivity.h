/* Tangents, adjoints and cost integrals of collocation steps, a window at a time. docs/sensitivities.md explains them. */
#pragma once

#include "ts/impls/paradiag/newton/newton.h"

typedef struct SensitivityData *Sensitivity;

/* The window and the linear solver are those of the forward solve. */
PetscErrorCode SensitivityCreate(TS ts, Problem problem, Window window, LinearSolver linear, Sensitivity *sensitivity);
PetscErrorCode SensitivityDestroy(Sensitivity *sensitivity);

/* Keeps what a trajectory does not, of the step that the TS is about to count: index is its place in its window. */
PetscErrorCode SensitivityRecord(Sensitivity sensitivity, const Step *last, const Step *step, PetscInt index);

/* The number that the TS had before the last step that was recorded */
PetscInt SensitivityGetStepNumber(Sensitivity sensitivity);

/* Gives the TS the time and the size that its present step had in the forward solve. */
PetscErrorCode SensitivityRecall(Sensitivity sensitivity);

/* Takes the last step back out of the forward sensitivities and the cost integrals. */
PetscErrorCode SensitivityRollBack(Sensitivity sensitivity);

/* Adds the last step to the integrals of TSCreateQuadratureTS(). */
PetscErrorCode IntegralTakeStep(Sensitivity sensitivity, const Step *step);

/* The same for the step that the adjoint has just taken */
PetscErrorCode IntegralTakeStepBack(Sensitivity sensitivity, const Vec stages[], const Step *last);

/* Takes the stages of the TS's present step, going backwards. The gradients are brought up to date now, or if nobody will read them before,
   at the start of a window. last is the step that the stepper took last, which is this one if the trajectory recomputes. */
PetscErrorCode AdjointTakeStep(Sensitivity sensitivity, const Vec stages[], const Step *last, PetscBool unread);

/* After an error, puts the TS at the step that its gradients belong to. */
void AdjointRecover(Sensitivity sensitivity);

/* Advances the forward sensitivities over a step that has been served, of the window with this number. */
PetscErrorCode TangentTakeStep(Sensitivity sensitivity, PetscInt window, PetscInt index, const Step *step);

/* Their values at the nodes of the last step, or of its last piece */
PetscErrorCode TangentGetStages(Sensitivity sensitivity, PetscInt nodes, Mat *stages[]);
PetscErrorCode TangentReset(Sensitivity sensitivity);
