static const char help[] = "Times a TS on periodic problems with broadband data and a known semi-discrete solution.\n\
  -problem <heat, forced, advection, heat3d, reaction, forced3d>  -n <points a side>  -steps <steps>  -T <final time>\n\
  -explicit gives the problem as a right-hand side.  -space_ranks <ranks> distributes time over the rest.\n\
  -effort <products> makes the function as costly as this many products with its matrix.\n\
  -warm solves twice and times the second solve, which leaves out the set-up.\n";

#include <complex.h>
#include <paradiag.h>

#define MODES 32
#define OMEGA 20.0

enum {
  HEAT,
  FORCED,
  ADVECTION,
  HEAT3D,
  REACTION,
  FORCED3D
};

/* u' = A u + reaction (u - u^3) + g. Where it is forced, g makes cos(OMEGA t) wave[0] + sin(OMEGA t) wave[1] the solution. */
typedef struct {
  PetscInt  problem, n, dimension, size, effort;
  PetscReal stencil[4], reaction; /* at offsets -2 to 1 */
  PetscReal shift;                /* of the Jacobian in hand */
  Mat       A;
  Vec       wave[2], Awave[2], work;
} Pde;

static PetscErrorCode CreateOperator(MPI_Comm comm, Pde *p)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, p->size, p->size, 7, NULL, 6, NULL, &p->A));
  PetscCall(MatGetOwnershipRange(p->A, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt stride = 1; stride < p->size; stride *= p->n)
      for (PetscInt k = -2, x = row / stride % p->n; k <= 1; k++)
        if (p->stencil[k + 2] != 0)
          PetscCall(MatSetValue(p->A, row, row + ((x + k + p->n) % p->n - x) * stride, p->stencil[k + 2], ADD_VALUES));
  PetscCall(MatAssemblyBegin(p->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(p->A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* Fourier modes with wave numbers up to 10 and random phases, each evolved by A for the time t */
static PetscErrorCode SetModes(const Pde *p, PetscInt seed, PetscReal t, Vec U)
{
  uint32_t     state = 12345 + (uint32_t)seed;
  PetscScalar *u;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(VecZeroEntries(U));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArray(U, &u));
  for (int mode = 0; mode < MODES; mode++) {
    double _Complex rate = 0;
    PetscReal angle[3] = {0}, length = 1;

    for (PetscInt d = 0; d < p->dimension; d++) {
      state                  = state * 1664525U + 1013904223U;
      const PetscInt largest = 1 + mode * 9 / (MODES - 1), k = (PetscInt)(state >> 16) % (2 * largest + 1) - largest;

      angle[d] = 2 * PETSC_PI * (PetscReal)(k || d ? k : 1) / (PetscReal)p->n;
      length += (PetscReal)(k * k);
      for (int j = -2; j <= 1; j++) rate += p->stencil[j + 2] * (cexp(I * angle[d] * j) - 1);
    }
    const double _Complex amplitude = cexp(t * rate + I * (state >> 20)) / (2 * length);

    for (PetscInt i = first; i < end; i++) {
      const PetscInt x = i % p->n, y = i / p->n % p->n, z = i / p->n / p->n;

      u[i - first] += creal(amplitude * cexp(I * (angle[0] * (PetscReal)x + angle[1] * (PetscReal)y + angle[2] * (PetscReal)z)));
    }
  }
  PetscCall(VecRestoreArray(U, &u));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetExact(const Pde *p, PetscReal t, Vec u)
{
  return p->wave[0] ? VecAXPBYPCZ(u, PetscCosReal(OMEGA * t), PetscSinReal(OMEGA * t), 0, p->wave[0], p->wave[1]) : SetModes(p, 0, t, u);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  const Pde         *p = ctx;
  const PetscReal    c = PetscCosReal(OMEGA * t), s = PetscSinReal(OMEGA * t);
  const Vec          inputs[] = {U, p->wave[0], p->wave[1], p->Awave[0], p->Awave[1]};
  const PetscScalar *v[5];
  PetscScalar       *f;
  PetscInt           n;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < PetscMax(p->effort, 1); k++) PetscCall(MatMult(p->A, U, F));
  if (!p->wave[0]) PetscFunctionReturn(0);
  PetscCall(VecGetLocalSize(F, &n));
  PetscCall(VecGetArray(F, &f));
  for (int k = 0; k < 5; k++) PetscCall(VecGetArrayRead(inputs[k], &v[k]));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar u = v[0][i], exact = c * v[1][i] + s * v[2][i];

    f[i] += OMEGA * (c * v[2][i] - s * v[1][i]) - c * v[3][i] - s * v[4][i] + p->reaction * (u - u * u * u - exact + exact * exact * exact);
  }
  for (int k = 0; k < 5; k++) PetscCall(VecRestoreArrayRead(inputs[k], &v[k]));
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(RHSFunction(ts, t, u, f, ctx));
  PetscCall(VecAYPX(f, -1, udot));
  PetscFunctionReturn(0);
}

/* Leaves an unchanged matrix alone, so that every stepper keeps its factorisation. */
static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P, void *ctx)
{
  Pde *p = ctx;

  PetscFunctionBeginUser;
  if (p->reaction == 0 && PetscAbsReal(shift - p->shift) <= 1e-11 * shift) PetscFunctionReturn(0);
  p->shift = shift;
  PetscCall(MatCopy(p->A, P, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(P, -1));
  PetscCall(VecPointwiseMult(p->work, u, u));
  PetscCall(VecScale(p->work, 3 * p->reaction));
  PetscCall(VecShift(p->work, shift - p->reaction));
  PetscCall(MatDiagonalSet(P, p->work, ADD_VALUES));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreatePde(MPI_Comm comm, Pde *p, PetscReal *T)
{
  const char *const names[] = {"heat", "forced", "advection", "heat3d", "reaction", "forced3d"};
  const PetscReal   times[] = {0.02, 2, 0.25, 0.02, 0.5, 0.5};

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-problem", names, 6, &p->problem, NULL));
  p->dimension = p->problem == HEAT3D || p->problem == FORCED3D ? 3 : 2;
  p->n         = p->dimension == 3 ? 28 : 128;
  p->reaction  = p->problem == REACTION ? 10 : 0;
  *T           = times[p->problem];
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &p->n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-effort", &p->effort, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-T", T, NULL));
  const PetscReal n = (PetscReal)p->n, upwind[] = {-n / 6, n, -n / 2, -n / 3}, central[] = {0, n * n, -2 * n * n, n * n};

  p->size = PetscPowInt(p->n, p->dimension);
  PetscCall(PetscArraycpy(p->stencil, p->problem == ADVECTION ? upwind : central, 4));
  PetscCall(CreateOperator(comm, p));
  PetscCall(MatCreateVecs(p->A, &p->work, NULL));
  for (PetscInt k = 0; k < 2 && (p->problem == FORCED || p->problem == REACTION || p->problem == FORCED3D); k++) {
    PetscCall(MatCreateVecs(p->A, &p->wave[k], &p->Awave[k]));
    PetscCall(SetModes(p, k, 0, p->wave[k]));
    PetscCall(MatMult(p->A, p->wave[k], p->Awave[k]));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode WarmUp(TS ts, Vec u)
{
  PetscReal dt;
  Vec       initial;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(u, &initial));
  PetscCall(VecCopy(u, initial));
  PetscCall(TSGetTimeStep(ts, &dt));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSSetTime(ts, 0));
  PetscCall(TSSetStepNumber(ts, 0));
  PetscCall(TSSetTimeStep(ts, dt));
  PetscCall(VecCopy(initial, u));
  PetscCall(VecDestroy(&initial));
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(Pde *p, MPI_Comm time, PetscReal T, Vec u)
{
  PetscInt       steps = 64, iterations;
  PetscBool      rhs, warm;
  PetscLogDouble start, end, memory;
  PetscReal      error;
  Mat            J;
  TS             ts;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-explicit", &rhs));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-warm", &warm));
  PetscCall(MatDuplicate(p->A, MAT_DO_NOT_COPY_VALUES, &J));
  PetscCall(TSCreate(PetscObjectComm((PetscObject)u), &ts));
  if (p->reaction == 0) PetscCall(TSSetProblemType(ts, TS_LINEAR));
  PetscCall(rhs ? TSSetRHSFunction(ts, NULL, RHSFunction, p) : TSSetIFunction(ts, NULL, IFunction, p));
  if (!rhs) PetscCall(TSSetIJacobian(ts, J, J, IJacobian, p));
  PetscCall(TSSetTimeStep(ts, T / (PetscReal)steps));
  PetscCall(TSSetMaxTime(ts, T));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, time));
  if (warm) PetscCall(WarmUp(ts, u));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  PetscCall(PetscTime(&start));
  PetscCall(TSSolve(ts, u));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  PetscCall(PetscTime(&end));

  PetscCall(PetscMemoryGetCurrentUsage(&memory));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &memory, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(TSGetSolveTime(ts, &T));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetKSPIterations(ts, &iterations));
  PetscCall(SetExact(p, T, p->work));
  PetscCall(VecAXPY(p->work, -1, u));
  PetscCall(VecNorm(p->work, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "RESULT steps=%" PetscInt_FMT " iterations=%" PetscInt_FMT " error=%.3e seconds=%.4f megabytes=%.1f\n", steps,
                        iterations, (double)error, end - start, memory / 1e6));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Pde         p = {.shift = -1};
  PetscReal   T = 0;
  PetscMPIInt size;
  PetscInt    spaceranks;
  MPI_Comm    time, space;
  Vec         u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(ParaDiagInitializePackage());
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  spaceranks = size;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-space_ranks", &spaceranks, NULL));
  PetscCall(ParaDiagCommSplit(PETSC_COMM_WORLD, spaceranks, &time, &space));
  PetscCall(CreatePde(space, &p, &T));
  PetscCall(VecDuplicate(p.work, &u));
  PetscCall(SetExact(&p, 0, u));
  PetscCall(Solve(&p, time, T, u));
  for (int k = 0; k < 2; k++) {
    PetscCall(VecDestroy(&p.wave[k]));
    PetscCall(VecDestroy(&p.Awave[k]));
  }
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&p.work));
  PetscCall(MatDestroy(&p.A));
  PetscCallMPI(MPI_Comm_free(&time));
  PetscCallMPI(MPI_Comm_free(&space));
  PetscCall(PetscFinalize());
  return 0;
}
