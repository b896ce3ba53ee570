static const char help[] = "The forced heat equation of Caklovic, Speck and Frank, with the solution cos(t) sin(2 pi x) sin(2 pi y).\n\
  -n <points a side>  -order <2, 4 or 6>  -steps <steps>  -T <length of the interval, which starts at pi>\n";

#include <petscdmda.h>
#include <petscts.h>

/* The same differences along x and along y, on the periodic unit square */
typedef struct {
  PetscInt  first, last; /* offsets */
  PetscReal weight[7];
} Stencil;

/* The weights of factor times the second derivative, from the Lagrange polynomials through the offsets */
static void SetWeights(Stencil *p, PetscReal factor)
{
  for (PetscInt j = p->first; j <= p->last; j++) {
    PetscReal c[3] = {1, 0, 0}; /* of 1, x and x^2 */

    for (PetscInt k = p->first; k <= p->last; k++)
      for (int power = 2; k != j && power >= 0; power--)
        c[power] = ((power ? c[power - 1] : 0) - (PetscReal)k * c[power]) / (PetscReal)(j - k);
    p->weight[j - p->first] = factor * 2 * c[2];
  }
}

static PetscReal Source(PetscReal t)
{
  return 8 * PETSC_PI * PETSC_PI * PetscCosReal(t) - PetscSinReal(t);
}

static PetscReal Exact(PetscReal t, PetscReal x, PetscReal y)
{
  return PetscCosReal(t) * PetscSinReal(2 * PETSC_PI * x) * PetscSinReal(2 * PETSC_PI * y);
}

/* Differencing against the centre keeps the round-off of the weights out of the solution. */
static PetscErrorCode RHSFunction(DMDALocalInfo *info, PetscReal t, void *in, void *out, void *ctx)
{
  const Stencil *p = ctx;
  PetscScalar  **u = in, **f = out;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    const PetscReal source = Source(t) * PetscSinReal(2 * PETSC_PI * (PetscReal)j / (PetscReal)info->my);

    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      f[j][i] = source * PetscSinReal(2 * PETSC_PI * (PetscReal)i / (PetscReal)info->mx);
      for (PetscInt k = p->first; k <= p->last; k++)
        f[j][i] += p->weight[k - p->first] * ((u[j][i + k] - u[j][i]) + (u[j + k][i] - u[j][i]));
    }
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  const Stencil *p = ctx;
  DMDALocalInfo  info;
  DM             da;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &da));
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(MatZeroEntries(P));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      for (PetscInt k = p->first; k <= p->last; k++) {
        const MatStencil  row = {.i = i, .j = j}, columns[] = {{.i = i + k, .j = j}, {.i = i, .j = j + k}};
        const PetscScalar values[] = {p->weight[k - p->first], p->weight[k - p->first]};

        PetscCall(MatSetValuesStencil(P, 1, &row, 2, columns, values, ADD_VALUES));
      }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetExact(DM da, PetscReal t, Vec U)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, U, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      u[j][i] = Exact(t, (PetscReal)i / (PetscReal)info.mx, (PetscReal)j / (PetscReal)info.my);
  PetscCall(DMDAVecRestoreArray(da, U, &u));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  n = 48, order = 4, steps = 32, iterations;
  PetscReal length = 0.1, end, error;
  Vec       u, exact;
  DM        da;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-order", &order, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-T", &length, NULL));
  PetscCheck(order == 2 || order == 4 || order == 6, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Choose -order 2, 4 or 6");
  Stencil stencil = {.first = -order / 2, .last = order / 2};

  SetWeights(&stencil, (PetscReal)(n * n));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE,
                         1, -stencil.first, NULL, NULL, &da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SetExact(da, PETSC_PI, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(DMDATSSetRHSFunctionLocal(da, INSERT_VALUES, RHSFunction, &stencil));
  PetscCall(TSSetRHSJacobian(ts, NULL, NULL, RHSJacobian, &stencil));
  PetscCall(TSSetTime(ts, PETSC_PI));
  PetscCall(TSSetTimeStep(ts, length / (PetscReal)steps));
  PetscCall(TSSetMaxSteps(ts, steps));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(TSGetSolveTime(ts, &end));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetKSPIterations(ts, &iterations));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(SetExact(da, end, exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "steps=%" PetscInt_FMT " iterations=%" PetscInt_FMT " error=%.2e\n", steps, iterations, (double)error));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 16
TEST*/
