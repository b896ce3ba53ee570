/* u_i' = -rate (i + 1) u_i - square u_i^2, whose collocation solution has a closed form while square is 0. */
#pragma once

#include "cases.h"
#include "grid.h"
#include "oracle.h"

#define SIZE 6

#define Expect(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Expected %s", #condition)

typedef struct Decay {
  Grid        grid;
  TS          ts;
  Vec         u;
  PetscInt    n, nodes, calls;
  PetscReal   rate, square, latest; /* the latest time that a callback has seen */
  PetscScalar expected[SIZE];
  PetscErrorCode (*spoil)(struct Decay *, PetscReal t, PetscInt i, PetscScalar u, PetscScalar *f);
} Decay;

static inline PetscErrorCode DecayFunction(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  Decay             *d = ctx;
  const PetscScalar *u;
  PetscScalar       *f;
  PetscInt           first, end;

  PetscFunctionBeginUser;
  d->latest = PetscMax(d->latest, t);
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt k = 0; k < end - first; k++) {
    f[k] = -(d->rate * (PetscReal)(first + k + 1) + d->square * u[k]) * u[k];
    if (d->spoil) PetscCall(d->spoil(d, t, first + k, u[k], &f[k]));
  }
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode DecayGetSpanSolutions(Decay *d, PetscInt *count, Vec *solutions[])
{
#if PETSC_VERSION_LT(3, 23, 0)
  return TSGetTimeSpanSolutions(d->ts, count, solutions);
#else
  return TSGetEvaluationSolutions(d->ts, count, NULL, solutions);
#endif
}

static inline PetscErrorCode DecayJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  Decay             *d = ctx;
  const PetscScalar *u;
  PetscInt           first, end;

  PetscFunctionBeginUser;
  d->latest = PetscMax(d->latest, t);
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt i = first; i < end; i++)
    PetscCall(MatSetValue(P, i, i, -d->rate * (PetscReal)(i + 1) - 2 * d->square * u[i - first], INSERT_VALUES));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode DecayRestart(Decay *d, PetscScalar value)
{
  PetscFunctionBeginUser;
  PetscCall(VecSet(d->u, value));
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = value;
  PetscFunctionReturn(0);
}

static inline PetscErrorCode DecaySetSize(Decay *d, PetscInt n)
{
  Mat A;

  PetscFunctionBeginUser;
  d->n = n;
  PetscCall(VecDestroy(&d->u));
  PetscCall(MatCreateAIJ(d->grid.space, PETSC_DECIDE, PETSC_DECIDE, n, n, 1, NULL, 0, NULL, &A));
  PetscCall(MatCreateVecs(A, &d->u, NULL));
  PetscCall(DecayRestart(d, 1));
  PetscCall(TSSetSolution(d->ts, d->u));
  PetscCall(TSSetRHSFunction(d->ts, NULL, DecayFunction, d));
  PetscCall(TSSetRHSJacobian(d->ts, A, A, DecayJacobian, d));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(0);
}

/* 20 steps of 0.05, with windows of 8 */
static inline PetscErrorCode DecayCreate(Decay *d)
{
  PetscFunctionBeginUser;
  *d = (Decay){.rate = 1};
  PetscCall(GridCreate(&d->grid));
  PetscCall(TSCreate(d->grid.space, &d->ts));
  PetscCall(TSSetType(d->ts, TSPARADIAG));
  PetscCall(TSParaDiagSetTimeCommunicator(d->ts, d->grid.time));
  PetscCall(TSParaDiagSetWindow(d->ts, 8));
  PetscCall(TSSetApplicationContext(d->ts, d));
  PetscCall(DecaySetSize(d, SIZE));
  PetscCall(TSSetTimeStep(d->ts, 0.05));
  PetscCall(TSSetMaxTime(d->ts, 1));
  PetscCall(TSSetExactFinalTime(d->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(d->ts));
  PetscCall(TSParaDiagGetNodes(d->ts, &d->nodes));
  PetscFunctionReturn(0);
}

static inline void DecayAdvance(Decay *d, PetscInt steps, PetscReal h)
{
  for (PetscInt i = 0; i < d->n; i++) d->expected[i] *= PetscPowRealInt(Amplification(d->nodes, -d->rate * (PetscReal)(i + 1) * h), steps);
}

static inline PetscErrorCode DecayExpect(const Decay *d, Vec u, PetscReal tolerance)
{
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(RelativeError(u, d->expected, &error));
  PetscCheck(error <= tolerance, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The error is %g", (double)error);
  PetscFunctionReturn(0);
}

typedef struct {
  const char *name;
  PetscErrorCode (*run)(Decay *);
} Scenario;

static inline PetscErrorCode RunScenario(const Scenario scenarios[])
{
  char  name[64] = "";
  Decay d;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-scenario", name, sizeof(name), NULL));
  while (scenarios->name && strcmp(scenarios->name, name) != 0) scenarios++;
  PetscCheck(scenarios->name, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG, "No scenario '%s'", name);
  PetscCall(DecayCreate(&d));
  PetscCall(scenarios->run(&d));
  PetscCall(GridView(&d.grid, d.ts));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT passed=1\n"));
  PetscCall(TSDestroy(&d.ts));
  PetscCall(VecDestroy(&d.u));
  PetscCall(GridDestroy(&d.grid));
  PetscFunctionReturn(0);
}
