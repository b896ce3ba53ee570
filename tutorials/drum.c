static const char help[] = "A square drum in bilinear finite elements, in the second-order form M u'' + damping K u' + K u = 0.\n\
It starts from a few modes of the mesh, so the error that it prints is that of the stepper alone.\n\
  -n <inner points a side>  -steps <steps>  -damping <time>\n";

#include <petscdmda.h>
#include <petscts.h>

typedef struct {
  PetscReal damping, shifts[2]; /* the last are those of the Jacobian in hand */
  Mat       M, K;
  Vec       work;
} Drum;

static PetscErrorCode I2Function(TS ts, PetscReal t, Vec u, Vec v, Vec a, Vec f, void *ctx)
{
  const Drum *drum = ctx;

  PetscFunctionBeginUser;
  PetscCall(VecWAXPY(drum->work, drum->damping, v, u));
  PetscCall(MatMult(drum->K, drum->work, f));
  PetscCall(MatMultAdd(drum->M, a, f, f));
  PetscFunctionReturn(0);
}

static PetscErrorCode I2Jacobian(TS ts, PetscReal t, Vec u, Vec v, Vec a, PetscReal vshift, PetscReal ashift, Mat J, Mat P, void *ctx)
{
  Drum *drum = ctx;

  PetscFunctionBeginUser;
  if (vshift == drum->shifts[0] && ashift == drum->shifts[1]) PetscFunctionReturn(0); /* so alpha2 keeps its factor */
  drum->shifts[0] = vshift;
  drum->shifts[1] = ashift;
  PetscCall(MatCopy(drum->K, P, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(P, 1 + vshift * drum->damping));
  PetscCall(MatAXPY(P, ashift, drum->M, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(0);
}

/* Both matrices are products of those of linear elements on a line. */
static PetscErrorCode Assemble(DM da, Drum *drum)
{
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(DMCreateMatrix(da, &drum->M));
  PetscCall(DMCreateMatrix(da, &drum->K));
  PetscCall(DMDAGetLocalInfo(da, &info));
  const PetscReal h = 1 / (PetscReal)(info.mx + 1), m[] = {4 * h / 6, h / 6}, k[] = {2 / h, -1 / h};

  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      for (PetscInt y = PetscMax(j - 1, 0); y < PetscMin(j + 2, info.my); y++)
        for (PetscInt x = PetscMax(i - 1, 0); x < PetscMin(i + 2, info.mx); x++) {
          const MatStencil  row = {.i = i, .j = j}, column = {.i = x, .j = y};
          const PetscScalar mass = m[x != i] * m[y != j], stiffness = k[x != i] * m[y != j] + m[x != i] * k[y != j];

          PetscCall(MatSetValuesStencil(drum->M, 1, &row, 1, &column, &mass, INSERT_VALUES));
          PetscCall(MatSetValuesStencil(drum->K, 1, &row, 1, &column, &stiffness, INSERT_VALUES));
        }
  for (int which = 0; which < 2; which++) {
    PetscCall(MatAssemblyBegin(which ? drum->K : drum->M, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(which ? drum->K : drum->M, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(0);
}

/* Adds a multiple of the exact displacement, which starts at rest. */
static PetscErrorCode AddExact(DM da, PetscReal damping, PetscReal t, PetscReal factor, Vec U)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, U, &u));
  for (int mode = 0; mode < 25; mode++) {
    const int       p = mode % 5 + 1, q = mode / 5 + 1;
    const PetscReal h = 1 / (PetscReal)(info.mx + 1), a = PETSC_PI * p * h, b = PETSC_PI * q * h;
    const PetscReal square = 6 / (h * h) * ((1 - PetscCosReal(a)) / (2 + PetscCosReal(a)) + (1 - PetscCosReal(b)) / (2 + PetscCosReal(b)));
    const PetscReal decay = damping * square / 2, omega = PetscSqrtReal(square - decay * decay);
    const PetscReal size = PetscExpReal(-decay * t) * (PetscCosReal(omega * t) + decay / omega * PetscSinReal(omega * t)) / (p * p + q * q);

    for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
      for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
        u[j][i] += factor * size * PetscSinReal(a * (PetscReal)(i + 1)) * PetscSinReal(b * (PetscReal)(j + 1));
  }
  PetscCall(DMDAVecRestoreArray(da, U, &u));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  n = 24, steps = 40;
  PetscReal t, error;
  Drum      drum = {.damping = 1e-3, .shifts = {-1, -1}};
  Vec       u, v;
  Mat       J;
  DM        da;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-damping", &drum.damping, NULL));
  PetscCheck(drum.damping >= 0 && drum.damping <= 0.05, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Choose -damping from 0 to 0.05");
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, n, n, PETSC_DECIDE, PETSC_DECIDE, 1, 1,
                         NULL, NULL, &da));
  PetscCall(DMSetUp(da));
  PetscCall(Assemble(da, &drum));
  PetscCall(DMCreateMatrix(da, &J));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(DMCreateGlobalVector(da, &v));
  PetscCall(DMCreateGlobalVector(da, &drum.work));
  PetscCall(AddExact(da, drum.damping, 0, 1, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSALPHA2));
  PetscCall(TSSetI2Function(ts, NULL, I2Function, &drum));
  PetscCall(TSSetI2Jacobian(ts, J, J, I2Jacobian, &drum));
  PetscCall(TS2SetSolution(ts, u, v));
  PetscCall(TSSetTimeStep(ts, 1 / (PetscReal)steps));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetMaxSteps(ts, 10000000));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, NULL));

  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(AddExact(da, drum.damping, t, -1, u));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error=%.2e\n", (double)error));

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&drum.work));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&drum.M));
  PetscCall(MatDestroy(&drum.K));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 8
  test:
    args: -ts_type paradiag
TEST*/
