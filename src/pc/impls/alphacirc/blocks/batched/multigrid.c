/* The life of the batched solver's hierarchy: interpolations once, and coarse matrices when the iterations call for them. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/batched/batchedimpl.h"
#include "sys/phases.h"

/* Only its interpolations are wanted, and smoothing them would turn an upwind matrix into coarse ones on which sweeps diverge. GAMG gives
   its levels the default options, so those are replaced while it is set up. */
static PetscErrorCode SetUpOwnGAMG(Mat A, PC pc)
{
  PetscOptions options;
  Asymmetry    asymmetry;
  PetscReal    separator;
  PetscInt     rows;

  PetscFunctionBegin;
  PetscCall(MatMeasureAsymmetry(A, NULL, &asymmetry));
  PetscCall(MatEstimateSeparator(A, &separator));
  PetscCall(MatGetSize(A, &rows, NULL));
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsInsertString(options, "-mg_levels_ksp_type preonly -mg_levels_pc_type none -mg_coarse_pc_type none"));
  if (asymmetry.overall > MILD_ASYMMETRY) PetscCall(PetscOptionsSetValue(options, "-pc_gamg_agg_nsmooths", "0"));
  /* The second level of a solid would have hundreds of entries a row. Its separator grows as rows^(2/3), and a plane's as rows^(1/2). */
  if (separator > PetscPowReal((PetscReal)rows, (2. / 3 + 1. / 2) / 2))
    PetscCall(PetscOptionsSetValue(options, "-pc_gamg_aggressive_coarsening", "2"));
  PetscCall(PCSetType(pc, PCGAMG));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PetscOptionsPush(options));
  PetscErrorCode ierr = PCSetFromOptions(pc);

  if (!ierr) ierr = PCSetUp(pc);
  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&options));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the interpolations for A, the finest first, of the user's PC or of our own GAMG. */
static PetscErrorCode Append(BlockSolver *solver, PetscBool users, Mat A, PetscInt *count, Mat interpolations[])
{
  PetscInt levels;
  Mat     *found;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(PCCreate(solver->groups->comm, &pc));
  PetscCall(users ? BlockPCConfigure(solver, PCGAMG, A, pc) : SetUpOwnGAMG(A, pc));
  PetscCall(PCSetUp(pc));
  PetscCall(PCGetInterpolations(pc, &levels, &found));
  for (PetscInt l = levels - 2; l >= 0; l--) {
    if (*count < MAX_LEVELS - 1) PetscCall(MatAsAIJ(found[l], PETSC_TRUE, &interpolations[(*count)++])); /* a DM keeps its own */
    PetscCall(MatDestroy(&found[l]));
  }
  PetscCall(PetscFree(found));
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multiplies each row by size, with the sign that makes its diagonal positive; or, to mask, by zero if it stands alone. */
static PetscErrorCode ScaleRows(const Batched *b, PetscBool mask, PetscReal size, Mat A)
{
  PetscScalar *factor;
  Vec          factors;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, NULL, &factors));
  PetscCall(VecGetArrayWrite(factors, &factor));
  for (PetscInt i = 0; i < b->pencil.rows; i++) factor[i] = mask || b->left[i] > 0 ? size : -size;
  for (PetscInt k = 0; k < b->lanes.nalone && mask; k++) factor[b->lanes.alone[k]] = 0;
  PetscCall(VecRestoreArrayWrite(factors, &factor));
  PetscCall(MatDiagonalScale(A, factors, NULL));
  PetscCall(VecDestroy(&factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The user's PC may stop at a level that needs a direct solve, and GAMG then continues from there. The first interpolation brings the coarse
   matrices near 1, where single precision has room. */
static PetscErrorCode Coarsen(BlockSolver *solver, Batched *b)
{
  Mat       A, coarse, interpolations[MAX_LEVELS - 1];
  PetscReal norm;
  PetscInt  count = 0, rows;

  PetscFunctionBegin;
  PetscCall(MatCreateSum(2, (PetscReal[]){b->shift, 1}, b->terms, &A));
  PetscCall(ScaleRows(b, PETSC_FALSE, 1, A));
  PetscCall(MatNorm(A, NORM_INFINITY, &norm));
  if (solver->plan->pctype) PetscCall(Append(solver, PETSC_TRUE, A, &count, interpolations));
  PetscCall(MatGetSize(count ? interpolations[count - 1] : A, NULL, &rows));
  if (PetscSqr((PetscReal)rows) > (PetscReal)solver->system->size) {
    for (PetscInt l = 0; l < count; l++) {
      PetscCall(MatGalerkinProduct(A, interpolations[l], &coarse));
      PetscCall(MatDestroy(&A));
      A = coarse;
    }
    PetscCall(Append(solver, PETSC_FALSE, A, &count, interpolations));
  }
  PetscCall(MatDestroy(&A));
  if (count) PetscCall(ScaleRows(b, PETSC_TRUE, 1 / PetscSqrtReal(norm), interpolations[0]));
  PetscCall(CycleSetInterpolations(&b->cycle, count, interpolations));
  b->coarsened = PETSC_TRUE;
  b->fitted    = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BatchedRenewLevels(BlockSolver *solver)
{
  Batched *b = (Batched *)solver->data;
  Mat      terms[2];
  Phase    outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_BLOCK_SETUP, &outer));
  solver->counts.setups++;
  if (!b->coarsened) PetscCall(Coarsen(solver, b));
  for (PetscInt t = 0; t < 2; t++) {
    PetscCall(MatAsAIJ(b->terms[t], PETSC_TRUE, &terms[t]));
    PetscCall(ScaleRows(b, PETSC_FALSE, 1, terms[t]));
  }
  PetscCall(CycleSetOperators(&b->cycle, terms));
  PetscCall(MatsReplace(2, NULL, terms));
  b->aged = PETSC_FALSE;
  b->pace = 0;
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
