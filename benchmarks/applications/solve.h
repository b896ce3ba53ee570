/* What the applications share: the solve, its time and its error. Like them, it knows nothing of paradiag.
   -save <file> writes the final state, and -reference <file> gives the error against such a file. */
#pragma once

#include <petscdmda.h>
#include <petscts.h>

/* The largest difference in the first fields, over the reference's largest value in them */
static inline PetscErrorCode ErrorAgainst(const char file[], Vec u, PetscInt fields, PetscReal *error)
{
  PetscReal   largest = 0, difference = 0, norm;
  PetscViewer viewer;
  Vec         reference;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(u, &reference));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(VecLoad(reference, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  for (PetscInt field = 0; field < fields; field++) {
    PetscCall(VecStrideNorm(reference, field, NORM_INFINITY, &norm));
    largest = PetscMax(largest, norm);
  }
  PetscCall(VecAXPY(reference, -1, u));
  for (PetscInt field = 0; field < fields; field++) {
    PetscCall(VecStrideNorm(reference, field, NORM_INFINITY, &norm));
    if (!(norm <= difference)) difference = norm;
  }
  *error = difference / largest;
  PetscCall(VecDestroy(&reference));
  PetscFunctionReturn(0);
}

/* Fields after the given ones are multipliers, which get no tolerance, as PETSc's manual advises. */
static inline PetscErrorCode ExemptMultipliers(TS ts, Vec u, PetscInt fields)
{
  PetscReal atol, rtol;
  PetscInt  all;
  Vec       tolerances;

  PetscFunctionBeginUser;
  PetscCall(VecGetBlockSize(u, &all));
  if (fields == all) PetscFunctionReturn(0);
  PetscCall(TSGetTolerances(ts, &atol, NULL, &rtol, NULL));
  PetscCall(VecDuplicate(u, &tolerances));
  PetscCall(VecSet(tolerances, atol));
  for (PetscInt field = fields; field < all; field++) PetscCall(VecStrideSet(tolerances, field, PETSC_INFINITY));
  PetscCall(TSSetTolerances(ts, atol, tolerances, rtol, NULL));
  PetscCall(VecDestroy(&tolerances));
  PetscFunctionReturn(0);
}

/* Integrates from u to the time end with the callbacks of the DM. */
static inline PetscErrorCode Solve(DM da, Vec u, PetscReal end, PetscInt fields)
{
  char           file[PETSC_MAX_PATH_LEN];
  PetscLogDouble started, finished;
  PetscReal      error = 0, reached;
  PetscInt       steps;
  PetscBool      given;
  TS             ts;

  PetscFunctionBeginUser;
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetType(ts, TSBDF));
  PetscCall(TSSetTimeStep(ts, 1e-4 * end));
  PetscCall(TSSetMaxTime(ts, end));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(ExemptMultipliers(ts, u, fields));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  PetscCall(PetscTime(&started));
  PetscCall(TSSolve(ts, u));
  PetscCall(PetscTime(&finished));

  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetSolveTime(ts, &reached));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-reference", file, sizeof(file), &given));
  if (given) PetscCall(ErrorAgainst(file, u, fields, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "steps=%" PetscInt_FMT " time=%g seconds=%.4f", steps, (double)reached, finished - started));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, given ? " error=%.3e\n" : "\n", (double)error));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-save", file, sizeof(file), &given));
  if (given) {
    PetscViewer viewer;

    PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_WRITE, &viewer));
    PetscCall(VecView(u, viewer));
    PetscCall(PetscViewerDestroy(&viewer));
  }
  PetscCall(TSDestroy(&ts));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode Assemble(Mat J, Mat P)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  if (J != P) PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  if (J != P) PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}
