/* Finite differences of any order on the periodic unit square, for heat.c and advection.c. */
#pragma once

#include <petscdmda.h>
#include <petscts.h>

#define MAX_WIDTH 3

/* u_t = (D_x + D_y) u + Source(t) sin(2 pi x) sin(2 pi y), with the same one-dimensional stencil D in each direction */
typedef struct {
  PetscInt  first, last; /* offsets */
  PetscReal weight[2 * MAX_WIDTH + 1];
  PetscReal (*source)(PetscReal t);
  PetscReal (*exact)(PetscReal t, PetscReal x, PetscReal y);
} Problem;

/* The weights of factor times the first or second derivative, from the Lagrange polynomials through the offsets */
static inline void SetWeights(Problem *p, PetscInt derivative, PetscReal factor)
{
  for (PetscInt j = p->first; j <= p->last; j++) {
    PetscReal c[3] = {1, 0, 0}; /* of 1, x and x^2 */

    for (PetscInt k = p->first; k <= p->last; k++)
      for (int power = 2; k != j && power >= 0; power--)
        c[power] = ((power ? c[power - 1] : 0) - (PetscReal)k * c[power]) / (PetscReal)(j - k);
    p->weight[j - p->first] = factor * (PetscReal)derivative * c[derivative];
  }
}

/* Differencing against the centre keeps the round-off of the weights out of the solution. */
static inline PetscErrorCode RHSFunction(DMDALocalInfo *info, PetscReal t, void *in, void *out, void *ctx)
{
  const Problem *p = ctx;
  PetscScalar  **u = in, **f = out;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    const PetscReal source = p->source ? p->source(t) * PetscSinReal(2 * PETSC_PI * (PetscReal)j / (PetscReal)info->my) : 0;

    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      f[j][i] = source != 0 ? source * PetscSinReal(2 * PETSC_PI * (PetscReal)i / (PetscReal)info->mx) : 0;
      for (PetscInt k = p->first; k <= p->last; k++)
        f[j][i] += p->weight[k - p->first] * ((u[j][i + k] - u[j][i]) + (u[j + k][i] - u[j][i]));
    }
  }
  PetscFunctionReturn(0);
}

static inline PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  const Problem *p = ctx;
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

static inline PetscErrorCode SetExact(DM da, const Problem *p, PetscReal t, Vec U)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, U, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      u[j][i] = p->exact(t, (PetscReal)i / (PetscReal)info.mx, (PetscReal)j / (PetscReal)info.my);
  PetscCall(DMDAVecRestoreArray(da, U, &u));
  PetscFunctionReturn(0);
}

/* Takes the steps of -steps over the interval of -T, and prints the error against the PDE's solution. */
static inline PetscErrorCode SolveAndReport(Problem *p, PetscInt n, PetscReal start, PetscReal length)
{
  PetscInt  steps = 32, iterations;
  PetscReal end, error;
  Vec       u, exact;
  DM        da;
  TS        ts;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-T", &length, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE,
                         1, -p->first, NULL, NULL, &da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SetExact(da, p, start, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(DMDATSSetRHSFunctionLocal(da, INSERT_VALUES, RHSFunction, p));
  PetscCall(TSSetRHSJacobian(ts, NULL, NULL, RHSJacobian, p));
  PetscCall(TSSetTime(ts, start));
  PetscCall(TSSetTimeStep(ts, length / (PetscReal)steps));
  PetscCall(TSSetMaxSteps(ts, steps));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(TSGetSolveTime(ts, &end));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetKSPIterations(ts, &iterations));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(SetExact(da, p, end, exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "steps=%" PetscInt_FMT " iterations=%" PetscInt_FMT " error=%.2e\n", steps, iterations, (double)error));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscFunctionReturn(0);
}
