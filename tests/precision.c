static const char help[] = "Loads paradiag into a PETSc that claims the types of -real and -scalar, as no such PETSc may be installed.\n";

#include "cases.h"

/* The program's definition comes before PETSc's. */
PetscErrorCode PetscDataTypeFromString(const char name[], PetscDataType *type, PetscBool *found)
{
  const char *const   names[] = {"double", "complex", "single", "quadruple"};
  const PetscDataType types[] = {PETSC_DOUBLE, PETSC_COMPLEX, PETSC_FLOAT, PETSC___FLOAT128};
  PetscInt            choice  = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, strcmp(name, "real") != 0 ? "-scalar" : "-real", names, 4, &choice, found));
  *type = types[choice];
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  return PetscPrintf(PETSC_COMM_WORLD, "RESULT loaded=1\n");
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
