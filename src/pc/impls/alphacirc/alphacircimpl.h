#pragma once

#include "pc/impls/alphacirc/alphacirc.h"
#include "pc/impls/alphacirc/blocks/selector.h"
#include "pc/impls/alphacirc/thresholds.h"
#include "pc/impls/alphacirc/transform/transform.h"
#include "sys/planes.h"

#define MAX_ALPHAS 32

/* What the options and the setters have chosen */
typedef struct {
  PCAlphaCircSchedule  schedule;
  PetscInt             nalphas;
  PetscReal            alphas[MAX_ALPHAS];
  PetscReal            m0; /* or PETSC_DECIDE */
  PetscBool            errorifdefective;
  PetscInt             groups; /* or PETSC_DECIDE */
  PCAlphaCircTransform transform;
  BlockType            blocktype;
} AlphaCircSettings;

/* Where the current solve stands in the schedule, and what the method around the preconditioner does */
typedef struct {
  PetscInt  iteration;  /* applications since the schedule was restarted */
  PetscReal size;       /* of the solution */
  PetscReal bound;      /* the adaptive schedule's estimate of the error */
  PetscBool driven;     /* the caller gives hints, and so restarts the schedule itself */
  PetscBool corrects;   /* the method corrects the errors of an application */
  PetscBool checked;    /* it stops by the true residual, so a poor block solve cannot fool it */
  PetscBool smallalpha; /* it corrects often enough for the smallest alpha */
} Progress;

/* The factored form of the preconditioner for one alpha */
typedef struct {
  PetscReal    asked; /* that alpha, which the spectrum may have moved */
  Spectrum     spectrum;
  PetscInt     nblocks;  /* of this group */
  Block       *blocks;   /* of this group */
  Complex     *weights;  /* storage for those of the blocks */
  PetscScalar *planes;   /* of this group's blocks */
  Exchange     exchange; /* from the transform's planes; NULL for a single group, where those serve */
  PetscBool    ready;    /* the blocks are set up for the present matrix, or have failed */
  PetscBool    failed;   /* they could not be set up */
} Circulant;

/* The weights of the caller's norm, on their way to the groups */
typedef struct {
  PetscReal   *weights;   /* of this rank's rows of a stage */
  PetscReal   *shared;    /* of this rank's rows of a block, if those are others */
  PetscScalar *planes[2]; /* the same two as scalars */
  Exchange     exchange;  /* between them */
} Norm;

/* Work space for eliminating the velocities of a second-order equation */
typedef struct {
  Halo         halo;
  PlaneVec     views[2];
  PetscScalar *first;   /* the right-hand sides of u' - v */
  PetscScalar *reduced; /* the right-hand sides for u, and then u */
  PetscScalar *work, *zero;
} Elimination;

typedef struct {
  AlphaCircSettings settings;
  KSP               application; /* of AlphaCircSetApplicationKSP(), or NULL */
  ApplicationRole   role;        /* of that KSP */
  KSP               pattern;     /* of PCAlphaCircGetSubKSP(), or NULL */
  AlphaCircHints    hints;
  Progress          progress;
  AlphaCircState    state;
  char              trouble[TROUBLE_LENGTH]; /* what the state points to */
  PetscReal         movedfrom, movedto;      /* the last alpha that was defective, and its replacement */

  AllAtOnce        system;
  PetscObjectState version; /* the sum of the states of the system's terms */
  Transform        transform;
  Groups           groups;
  Selector         selector;
  BlockSolver      solver;
  Circulant        circulants[MAX_ALPHAS]; /* a list keeps one for each value, and any other schedule one */
  Norm             norm;
  Elimination      elimination;
  PetscBool        reshaping; /* so that a reset spares the block solver */
  PetscBool        applying;  /* still set at the next application if an error has ended this one */
  PetscScalar     *ordered;   /* room to put permuted steps in order */
} PC_AlphaCirc;

extern const char *const PCAlphaCircSchedules[], *const PCAlphaCircTransforms[];

static inline AlphaCircSettings AlphaCircDefaults(void)
{
  return (AlphaCircSettings){.m0 = PETSC_DECIDE, .groups = PETSC_DECIDE};
}

static inline BlockSources AlphaCircSources(const PC_AlphaCirc *ac, MPI_Comm space)
{
  return (BlockSources){ac->settings.blocktype, ac->application, ac->role, ac->pattern, space};
}

/* Whether alpha changes from one application to the next */
PetscBool ScheduleVaries(const PC_AlphaCirc *ac);

/* size and error estimate the solution and the error of the first guess. */
void ScheduleRestart(PC_AlphaCirc *ac, PetscReal size, PetscReal error);

/* Of the next application; slot says which circulant holds it. */
PetscReal ScheduleAlpha(const PC_AlphaCirc *ac, PetscInt *slot);

/* The relative tolerance of iterative block solves */
PetscReal ScheduleBlockTolerance(const PC_AlphaCirc *ac, const Spectrum *spectrum);
void      ScheduleAdvance(PC_AlphaCirc *ac);

/* Sets up the circulant for the current iteration, gives it, and applies its inverse. Collective. */
PetscErrorCode CirculantApply(PC pc, PetscBool transpose, const PetscScalar x[], PetscScalar y[], Circulant **circulant);

/* The same for a second-order equation, whose planes are twice as long as those of the blocks */
PetscErrorCode ApplySecondOrder(PC pc, const PetscScalar x[], PetscScalar y[], Circulant **circulant);
PetscErrorCode EliminationReset(Elimination *elimination);

/* Drop all that depends on the settings, or only what depends on the steps and nodes. */
PetscErrorCode CirculantsReset(PC pc);
PetscErrorCode CirculantsResetShape(PC pc);

/* Gives the block solver the weights of its rows, and the size of x. */
PetscErrorCode NormShare(PC_AlphaCirc *ac, const PetscScalar x[]);
PetscErrorCode NormReset(Norm *norm);

PetscErrorCode AlphaCircComposeFunctions(PC pc, PetscBool install);
PetscErrorCode PCView_AlphaCirc(PC pc, PetscViewer viewer);
