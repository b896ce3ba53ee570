/* The life of a solver, and what it tells of its costs. */
#include "ts/impls/paradiag/newton/newtonimpl.h"

#define JACOBIAN_COST 3 /* rounds, for the callbacks and for what is read off their matrices */

PetscErrorCode NewtonCreate(Problem problem, Window window, LinearSolver linear, const NewtonSettings *settings, Newton *solver)
{
  Newton s;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  *solver     = s;
  *s          = (struct NewtonData){.problem = problem, .window = window, .linear = linear, .settings = settings, .rate = 1};
  s->dae      = ProblemGetWeights(problem);
  s->jacobian = WeightsGetJacobian(s->dae);
  s->n        = s->window->layout.mine.rows;
  s->counted  = LinearSolverGetState(linear).applications;
  PetscCall(PetscMalloc2(s->n, &s->work[0], s->n, &s->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Newton s)
{
  PetscFunctionBegin;
  s->h = 0;
  PetscCall(VecDestroy(&s->R));
  PetscCall(VecDestroy(&s->correction));
  PetscCall(PetscFree4(s->stage, s->now, s->before, s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonDestroy(Newton *solver)
{
  PetscFunctionBegin;
  if (!*solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(*solver));
  PetscCall(LinearSolverReset((*solver)->linear));
  PetscCall(PetscFree2((*solver)->work[0], (*solver)->work[1]));
  PetscCall(PetscFree(*solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonReshape(Newton s)
{
  const TimeLayout *layout = &s->window->layout;

  PetscFunctionBegin;
  if (s->steps == layout->steps && s->nodes == layout->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(s));
  s->steps = layout->steps;
  s->nodes = layout->nodes;
  PetscCall(VecCreateMPI(layout->grid.all, layout->mine.planes * s->n, PETSC_DETERMINE, &s->R));
  PetscCall(VecDuplicate(s->R, &s->correction));
  PetscCall(PetscCalloc4(s->steps * layout->nodes, &s->stage, s->steps, &s->now, s->steps, &s->before, layout->mine.planes, &s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool NewtonHasBlocksFor(Newton s, PetscReal t, PetscReal h)
{
  return (PetscBool)(s->serial == LinearSolverGetSerial(s->linear) && IsSameStep(t, s->h, h));
}

void NewtonReturnBorrowedPC(Newton s)
{
  if (s->lend) s->h = 0;
}

PetscReal NewtonStepCost(Newton s)
{
  return LinearSolverGetState(s->linear).setup + (s->lend ? JACOBIAN_COST : 0);
}

PetscReal NewtonJacobianCost(Newton s)
{
  return LinearSolverGetState(s->linear).setup + JACOBIAN_COST;
}

void NewtonTakeCounts(Newton s, PetscInt *iterations, PetscInt *rounds)
{
  *iterations += s->iterations;
  *rounds += (PetscInt)(LinearSolverGetState(s->linear).applications - s->counted);
  s->iterations = 0;
  s->counted    = LinearSolverGetState(s->linear).applications;
}
