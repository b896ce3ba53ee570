static const char help[] = "Solves for fields of very different sizes, and gives the error of the small one against its closed form.\n";

/* Backward Euler on a pressure p' = -p / 10 and a fraction y' = -rate y^2 / y(0), whose step solves a quadratic. */
#include "cases.h"
#include <petscdmcomposite.h>
#include <petscdmda.h>

#define POINTS 60
#define STEPS  32
#define CHANGE 21
#define DT     0.05

typedef struct {
  PetscReal pressure, fraction, rate, laterrate;
  PetscReal offset; /* added and taken away again, for its round-off */
  PetscBool interlaced;
} Units;

static PetscBool IsFraction(const Units *units, PetscInt i, PetscInt n)
{
  return (PetscBool)(units->interlaced ? i % 2 : 2 * i >= n);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  const Units       *units = ctx;
  const PetscScalar *u;
  PetscScalar       *f;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = 0; i < n; i++)
    f[i] = IsFraction(units, i, n) ? (units->offset - units->rate * u[i] * u[i] / units->fraction) - units->offset : -u[i] / 10;
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  const Units       *units = ctx;
  const PetscScalar *u;
  PetscInt           first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt i = 0; i < end - first; i++) {
    const PetscScalar value = IsFraction(units, i, end - first) ? -2 * units->rate * u[i] / units->fraction : -0.1;

    PetscCall(MatSetValue(P, first + i, first + i, value, INSERT_VALUES));
  }
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode ChangeRate(TS ts)
{
  PetscInt step;
  Units   *units;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &units));
  PetscCall(TSGetStepNumber(ts, &step));
  if (step == CHANGE) units->rate = units->laterrate;
  PetscFunctionReturn(0);
}

/* The ways in which an application can show that it has two fields */
static PetscErrorCode CreateSolution(TS ts, Units *units, Vec *u)
{
  enum {
    FEW,
    BLOCKED,
    GRID,
    COMPOSITE
  };
  const char *const layouts[] = {"few", "blocked", "grid", "composite"};
  MPI_Comm          comm      = PetscObjectComm((PetscObject)ts);
  PetscInt          layout    = FEW;
  DM                grid, composite;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-layout", layouts, 4, &layout, NULL));
  units->interlaced = (PetscBool)(layout != COMPOSITE);
  if (layout == FEW || layout == BLOCKED) {
    PetscCall(VecCreateMPI(comm, layout == FEW ? 2 : 2 * POINTS, PETSC_DETERMINE, u));
    if (layout == BLOCKED) PetscCall(VecSetBlockSize(*u, 2));
    PetscFunctionReturn(0);
  }
  PetscCall(DMDACreate1d(comm, DM_BOUNDARY_NONE, POINTS, layout == GRID ? 2 : 1, 0, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCompositeCreate(comm, &composite));
  for (int k = 0; k < 2; k++) PetscCall(DMCompositeAddDM(composite, grid));
  PetscCall(TSSetDM(ts, layout == GRID ? grid : composite));
  PetscCall(DMCreateGlobalVector(layout == GRID ? grid : composite, u));
  PetscCall(DMDestroy(&composite));
  PetscCall(DMDestroy(&grid));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  Units        units    = {.pressure = 1, .fraction = 1, .rate = 1};
  PetscReal    expected = 1, error = 0;
  PetscInt     n, spaceranks       = 1, iterations;
  PetscScalar *x;
  MPI_Comm     time, space;
  TS           ts;
  Vec          u;
  Mat          A;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-pressure", &units.pressure, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-fraction", &units.fraction, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-offset", &units.offset, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-rate", &units.rate, NULL));
  units.laterrate = units.rate;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-later_rate", &units.laterrate, NULL));
  for (int step = 0; step < STEPS; step++)
    expected = 2 * expected / (1 + PetscSqrtReal(1 + 4 * DT * (step < CHANGE ? units.rate : units.laterrate) * expected));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-space_ranks", &spaceranks, NULL));
  PetscCall(ParaDiagCommSplit(PETSC_COMM_WORLD, spaceranks, &time, &space));
  PetscCall(TSCreate(space, &ts));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, time));
  PetscCall(TSParaDiagSetNodes(ts, 1));
  PetscCall(CreateSolution(ts, &units, &u));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(MatCreateAIJ(space, n, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, &A));
  PetscCall(TSSetRHSFunction(ts, NULL, Function, &units));
  PetscCall(TSSetRHSJacobian(ts, A, A, Jacobian, &units));
  PetscCall(TSSetApplicationContext(ts, &units));
  if (units.laterrate != units.rate) PetscCall(TSSetPostStep(ts, ChangeRate));
  PetscCall(TSSetTimeStep(ts, DT));
  PetscCall(TSSetMaxSteps(ts, STEPS));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = 0; i < n; i++) x[i] = IsFraction(&units, i, n) ? units.fraction : units.pressure;
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(TSSolve(ts, u));

  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = 0; i < n; i++)
    if (IsFraction(&units, i, n)) error += PetscAbsScalar(x[i] / (units.fraction * expected) - 1) * 2 / (PetscReal)n;
  PetscCall(VecRestoreArray(u, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &error, 1, MPIU_REAL, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(TSGetKSPIterations(ts, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%g iterations=%" PetscInt_FMT "\n", (double)error, iterations));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&u));
  PetscCallMPI(MPI_Comm_free(&space));
  PetscCallMPI(MPI_Comm_free(&time));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
