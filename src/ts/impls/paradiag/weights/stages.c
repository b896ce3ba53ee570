/* Compares the function at a stage with B and K, row by row and with one call. The iteration scales its corrections by the result. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/weights/weightsimpl.h"

/* Gives each unknown the sign that most of its earlier neighbours in the same component lack. On a grid that makes a chequerboard, in which
   the terms of a diffusion add up. */
static PetscErrorCode Alternate(Weights w)
{
  const PetscInt first = w->layout->rstart, bs = PetscMax(w->layout->bs, 1);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscInt *columns;
    PetscInt        count;
    PetscReal       sum = 0;

    PetscCall(MatGetRow(w->model.entries[TERM_STIFFNESS], first + i, &count, &columns, NULL));
    for (PetscInt k = 0; k < count; k++)
      if (columns[k] >= first && columns[k] < first + i && (first + i - columns[k]) % bs == 0) sum += w->signs[columns[k] - first];
    PetscCall(MatRestoreRow(w->model.entries[TERM_STIFFNESS], first + i, &count, &columns, NULL));
    w->signs[i] = sum > 0 ? -1 : 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shift of a typical block */
static PetscReal BlockShift(State state)
{
  return (PetscReal)state.radau->nodes / state.h;
}

/* Otherwise the row's response says more of other fields than of its own unknown. */
static PetscBool FollowsItself(const Structure *r, PetscInt i)
{
  return (PetscBool)(r->mass[i] > 0 && r->own[i] > r->stiffness[i] / 5);
}

/* The stiffness of a small system is that of its reactions, whose balances a scaling would upset. */
PetscErrorCode WeightsHaveStiffRows(Weights w, PetscBool *have)
{
  const Structure *r = &w->structure;
  PetscBool        small;

  PetscFunctionBegin;
  PetscCall(WeightsWantEntries(w, w->model.dm, &small));
  *have = PETSC_FALSE;
  for (PetscInt i = 0; i < w->n && !*have && !small; i++)
    *have = (PetscBool)(FollowsItself(r, i) && r->own[i] > BlockShift(w->base) * r->mass[i]);
  PetscCall(ReduceAny(w->layout->comm, have));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsCompareStage(Weights w, PetscInt term, State state, const PetscScalar f[], PetscReal ratios[])
{
  const PetscBool mass  = (PetscBool)(term == TERM_MASS);
  const PetscReal shift = mass ? SlopeShift(state) / PetscSqrtReal(PETSC_SQRT_MACHINE_EPSILON) : BlockShift(state);

  PetscFunctionBegin;
  if (!mass && w->n && w->signs[0] == 0) PetscCall(Alternate(w));
  for (PetscInt i = 0; i < w->n; i++)
    w->work[i] = PETSC_SQRT_MACHINE_EPSILON * (mass ? 1 : w->signs[i]) * PetscMax(w->rows.size[i], w->typical[i]);
  PlanesAdd(w->n, 1, state.u, !mass, w->work, w->moved[0]);
  PlanesAdd(w->n, 1, state.udot, shift, w->work, w->moved[1]);
  PetscCall(w->function(w->ctx, state.t, w->moved[0], w->moved[1], w->response));
  for (PetscInt t = 0; t <= term; t++) PetscCall(PlaneMatMult(w->model.entries[t], w->product, w->work, w->moved[t]));
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal ratio =
        PetscRealPart((w->response[i] - f[i]) / (shift * w->moved[TERM_MASS][i] + (mass ? 0 : w->moved[TERM_STIFFNESS][i])));

    ratios[i] = ratio > 0 && ratio < INFINITY && (mass || FollowsItself(&w->structure, i)) ? ratio : 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
