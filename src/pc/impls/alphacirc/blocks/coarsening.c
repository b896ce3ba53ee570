#include "pc/impls/alphacirc/blocks/coarsening.h"
#include "mat/inspect.h"
#include "mat/spatial.h"

#define COARSE_ENOUGH 200 /* rows, which a few sweeps solve */

/* Only its interpolations are wanted. Smoothing them would turn an upwind matrix into coarse ones on which sweeps diverge. */
static PetscErrorCode ConfigureOwnGAMG(Mat A, PetscOptions options, PC pc)
{
  PetscBool symmetric;

  PetscFunctionBegin;
  PetscCall(MatIsNearlySymmetric(A, &symmetric));
  PetscCall(PetscOptionsInsertString(options, "-mg_levels_ksp_type preonly -mg_levels_pc_type none -mg_coarse_pc_type none"));
  if (!symmetric) PetscCall(PetscOptionsSetValue(options, "-pc_gamg_agg_nsmooths", "0"));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, options));
  PetscCall(PCSetType(pc, PCGAMG));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Append(BlockSolver *solver, PetscBool chosen, Mat A, PetscInt room, PetscInt *count, Mat interpolations[])
{
  PetscOptions options;
  PetscInt     levels;
  Mat         *found;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PCCreate(solver->groups->comm, &pc));
  PetscCall(chosen ? BlockPCConfigure(solver, PCGAMG, A, pc) : ConfigureOwnGAMG(A, options, pc));
  PetscCall(PCSetUp(pc));
  PetscCall(PCGetInterpolations(pc, &levels, &found));
  for (PetscInt l = levels - 2; l >= 0; l--) {
    if (*count < room) PetscCall(MatAsAIJ(found[l], PETSC_TRUE, &interpolations[(*count)++])); /* a DM keeps its own */
    PetscCall(MatDestroy(&found[l]));
  }
  PetscCall(PetscFree(found));
  PetscCall(PCDestroy(&pc));
  PetscCall(PetscOptionsDestroy(&options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CreateInterpolations(BlockSolver *solver, Mat A, PetscInt room, PetscInt *count, Mat interpolations[])
{
  const PetscBool chosen = (PetscBool)(solver->choice.pctype[0] != 0);
  Mat             coarse = NULL, next;
  PetscInt        rows;

  PetscFunctionBegin;
  *count = 0;
  solver->counts.setups++;
  PetscCall(Append(solver, chosen, A, room, count, interpolations));
  PetscCall(MatGetSize(*count ? interpolations[*count - 1] : A, NULL, &rows));
  if (!chosen || rows <= COARSE_ENOUGH) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatsReplace(1, &A, &coarse));
  for (PetscInt l = 0; l < *count; l++) {
    PetscCall(MatGalerkinProduct(coarse, interpolations[l], &next));
    PetscCall(MatDestroy(&coarse));
    coarse = next;
  }
  PetscCall(Append(solver, PETSC_FALSE, coarse, room, count, interpolations));
  PetscCall(MatDestroy(&coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}
