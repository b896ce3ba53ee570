static const char help[] = "Prints the free memory under a mock root of /proc and /sys; or, with -leak, loses some.\n";

#include "cases.h"
#include "sys/headroom.h"
#include "sys/memory.h"

static PetscErrorCode Run(void)
{
  char      root[PETSC_MAX_PATH_LEN] = "", *lost = NULL;
  PetscBool leak, small, huge;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-root", root, sizeof(root), NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-leak", &leak));
  if (leak) PetscCall(PetscMalloc1(1, &lost));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_ON));
  PetscCall(MemoryFits(PETSC_COMM_WORLD, 4e7, &small));
  PetscCall(MemoryFits(PETSC_COMM_WORLD, 1e17, &huge));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT free=%.12e small=%d huge=%d\n", (double)FreeOnNode(root), (int)small, (int)huge));
  PetscCall(PetscFPTrapPop());
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
