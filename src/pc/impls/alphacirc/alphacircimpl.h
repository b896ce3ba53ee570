#pragma once

#include "sys/planes.h"
#include "pc/impls/alphacirc/alphacirc.h"
#include "pc/impls/alphacirc/blocks/blocks.h"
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
  PetscBool driven;     /* by AlphaCircSetHints() */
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
  Exchange     exchange; /* from the transform's planes; NULL for a single group, where those serve */
  PetscBool    factored, failed;
} Circulant;

/* The caller's norm, on its way to the groups */
typedef struct {
  PetscReal   *weights, *shared;
  PetscScalar *planes[2];
  Exchange     exchange;
} Norm;

/* Of the velocities of a second-order equation */
typedef struct {
  Halo         halo;
  PlaneVec     views[2];
  PetscScalar *first, *reduced, *work, *zero;
} Elimination;

typedef struct {
  AlphaCircSettings settings;
  KSP               application;
  ApplicationRole   role;
  AlphaCircHints    hints;
  Progress          progress;
  AlphaCircState    state;
  char              trouble[TROUBLE_LENGTH];
  KSP               pattern; /* of PCAlphaCircGetSubKSP(), or NULL */
  PetscReal         movedfrom, movedto;

  AllAtOnce    system;
  Transform    transform;
  Groups       groups;
  BlockSolver  solver;
  Circulant    circulants[MAX_ALPHAS]; /* a list keeps one for each value, and any other schedule one */
  Norm         norm;
  Elimination  elimination;
  PetscBool    reshaping; /* so that a reset spares the block solver */
  PetscBool    reversed;  /* a transpose is in time alone */
  PetscScalar *ordered;   /* room to put permuted steps in order */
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
