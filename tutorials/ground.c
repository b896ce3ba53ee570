static const char help[] = "The sun warms and cools a plot of ground, whose conductivity 1 + 0.3 u grows with its temperature u.\n\
Time is in days. The program prints the mean temperature.\n\
  -outputs <intervals between output times>  -save <checkpoint to write at the end>  -load <checkpoint to start from>\n";

#include <petscdmda.h>
#include <petscts.h>

#if PETSC_VERSION_LT(3, 23, 0)
  #define TSGetEvaluationSolutions(ts, count, times, solutions) TSGetTimeSpanSolutions(ts, count, solutions)
#endif

#define SLOPE 0.3

/* The flux is the gradient of this, the integral of the conductivity. */
static PetscScalar Potential(PetscScalar u)
{
  return u + SLOPE / 2 * u * u;
}

/* The west lies in the shade. */
static PetscReal Surface(PetscReal t, PetscReal x)
{
  return PetscSinReal(2 * PETSC_PI * t) * (1 + PetscTanhReal(10 * (x - 0.4))) / 2;
}

/* Cells of the unit square. The surface is half a cell above row 0, and the other sides are insulated. */
static PetscErrorCode RHSFunction(DMDALocalInfo *info, PetscReal t, void *in, void *out, void *ctx)
{
  const PetscReal x = PetscSqr((PetscReal)info->mx), y = PetscSqr((PetscReal)info->my);
  PetscScalar   **u = in, **f = out;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const PetscScalar here = Potential(u[j][i]);

      if (j > 0) f[j][i] = y * (Potential(u[j - 1][i]) - here);
      else f[j][i] = 2 * y * (Potential(Surface(t, ((PetscReal)i + 0.5) / (PetscReal)info->mx)) - here);
      if (j < info->my - 1) f[j][i] += y * (Potential(u[j + 1][i]) - here);
      if (i > 0) f[j][i] += x * (Potential(u[j][i - 1]) - here);
      if (i < info->mx - 1) f[j][i] += x * (Potential(u[j][i + 1]) - here);
    }
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSJacobian(DMDALocalInfo *info, PetscReal t, void *in, Mat A, Mat P, void *ctx)
{
  const PetscReal x = PetscSqr((PetscReal)info->mx), y = PetscSqr((PetscReal)info->my);
  PetscScalar   **u = in;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const MatStencil around[]   = {{.i = i, .j = j - 1}, {.i = i, .j = j + 1}, {.i = i - 1, .j = j}, {.i = i + 1, .j = j}};
      MatStencil       columns[5] = {{.i = i, .j = j}};
      PetscScalar      values[5]  = {j ? 0 : -2 * y};
      PetscInt         count      = 1;

      for (int k = 0; k < 4; k++) {
        if (around[k].i < 0 || around[k].i >= info->mx || around[k].j < 0 || around[k].j >= info->my) continue;
        columns[count] = around[k];
        values[count]  = k < 2 ? y : x;
        values[0] -= values[count++];
      }
      for (PetscInt k = 0; k < count; k++) values[k] *= 1 + SLOPE * u[columns[k].j][columns[k].i];
      PetscCall(MatSetValuesStencil(P, 1, columns, count, columns, values, INSERT_VALUES));
    }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* The time, the step size and the solution are all that a one-step method needs to go on. */
static PetscErrorCode Save(TS ts, Vec u, const char file[])
{
  PetscReal   clock[2];
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(TSGetTime(ts, &clock[0]));
  PetscCall(TSGetTimeStep(ts, &clock[1]));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_WRITE, &viewer));
  PetscCall(PetscViewerBinaryWrite(viewer, clock, 2, PETSC_REAL));
  PetscCall(VecView(u, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

static PetscErrorCode Load(TS ts, Vec u, const char file[])
{
  PetscReal   clock[2];
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(PetscViewerBinaryRead(viewer, clock, 2, NULL, PETSC_REAL));
  PetscCall(VecLoad(u, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(TSSetTime(ts, clock[0]));
  PetscCall(TSSetTimeStep(ts, clock[1]));
  PetscFunctionReturn(0);
}

static PetscErrorCode PrintMean(PetscReal t, Vec u)
{
  PetscScalar sum;
  PetscInt    cells;

  PetscFunctionBeginUser;
  PetscCall(VecSum(u, &sum));
  PetscCall(VecGetSize(u, &cells));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "day=%.2f temperature=%.5f\n", (double)t, (double)(PetscRealPart(sum) / (PetscReal)cells)));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char      save[PETSC_MAX_PATH_LEN] = "", load[PETSC_MAX_PATH_LEN] = "";
  PetscInt  outputs = 0, reached;
  PetscReal start, end, *times;
  Vec       u, *solutions;
  DM        da;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-outputs", &outputs, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-save", save, sizeof(save), NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-load", load, sizeof(load), NULL));
  PetscCheck(outputs >= 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Choose -outputs 0 or more");
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 24, 24, PETSC_DECIDE, PETSC_DECIDE, 1, 1,
                         NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateGlobalVector(da, &u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetType(ts, TSBDF));
  PetscCall(DMDATSSetRHSFunctionLocal(da, INSERT_VALUES, RHSFunction, NULL));
  PetscCall(DMDATSSetRHSJacobianLocal(da, RHSJacobian, NULL));
  PetscCall(TSSetTolerances(ts, 1e-7, NULL, 1e-7, NULL));
  PetscCall(TSSetTimeStep(ts, 1e-4));
  PetscCall(TSSetMaxTime(ts, 2));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (load[0]) PetscCall(Load(ts, u, load));
  PetscCall(TSSetFromOptions(ts));

  PetscCall(TSGetTime(ts, &start));
  PetscCall(TSGetMaxTime(ts, &end));
  PetscCall(PetscMalloc1(outputs + 1, &times));
  for (PetscInt k = 0; k <= outputs; k++) times[k] = k < outputs ? start + (end - start) * (PetscReal)k / (PetscReal)outputs : end;
  if (outputs) PetscCall(TSSetTimeSpan(ts, outputs + 1, times));
  PetscCall(TSSolve(ts, u));

  if (outputs) {
    PetscCall(TSGetEvaluationSolutions(ts, &reached, NULL, &solutions));
    for (PetscInt k = 1; k < PetscMin(reached, outputs); k++) PetscCall(PrintMean(times[k], solutions[k]));
  }
  PetscCall(TSGetSolveTime(ts, &end));
  PetscCall(PrintMean(end, u));
  if (save[0]) PetscCall(Save(ts, u, save));
  PetscCall(PetscFree(times));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -outputs 8 -ts_type paradiag
  test:
    args: -outputs 8 -ts_type arkimex -ts_arkimex_type 5 -ts_arkimex_fully_implicit -ts_rtol 1e-9 -ts_atol 1e-9
TEST*/
