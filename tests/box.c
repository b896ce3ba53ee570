static const char help[] =
    "Solves B u' + K (u + c u^3) = g on a grid that is large enough for iterative blocks. g makes a rough field the solution,\n\
a cubic in time unless -omega is given. Collocation is exact for that, so the error is the solver's alone.\n";

#include "cases.h"
#include "grid.h"
#include <petscdmda.h>

typedef struct {
  PetscInt  dimension, n;
  PetscReal wind, layers, mass, cubic, omega, trace, sign, stiffen;
  PetscBool walls;    /* are unknowns, with algebraic equations whose columns stay in the matrix */
  PetscBool floating; /* B = K, and nothing leaves through the walls, so the solution's level is free. Nobody says so. */
  PetscBool air;      /* only the lowest quarter has a mass, so the rest is an elliptic constraint */
  PetscInt  functions;
  Mat       B, K;
  Vec       shape[2], exact, slope, work[2];
} Box;

static PetscErrorCode SetRow(const Box *b, MatStencil row)
{
  const PetscInt  at[] = {row.i, row.j, row.k};
  const PetscReal n    = (PetscReal)b->n;
  const PetscReal own  = b->air && 4 * row.j >= b->n ? 0 : b->sign;
  PetscBool       wall = PETSC_FALSE;

  PetscFunctionBeginUser;
  for (PetscInt d = 0; d < PetscMin(b->dimension, 3); d++) wall = (PetscBool)(wall || (b->walls && (at[d] == 0 || at[d] == b->n - 1)));
  if (!b->floating) PetscCall(MatSetValuesStencil(wall ? b->K : b->B, 1, &row, 1, &row, (PetscScalar[]){wall ? -1 : own}, ADD_VALUES));
  for (PetscInt s = 0; s < 2 * PetscMin(b->dimension, 3) && !wall; s++) {
    const PetscInt    d = s / 2, side = s % 2 ? 1 : -1;
    const PetscReal   height    = ((PetscReal)at[1] + (d == 1 ? 0.5 * (PetscReal)side : 0)) / n;
    const PetscReal   weight    = b->sign * (n * n * ((int)(4 * height) % 2 ? b->layers : 1) + (side < 0 ? n * b->wind : 0));
    const MatStencil  columns[] = {row, {.i = row.i + (d == 0) * side, .j = row.j + (d == 1) * side, .k = row.k + (d == 2) * side}};
    const PetscInt    count     = at[d] + side >= 0 && at[d] + side < b->n ? 2 : 1;
    const PetscScalar flux[] = {weight, -weight}, mass[] = {0, b->sign * b->mass};

    if (b->floating && count == 1) continue;
    PetscCall(MatSetValuesStencil(b->K, 1, &row, count, columns, flux, ADD_VALUES));
    PetscCall(MatSetValuesStencil(b->B, 1, &row, count, columns, b->floating ? flux : mass, ADD_VALUES));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateBox(DM dm, Box *b)
{
  DMDALocalInfo g;
  PetscScalar  *values[2];
  PetscInt      count = 0;

  PetscFunctionBeginUser;
  PetscCall(DMCreateMatrix(dm, &b->B));
  PetscCall(DMCreateMatrix(dm, &b->K));
  PetscCall(DMDAGetLocalInfo(dm, &g));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatCreateVecs(b->K, &b->shape[k], &b->work[k]));
    PetscCall(VecGetArray(b->shape[k], &values[k]));
  }
  for (PetscInt k = g.zs; k < g.zs + g.zm; k++)
    for (PetscInt j = g.ys; j < g.ys + g.ym; j++)
      for (PetscInt i = g.xs; i < g.xs + g.xm; i++, count++) {
        const PetscReal x = (PetscReal)i / (PetscReal)b->n, y = (PetscReal)(j + k) / (PetscReal)b->n;

        PetscCall(SetRow(b, (MatStencil){.i = i, .j = j, .k = k}));
        values[0][count] = b->trace * (PetscSinReal(3 * x + y) + 0.05 * PetscSinReal((PetscReal)(i * i + 7 * j * j + 3 * k)));
        values[1][count] = b->trace * (PetscCosReal(9 * x * y) + 0.05 * PetscCosReal((PetscReal)(5 * i * j + k * k)));
      }
  for (int k = 0; k < 2; k++) {
    PetscCall(VecRestoreArray(b->shape[k], &values[k]));
    PetscCall(MatAssemblyBegin(k ? b->B : b->K, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(k ? b->B : b->K, MAT_FINAL_ASSEMBLY));
  }
  PetscCall(MatCreateVecs(b->K, &b->exact, &b->slope));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetExact(const Box *b, PetscReal t)
{
  const PetscReal w = b->omega, c = PetscCosReal(w * t), s = PetscSinReal(w * t);

  PetscFunctionBeginUser;
  PetscCall(VecAXPBYPCZ(b->exact, w > 0 ? c : 1 - t * t, w > 0 ? s : t + t * t * t, 0, b->shape[0], b->shape[1]));
  PetscCall(VecAXPBYPCZ(b->slope, w > 0 ? -w * s : -2 * t, w > 0 ? w * c : 1 + 3 * t * t, 0, b->shape[0], b->shape[1]));
  PetscFunctionReturn(0);
}

static PetscReal Stiffness(const Box *b, PetscReal t)
{
  return PetscPowReal(b->stiffen, t);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  Box *b = ctx;

  PetscFunctionBeginUser;
  b->functions++;
  PetscCall(SetExact(b, t));
  for (int k = 0; k < 2; k++) {
    Vec v = k ? b->exact : u;

    PetscCall(VecPointwiseMult(b->work[k], v, v));
    PetscCall(VecPointwiseMult(b->work[k], v, b->work[k]));
    PetscCall(VecAYPX(b->work[k], b->cubic, v));
  }
  PetscCall(VecAXPBY(b->work[0], -Stiffness(b, t), Stiffness(b, t), b->work[1]));
  PetscCall(MatMult(b->K, b->work[0], f));
  PetscCall(VecAYPX(b->slope, -1, udot));
  PetscCall(MatMultAdd(b->B, b->slope, f, f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const Box *b = ctx;

  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(b->work[0], u, u));
  PetscCall(VecScale(b->work[0], 3 * b->cubic * Stiffness(b, t)));
  PetscCall(VecShift(b->work[0], Stiffness(b, t)));
  PetscCall(MatCopy(b->K, P, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalScale(P, NULL, b->work[0]));
  PetscCall(MatAXPY(P, shift, b->B, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(0);
}

static PetscErrorCode Divide(PC pc, Vec x, Vec y)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(PCGetOperators(pc, &A, NULL));
  PetscCall(MatGetDiagonal(A, y));
  PetscCall(VecPointwiseDivide(y, x, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode DivideOnGrid(PC pc, Vec x, Vec y)
{
  DM in, out;

  PetscFunctionBeginUser;
  PetscCall(VecGetDM(x, &in));
  PetscCall(VecGetDM(y, &out));
  PetscCheck(in && out, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The application's PC was given vectors of another kind");
  PetscCall(Divide(pc, x, y));
  PetscFunctionReturn(0);
}

/* -shell_pc gives the application's own solver a PC that needs the vectors of its DM. */
static PetscErrorCode SetUpShell(TS ts)
{
  PetscBool wanted;
  SNES      snes;
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-shell_pc", &wanted));
  if (!wanted) PetscFunctionReturn(0);
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetApply(pc, DivideOnGrid));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetUpBlocksInCode(TS ts)
{
  char     type[32] = "";
  PetscInt count;
  KSP      ksp, *blocks;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-code_pc", type, sizeof(type), NULL));
  if (!type[0]) PetscFunctionReturn(0);
  PetscCall(TSParaDiagGetKSP(ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCAlphaCircGetSubKSP(pc, &count, &blocks));
  PetscCall(KSPSetType(blocks[count - 1], KSPBCGS));
  PetscCall(KSPGetPC(blocks[count - 1], &pc));
  if (strcmp(type, "unset") != 0) PetscCall(PCSetType(pc, type));
  PetscCall(PCSORSetOmega(pc, 1.25));
  PetscCall(PCShellSetApply(pc, Divide));
  PetscCall(PetscFree(blocks));
  PetscFunctionReturn(0);
}

/* -shorten makes the later steps so many times shorter, and -later_rtol gives the application's solver another tolerance for them. */
static PetscErrorCode Intervene(TS ts)
{
  PetscReal factor = 1, rtol = 0, h;
  SNES      snes;
  KSP       ksp;
  PetscInt  step;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-shorten", &factor, NULL));
  PetscCall(TSGetStepNumber(ts, &step));
  PetscCall(TSGetTimeStep(ts, &h));
  if (step == 2) PetscCall(TSSetTimeStep(ts, h / factor));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-later_rtol", &rtol, NULL));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  if (step == 2 && rtol > 0) PetscCall(KSPSetTolerances(ksp, rtol, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(DM dm, Box *b, const Grid *grid)
{
  PetscReal   t = 1, tolerance = 0, error;
  PetscInt    steps = 4;
  PetscBool   shorten, later;
  PetscScalar level = 0;
  TS          ts;
  Vec         u;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-end", &t, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-code_tolerance", &tolerance, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-shorten", &shorten));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-later_rtol", &later));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetExact(b, 0));
  PetscCall(VecCopy(b->exact, u));
  PetscCall(TSCreate(grid->space, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSSetIFunction(ts, NULL, Function, b));
  PetscCall(TSSetIJacobian(ts, NULL, NULL, Jacobian, b));
  PetscCall(TSSetTimeStep(ts, t / (PetscReal)steps));
  PetscCall(TSSetMaxTime(ts, t));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (shorten || later) PetscCall(TSSetPostStep(ts, Intervene));
  PetscCall(SetUpShell(ts));
  PetscCall(SetUpBlocksInCode(ts));
  PetscCall(TSSetFromOptions(ts));
  if (tolerance > 0) PetscCall(TSSetTolerances(ts, tolerance, NULL, tolerance, NULL));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, grid->time));
  PetscCall(TSSolve(ts, u));
  PetscCall(GridView(grid, ts));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(SetExact(b, t));
  PetscCall(VecAXPY(u, -1, b->exact));
  if (b->floating) PetscCall(VecMean(u, &level));
  PetscCall(VecShift(u, -level));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e steps=%" PetscInt_FMT " functions=%" PetscInt_FMT "\n",
                        (double)(error / b->trace), steps, b->functions));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  Box  b = {.dimension = 2, .layers = 1, .trace = 1, .sign = 1, .stiffen = 1};
  Grid grid;
  DM   dm;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dimension", &b.dimension, NULL));
  b.n = b.dimension == 2 ? 49 : 13;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &b.n, NULL));
  const char *const names[] = {"-wind", "-layers", "-mass", "-cubic", "-omega", "-trace", "-sign", "-stiffen"};
  PetscReal *const  reals[] = {&b.wind, &b.layers, &b.mass, &b.cubic, &b.omega, &b.trace, &b.sign, &b.stiffen};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(names); k++) PetscCall(PetscOptionsGetReal(NULL, NULL, names[k], reals[k], NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-walls", &b.walls, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-floating", &b.floating, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-air", &b.air, NULL));
  PetscCall(GridCreate(&grid));
  PetscCall(DMDACreate(grid.space, &dm));
  PetscCall(DMSetDimension(dm, b.dimension));
  PetscCall(DMDASetSizes(dm, b.n, b.n, b.dimension == 3 ? b.n : 1));
  PetscCall(DMDASetDof(dm, 1));
  PetscCall(DMDASetStencilType(dm, DMDA_STENCIL_STAR));
  PetscCall(DMDASetStencilWidth(dm, 1));
  PetscCall(DMSetUp(dm));
  PetscCall(CreateBox(dm, &b));
  PetscCall(Solve(dm, &b, &grid));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatDestroy(k ? &b.B : &b.K));
    PetscCall(VecDestroy(k ? &b.exact : &b.slope));
    PetscCall(VecDestroy(&b.shape[k]));
    PetscCall(VecDestroy(&b.work[k]));
  }
  PetscCall(DMDestroy(&dm));
  PetscCall(GridDestroy(&grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
