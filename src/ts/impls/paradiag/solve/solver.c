/* The life of a solver, and what it tells of its costs. */
#include "ts/impls/paradiag/solve/solveimpl.h"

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
  PetscCall(CorrectorReset(s->corrector));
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
  PetscCall(PetscFree2((*solver)->work[0], (*solver)->work[1]));
  PetscCall(PetscFree(*solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverReshape(Solver s)
{
  const TimeLayout *layout = &s->window->layout;

  PetscFunctionBegin;
  if (s->steps == layout->steps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(s));
  s->steps = layout->steps;
  PetscCall(VecCreateMPI(layout->grid.all, layout->mine.planes * s->n, PETSC_DETERMINE, &s->R));
  PetscCall(VecDuplicate(s->R, &s->correction));
  PetscCall(VecGetSize(s->R, &s->size));
  s->size /= layout->steps * layout->nodes;
  PetscCall(PetscCalloc4(s->steps * layout->nodes, &s->stage, s->steps, &s->now, s->steps, &s->before, layout->mine.planes, &s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool SolverHasBlocksFor(Solver s, PetscReal t, PetscReal h)
{
  return IsSameStep(t, s->h, h);
}

PetscReal SolverSetUpCost(Solver s)
{
  return PetscMin(3 + PetscSqrtReal((PetscReal)s->size) / 8, 30);
}

void SolverTakeCounts(Solver s, PetscInt *iterations, PetscInt *rounds)
{
  *iterations += s->iterations;
  *rounds += (PetscInt)(CorrectorGetState(s->corrector).applications - s->counted);
  s->iterations = 0;
  s->counted    = CorrectorGetState(s->corrector).applications;
}
