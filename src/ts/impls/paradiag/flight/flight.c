/* Which steps are in flight: admits them, drops them and delivers them. Every rank takes these decisions alike. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/flight/flightimpl.h"

PetscErrorCode FlightCreate(TS ts, TimeGrid grid, PetscMPIInt crews, const NewtonSettings *settings, LinearSolver linear, Adaptor adaptor,
                            Flight *flight)
{
  Flight f;

  PetscFunctionBegin;
  PetscCall(PetscNew(&f));
  *flight  = f;
  *f       = (struct FlightData){.ts = ts, .adaptor = adaptor, .given = settings, .all = grid, .crews = crews, .landed = PETSC_TRUE};
  f->index = (PetscMPIInt)((PetscInt64)grid.rank * f->crews / grid.size);
  PetscCall(PetscCalloc1(f->crews, &f->seats));
  PetscCall(TimeGridSplit(grid, f->index, &f->grid));
  PetscCall(ProblemCreate(ts, &f->settings, &f->problem));
  PetscCall(LinearSolverDuplicate(linear, f->grid.all, &f->linear));
  PetscCall(ProblemCheckSupported(f->problem));
  PetscCall(WindowCreate(f->problem, f->grid, &f->window));
  PetscCall(NewtonCreate(f->problem, f->window, f->linear, settings, &f->newton));
  PetscCall(PetscMalloc1((size_t)(MAX_NODES + 1) * f->window->n, &f->spare.values));
  PetscCall(PetscInfo(ts, "%d crews take windows in flight from time %g on\n", f->crews, (double)ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FlightDestroy(Flight *flight)
{
  Flight f = *flight;

  PetscFunctionBegin;
  if (!f) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NewtonDestroy(&f->newton));
  PetscCall(WindowDestroy(&f->window));
  if (f->linear) PetscCall(LinearSolverDestroy(&f->linear));
  if (f->problem) PetscCall(ProblemDestroy(&f->problem));
  PetscCall(TimeGridDestroy(&f->grid));
  PetscCall(PetscFree(f->spare.values));
  PetscCall(PetscFree(f->seats));
  PetscCall(PetscFree(*flight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps this many steps. */
static PetscErrorCode Drop(Flight f, PetscMPIInt kept, const char why[])
{
  PetscFunctionBegin;
  if (kept >= f->count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
      PetscInfo(f->ts, "Dropping %d steps in flight from time %g on: %s\n", f->count - kept, (double)f->seats[CrewOf(f, kept)].t, why));
  f->counts.discarded += f->count - kept;
  f->count = kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FlightLand(Flight f)
{
  f->counts.discarded += f->count;
  f->count    = 0;
  f->rejected = PETSC_FALSE;
  f->landed   = PETSC_TRUE;
  NewtonReturnBorrowedPC(f->newton);
}

static void Wish(Flight f, PetscReal h, PetscBool forget)
{
  for (int k = WISHES - 1; k >= 0; k--) f->wishes[k] = k && !forget ? f->wishes[k - 1] : h;
}

/* Adds a step after the last, if there is a crew for it and the last is firm enough to give it a guess. */
static PetscErrorCode Admit(Flight f, PetscBool *admitted)
{
  const Seat tail = f->seats[CrewOf(f, f->count - 1)];
  PetscReal  h    = f->wishes[0];

  PetscFunctionBegin;
  *admitted = PETSC_FALSE;
  if (f->count >= PetscMin(f->room, TSStepsLeft(f->ts)) || tail.status.correction > FIRM) PetscFunctionReturn(PETSC_SUCCESS);
  for (int k = 1; k < WISHES; k++) h = PetscMin(h, f->wishes[k]);
  PetscCall(AdaptorPlanAhead(f->adaptor, tail.t + tail.h, &h, admitted));
  if (*admitted) f->seats[CrewOf(f, f->count++)] = (Seat){.t = tail.t + tail.h, .h = h};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that fails ahead of the first is dropped with all after it, and waits for the next delivery. So does one in which the application
   asks to stop, and one whose start is wild. */
static PetscErrorCode DropFailures(Flight f)
{
  PetscFunctionBegin;
  for (PetscMPIInt l = 1; l < f->count; l++) {
    const Seat      seat = f->seats[CrewOf(f, l)];
    const PetscBool wild = (PetscBool)(f->seats[CrewOf(f, l - 1)].status.correction > 1);

    if (!seat.status.reason && !seat.status.stop && !wild) continue;
    f->room = l;
    PetscCall(Drop(f, l,
                   wild               ? "the step before has moved by more than its size"
                   : seat.status.stop ? "the application asks to stop"
                                      : NewtonReasons[seat.status.reason]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application may have changed the time or the size. Any other change shows in the residual, which is measured again. */
static PetscErrorCode Resume(Flight f, const Step *last, const Step *step)
{
  const Seat      first   = f->seats[f->first];
  const PetscBool restart = (PetscBool)(f->landed || !last);

  PetscFunctionBegin;
  if (first.t != step->t || first.h != step->h || !last || f->ts->steprollback || f->nodes != step->radau->nodes)
    PetscCall(Drop(f, 0, "the next step is another"));
  if (f->rejected && (f->spare.t != step->t || f->spare.h < step->h)) f->rejected = PETSC_FALSE;
  if (!f->count) Wish(f, step->h, restart);
  f->settings               = f->given->problem;
  f->settings.arkimexchosen = PETSC_TRUE;
  PetscCall(ProblemCheckSupported(f->problem));
  ProblemForgetError(f->problem);
  PetscCall(ProblemBeginWindow(f->problem, step->values, restart));
  f->room   = f->crews;
  f->nodes  = step->radau->nodes;
  f->landed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first crew tells all how its step has ended, and if it has converged, its stages. */
static PetscErrorCode Publish(Flight f, Step *step, NewtonResult *result)
{
  const PetscInt     M = step->radau->nodes, n = f->window->n;
  const PetscMPIInt  root = CrewOwner(f, f->first, M, 0);
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  if (f->index == f->first) PetscCall(NewtonEnd(f->newton, result));
  PetscCall(Broadcast(f->all.time, result, sizeof(*result), MPI_BYTE, root));
  if (!result->steps) PetscFunctionReturn(PETSC_SUCCESS);
  if (f->all.rank == root) WindowGetStep(f->window, 0, values);
  for (PetscInt j = 1; f->all.rank == root && j <= M; j++) PetscCall(PetscArraycpy(PLANE(step->values, j, n), values[j], n));
  PetscCall(Broadcast(f->all.time, PLANE(step->values, 1, n), M * n, MPIU_SCALAR, root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FlightDeliver(Flight f, const Step *last, Step *step, NewtonResult *result)
{
  PetscFunctionBegin;
  PetscCall(Resume(f, last, step));
  ProblemHoldTraps(f->problem);
  do {
    PetscBool admit = PETSC_TRUE;

    if (f->count) PetscCall(Admit(f, &admit));
    else f->seats[CrewOf(f, f->count++)] = (Seat){.t = step->t, .h = step->h};
    PetscCall(FlightRound(f, admit, last, step));
    PetscCall(DropFailures(f));
  } while (!f->seats[f->first].status.reason);
  ProblemReleaseTraps(f->problem);
  PetscCall(Publish(f, step, result));
  if (!result->steps || result->stop < 0) {
    result->steps = 0;
    PetscCall(Drop(f, 0, NewtonReasons[result->reason]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(AdaptorTakeStep(f->adaptor, step,
                            (Crew){f->problem, f->window, f->newton, (PetscBool)(f->index == f->first), CrewStart(f, f->first)}, *result));
  f->first = CrewOf(f, 1);
  f->count--;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A size that is still far too short says nothing of the sizes to come. */
PetscErrorCode FlightFollow(Flight f, const Step *step, Decision *decision)
{
  PetscBool controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(f->problem, &controls));
  Wish(f, controls ? decision->nominal : decision->h, (PetscBool)(!decision->accept || !controls || decision->nominal > 2 * step->h));
  if (!decision->accept || decision->share < 1) PetscCall(Drop(f, 0, decision->why));
  if (!decision->accept) { /* the same crew tries again, from the polynomial that it has */
    f->first    = CrewOf(f, -1);
    f->rejected = PETSC_TRUE;
    f->spare    = (Step){step->t, step->h, step->radau, f->spare.values};
    PetscCall(PetscArraycpy(f->spare.values, step->values, (size_t)(step->radau->nodes + 1) * f->window->n));
  }
  for (PetscMPIInt l = 0; controls && l < f->count; l++) {
    const Seat seat = f->seats[CrewOf(f, l)];
    PetscReal  h    = seat.h;
    PetscBool  fits;

    PetscCall(AdaptorPlanAhead(f->adaptor, seat.t, &h, &fits));
    if (!fits || !IsSameStep(seat.t, h, seat.h)) PetscCall(Drop(f, l, "it no longer fits"));
  }
  if (controls && f->count) decision->h = f->seats[f->first].h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FlightStepHolds(Flight f, const Step *step, PetscInt node, PetscBool *holds)
{
  PetscFunctionBegin;
  ProblemHoldTraps(f->problem);
  if (f->index == CrewOf(f, -1)) PetscCall(NewtonStepHolds(f->newton, 0, step, node, holds));
  ProblemReleaseTraps(f->problem);
  PetscCall(Broadcast(f->all.time, holds, sizeof(*holds), MPI_BYTE, CrewStart(f, CrewOf(f, -1))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FlightTakeCounts(Flight f, FlightCounts *counts)
{
  *counts   = (FlightCounts){f->crews, counts->rounds + f->counts.rounds, counts->busy + f->counts.busy, counts->full + f->counts.full,
                             counts->discarded + f->counts.discarded};
  f->counts = (FlightCounts){0};
}
