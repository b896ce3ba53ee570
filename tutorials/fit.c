static const char help[] = "Fits the conductivity of a heated plate to its final temperature, with TAO and the adjoint of the TS.\n\
The plate obeys u_t = div(k grad u) + 100 sin(30 t)^2, with u = 0 on its edges. The unknowns are the values of a bilinear k at the corners.\n\
  -n <inner points a side>  -steps <steps>  -gradient prints the gradient at the first guess, and its time, instead\n";

#include <petscdmda.h>
#include <petsctao.h>
#include <petscts.h>

#define CORNERS 4
#define END     0.2

typedef struct {
  PetscInt steps;
  Mat      part[CORNERS], A; /* A is the sum of the parts, each times its corner's conductivity */
  Mat      J, Jp;
  Vec      u, measured;
} Plate;

static PetscErrorCode CreatePart(DM da, PetscInt corner, Mat *A)
{
  const PetscInt di[] = {-1, 1, 0, 0}, dj[] = {0, 0, -1, 1};
  DMDALocalInfo  info;

  PetscFunctionBeginUser;
  PetscCall(DMCreateMatrix(da, A));
  PetscCall(DMDAGetLocalInfo(da, &info));
  const PetscReal h = 1 / (PetscReal)(info.mx + 1);

  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      for (int side = 0; side < 4; side++) {
        const PetscReal   x = h * ((PetscReal)(2 * i + di[side]) / 2 + 1), y = h * ((PetscReal)(2 * j + dj[side]) / 2 + 1);
        const PetscReal   k        = (corner % 2 ? x : 1 - x) * (corner / 2 ? y : 1 - y) / (h * h);
        const MatStencil  points[] = {{.i = i, .j = j}, {.i = i + di[side], .j = j + dj[side]}};
        const PetscScalar values[] = {-k, k};
        const PetscInt    inner    = points[1].i >= 0 && points[1].i < info.mx && points[1].j >= 0 && points[1].j < info.my;

        PetscCall(MatSetValuesStencil(*A, 1, points, 1 + inner, points, values, ADD_VALUES));
      }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatMult(((Plate *)ctx)->A, u, f));
  PetscCall(VecShift(f, 100 * PetscSqr(PetscSinReal(30 * t))));
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatCopy(((Plate *)ctx)->A, P, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(0);
}

/* The derivative of the right-hand side by the parameters */
static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec u, Mat Jp, void *ctx)
{
  Vec column;

  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < CORNERS; c++) {
    PetscCall(MatDenseGetColumnVecWrite(Jp, c, &column));
    PetscCall(MatMult(((Plate *)ctx)->part[c], u, column));
    PetscCall(MatDenseRestoreColumnVecWrite(Jp, c, &column));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode GetCorners(Vec parameters, PetscScalar k[])
{
  const PetscInt all[] = {0, 1, 2, 3};
  VecScatter     scatter;
  Vec            copy;

  PetscFunctionBeginUser;
  PetscCall(VecScatterCreateToAll(parameters, &scatter, &copy));
  PetscCall(VecScatterBegin(scatter, parameters, copy, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, parameters, copy, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetValues(copy, CORNERS, all, k));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&copy));
  PetscFunctionReturn(0);
}

/* Leaves the final temperature in u. With a gradient, it goes on to the cost |u - measured|^2 / 2 and the adjoint solve. */
static PetscErrorCode Simulate(Plate *plate, const PetscScalar k[], PetscReal *cost, Vec gradient)
{
  TSTrajectory trajectory;
  TS           ts;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(plate->A));
  for (PetscInt c = 0; c < CORNERS; c++) PetscCall(MatAXPY(plate->A, k[c], plate->part[c], SAME_NONZERO_PATTERN));
  PetscCall(VecZeroEntries(plate->u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, plate));
  PetscCall(TSSetRHSJacobian(ts, plate->J, plate->J, RHSJacobian, plate));
  PetscCall(TSSetRHSJacobianP(ts, plate->Jp, RHSJacobianP, plate));
  PetscCall(TSSetTimeStep(ts, END / (PetscReal)plate->steps));
  PetscCall(TSSetMaxTime(ts, END));
  PetscCall(TSSetMaxSteps(ts, 1000000));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (gradient) {
    PetscCall(TSSetSaveTrajectory(ts));
    PetscCall(TSGetTrajectory(ts, &trajectory));
    PetscCall(TSTrajectorySetType(trajectory, ts, TSTRAJECTORYMEMORY));
    PetscCall(TSTrajectorySetSolutionOnly(trajectory, PETSC_FALSE));
  }
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, plate->u));

  if (gradient) {
    Vec lambda;

    PetscCall(VecDuplicate(plate->u, &lambda));
    PetscCall(VecWAXPY(lambda, -1, plate->measured, plate->u));
    PetscCall(VecNorm(lambda, NORM_2, cost));
    *cost = *cost * *cost / 2;
    PetscCall(VecZeroEntries(gradient));
    PetscCall(TSSetCostGradients(ts, 1, &lambda, &gradient));
    PetscCall(TSAdjointSolve(ts));
    PetscCall(VecDestroy(&lambda));
  }
  PetscCall(TSDestroy(&ts));
  PetscFunctionReturn(0);
}

static PetscErrorCode CostAndGradient(Tao tao, Vec parameters, PetscReal *cost, Vec gradient, void *ctx)
{
  PetscScalar k[CORNERS];

  PetscFunctionBeginUser;
  PetscCall(GetCorners(parameters, k));
  PetscCall(Simulate(ctx, k, cost, gradient));
  PetscFunctionReturn(0);
}

static PetscErrorCode Fit(Plate *plate, Vec parameters)
{
  Vec *bounds;
  Tao  tao;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(parameters, 2, &bounds));
  PetscCall(VecSet(bounds[0], 0.1));
  PetscCall(VecSet(bounds[1], 10));
  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(TaoSetType(tao, TAOBQNLS));
  PetscCall(TaoSetSolution(tao, parameters));
  PetscCall(TaoSetVariableBounds(tao, bounds[0], bounds[1]));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, CostAndGradient, plate));
  PetscCall(TaoSetTolerances(tao, 1e-5, 0, 0));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSolve(tao));
  PetscCall(TaoDestroy(&tao));
  PetscCall(VecDestroyVecs(2, &bounds));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const PetscScalar truth[CORNERS] = {0.5, 1.5, 2, 0.8};
  PetscScalar       result[CORNERS];
  PetscInt          n    = 16, rows;
  PetscBool         once = PETSC_FALSE;
  PetscLogDouble    begin, end;
  PetscReal         cost;
  Plate             plate = {.steps = 16};
  Vec               parameters, gradient;
  DM                da;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCheck(!PetscDefined(USE_COMPLEX), PETSC_COMM_WORLD, PETSC_ERR_SUP, "TAO's solvers need a PETSc with real scalars");
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &plate.steps, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-gradient", &once, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, 1, 1,
                         NULL, NULL, &da));
  PetscCall(DMSetUp(da));
  for (PetscInt c = 0; c < CORNERS; c++) PetscCall(CreatePart(da, c, &plate.part[c]));
  PetscCall(DMCreateMatrix(da, &plate.A));
  PetscCall(DMCreateMatrix(da, &plate.J));
  PetscCall(MatGetLocalSize(plate.A, &rows, NULL));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, CORNERS, NULL, &plate.Jp));
  PetscCall(MatAssemblyBegin(plate.Jp, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(plate.Jp, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(plate.Jp, &parameters, &plate.u));
  PetscCall(VecDuplicate(parameters, &gradient));
  PetscCall(VecDuplicate(plate.u, &plate.measured));

  /* The measurement comes from a known plate, so the fit can be checked */
  PetscCall(Simulate(&plate, truth, NULL, NULL));
  PetscCall(VecCopy(plate.u, plate.measured));
  PetscCall(VecSet(parameters, 1));
  PetscCall(PetscTime(&begin));
  PetscCall(once ? CostAndGradient(NULL, parameters, &cost, gradient, &plate) : Fit(&plate, parameters));
  PetscCall(PetscTime(&end));
  PetscCall(GetCorners(once ? gradient : parameters, result));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, once ? "gradient:" : "conductivity:"));
  for (int c = 0; c < CORNERS; c++) PetscCall(PetscPrintf(PETSC_COMM_WORLD, once ? " %.12e" : " %.4f", (double)PetscRealPart(result[c])));
  PetscCall(once ? PetscPrintf(PETSC_COMM_WORLD, " seconds=%.4f\n", end - begin) : PetscPrintf(PETSC_COMM_WORLD, "\n"));

  for (int c = 0; c < CORNERS; c++) PetscCall(MatDestroy(&plate.part[c]));
  PetscCall(MatDestroy(&plate.A));
  PetscCall(MatDestroy(&plate.J));
  PetscCall(MatDestroy(&plate.Jp));
  PetscCall(VecDestroy(&plate.u));
  PetscCall(VecDestroy(&plate.measured));
  PetscCall(VecDestroy(&parameters));
  PetscCall(VecDestroy(&gradient));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    requires: !USE_COMPLEX
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 8
  test:
    requires: !USE_COMPLEX
    args: -ts_type cn -pc_type lu
TEST*/
