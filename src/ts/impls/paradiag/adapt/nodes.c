/* How many nodes a step has. More nodes allow a longer step, until its iteration converges too slowly; so the nodes follow whichever of
   the two limits binds. */
#include "ts/impls/paradiag/adapt/adaptimpl.h"

PetscErrorCode AdaptorChooseNodes(Adaptor a, PetscInt given)
{
  const PetscInt  was   = a->nodes.count;
  const PetscBool first = (PetscBool)!a->nodes.ceiling;
  PetscBool       controls;
  PetscInt        groups;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(a->problem, &controls));
  a->nodes.ceiling = 0;
  a->nodes.given   = (PetscBool)(given != PETSC_DECIDE);
  a->nodes.count   = given != PETSC_DECIDE ? given : DEFAULT_NODES;
  if (given != PETSC_DECIDE || !controls) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UsefulGroups(a->ts, a->window->layout.grid, &groups));
  a->nodes.ceiling = NodesCeiling(ProblemTolerance(a->problem), NewtonStepCost(a->newton), groups);
  a->nodes.count   = first ? a->nodes.ceiling : was;
  if (!first && a->ts->trajectory) PetscFunctionReturn(PETSC_SUCCESS); /* it stores one number of stages */
  if (PetscAbsReal(a->nodes.pressure) > PRESSURE) {
    a->nodes.count += a->nodes.pressure > 0 ? 2 : -2;
    a->nodes.pressure = 0;
  }
  a->nodes.count = PetscClipInterval(a->nodes.count, 4, a->nodes.ceiling);
  if (a->nodes.count != was)
    PetscCall(PetscInfo(a->adapt, "%" PetscInt_FMT " nodes from time %g on, of at most %" PetscInt_FMT "\n", a->nodes.count,
                        (double)a->ts->ptime, a->nodes.ceiling));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt AdaptorGetNodes(Adaptor a)
{
  return a->nodes.count;
}

/* More nodes are of use only if the iteration allows half of their gain. They are given up faster than taken. */
void WeighNodes(Adaptor a, PetscReal accurate, PetscReal convergent)
{
  a->counts.windows[a->window->radau->nodes]++;
  a->nodes.pressure += PetscClipInterval(PetscLogReal(convergent / accurate) - PRESSURE / 2, -PRESSURE / 1.5, PRESSURE / 4);
}
