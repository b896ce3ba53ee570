static const char help[] = "Equations of special forms, against closed forms: -equation <vibration, transient, obstacle, touchy>.\n";

#include "cases.h"
#include "grid.h"
#include <petscdm.h>

enum {
  VIBRATION, /* M u'' + d K u' + K u + c (u^3 - w^3) = 0 for linear elements, where w is a damped mode and the solution */
  TRANSIENT, /* (e^u)' = A e^u around a ring, in the transient variable e^u, whose sum is conserved */
  OBSTACLE,  /* u' = -(1 + i) cos t, above 0 */
  TOUCHY     /* u' = 30 (1 - sqrt u), whose function raises an error below zero */
};

static struct {
  PetscInt     equation, n, first, end;
  PetscReal    damping, cubic, failure;
  PetscScalar *u, *v, *a;
  DM           dm;
} app;

static void Mode(PetscReal t, PetscInt i, PetscReal *u, PetscReal *v)
{
  const PetscReal angle = PETSC_PI / (PetscReal)(app.n + 1), k = PetscSqr((PetscReal)app.n + 1) * (2 - 2 * PetscCosReal(angle));
  const PetscReal square = k / ((4 + 2 * PetscCosReal(angle)) / 6), rate = app.damping * square / 2,
                  w    = PetscSqrtReal(square - rate * rate);
  const PetscReal size = PetscSinReal(angle * (PetscReal)(i + 1)) * PetscExpReal(-rate * t);

  *u = size * PetscCosReal(w * t);
  *v = -size * (rate * PetscCosReal(w * t) + w * PetscSinReal(w * t));
}

static PetscReal Exact(PetscReal t, PetscInt i)
{
  const PetscReal angle = 2 * PETSC_PI / (PetscReal)app.n, speed = (PetscReal)(1 + i);
  PetscReal       u, v;

  if (app.equation == TRANSIENT)
    return PetscLogReal(1.5 + PetscExpReal((PetscCosReal(angle) - 1) * t) * PetscCosReal(angle * (PetscReal)i - PetscSinReal(angle) * t));
  if (app.equation == OBSTACLE)
    return (t > PETSC_PI / 2 ? PetscMax(speed, 2.5) : PetscMax(speed * PetscSinReal(t), 2.5)) - speed * PetscSinReal(t);
  if (app.equation == TOUCHY) return t > 0 ? 1 : 400;
  Mode(t, i, &u, &v);
  return u;
}

static PetscScalar Entry(PetscInt offset, PetscReal mass, PetscReal stiffness)
{
  return mass * (offset ? 1 : 4) / 6 + stiffness * PetscSqr((PetscReal)app.n + 1) * (offset ? -1 : 2);
}

static PetscErrorCode Vibration(TS ts, PetscReal t, Vec U, Vec V, Vec A, Vec F, void *ctx)
{
  PetscScalar *f;

  PetscFunctionBeginUser;
  PetscCall(Gather(U, app.u));
  PetscCall(V ? Gather(V, app.v) : PetscArrayzero(app.v, app.n));
  PetscCall(Gather(A, app.a));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = app.first; i < app.end; i++) {
    f[i - app.first] = app.cubic * (app.u[i] * app.u[i] * app.u[i] - PetscPowRealInt(Exact(t, i), 3));
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, app.n); j++)
      f[i - app.first] += Entry(j - i, 1, 0) * app.a[j] + Entry(j - i, 0, 1) * (app.u[j] + app.damping * app.v[j]);
  }
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode VibrationJacobian(TS ts, PetscReal t, Vec U, Vec V, Vec A, PetscReal v, PetscReal a, Mat J, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(Gather(U, app.u));
  for (PetscInt i = app.first; i < app.end; i++)
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, app.n); j++)
      PetscCall(MatSetValue(P, i, j, Entry(j - i, a, 1 + v * app.damping) + (j == i) * 3 * app.cubic * app.u[i] * app.u[i], INSERT_VALUES));
  PetscCall(Assemble(P));
  PetscFunctionReturn(0);
}

/* Without damping, a first-order function may stand for the second-order one. */
static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec V, Vec F, void *ctx)
{
  PetscScalar *f;
  Vec          borrowed;

  PetscFunctionBeginUser;
  if (app.equation == VIBRATION) PetscFunctionReturn(Vibration(ts, t, U, NULL, V, F, ctx));
  PetscCall(Gather(U, app.u));
  PetscCall(Gather(V, app.v));
  PetscCall(DMGetGlobalVector(app.dm, &borrowed));
  for (PetscInt i = 0; i < app.n && app.equation == TOUCHY; i++)
    PetscCheck(PetscRealPart(app.u[i]) >= 0 && t < app.failure, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "No root can be taken");
  PetscCall(DMRestoreGlobalVector(app.dm, &borrowed));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = app.first; i < app.end; i++)
    f[i - app.first] = app.v[i] + (app.equation == TRANSIENT  ? PetscExpScalar(app.u[i]) - PetscExpScalar(app.u[(i + app.n - 1) % app.n])
                                   : app.equation == OBSTACLE ? (PetscReal)(1 + i) * PetscCosReal(t)
                                                              : 30 * (PetscSqrtScalar(app.u[i]) - 1));
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Vec V, PetscReal shift, Mat J, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  if (app.equation == VIBRATION) PetscFunctionReturn(VibrationJacobian(ts, t, U, NULL, V, 0, shift, J, P, ctx));
  PetscCall(Gather(U, app.u));
  for (PetscInt i = app.first; i < app.end; i++) {
    const PetscInt    before = (i + app.n - 1) % app.n;
    const PetscScalar own    = app.equation == TRANSIENT  ? (shift + 1) * PetscExpScalar(app.u[i])
                               : app.equation == OBSTACLE ? shift
                                                          : shift + 15 / PetscSqrtScalar(app.u[i]);

    PetscCall(MatSetValue(P, i, i, own, INSERT_VALUES));
    PetscCall(MatSetValue(P, i, before, app.equation == TRANSIENT ? -PetscExpScalar(app.u[before]) : 0, INSERT_VALUES));
  }
  PetscCall(Assemble(P));
  PetscFunctionReturn(0);
}

static PetscErrorCode Exponential(TS ts, Vec U, Vec C, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(U, C));
  PetscCall(VecExp(C));
  PetscFunctionReturn(0);
}

static PetscErrorCode AboveZero(DM dm, Vec lower, Vec upper)
{
  PetscFunctionBeginUser;
  PetscCall(VecSet(lower, 0));
  PetscCall(VecSet(upper, PETSC_INFINITY));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetBounds(TS ts)
{
  Vec u, *bounds;

  PetscFunctionBeginUser;
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecDuplicateVecs(u, 2, &bounds));
  PetscCall(AboveZero(NULL, bounds[0], bounds[1]));
  PetscCall(TSVISetVariableBounds(ts, bounds[0], bounds[1]));
  PetscCall(VecDestroyVecs(2, &bounds));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetBoundsLate(TS ts)
{
  PetscInt step;

  PetscFunctionBeginUser;
  PetscCall(TSGetStepNumber(ts, &step));
  if (step == 1) PetscCall(SetBounds(ts));
  PetscFunctionReturn(0);
}

static PetscErrorCode TrackLowest(TS ts, PetscInt step, PetscReal t, Vec U, void *lowest)
{
  PetscReal now;

  PetscFunctionBeginUser;
  PetscCall(VecMin(U, NULL, &now));
  *(PetscReal *)lowest = PetscMin(*(PetscReal *)lowest, now);
  PetscFunctionReturn(0);
}

static PetscErrorCode Describe(TS ts, Vec u, Vec v, Mat J, PetscReal *lowest)
{
  char      bounds[8] = "vectors";
  PetscBool nojacobian, sensitive;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-no_jacobian", &nojacobian));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-sensitive", &sensitive));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-bounds", bounds, sizeof(bounds), NULL));
  PetscCall(app.equation == VIBRATION ? TS2SetSolution(ts, u, v) : TSSetSolution(ts, u));
  PetscCall(app.damping > 0 ? TSSetI2Function(ts, NULL, Vibration, NULL) : TSSetIFunction(ts, NULL, Function, NULL));
  if (!nojacobian)
    PetscCall(app.damping > 0 ? TSSetI2Jacobian(ts, J, J, VibrationJacobian, NULL) : TSSetIJacobian(ts, J, J, Jacobian, NULL));
  if (app.equation == TRANSIENT) PetscCall(TSSetTransientVariable(ts, Exponential, NULL));
  if (sensitive) PetscCall(TSSetCostGradients(ts, 1, &v, NULL));
  if (app.equation == OBSTACLE) {
    PetscCall(!strcmp(bounds, "dm")     ? DMSetVariableBounds(app.dm, AboveZero)
              : !strcmp(bounds, "late") ? TSSetPreStep(ts, SetBoundsLate)
                                        : SetBounds(ts));
    PetscCall(TSMonitorSet(ts, TrackLowest, lowest, NULL));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  PetscInt    steps = 32;
  PetscReal   end = 2, error = 0, velocity = 0, lowest = 1, position, speed;
  PetscScalar total = 0;
  Grid        grid;
  Vec         u, v;
  Mat         J;
  TS          ts;

  PetscFunctionBeginUser;
  PetscCall(PetscMemzero(&app, sizeof(app)));
  app.n       = 9;
  app.failure = INFINITY;
  PetscCall(GridCreate(&grid));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-equation", (const char *[]){"vibration", "transient", "obstacle", "touchy"}, 4,
                                 &app.equation, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &app.n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-end", &end, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-damping", &app.damping, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-cubic", &app.cubic, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-failure", &app.failure, NULL));
  PetscCall(PetscMalloc3(app.n, &app.u, app.n, &app.v, app.n, &app.a));
  PetscCall(MatCreateAIJ(grid.space, PETSC_DECIDE, PETSC_DECIDE, app.n, app.n, 3, NULL, 2, NULL, &J));
  PetscCall(MatCreateVecs(J, &u, &v));
  PetscCall(VecGetOwnershipRange(u, &app.first, &app.end));
  for (PetscInt i = app.first; i < app.end; i++) {
    Mode(0, i, &position, &speed);
    PetscCall(VecSetValue(u, i, Exact(0, i), INSERT_VALUES));
    PetscCall(VecSetValue(v, i, speed, INSERT_VALUES));
  }
  for (int k = 0; k < 2; k++) PetscCall(VecAssemblyBegin(k ? v : u));
  for (int k = 0; k < 2; k++) PetscCall(VecAssemblyEnd(k ? v : u));
  PetscCall(TSCreate(grid.space, &ts));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSGetDM(ts, &app.dm));
  PetscCall(Describe(ts, u, v, J, &lowest));
  PetscCall(TSSetTimeStep(ts, end / (PetscReal)steps));
  PetscCall(TSSetMaxTime(ts, end));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, grid.time));
  PetscCall(TSSolve(ts, u));
  PetscCall(Gather(u, app.u));
  PetscCall(Gather(v, app.v));
  for (PetscInt i = 0; i < app.n; i++) {
    Mode(end, i, &position, &speed);
    error    = PetscMax(error, PetscAbsScalar(app.u[i] - Exact(end, i)));
    velocity = PetscMax(velocity, PetscAbsScalar(app.v[i] - speed));
    total += PetscExpScalar(app.u[i]) / (PetscReal)app.n;
  }
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(GridView(&grid, ts));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e velocity=%.3e lost=%.3e lowest=%.3e steps=%" PetscInt_FMT "\n", (double)error,
                        (double)velocity, (double)PetscAbsScalar(total - 1.5), (double)lowest, steps));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&v));
  PetscCall(PetscFree3(app.u, app.v, app.a));
  PetscCall(GridDestroy(&grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
