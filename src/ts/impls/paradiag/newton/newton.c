/* The life of the iteration, and of its Jacobian. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

PetscErrorCode NewtonCreate(Problem problem, Window window, LinearSolver linear, const NewtonSettings *settings, Newton *newton)
{
  Newton s;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  *newton     = s;
  *s          = (struct NewtonData){.problem = problem, .window = window, .linear = linear, .settings = settings, .rate = 1};
  s->weights  = ProblemGetWeights(problem);
  s->jacobian = ProblemGetJacobian(problem);
  s->n        = window->layout.mine.rows;
  s->counted  = LinearSolverGetState(linear).applications;
  PetscCall(PetscMalloc4(s->n, &s->work[0], s->n, &s->work[1], s->n, &s->work[2], s->n, &s->work[3]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Newton s)
{
  PetscFunctionBegin;
  s->h = 0;
  PetscCall(PetscFree(s->ratios));
  PetscCall(PetscFree(s->scaling.ratios));
  PetscCall(VecDestroy(&s->R));
  PetscCall(VecDestroy(&s->correction));
  PetscCall(PetscFree5(s->stage, s->now, s->before, s->initial, s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonDestroy(Newton *newton)
{
  PetscFunctionBegin;
  if (!*newton) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(*newton));
  PetscCall(LinearSolverReset((*newton)->linear));
  PetscCall(PetscFree4((*newton)->work[0], (*newton)->work[1], (*newton)->work[2], (*newton)->work[3]));
  PetscCall(PetscFree(*newton));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reshape(Newton s)
{
  const TimeLayout *layout = &s->window->layout;
  const PetscInt    stages = layout->steps * layout->nodes;

  PetscFunctionBegin;
  if (s->steps == layout->steps && s->nodes == layout->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(s));
  s->steps = layout->steps;
  s->nodes = layout->nodes;
  PetscCall(VecCreateMPI(layout->grid.all, layout->mine.planes * s->n, PETSC_DETERMINE, &s->R));
  PetscCall(VecDuplicate(s->R, &s->correction));
  PetscCall(
      PetscCalloc5(stages, &s->stage, s->steps, &s->now, s->steps, &s->before, stages, &s->initial, layout->mine.planes, &s->largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetMatrix(Newton s)
{
  Window          w = s->window;
  const Jacobian *J = s->jacobian;

  PetscFunctionBegin;
  if (!NewtonHasBlocksFor(s, w->t[0], w->dt[0])) s->h = w->dt[0];
  PetscCall(LinearSolverSetMatrix(s->linear, &(Collocation){.layout      = w->layout,
                                                            .radau       = *w->radau,
                                                            .h           = s->h,
                                                            .noise       = J->noise,
                                                            .terms       = {J->terms[0], J->terms[1]},
                                                            .pterms      = {J->pterms[0], J->pterms[1]},
                                                            .device      = J->device,
                                                            .secondorder = J->secondorder}));
  s->serial = LinearSolverGetSerial(s->linear);
  s->rate   = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RenewJacobian(Newton s, PetscBool slides, PetscBool anew, PetscBool *changed)
{
  Window w = s->window;
  State  mean;

  PetscFunctionBegin;
  PetscCall(WindowMeanState(w, slides ? (w->active + 1) / 2 : w->active, &mean));
  PetscCall(ProblemShareNextJacobian(s->problem, w->layout.grid.time));
  PetscCall(ProblemLinearize(s->problem, mean, anew, s->lend, changed));
  PetscCall(ReduceAny(w->layout.grid.time, changed));
  s->constant = (PetscBool) !*changed;
  if (*changed || !NewtonHasBlocksFor(s, w->t[0], w->dt[0])) PetscCall(SetMatrix(s));
  ScalingRestart(s, anew);
  s->baseline = s->age = 0;
  s->fresh             = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* New blocks lower the price of a Jacobian, since it needs them too. */
PetscErrorCode NewtonPrepare(Newton s, NewtonRequest request)
{
  Window    w = s->window;
  PetscBool changed;

  PetscFunctionBegin;
  PetscCall(Reshape(s));
  const PetscBool fits = NewtonHasBlocksFor(s, w->t[0], w->dt[0]);
  const PetscBool aged = (PetscBool)((PetscReal)s->age > JacobianCost(s) - (fits ? 0 : NewtonStepCost(s)));

  s->fresh = PETSC_FALSE;
  PetscCall(LinearSolverFollow(s->linear, ProblemGetSNES(s->problem), &changed, &s->lend));
  if (aged) PetscCall(PetscInfo(NULL, "New Jacobian at time %g: the old one has cost %" PetscInt_FMT " rounds\n", (double)w->t[0], s->age));
  if (changed || request.renew || !s->jacobian->source || aged || (request.moved && !s->constant) || (!fits && s->lend))
    PetscCall(RenewJacobian(s, (PetscBool)(request.enough > 0), request.renew, &changed));
  else if (!fits) {
    WeightsSetStep(s->weights, w->radau, w->dt[0]);
    PetscCall(SetMatrix(s));
  }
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

PetscReal JacobianCost(Newton s)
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

void NewtonGetFilterVectors(Newton s, Vec *defect, Vec *filtered)
{
  *defect   = s->R;
  *filtered = s->correction;
}

PetscErrorCode NewtonFilter(Newton s)
{
  PetscFunctionBegin;
  LinearSolverSetNorm(s->linear, GetRowWeights, s, s->jacobian->bounded, s->slack);
  PetscCall(LinearSolverApplyOnce(s->linear, s->jacobian->bounded ? 1.0 / (2 * PetscSqr(SOLVE_MARGIN)) : 0, s->R, s->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}
