/* What an iteration on the true residual may ask of PCALPHACIRC beyond the public interface. */
#pragma once

#include "pc/impls/alphacirc/blocks/types.h"
#include <petscksp.h>

/* Gives the weights of this rank's rows of one stage, the same on every time rank. Collective. */
typedef PetscErrorCode AlphaCircWeightsFn(void *ctx, PetscReal weights[]);

/* What the caller knows about the next solve. Zero is a safe value for every field. */
typedef struct {
  AlphaCircWeightsFn *weights;   /* of the caller's maximum norm for residuals; without them the default block solver is direct */
  void               *ctx;       /* of weights() */
  PetscBool           bounded;   /* a small residual in that norm means a small error */
  PetscReal           slack;     /* if it does not: the relative error that batched solves may leave; with 0 they go on to round-off */
  PetscReal           reduction; /* of the error, wanted of each application; iterative block solves work no harder than that needs */
  PetscBool           first;     /* this solve starts an iteration, and so restarts a list of alphas or the adaptive schedule */
  PetscReal           size;      /* of the solution, for the adaptive schedule; read if first */
  PetscReal           error;     /* of the first guess, for the adaptive schedule; read if first */
  PetscBool           onesweep;  /* a KSPRICHARDSON solve is a single application, and needs no residual of its own */
  PetscReal           reuses;    /* applications expected before B, K or the step size change; tells whether factors pay */
  PetscReal           remaining; /* applications expected with any matrix from here on; tells whether a multigrid hierarchy pays */
  PetscBool           reversed;  /* the system is an adjoint's: transposed in time, with B and K transposed in the matrix */
} AlphaCircHints;

typedef struct {
  PetscInt64  applications; /* so far */
  BlockCounts blocks;       /* so far, summed over the groups */
  PetscReal   alpha;        /* of the last application; 0 for a single step */
  PetscReal   asked;        /* differs from alpha if that was moved off a defective value */
  PetscReal   bound;        /* the adaptive schedule's m_k, or 0 under any other schedule */
  PetscReal   setup;        /* roughly what the blocks of a new matrix cost, in applications; the same on all ranks */
  PetscBool   direct;       /* the last application solved its blocks to round-off, and so was a fixed linear operator */
  const char *trouble;      /* names the last block that was not solved, the cause and a remedy */
} AlphaCircState;

/* Copies the hints, which hold until the next call. NULL clears them, so that the PC keeps no pointer to the caller's context. The caller
   thereby promises to check the true residual. */
void AlphaCircSetHints(PC pc, const AlphaCircHints *hints);

/* An application that fails adds to blocks.failures, sets PC_SUBPC_ERROR and gives infinities. It raises no error unless
   PCSetErrorIfFailure() asks for one. */
const AlphaCircState *AlphaCircGetState(PC pc);

/* Resets the KSP for a matrix with other steps or nodes. Its PC keeps all that depends on B and K alone. */
PetscErrorCode AlphaCircResetShape(KSP ksp, PC pc);

/* Returns whether the application's PC itself will be applied, in which case the caller must keep its operators up to date. The KSP's
   tolerances are read at each application. */
PetscErrorCode AlphaCircSetApplicationKSP(PC pc, KSP ksp, ApplicationRole role, PetscBool *borrowed);

/* Reads the options of PCALPHACIRC, but not -pc_type. */
PetscErrorCode AlphaCircSetFromOptions(PC pc, OptionItems PetscOptionsObject);

/* Takes over each setting of another PCALPHACIRC that is not at its default. */
PetscErrorCode AlphaCircCopySettings(PC from, PC to);

/* Needs no communication, so that one time rank can call it alone. */
PetscErrorCode AlphaCircViewSummary(PC pc, PetscViewer viewer);
