#pragma once

#include "ts/impls/paradiag/flight/flight.h"
#include "ts/impls/paradiag/meter.h"
#include "ts/impls/paradiag/sensitivity/sensitivity.h"

/* The parts that compute windows. The problem and the linear solver hold settings, and outlive TSReset(). */
typedef struct {
  Problem      problem;
  LinearSolver linear;
  Window       window;
  Newton       newton;
  Adaptor      adaptor;
} Stepper;

/* -ts_paradiag_check */
typedef struct {
  Stepper        stepper;          /* of the sequential steps */
  NewtonSettings settings;         /* of that stepper */
  PetscScalar   *value;            /* its solution */
  PetscReal      end;              /* the time of that */
  PetscReal      difference, size; /* the largest so far */
  PetscInt       failures;         /* sequential steps that have not converged */
} Comparison;

/* What stands between two steps */
typedef enum {
  OUTPUT_NONE,   /* nothing, so one TSStep() may cover a whole window */
  OUTPUT_TIMES,  /* PETSc's code, which reads the time alone */
  OUTPUT_STATES, /* PETSc's code, which reads the solution too */
  OUTPUT_HOOKS   /* the application's code, which may change anything */
} OutputMode;

/* How the last step was served, and so where the values of the next are */
typedef enum {
  SERVED_STEP,   /* whole, to every time rank; the next is in the window, or else must be computed */
  SERVED_UNSEEN, /* without its values, which are still with their owner; so is the TS's solution */
  SERVED_WINDOW, /* as the last of several that one TSStep() has covered */
  SERVED_PIECE,  /* up to an output time; the next is the rest of the same polynomial */
  SERVED_ERROR   /* not at all, since a callback has raised an error; what the stepper has computed is void */
} Served;

typedef struct {
  NewtonSettings settings;
  PetscInt       nodes, steps; /* as set; either may be PETSC_DECIDE */
  PetscInt       inflight;     /* -ts_paradiag_in_flight, or PETSC_DECIDE */
  PetscBool      check;        /* -ts_paradiag_check */
  char          *report;       /* where it goes, or NULL */
  PetscBool      tolerant;     /* a tolerance of the TS stands among the options */
  PetscBool      undecided;    /* the step is fixed only because no tolerance has been given */
  TimeGrid       grid;

  Stepper           stepper;
  Flight            flight;       /* made when it first pays */
  PetscBool         flying;       /* the problem has shown that it needs one */
  PetscBool         grounded;     /* its crews have found a constant Jacobian */
  PetscBool         flown;        /* the window's step has come from it */
  PetscInt          n;            /* local rows */
  PetscInt          next;         /* the step of the window to serve */
  Served            served;       /* of the last step */
  OutputMode        mode, before; /* after this step, and after the one before it */
  Step              trial, last;  /* the step on offer, and the last one served */
  Step              whole;        /* the last that was served in pieces */
  PetscReal         planned;      /* the size of the step after that */
  TSConvergedReason reason;       /* that the application has set in the step on offer */

  Vec         stages[MAX_NODES]; /* for hooks and TSGetStages() */
  PetscBool   loaded;            /* they hold the last step, or what a trajectory has put there since */
  PetscInt    savednodes;        /* of the steps in the trajectory */
  PetscBool   recomputing;       /* the trajectory is taking steps again */
  Sensitivity sensitivity;
  PetscBool   announced; /* the adjoint step to come is one of TSAdjointSolve() */

  PetscInt     windows, retries, discarded; /* for TSView() */
  FlightCounts flights;                     /* the same */
  PetscBool    unreported;                  /* steps have been taken since the last summaries */
  Meter        meter;                       /* -ts_paradiag_progress */
  Comparison   comparison;
  struct {
    PetscBool  joined;  /* they are the time ranks */
    PetscBool  ahead;   /* a window of several steps has been compared */
    PetscBool  peeks;   /* the function reads the solution off the TS */
    PetscInt64 checked; /* the round in which their functions were last compared */
  } replicas;           /* of the program, under paradiag-run */
} TS_ParaDiag;

PetscErrorCode StepperCreate(TS ts, const char prefix[], const NewtonSettings *settings, Stepper *stepper);
PetscErrorCode StepperSetUp(TS ts, TimeGrid grid, const NewtonSettings *settings, Stepper *stepper);
PetscErrorCode StepperDestroy(Stepper *stepper);

/* Undoes the set-up. */
PetscErrorCode ParaDiagDropStorage(TS ts);

/* Starts the stepper afresh if an error has interrupted it. The last step, and what an adjoint needs, stay. */
PetscErrorCode ParaDiagRecover(TS ts);

/* Takes time ranks from a communicator, all of whose ranks the parent holds. */
PetscErrorCode ParaDiagDistribute(TS ts, MPI_Comm parent, MPI_Comm time);

/* Tolerances turn error control on. They may be set after the options are read, so the default adaptor waits until they are needed. */
PetscErrorCode ParaDiagResolveAdapt(TS ts);

/* Makes the replicas the time ranks. Like the next four, it does nothing without paradiag-run. */
PetscErrorCode ReplicasJoin(TS ts);

/* Waits for all replicas. */
PetscErrorCode ReplicasBarrier(TS ts);

/* Joins them, waits for them, and checks that they are about to take the same step. */
PetscErrorCode ReplicasBeginStep(TS ts);

/* Checks now and then, on a new window, that they have the same function. */
PetscErrorCode ReplicasCompareFunctions(TS ts);

/* Whether the caller of TSStep() is TSSolve(), which only the launcher can tell */
PetscBool ReplicasAreSolving(TS ts);

/* Runs an action in which the replicas call the application differently. After an error the TS is as it was. */
PetscErrorCode ReplicasRunAlone(TS ts, PetscErrorCode (*action)(TS));

/* Agrees among the time ranks on what follows this step. */
PetscErrorCode FindOutputMode(TS ts, OutputMode *mode);

/* Whether TSSolve() would run code of the application between two steps */
PetscBool HasHooks(TS ts);

/* Whether a step may be cut short on its polynomial; and whether output times may be served that way */
PetscBool      MayCutSteps(TS ts);
PetscErrorCode MayServeOutputs(TS ts, PetscBool *may);

PetscErrorCode TSStep_ParaDiag(TS ts);
PetscErrorCode TSEvaluateWLTE_ParaDiag(TS ts, NormType type, PetscInt *order, PetscReal *wlte);

/* Offers the step from the TS's time as the trial step, if it is to come from windows in flight and has converged there. Otherwise it may
   lower the steps of the window that must take its place. */
PetscErrorCode OfferFlownStep(TS ts, const Step *last, PetscInt *steps);

/* Learns from a window of all ranks whether windows in flight would be faster. */
void WeighFlight(TS_ParaDiag *pd, NewtonResult result);

PetscErrorCode ViewFlight(const TS_ParaDiag *pd, PetscViewer viewer);

/* The rounds of block solves so far that have had to wait for each other */
PetscInt64 ParaDiagRounds(const TS_ParaDiag *pd);

/* Discards what is left of the window. */
PetscErrorCode ParaDiagCloseWindow(TS ts);

/* Copies a step's nodes into the vectors for hooks. */
PetscErrorCode ParaDiagLoadStages(TS ts, const Step *step);

/* The same for the last step, unless they hold it already */
PetscErrorCode ParaDiagLoadLastStages(TS ts);

void ParaDiagSetLastStepOps(TS ts);
void ParaDiagSetSensitivityOps(TS ts);

/* Keeps the nodes that a trajectory holds, and learns when it recomputes steps. */
PetscErrorCode ParaDiagFitTrajectory(TS ts);

PetscErrorCode CompareStep(TS ts, Comparison *comparison);
PetscErrorCode ComparisonPrint(const Comparison *comparison, MPI_Comm comm);
PetscErrorCode ComparisonReset(Comparison *comparison);

/* For a getter, which fails on another type of TS */
PetscErrorCode ParaDiagDataToRead(TS ts, TS_ParaDiag **pd);

/* For a setter. It gives NULL on another type of TS, whose setters do nothing, as everywhere in PETSc. */
PetscErrorCode ParaDiagDataToChange(TS ts, TS_ParaDiag **pd);
PetscErrorCode ParaDiagComposeFunctions(TS ts, PetscBool install);

/* Of the next window */
static inline PetscInt ParaDiagNodes(const TS_ParaDiag *pd)
{
  return pd->nodes != PETSC_DECIDE ? pd->nodes : pd->stepper.adaptor ? AdaptorGetNodes(pd->stepper.adaptor) : DEFAULT_NODES;
}

/* The scalars that any step of this TS fits into */
static inline size_t ParaDiagStepRoom(const TS_ParaDiag *pd)
{
  return (size_t)((pd->nodes == PETSC_DECIDE ? MAX_CHOSEN_NODES : pd->nodes) + 1) * pd->n;
}

static inline PetscScalar *StepEnd(const TS_ParaDiag *pd, const Step *step)
{
  return PLANE(step->values, step->radau->nodes, pd->n);
}

/* Those of the next window if there is no such step */
static inline PetscInt StepNodes(const TS_ParaDiag *pd, const Step *step)
{
  return step->h > 0 ? step->radau->nodes : ParaDiagNodes(pd);
}
