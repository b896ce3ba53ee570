/* When the time ranks take windows in flight, in place of one window that they all share. */
#include "ts/impls/paradiag/paradiagimpl.h"

/* By default a crew has a rank for each node, since a smaller one only makes its own rounds longer. A user who sets the window or its groups
   gets just that. Sensitivities need whole windows, and a step at a bound needs all ranks. */
static PetscErrorCode CountCrews(TS ts, PetscMPIInt *crews)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PetscInt     groups;
  PetscBool    bounds;

  PetscFunctionBegin;
  *crews = 1;
  if (pd->grid.size == 1 || ts->trajectory || ts->forward_solve) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemHasBounds(pd->stepper.problem, &bounds));
  PetscCall(LinearSolverGetGroups(pd->stepper.linear, &groups));
  if (bounds || groups != PETSC_DECIDE) PetscFunctionReturn(PETSC_SUCCESS);
  if (pd->inflight != PETSC_DECIDE) *crews = (PetscMPIInt)PetscMin(pd->inflight, pd->grid.size);
  else if (pd->steps == PETSC_DECIDE && pd->flying) *crews = (PetscMPIInt)(pd->grid.size / ParaDiagNodes(pd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One ring of steps is faster as long as it takes no more rounds than it has steps, and always on a linear problem. */
void WeighFlight(TS_ParaDiag *pd, NewtonResult result)
{
  if (result.steps && !result.linear && (result.beganfresh || !pd->grounded) && result.iterations > PetscMax(result.steps, 2))
    pd->flying = PETSC_TRUE;
}

static PetscErrorCode Fly(TS ts, const Step *last)
{
  TS_ParaDiag   *pd     = (TS_ParaDiag *)ts->data;
  Stepper       *s      = &pd->stepper;
  const PetscInt before = pd->flights.rounds;
  NewtonResult   result;

  PetscFunctionBegin;
  PetscCall(WindowReshape(s->window, 1, ParaDiagNodes(pd)));
  NewtonReturnBorrowedPC(s->newton);
  pd->trial = (Step){ts->ptime, ts->time_step, s->window->radau, pd->trial.values};
  ProblemReleaseTraps(s->problem);
  PetscCall(FlightDeliver(pd->flight, last, &pd->trial, &result));
  ProblemHoldTraps(s->problem);
  FlightTakeCounts(pd->flight, &pd->flights);
  ts->snes_its += pd->flights.rounds - before;
  ts->ksp_its += pd->flights.rounds - before;
  pd->flown = (PetscBool)(result.steps > 0);
  pd->retries += !pd->flown;
  pd->windows += pd->flown;
  if (result.linear) pd->grounded = PETSC_TRUE;
  if (result.linear) pd->flying = PETSC_FALSE;
  if (pd->flown) pd->reason = result.stop;
  if (pd->flown) PetscCall(ReplicasCompareFunctions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All ranks share the first window, whose Jacobian tells what kind of problem this is. They also have more remedies for a step that has
   failed in flight. */
PetscErrorCode OfferFlownStep(TS ts, const Step *last, PetscInt *steps)
{
  TS_ParaDiag *pd    = (TS_ParaDiag *)ts->data;
  Stepper     *s     = &pd->stepper;
  PetscMPIInt  crews = 1;

  PetscFunctionBegin;
  pd->flown = PETSC_FALSE;
  PetscCall(CountCrews(ts, &crews));
  if (crews > 1) *steps = 1;
  if (crews > 1 && ProblemGetJacobian(s->problem)->source) {
    if (!pd->flight) PetscCall(FlightCreate(ts, pd->grid, crews, &pd->settings, s->linear, s->adaptor, &pd->flight));
    PetscCall(Fly(ts, last));
  }
  if (pd->flight && !pd->flown) FlightLand(pd->flight);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ViewFlight(const TS_ParaDiag *pd, PetscViewer viewer)
{
  const FlightCounts *c = &pd->flights;

  PetscFunctionBegin;
  if (!c->rounds) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "    windows in flight: %.1f of %" PetscInt_FMT " on average, in %" PetscInt_FMT " rounds; %s\n",
                                   (double)c->busy / (double)c->rounds, c->crews, c->rounds,
                                   2 * c->full > c->rounds ? "the number of time ranks limits the gain"
                                                           : "steps wait for their guesses, so more time ranks would not help"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
