static const char help[] = "The forced heat equation of Caklovic, Speck and Frank, with the solution cos(t) sin(2 pi x) sin(2 pi y).\n\
  -n <points a side>  -order <2, 4 or 6>  -steps <steps>  -T <length of the interval, which starts at pi>\n";

#include "periodic.h"

static PetscReal Source(PetscReal t)
{
  return 8 * PETSC_PI * PETSC_PI * PetscCosReal(t) - PetscSinReal(t);
}

static PetscReal Exact(PetscReal t, PetscReal x, PetscReal y)
{
  return PetscCosReal(t) * PetscSinReal(2 * PETSC_PI * x) * PetscSinReal(2 * PETSC_PI * y);
}

int main(int argc, char **argv)
{
  PetscInt n = 48, order = 4;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-order", &order, NULL));
  PetscCheck(order == 2 || order == 4 || order == 6, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Choose -order 2, 4 or 6");
  Problem heat = {.first = -order / 2, .last = order / 2, .source = Source, .exact = Exact};

  SetWeights(&heat, 2, (PetscReal)(n * n));
  PetscCall(SolveAndReport(&heat, n, PETSC_PI, 0.1));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 16
TEST*/
