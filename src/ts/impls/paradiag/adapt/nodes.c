/* How many nodes a step has. More nodes allow a longer step, as far as the solution is smooth and the iteration converges. A nonlinear
   or long run follows whichever neighbour of the present number would cover the most time for its work. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

/* The steps of a linear problem are not limited by their iteration, and a run that has lasted will pay for the blocks of more nodes. */
static PetscBool IsLongAndLinear(Adaptor a)
{
  return (PetscBool)(a->guess == GUESS_CONSTANT && a->ts->steps >= MAX_PATIENCE / 2);
}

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
  a->nodes.ceiling = NodesCeiling(ProblemTolerance(a->problem), NewtonStepCost(a->newton), IsLongAndLinear(a) ? MAX_NODES : groups);
  a->nodes.count   = first ? a->nodes.ceiling : a->ts->trajectory ? was : PetscMin(was, a->nodes.ceiling); /* it stores one number */
  if (a->nodes.count != was)
    PetscCall(PetscInfo(a->adapt, "%" PetscInt_FMT " nodes from time %g on, for the tolerance\n", a->nodes.count, (double)a->ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt AdaptorGetNodes(Adaptor a)
{
  return a->nodes.count;
}

/* By how much the terms of the Legendre series of the window's last step fall with each degree, near its end */
static PetscErrorCode SeriesDecay(Adaptor a, PetscReal *decay)
{
  const Step        *step = a->candidate.step;
  const PetscInt     M = step->radau->nodes, span = M > 2 ? 2 : 1;
  const PetscScalar *planes[MAX_NODES + 1];
  PetscReal          norms[2];

  PetscFunctionBegin;
  StepGetPlanes(step, a->window->n, planes);
  for (PetscInt k = 0; k < 2; k++) {
    PlanesCombine(a->window->n, M + 1, step->radau->legendre[M - k * span], planes, a->work[0]);
    PetscCall(ProblemErrorNorm(a->problem, planes[M], a->work[0], a->ts->adapt->wnormtype, &norms[k]));
  }
  PetscCall(ReduceInPlace(a->window->layout.grid.time, norms, 2, MPIU_REAL, MPI_MAX));
  *decay = norms[0] < norms[1] ? PetscPowReal(norms[0] / norms[1], 1 / (PetscReal)span) : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VaryNodes(Adaptor a, PetscReal convergent, PetscReal *h)
{
  const Judgement now = a->judgement;
  const PetscInt  M = a->window->radau->nodes, neighbours[] = {M > 4 ? M - 2 : M - 1, M < 4 ? M + 1 : M + 2};
  NodesOutlook    outlook = {
         M, a->window->layout.grid.size, ProblemTolerance(a->problem), now.estimate, 1, convergent / now.h, a->result.rate};

  PetscFunctionBegin;
  const PetscInt fewest = DEFAULT_NODES + !ProblemGetJacobian(a->problem)->bounded; /* a DAE of higher index loses order */

  a->counts.windows[M]++;
  if (!a->nodes.ceiling || a->ts->trajectory || (a->guess == GUESS_CONSTANT && !IsLongAndLinear(a)) || M != a->nodes.count ||
      now.order != M + 1 || !a->candidate.hasvalues || IsInTrouble(&a->trouble, now.t) || outlook.ranks >= a->nodes.ceiling)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SeriesDecay(a, &outlook.decay));
  for (int k = 0; k < 2; k++) {
    if (neighbours[k] < fewest || neighbours[k] > a->nodes.ceiling) continue;
    a->nodes.pressure[k] = PetscMax(a->nodes.pressure[k] + NodesAdvantage(outlook, neighbours[k]), 0);
    if (a->nodes.pressure[k] < PRESSURE) continue;
    *h *= NodesStep(outlook, neighbours[k]) / NodesStep(outlook, M);
    a->nodes.count       = neighbours[k];
    a->nodes.pressure[0] = a->nodes.pressure[1] = 0;
    PetscCall(PetscInfo(a->adapt, "%" PetscInt_FMT " nodes from time %g on, for less work\n", a->nodes.count, (double)(now.t + now.h)));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
