static const char help[] = "Solves copies of a system of zoo.h, and prints the largest error of any unknown, relative to its own size.\n\
With -steps that is the distance from sequential collocation; without, the error, which may be as large as -ts_atol for free.\n";

#include "cases.h"
#include "grid.h"
#include "zoo.h"

#define MAX_ROWS 1600

enum {
  EXACT,
  NONE,   /* not even a matrix */
  SLOPPY, /* one-sided differences with a step of 1e-7, whatever the size of the unknown */
  MASS,   /* of the derivatives by u, only those of the constraints by their own unknowns */
  STIFF   /* far too much so */
};

typedef struct {
  System   system;
  PetscInt copies, jacobian;
} App;

/* The copies of one unknown stand together, so that no block size tells the unknowns apart. */
static void Extract(const App *app, const PetscScalar all[], PetscInt copy, Wide x[])
{
  for (PetscInt i = 0; i < app->system.n; i++) x[i] = PetscRealPart(all[i * app->copies + copy]);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec V, Vec F, void *ctx)
{
  const App  *app = ctx;
  PetscScalar u[MAX_ROWS], v[MAX_ROWS], *out;
  Wide        x[ZOO_SIZE], y[ZOO_SIZE], f[ZOO_SIZE];
  PetscInt    first, end;

  PetscFunctionBeginUser;
  PetscCall(Gather(U, u));
  PetscCall(Gather(V, v));
  PetscCall(VecGetOwnershipRange(F, &first, &end));
  PetscCall(VecGetArray(F, &out));
  for (PetscInt row = first; row < end; row++) {
    Extract(app, u, row % app->copies, x);
    Extract(app, v, row % app->copies, y);
    app->system.f(app->system.a, t, x, y, f);
    out[row - first] = (PetscReal)creall(f[row / app->copies]);
  }
  PetscCall(VecRestoreArray(F, &out));
  PetscFunctionReturn(0);
}

static long double Entry(const App *app, PetscReal t, Wide x[], const Wide y[], PetscReal shift, PetscInt i, PetscInt j)
{
  const System *s = &app->system;
  long double   mass[ZOO_SIZE], stiffness[ZOO_SIZE];
  Wide          f[2][ZOO_SIZE];

  ZooColumn(s, t, x, y, j, 0, 1, mass);
  ZooColumn(s, t, x, y, j, 1, 0, stiffness);
  for (int k = 0; k < 2 && app->jacobian == SLOPPY; k++) {
    x[j] += k ? -1e-7L : 1e-7L;
    s->f(s->a, t, x, y, f[k]);
  }
  if (app->jacobian == SLOPPY) stiffness[i] = creall(f[0][i] - f[1][i]) / 1e-7L;
  if (app->jacobian == MASS) stiffness[i] = i == j && mass[i] == 0;
  return shift * mass[i] + (app->jacobian == STIFF ? 1e15 : 1) * stiffness[i];
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Vec V, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const App  *app = ctx;
  PetscScalar u[MAX_ROWS], v[MAX_ROWS];
  Wide        x[ZOO_SIZE], y[ZOO_SIZE];
  PetscInt    first, end;

  PetscFunctionBeginUser;
  PetscCall(Gather(U, u));
  PetscCall(Gather(V, v));
  PetscCall(MatGetOwnershipRange(P, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt i = row / app->copies, copy = row % app->copies;

    Extract(app, u, copy, x);
    Extract(app, v, copy, y);
    for (PetscInt j = 0; j < app->system.n; j++)
      if (i == j || app->jacobian != MASS)
        PetscCall(MatSetValue(P, row, j * app->copies + copy, Entry(app, t, x, y, shift, i, j), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* Without a closed form, the exact solution is taken to be that of 7 nodes on steps that grow from almost nothing. */
static void Expected(const System *s, PetscInt nodes, PetscInt steps, PetscInt parts, long double u[])
{
  const Tableau rk = TableauOf(steps ? nodes : 7);
  long double   t  = 0;

  for (PetscInt i = 0; i < s->n; i++) u[i] = s->start[i];
  for (PetscInt l = 0; l < steps; l++) ZooStep(s, &rk, l * s->end / steps, s->end / steps, parts, u);
  if (!steps && s->exact) s->exact(s->a, s->end, u);
  while (!steps && !s->exact && t < s->end) {
    const long double h = fminl(fminl(1e-5L + t / 3, s->end / 50), s->end - t);

    ZooStep(s, &rk, t, h, 0, u);
    t += h;
  }
}

static PetscErrorCode Report(TS ts, const App *app, PetscInt steps, Vec U)
{
  PetscScalar u[MAX_ROWS];
  long double expected[ZOO_SIZE];
  PetscReal   error = 0, atol = 0, rtol = 1, floor = 0, t;
  PetscInt    nodes, parts = 0, taken, rounds, rejections;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-parts", &parts, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-floor", &floor, NULL));
  PetscCall(TSParaDiagGetNodes(ts, &nodes));
  PetscCall(TSGetStepNumber(ts, &taken));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(TSGetKSPIterations(ts, &rounds));
  PetscCall(TSGetStepRejections(ts, &rejections));
  if (!steps) PetscCall(TSGetTolerances(ts, &atol, NULL, &rtol, NULL));
  PetscCall(Gather(U, u));
  Expected(&app->system, nodes, steps, parts, expected);
  for (PetscInt row = 0; row < app->system.n * app->copies; row++) {
    const long double value = expected[row / app->copies];
    const PetscReal   off   = (PetscReal)(fabsl(PetscRealPart(u[row]) - value) / (fabsl(value) + floor + (atol > 0 ? atol / rtol : 0)));

    if ((steps || !isnan(value)) && !(off <= error)) error = isnan(off) ? INFINITY : off;
  }
  if (PetscAbsReal(t - app->system.end) > 1e-12 * t) error = INFINITY;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "RESULT error=%.3e steps=%" PetscInt_FMT " rounds=%" PetscInt_FMT " rejections=%" PetscInt_FMT "\n", (double)error,
                        taken, rounds, rejections));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadOptions(App *app, PetscInt *steps)
{
  const char *const jacobians[] = {"exact", "none", "sloppy", "mass", "stiff"};
  const char       *names[PETSC_STATIC_ARRAY_LENGTH(zoo)];
  PetscInt          system = 0, count = ZOO_SIZE;

  PetscFunctionBeginUser;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(zoo); k++) names[k] = zoo[k].name;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-system", names, PETSC_STATIC_ARRAY_LENGTH(zoo), &system, NULL));
  *app = (App){zoo[system], 1, EXACT};
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-jacobian", jacobians, 5, &app->jacobian, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-copies", &app->copies, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", steps, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-a", &app->system.a, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-end", &app->system.end, NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-start", app->system.start, &count, NULL));
  PetscCheck(app->copies * app->system.n <= MAX_ROWS, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Too many copies");
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  PetscInt  steps = 0, first, end;
  PetscReal loose = 0;
  Grid      grid;
  App       app;
  TS        ts;
  Vec       u, atol;
  Mat       A;

  PetscFunctionBeginUser;
  PetscCall(ReadOptions(&app, &steps));
  PetscCall(GridCreate(&grid));
  const PetscInt n = app.system.n, N = n * app.copies;

  PetscCall(MatCreateAIJ(grid.space, PETSC_DECIDE, PETSC_DECIDE, N, N, n, NULL, n, NULL, &A));
  PetscCall(MatCreateVecs(A, &u, &atol));
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(VecSetValue(u, row, app.system.start[row / app.copies], INSERT_VALUES));
  PetscCall(VecAssemblyBegin(u));
  PetscCall(VecAssemblyEnd(u));
  PetscCall(TSCreate(grid.space, &ts));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, grid.time));
  PetscCall(TSSetIFunction(ts, NULL, Function, &app));
  if (app.jacobian != NONE) PetscCall(TSSetIJacobian(ts, A, A, Jacobian, &app));
  PetscCall(TSSetTimeStep(ts, steps ? app.system.end / (PetscReal)steps : 0.01));
  PetscCall(TSSetMaxTime(ts, app.system.end));
  PetscCall(TSSetMaxSteps(ts, 20000));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-last_atol", &loose, NULL));
  for (PetscInt row = first; row < end; row++) PetscCall(VecSetValue(atol, row, row / app.copies == n - 1 ? loose : 1e-8, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(atol));
  PetscCall(VecAssemblyEnd(atol));
  if (loose > 0) PetscCall(TSSetTolerances(ts, 1e-8, atol, 1e-8, NULL));
  PetscCall(TSSolve(ts, u));
  PetscCall(GridView(&grid, ts));
  PetscCall(Report(ts, &app, steps, u));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&atol));
  PetscCall(GridDestroy(&grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
