#pragma once

#include "pc/impls/alphacirc/alphacirc.h"
#include "pc/impls/alphacirc/transform.h"

#define MAX_ALPHAS 32

typedef struct {
  PCAlphaCircSchedule  schedule;
  PetscInt             nalphas;
  PetscReal            alphas[MAX_ALPHAS];
  PetscReal            m0; /* or PETSC_DECIDE */
  PetscBool            errorifdefective;
  PetscInt             groups; /* or PETSC_DECIDE */
  PCAlphaCircTransform transform;
} AlphaCircSettings;

/* Where the current solve stands in the schedule */
typedef struct {
  PetscInt  iteration;
  PetscReal size, bound;
  PetscReal reduction;  /* wanted of the next application; 0 for as much as possible */
  PetscReal expected;   /* applications to come */
  PetscBool driven;     /* by AlphaCircBeginIteration() */
  PetscBool corrects;   /* the method around us corrects the errors of an application */
  PetscBool checked;    /* it stops by the true residual, so a poor block solve cannot fool it */
  PetscBool smallalpha; /* it corrects often enough for the smallest alpha */
} Progress;

/* The factored form of the preconditioner for one alpha */
typedef struct {
  PetscReal    asked;
  Spectrum     spectrum;
  PetscInt     firstblock, nblocks; /* of this group */
  Block       *blocks;
  Complex     *weights;
  PetscScalar *planes;   /* of this group's blocks */
  Exchange     exchange; /* from the transform's planes; NULL on a single rank, where those serve */
  PetscBool    factored, failed;
} Circulant;

typedef struct {
  AlphaCircSettings settings;
  KSP               application;
  ApplicationRole   role;
  Progress          progress;
  AlphaCircState    state;
  PetscReal         movedfrom, movedto;

  AllAtOnce    system;
  Transform    transform;
  Groups       groups;
  BlockSolver  solver;
  Circulant    circulants[MAX_ALPHAS]; /* a list keeps one for each value, and any other schedule one */
  PetscScalar *ordered;                /* room to put permuted steps in order */
} PC_AlphaCirc;

extern const char *const PCAlphaCircSchedules[], *const PCAlphaCircTransforms[];

static inline AlphaCircSettings AlphaCircDefaults(void)
{
  return (AlphaCircSettings){.m0 = PETSC_DECIDE, .groups = PETSC_DECIDE};
}

PetscBool ScheduleVaries(const PC_AlphaCirc *ac);
void      ScheduleRestart(PC_AlphaCirc *ac, PetscReal size, PetscReal error);
PetscReal ScheduleAlpha(const PC_AlphaCirc *ac, PetscInt *slot);
PetscReal ScheduleBlockTolerance(const PC_AlphaCirc *ac, const Spectrum *spectrum);
void      ScheduleAdvance(PC_AlphaCirc *ac);

/* The circulant for the current iteration, with its blocks set up. Collective. */
PetscErrorCode CirculantPrepare(PC pc, Circulant **circulant);
PetscErrorCode CirculantApply(PC pc, Circulant *circulant, PetscBool transpose, const PetscScalar x[], PetscScalar y[]);

/* Drops all that depends on the settings. */
PetscErrorCode CirculantsReset(PC pc);

PetscErrorCode AlphaCircComposeFunctions(PC pc, PetscBool install);
PetscErrorCode PCView_AlphaCirc(PC pc, PetscViewer viewer);
