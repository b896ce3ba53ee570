/* Storage of a window. */
#include "ts/impls/paradiag/window.h"
#include "sys/memory.h"
#include "sys/reduce.h"

#define WINDOW_VECTORS 8 /* three here, two in the outer KSP, and up to three in the preconditioner */

PetscErrorCode WindowSetUp(Window *w)
{
  Vec      u = w->ts->vec_sol;
  PetscInt range[2];

  PetscFunctionBegin;
  PetscCall(VecGetSize(u, &w->size));
  PetscCall(VecGetLocalSize(u, &w->n));
  PetscCall(VecGetOwnershipRange(u, &w->firstrow, NULL));
  range[0] = w->n;
  range[1] = -w->n;
  PetscCall(ReduceInPlace(w->grid.time, range, 2, MPIU_INT, MPI_MAX));
  PetscBool differ = (PetscBool)(range[0] != -range[1]);

  PetscCall(ReduceAny(w->grid.all, &differ));
  PetscCheck(!differ, w->grid.space, PETSC_ERR_ARG_INCOMP,
             "The time ranks distribute the solution differently: build the same problem on every space communicator");
  PetscCall(PlaneVecCreate(u, &w->u));
  PetscCall(PlaneVecCreate(u, &w->udot));
  PetscCall(PlaneVecCreate(u, &w->f));
  PetscCall(PetscMalloc3(w->n, &w->start, w->n, &w->slope, w->n, &w->scratch));
  PetscCall(FieldsSetUp(w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Window *w)
{
  PetscFunctionBegin;
  PetscCall(SNESDestroy(&w->newton));
  if (w->ksp) PetscCall(KSPReset(w->ksp));
  PetscCall(MatDestroy(&w->matrix));
  PetscCall(HaloDestroy(&w->halo));
  PetscCall(VecDestroy(&w->U));
  PetscCall(VecDestroy(&w->R));
  PetscCall(VecDestroy(&w->correction));
  PetscCall(PetscFree5(w->t, w->dt, w->scale, w->tolerance, w->norms));
  w->layout.steps = w->active = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowReshape(Window *w, PetscInt steps)
{
  const PetscInt   M      = w->radau->nodes;
  const TimeLayout layout = TimeLayoutMake(w->grid, steps, M, w->firstrow, w->n);
  PetscBool        fits;

  PetscFunctionBegin;
  if (steps == w->layout.steps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(w));
  PetscCall(TimeLayoutCheckUnknowns(&layout, w->size));
  PetscCall(MemoryFits(w->grid.all, WINDOW_VECTORS * sizeof(PetscScalar) * (PetscReal)layout.mine.planes * (PetscReal)w->n, &fits));
  PetscCheck(fits, w->grid.all, PETSC_ERR_MEM,
             "The stages of a window of %" PetscInt_FMT " steps do not fit in memory: lower -ts_paradiag_window", steps);
  w->layout   = layout;
  w->baseline = w->excess = 0;
  PetscCall(HaloCreate(&layout, &w->halo));
  PetscCall(VecCreate(w->grid.all, &w->U));
  PetscCall(VecSetSizes(w->U, layout.mine.planes * w->n, steps * M * w->size));
  PetscCall(VecSetType(w->U, VECSTANDARD));
  PetscCall(VecDuplicate(w->U, &w->R));
  PetscCall(VecDuplicate(w->U, &w->correction));
  PetscCall(PetscCalloc5(steps, &w->t, steps, &w->dt, steps, &w->scale, steps, &w->tolerance, steps * M, &w->norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowFetchStep(Window *w, PetscInt step, PetscScalar values[])
{
  const PetscScalar *U;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(w->U, &U));
  for (PetscInt m = 0; m < w->radau->nodes; m++)
    PetscCall(TimeLayoutFetch(&w->layout, U, step * w->radau->nodes + m, PLANE(values, m, w->n)));
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the KSP, which holds the user's settings and the counters. */
PetscErrorCode WindowReset(Window *w)
{
  PetscFunctionBegin;
  PetscCall(DropShape(w));
  PetscCall(JacobianDestroy(&w->jacobian));
  PetscCall(FieldsDestroy(&w->fields));
  PetscCall(PlaneVecDestroy(&w->u));
  PetscCall(PlaneVecDestroy(&w->udot));
  PetscCall(PlaneVecDestroy(&w->f));
  PetscCall(PetscFree3(w->start, w->slope, w->scratch));
  w->largest = w->rate = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
