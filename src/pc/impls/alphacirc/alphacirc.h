/* What an iteration on the true residual, such as TSPARADIAG's, may ask of PCALPHACIRC beyond the public interface. */
#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"

typedef struct {
  PetscInt64  applications;
  BlockCounts blocks;  /* summed over the groups */
  PetscReal   alpha;   /* of the last application; 0 for a single step */
  PetscReal   asked;   /* differs from alpha if that was moved off a defective value */
  PetscReal   bound;   /* the adaptive schedule's m_k, or 0 under any other schedule */
  PetscReal   setup;   /* roughly what the blocks of a new matrix cost, in applications */
  const char *trouble; /* names the last block that was not solved, the cause and a remedy */
} AlphaCircState;

/* Gives the weights of this rank's rows, the same on every time rank. Collective. */
typedef PetscErrorCode AlphaCircNormFn(void *ctx, PetscReal weights[]);

/* The caller's maximum norm for residuals. With one, the default block solver is iterative while that is cheaper. Unless the residual
   bounds the error, it then solves as far as round-off lets it. */
void AlphaCircSetNorm(PC pc, AlphaCircNormFn *norm, void *ctx, PetscBool bounds);

/* Resets the KSP for a matrix with other steps or nodes. Its PC keeps all that depends on B and K alone. */
PetscErrorCode AlphaCircResetShape(KSP ksp, PC pc);

/* Restarts the schedule, which then runs on across KSP solves. size and error estimate the solution and the error of the first guess.
   onesweep promises that a Richardson solve is a single application. */
PetscErrorCode AlphaCircBeginIteration(PC pc, PetscBool onesweep, PetscReal size, PetscReal error);

/* Lowers the automatic alpha, which leaves less error in the first steps of a window and more round-off in the last. */
void AlphaCircFavourLeadingSteps(PC pc, PetscBool favour);

/* The factor by which the next application should reduce the error; iterative block solves work no harder than that needs. */
void AlphaCircSetReduction(PC pc, PetscReal reduction);

/* Applies the preconditioner of the transposed system, for a matrix that holds the transposes of B and K. */
PetscErrorCode AlphaCircApplyReversed(PC pc, Vec x, Vec y);

/* What has come of that, from which they learn how hard that is */
void AlphaCircReportReduction(PC pc, PetscReal reduction);

/* Decides whether factors or a hierarchy pay. */
void AlphaCircExpectApplications(PC pc, Outlook outlook);

/* Returns whether the application's PC itself will be applied, in which case the caller must keep its operators up to date. */
PetscErrorCode AlphaCircSetApplicationKSP(PC pc, KSP ksp, ApplicationRole role, PetscBool *borrowed);

/* Reads the options of PCALPHACIRC, but not -pc_type. */
PetscErrorCode AlphaCircSetFromOptions(PC pc, OptionItems PetscOptionsObject);

/* Takes over each setting of another PCALPHACIRC that is not at its default. */
PetscErrorCode AlphaCircCopySettings(PC from, PC to);

const AlphaCircState *AlphaCircGetState(PC pc);

/* Needs no communication, so that one time rank can call it alone. */
PetscErrorCode AlphaCircViewSummary(PC pc, PetscViewer viewer);
