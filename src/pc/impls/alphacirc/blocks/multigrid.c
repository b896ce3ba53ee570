/* The life of the batched solver's hierarchy: interpolations once, and coarse matrices when the iterations call for them. */
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/batchedimpl.h"
#include "pc/impls/alphacirc/blocks/coarsening.h"
#include "sys/phases.h"

#define LONGER_STEP 4 /* the interpolations are made for one, since steps tend to grow, and short ones need no coarse level */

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

/* The first interpolation brings the coarse matrices near 1, where single precision has room. */
static PetscErrorCode Coarsen(BlockSolver *solver, Batched *b)
{
  Mat       A, interpolations[MAX_LEVELS - 1];
  PetscReal norm;
  PetscInt  count;

  PetscFunctionBegin;
  PetscCall(MatCreateSum(2, (PetscReal[]){b->shift / LONGER_STEP, 1}, b->terms, &A));
  PetscCall(ScaleRows(b, PETSC_FALSE, 1, A));
  PetscCall(MatNorm(A, NORM_INFINITY, &norm));
  PetscCall(CreateInterpolations(solver, A, MAX_LEVELS - 1, &count, interpolations));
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
  if (b->coarsened) solver->counts.setups++;
  else PetscCall(Coarsen(solver, b));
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

PetscErrorCode BatchedPrepareCycle(BlockSolver *solver)
{
  Batched *b = (Batched *)solver->data;

  PetscFunctionBegin;
  if (solver->ladder.rung == RUNG_MULTIGRID && !b->coarsened) PetscCall(BatchedRenewLevels(solver));
  if (!b->fitted) PetscCall(CycleSetFinest(&b->cycle, &b->pencil, b->right));
  b->fitted = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
