static const char help[] = "Solves PDEs on a periodic line, and prints the error of each field against many explicit steps.\n";

#include "cases.h"
#include "grid.h"
#include <petscdmda.h>

#define MAX_POINTS 400
#define END        0.5

enum {
  HEAT,     /* two species that diffuse, the second in units of -scale, and react */
  FRONT,    /* a population that invades where it is zero, which is unstable */
  WAVE,     /* displacement and velocity */
  UPWIND,   /* two species that are carried along */
  LIMITED,  /* the same with the monotonised central limiter, whose Jacobian must be differenced */
  EQUATIONS /* how many there are */
};

typedef struct {
  PetscInt  equation;
  PetscReal scale, diffusion;
  PetscBool smooth, split;
} App;

static PetscReal Slope(PetscScalar left, PetscScalar u, PetscScalar right)
{
  const PetscReal a = PetscRealPart(u - left), b = PetscRealPart(right - u);

  return a * b > 0 ? PetscSign(a) * PetscMin(2 * PetscMin(PetscAbsReal(a), PetscAbsReal(b)), PetscAbsReal(a + b) / 2) : 0;
}

static void Rates(const App *app, const PetscScalar far[2], const PetscScalar left[2], const PetscScalar u[2], const PetscScalar right[2],
                  PetscScalar local[2], PetscScalar moved[2])
{
  for (int c = 0; c < 2; c++) {
    local[c] = app->equation == FRONT ? 8 * u[c] * (1 - u[c] / (c ? app->scale : 1)) : 0;
    moved[c] = app->diffusion * (app->equation >= UPWIND ? left[c] - u[c] : left[c] - 2 * u[c] + right[c]);
    if (app->equation == LIMITED) moved[c] += app->diffusion * (Slope(far[c], left[c], u[c]) - Slope(left[c], u[c], right[c])) / 2;
  }
  if (app->equation == HEAT) local[1] = app->scale * u[0] * u[0] - 3 * u[1] * u[1] / app->scale;
  if (app->equation != WAVE) return;
  moved[1] = app->diffusion * moved[0];
  moved[0] = u[1];
}

static PetscErrorCode Implicit(DMDALocalInfo *info, PetscReal t, PetscScalar (*u)[2], PetscScalar (*v)[2], PetscScalar (*f)[2], App *app)
{
  PetscScalar local[2], moved[2];

  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    Rates(app, u[i - info->sw], u[i - 1], u[i], u[i + 1], local, moved);
    for (int c = 0; c < 2; c++) f[i][c] = v[i][c] - moved[c] - local[c];
  }
  return 0;
}

/* The rates are at most quadratic, so central differences are exact. With -split the reaction is left out. */
static PetscErrorCode Jacobian(DMDALocalInfo *info, PetscReal t, PetscScalar (*u)[2], PetscScalar (*v)[2], PetscReal shift, Mat A, Mat P,
                               App *app)
{
  PetscFunctionBeginUser;
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++)
    for (int k = 0; k < 6; k++) {
      const PetscReal  step   = k % 2 ? app->scale : 1;
      const MatStencil rows[] = {{.i = i, .c = 0}, {.i = i, .c = 1}}, column = {.i = i - 1 + k / 2, .c = k % 2};
      PetscScalar      entries[] = {k == 2 ? shift : 0, k == 3 ? shift : 0}, x[3][2], local[2], moved[2];

      for (int sign = -1; sign <= 1; sign += 2) {
        PetscCall(PetscArraycpy(x, &u[i - 1], 3));
        x[k / 2][k % 2] += sign * step;
        Rates(app, x[0], x[0], x[1], x[2], local, moved);
        for (int c = 0; c < 2; c++) entries[c] -= sign * (moved[c] + (app->split ? 0 : local[c])) / (2 * step);
      }
      PetscCall(MatSetValuesStencil(P, 2, rows, 1, &column, entries, INSERT_VALUES));
    }
  for (int k = 0; k < 2; k++) {
    PetscCall(MatAssemblyBegin(k ? A : P, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(k ? A : P, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(DM dm, App *app, const Grid *grid, Vec u)
{
  PetscBool none = PETSC_FALSE;
  TS        ts;

  PetscFunctionBeginUser;
  PetscCall(TSCreate(grid->space, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-no_jacobian", &none, NULL));
  PetscCall(DMDATSSetIFunctionLocal(dm, INSERT_VALUES, (void *)Implicit, app));
  if (!none) PetscCall(DMDATSSetIJacobianLocal(dm, (void *)Jacobian, app));
  PetscCall(TSSetTimeStep(ts, 1.0 / 64));
  PetscCall(TSSetMaxTime(ts, END));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, grid->time));
  PetscCall(TSSolve(ts, u));
  PetscCall(GridView(grid, ts));
  PetscCall(TSDestroy(&ts));
  PetscFunctionReturn(0);
}

/* The classical Runge-Kutta method, on the whole line */
static void Integrate(const App *app, PetscInt n, PetscScalar u[][2])
{
  const PetscInt  steps = 4000;
  const PetscReal h = END / steps, reach[] = {0.5, 0.5, 1, 0}, weight[] = {1, 2, 2, 1};
  PetscScalar     stage[MAX_POINTS][2], rate[MAX_POINTS][2], start[MAX_POINTS][2], local[2];

  for (PetscInt l = 0; l < steps; l++) {
    for (PetscInt k = 0; k < 2 * n; k++) stage[k / 2][k % 2] = start[k / 2][k % 2] = u[k / 2][k % 2];
    for (int s = 0; s < 4; s++) {
      for (PetscInt i = 0; i < n; i++) {
        Rates(app, stage[(i + n - 2) % n], stage[(i + n - 1) % n], stage[i], stage[(i + 1) % n], local, rate[i]);
        for (int c = 0; c < 2; c++) rate[i][c] += local[c];
      }
      for (PetscInt k = 0; k < 2 * n; k++) {
        u[k / 2][k % 2] += h * weight[s] / 6 * rate[k / 2][k % 2];
        stage[k / 2][k % 2] = start[k / 2][k % 2] + h * reach[s] * rate[k / 2][k % 2];
      }
    }
  }
}

static PetscErrorCode Run(void)
{
  const char *const equations[] = {"heat", "front", "wave", "upwind", "limited"};
  App               app         = {.scale = 1, .diffusion = 10};
  PetscInt          n           = 32, first, end;
  PetscScalar       expected[MAX_POINTS][2], found[MAX_POINTS][2];
  PetscReal         size[2] = {0, 0}, error = 0;
  Grid              grid;
  DM                dm;
  Vec               u;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-equation", equations, EQUATIONS, &app.equation, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-scale", &app.scale, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-diffusion", &app.diffusion, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-smooth", &app.smooth, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-split", &app.split, NULL));
  PetscCheck(n <= MAX_POINTS, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Too many points");
  PetscCall(GridCreate(&grid));
  PetscCall(DMDACreate1d(grid.space, DM_BOUNDARY_PERIODIC, n, 2, app.equation == LIMITED ? 2 : 1, NULL, &dm));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMCreateGlobalVector(dm, &u));
  for (PetscInt i = 0; i < n; i++) {
    expected[i][0] = app.smooth ? PetscSinReal(2 * PETSC_PI * (PetscReal)i / (PetscReal)n) : i < 8;
    expected[i][1] = app.equation == WAVE ? 0 : app.scale * expected[i][0] * expected[i][0] / 2;
  }
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  for (PetscInt k = first; k < end; k++) PetscCall(VecSetValue(u, k, expected[k / 2][k % 2], INSERT_VALUES));
  PetscCall(VecAssemblyBegin(u));
  PetscCall(VecAssemblyEnd(u));
  PetscCall(Solve(dm, &app, &grid, u));
  PetscCall(Gather(u, (PetscScalar *)found));
  Integrate(&app, n, expected);
  for (PetscInt k = 0; k < 2 * n; k++) size[k % 2] = PetscMax(size[k % 2], PetscAbsScalar(expected[k / 2][k % 2]));
  for (PetscInt k = 0; k < 2 * n; k++) error = PetscMax(error, PetscAbsScalar(found[k / 2][k % 2] - expected[k / 2][k % 2]) / size[k % 2]);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e\n", (double)error));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&dm));
  PetscCall(GridDestroy(&grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
