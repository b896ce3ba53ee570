static const char help[] = "The advection equation u_t + u_x + u_y = 0 of Caklovic, Speck and Frank, with upwind differences.\n\
  -n <points a side>  -order <1 to 5>  -steps <steps>  -T <length of the interval>\n";

#include "periodic.h"

static PetscReal Exact(PetscReal t, PetscReal x, PetscReal y)
{
  return PetscSinReal(2 * PETSC_PI * (x - t)) * PetscSinReal(2 * PETSC_PI * (y - t));
}

int main(int argc, char **argv)
{
  PetscInt n = 32, order = 3;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-order", &order, NULL));
  PetscCheck(order >= 1 && order <= 5, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Choose -order from 1 to 5");
  Problem advection = {.first = -(order / 2 + 1), .last = (order - 1) / 2, .exact = Exact};

  SetWeights(&advection, 1, -(PetscReal)n);
  PetscCall(SolveAndReport(&advection, n, 0, 0.01));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 3
    args: -ts_type paradiag -ts_paradiag_window 32 -ts_paradiag_nodes 2
TEST*/
