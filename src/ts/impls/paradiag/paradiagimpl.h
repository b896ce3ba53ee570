#pragma once

#include "ts/impls/paradiag/adapt/adapt.h"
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
  Stepper        stepper;
  NewtonSettings settings;
  PetscScalar   *value;
  PetscReal      end;              /* the time of that value */
  PetscReal      difference, size; /* the largest so far */
  PetscInt       failures;
} Comparison;

/* What stands between two steps */
typedef enum {
  AUDIENCE_NOBODY,  /* one TSStep() may cover a whole window */
  AUDIENCE_CLOCKS,  /* PETSc's code, which reads the time alone */
  AUDIENCE_READERS, /* PETSc's code, which reads the solution too */
  AUDIENCE_WRITERS  /* the application's code, which may change anything */
} Audience;

typedef struct {
  NewtonSettings settings;
  PetscInt       nodes, steps;    /* as set; either may be PETSC_DECIDE */
  PetscBool      check, tolerant; /* the second: a tolerance of the TS stands among the options */
  char          *report;
  TimeGrid       grid;

  Stepper           stepper;
  Sensitivity       sensitivity;
  PetscBool         announced;             /* the adjoint step to come is one of TSAdjointSolve() */
  PetscInt          n, next;               /* local rows, and the step of the window to serve */
  Step              trial, last;           /* the step on offer, and the last one accepted */
  TSConvergedReason reason;                /* that the application has set in the step on offer */
  Vec               stages[MAX_NODES];     /* for hooks and TSGetStages() */
  PetscBool         loaded;                /* they hold the last step, or what a trajectory has put there since */
  PetscInt          savednodes;            /* of the steps in the trajectory */
  PetscBool         recomputing;           /* the trajectory is taking steps again */
  PetscBool         skipped;               /* the last TSStep() covered several steps */
  Audience          audience, before;      /* after this step, and after the one before it */
  PetscBool         unseen, behind;        /* the step on offer lacks its values; the last step and the TS's solution do */
  PetscBool         unreported, undecided; /* the second: the step is fixed only because no tolerance has been given */
  PetscInt          windows, retries, discarded;
  Comparison        comparison;
  struct {
    PetscBool  joined;       /* they are the time ranks */
    PetscBool  ahead, peeks; /* a window of several steps has been compared; the function reads the solution off the TS */
    PetscInt64 checked;      /* the round in which their functions were last compared */
  } copies;
  PetscErrorCode (*choose)(TSAdapt, TS, PetscReal, PetscInt *, PetscReal *, PetscBool *, PetscReal *, PetscReal *, PetscReal *);
} TS_ParaDiag;

/* paradiag.c */
PetscErrorCode StepperCreate(TS ts, const char prefix[], const NewtonSettings *settings, Stepper *stepper);
PetscErrorCode StepperDestroy(Stepper *stepper);
PetscErrorCode StepperSetUp(TS ts, TimeGrid grid, const NewtonSettings *settings, Stepper *stepper);
PetscErrorCode ParaDiagDropStorage(TS ts);
PetscErrorCode ParaDiagDistribute(TS ts, MPI_Comm parent, MPI_Comm time);

/* copies.c. Each does nothing, or just its action, without paradiag-run. */
PetscErrorCode ReplicasJoin(TS ts);
PetscErrorCode ReplicasBarrier(TS ts);
PetscErrorCode ReplicasBeginStep(TS ts);
PetscErrorCode ReplicasRunAlone(TS ts, PetscErrorCode (*action)(TS));
PetscErrorCode ReplicasCompareFunctions(TS ts); /* on a new window */
PetscBool      ReplicasAreSolving(TS ts);       /* the caller of TSStep() is TSSolve() */

/* audience.c */
PetscErrorCode FindAudience(TS ts, Audience *audience);
PetscBool      HasHooks(TS ts); /* whether TSSolve() would run code of the application between two steps */

/* sensitivities.c */
void ParaDiagSetSensitivityOps(TS ts);

/* Keeps the nodes that a trajectory holds, and learns when it recomputes steps. */
PetscErrorCode ParaDiagFitTrajectory(TS ts);

/* step.c */
PetscErrorCode TSStep_ParaDiag(TS ts);
PetscErrorCode ParaDiagCloseWindow(TS ts);
PetscErrorCode TSEvaluateWLTE_ParaDiag(TS ts, NormType type, PetscInt *order, PetscReal *wlte);

/* adapt.c */
PetscErrorCode ParaDiagResolveAdapt(TS ts);

/* laststep.c */
PetscErrorCode ParaDiagLoadStages(TS ts, const Step *step);
PetscErrorCode ParaDiagLoadLastStages(TS ts);
void           ParaDiagSetLastStepOps(TS ts);

/* comparison.c */
PetscErrorCode CompareStep(TS ts, Comparison *comparison);
PetscErrorCode ComparisonPrint(const Comparison *comparison, MPI_Comm comm);
PetscErrorCode ComparisonReset(Comparison *comparison);

/* solversettings.c. The second gives NULL for another type of TS, whose setters do nothing, as everywhere in PETSc. */
PetscErrorCode ParaDiagDataToRead(TS ts, TS_ParaDiag **pd);
PetscErrorCode ParaDiagDataToChange(TS ts, TS_ParaDiag **pd);
PetscErrorCode ParaDiagComposeFunctions(TS ts, PetscBool install);

/* Of the next window */
static inline PetscInt ParaDiagNodes(const TS_ParaDiag *pd)
{
  return pd->nodes != PETSC_DECIDE ? pd->nodes : pd->stepper.adaptor ? AdaptorGetNodes(pd->stepper.adaptor) : DEFAULT_NODES;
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
