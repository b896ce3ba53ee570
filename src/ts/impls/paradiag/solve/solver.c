/* The life of a solver, and what it tells of its costs. */
#include "ts/impls/paradiag/solve/solveimpl.h"

#define JACOBIAN_COST 3 /* rounds, for the callbacks and for what is read off their matrices */

PetscErrorCode SolverCreate(Problem problem, Stages stages, Corrector corrector, const SolverSettings *settings, Solver *solver)
{
  Solver s;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  *solver     = s;
  *s          = (struct SolverData){.problem = problem, .stages = stages, .corrector = corrector, .settings = settings, .rate = 1};
  s->dae      = ProblemGetDae(problem);
  s->jacobian = DaeGetJacobian(s->dae);
  s->window   = StagesGetWindow(stages);
  s->n        = s->window->layout.mine.rows;
  s->counted  = CorrectorGetState(corrector).applications;
  PetscCall(PetscMalloc2(s->n, &s->work[0], s->n, &s->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Solver s)
{
  PetscFunctionBegin;
  s->h = 0;
  PetscCall(VecDestroy(&s->R));
  PetscCall(VecDestroy(&s->correction));
  PetscCall(PetscFree4(s->stage, s->now, s->before, s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverDestroy(Solver *solver)
{
  PetscFunctionBegin;
  if (!*solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(*solver));
  PetscCall(CorrectorReset((*solver)->corrector));
  PetscCall(PetscFree2((*solver)->work[0], (*solver)->work[1]));
  PetscCall(PetscFree(*solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverReshape(Solver s)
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

PetscBool SolverHasBlocksFor(Solver s, PetscReal t, PetscReal h)
{
  return (PetscBool)(s->serial == CorrectorGetSerial(s->corrector) && IsSameStep(t, s->h, h));
}

void SolverReturnBorrowedPC(Solver s)
{
  if (s->lend) s->h = 0;
}

PetscReal SolverStepCost(Solver s)
{
  return CorrectorGetState(s->corrector).setup + (s->lend ? JACOBIAN_COST : 0);
}

PetscReal SolverJacobianCost(Solver s)
{
  return CorrectorGetState(s->corrector).setup + JACOBIAN_COST;
}

void SolverTakeCounts(Solver s, PetscInt *iterations, PetscInt *rounds)
{
  *iterations += s->iterations;
  *rounds += (PetscInt)(CorrectorGetState(s->corrector).applications - s->counted);
  s->iterations = 0;
  s->counted    = CorrectorGetState(s->corrector).applications;
}
