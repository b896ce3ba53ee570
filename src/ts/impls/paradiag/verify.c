/* Tests the Jacobian against the function, before small corrections are taken for convergence. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/window.h"

#define PERTURBATION  1e-7
#define WEAK_RESPONSE 1e-4
#define PROBES        3 /* so that no row responds weakly by chance */

/* Marks in w->scratch the rows that respond to a random perturbation of one stage. */
static PetscErrorCode MarkResponsiveRows(Window *w, PetscInt stage, const PetscScalar U[], const PetscScalar r[], PetscInt seed)
{
  const PetscInt     l = stage / w->radau->nodes, point = stage % w->radau->nodes + 1;
  const PetscReal    size = PERTURBATION * w->scale[l];
  const PetscScalar *values[MAX_NODES + 1];
  PetscScalar       *u = w->jacobian.work, *f = u + w->n;

  PetscFunctionBegin;
  HaloStep(&w->halo, w->start, U, l, values);
  RadauSlope(w->radau, w->dt[l], point, w->n, values, w->slope);
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscInt64 index = 2 * ((PetscInt64)seed * w->size + w->firstrow + i);

    u[i] = values[point][i] + size * (1 + ProbeValue(index));
    w->slope[i] += size * w->radau->spread / w->h * ProbeValue(index + 1);
  }
  PetscCall(WindowFunction(w, WindowStageTime(w, stage), u, w->slope, f));
  for (PetscInt i = 0; i < w->n; i++)
    if (!(PetscAbsScalar(f[i] - r[i]) * w->jacobian.roundoffweight[(size_t)i * REALS_PER_SCALAR] < WEAK_RESPONSE * size)) w->scratch[i] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConvergenceVerify(Window *w, Convergence *c)
{
  const PetscScalar *U, *R;
  PetscInt           worst = 0;
  PetscBool          stuck = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt s = 1; s < w->active * w->radau->nodes; s++)
    if (w->norms[s].error > w->norms[worst].error) worst = s;
  PetscCall(VecGetArrayRead(w->U, &U));
  PetscCall(VecGetArrayRead(w->R, &R));
  if (TimeLayoutOwner(&w->layout, worst) == w->grid.rank) {
    const PetscScalar *r      = PLANE(R, worst - w->layout.mine.firstplane, w->n);
    const PetscReal    matter = w->tolerance[worst / w->radau->nodes] / (PetscReal)w->active;

    PetscCall(PetscArrayzero(w->scratch, w->n));
    for (PetscInt seed = 0; seed < PROBES; seed++) PetscCall(MarkResponsiveRows(w, worst, U, r, seed));
    for (PetscInt i = 0; i < w->n; i++)
      if (w->scratch[i] == 0 && PetscAbsScalar(r[i]) * w->jacobian.errorweight[(size_t)i * REALS_PER_SCALAR] > matter) stuck = PETSC_TRUE;
  }
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscCall(VecRestoreArrayRead(w->R, &R));
  PetscCall(ReduceAny(w->grid.all, &stuck));
  c->verified = (PetscBool)!stuck;
  ConvergenceJudge(w, c);
  PetscFunctionReturn(PETSC_SUCCESS);
}
