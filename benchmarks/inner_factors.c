static const char help[] =
    "Times a direct solver on one complex block: ours, or with -pc_type one of PETSc's, which needs complex scalars.\n";

#include "block.h"

static PetscErrorCode Refactor(PC pc, Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(PetscObjectStateIncrease((PetscObject)A));
  PetscCall(PCSetUp(pc));
  PetscFunctionReturn(0);
}

static PetscErrorCode TimePackage(const Mat terms[2], double seconds[3])
{
  PetscReal error;
  Vec       x, b, y;
  Mat       A;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCheck(PetscDefined(USE_COMPLEX), PETSC_COMM_SELF, PETSC_ERR_SUP, "A complex block needs a PETSc with complex scalars");
  PetscCall(MatDuplicate(terms[TERM_STIFFNESS], MAT_COPY_VALUES, &A));
  PetscCall(MatShift(A, (PetscScalar)SHIFT));
  PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(VecSetProbe(x, 0));
  PetscCall(MatMult(A, x, b));
  PetscCall(PCCreate(PETSC_COMM_SELF, &pc));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PCSetFromOptions(pc));
  TIME(seconds[0], 1, PetscCall(PCSetUp(pc)));
  TIME(seconds[1], 2, PetscCall(Refactor(pc, A)));
  TIME(seconds[2], 10, PetscCall(PCApply(pc, b, y)));
  PetscCall(VecAXPY(y, -1, x));
  PetscCall(VecNorm(y, NORM_INFINITY, &error));
  PetscCheck(error < 1e-9, PETSC_COMM_SELF, PETSC_ERR_NOT_CONVERGED, "The solver is off by %g", (double)error);
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  double    seconds[3] = {0}, bytes;
  PetscBool package;
  Mat       terms[2] = {NULL, NULL};
  Csr       csr[2];

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(CreateTerms(terms, csr));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-pc_type", &package));
  PetscCall(package ? TimePackage(terms, seconds) : TimeLDU(terms, csr, seconds, &bytes));
  if (!package) seconds[0] += seconds[1]; /* a PC's first set-up has both the analysis and a factor */
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "RESULT first=%.3e again=%.3e solve=%.3e\n", seconds[0], seconds[1], seconds[2]));
  PetscCall(MatsReplace(2, NULL, terms));
  PetscCall(PetscFinalize());
  return 0;
}
