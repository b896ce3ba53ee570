#pragma once

#include "ts/impls/paradiag/flight/flight.h"
#include "ts/impls/paradiag/flight/thresholds.h"

/* A step in flight, as every rank knows it */
typedef struct {
  PetscReal    t, h;   /* its start and size */
  NewtonStatus status; /* of its iteration */
} Seat;

struct FlightData {
  TS                    ts;
  Adaptor               adaptor;
  const NewtonSettings *given; /* borrowed */

  TimeGrid    all;   /* borrowed */
  PetscMPIInt crews; /* of consecutive time ranks */

  /* This rank's crew */
  PetscMPIInt     index;    /* among the crews */
  TimeGrid        grid;     /* of its ranks */
  ProblemSettings settings; /* the TS's, without a second warning */
  Problem         problem;
  LinearSolver    linear;
  Window          window;
  Newton          newton;
  Step            spare;   /* room for the step before its own, or for the one that was rejected */
  PetscInt64      counted; /* its rounds, when they were last shared */

  /* The same on every rank */
  Seat       *seats;          /* of each crew */
  PetscMPIInt first;          /* the crew of the step from the TS's time; the later steps follow in a ring */
  PetscMPIInt count;          /* steps in flight */
  PetscMPIInt room;           /* the most there may be until the next delivery */
  PetscReal   wishes[WISHES]; /* the sizes that the adaptor has asked for after the last steps, the latest first */
  PetscInt    nodes;          /* of the steps in flight */

  PetscBool    rejected; /* was the last step, which every rank has as its spare */
  PetscBool    landed;   /* steps have been taken elsewhere since the last delivery */
  FlightCounts counts;   /* since they were last taken */
};

/* The crew of a step, counted from the first in flight */
static inline PetscMPIInt CrewOf(Flight f, PetscInt step)
{
  return (PetscMPIInt)((f->first + f->crews + step) % f->crews);
}

/* A crew's first time rank */
static inline PetscMPIInt CrewStart(Flight f, PetscMPIInt crew)
{
  return (PetscMPIInt)(((PetscInt64)crew * f->all.size + f->crews - 1) / f->crews);
}

/* The time rank that owns a node of a crew's step */
PetscMPIInt CrewOwner(Flight f, PetscMPIInt crew, PetscInt nodes, PetscInt node);

/* One round of every crew that has a step, after which all ranks know every status. With admit, the last step is new. step is the TS's own,
   with its start, and last is the one before it or NULL. */
PetscErrorCode FlightRound(Flight f, PetscBool admit, const Step *last, const Step *step);
