/* Several windows in flight, for nonlinear problems on many time ranks. The ranks form crews. Each crew iterates on a window of one step,
   with its own size and Jacobian, from the present end of the step before. docs/method.md has the algorithm. */
#pragma once

#include "ts/impls/paradiag/adapt/adapt.h"

typedef struct FlightData *Flight;

/* The adaptor plans and judges the steps, and the crews copy the linear solver's settings. */
PetscErrorCode FlightCreate(TS ts, TimeGrid grid, PetscMPIInt crews, const NewtonSettings *settings, LinearSolver linear, Adaptor adaptor,
                            Flight *flight);
PetscErrorCode FlightDestroy(Flight *flight);

/* Iterates until the step from the TS's time has converged, and gives it to every rank and to the adaptor. The step must have its times,
   rule and start. last may be NULL. If the result has no steps, nothing is left in flight. */
PetscErrorCode FlightDeliver(Flight flight, const Step *last, Step *step, NewtonResult *result);

/* Learns the decision on that step. Under error control the size of the next becomes that of the one in flight, if there is one. */
PetscErrorCode FlightFollow(Flight flight, const Step *step, Decision *decision);

/* NewtonStepHolds(), for the step that was delivered last */
PetscErrorCode FlightStepHolds(Flight flight, const Step *step, PetscInt node, PetscBool *holds);

/* Drops all that is in flight, since the application's PC or the next step will be used elsewhere. */
void FlightLand(Flight flight);

typedef struct {
  PetscInt crews;     /* of the last flight */
  PetscInt rounds;    /* in which all crews work side by side */
  PetscInt busy;      /* crews with a step, summed over those rounds */
  PetscInt full;      /* rounds in which all had one */
  PetscInt discarded; /* steps that were dropped */
} FlightCounts;

/* Adds the counts since the last call. */
void FlightTakeCounts(Flight flight, FlightCounts *counts);
