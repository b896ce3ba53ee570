/* What a crew does in one round: begin if its step is new, correct, pass its end on, and measure. A crew that fails or meets an error still
   sends and receives, so that no other waits for it. */
#include "sys/phases.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/flight/flightimpl.h"

/* What a crew tells the others after a round, in one type for one reduction */
typedef struct {
  PetscReal reason, stop, correction; /* see NewtonStatus */
  PetscReal error;                    /* that it has met */
  PetscReal solves;                   /* of its blocks */
} News;

PetscMPIInt CrewOwner(Flight f, PetscMPIInt crew, PetscInt nodes, PetscInt node)
{
  const TimeLayout layout = {.grid = {.size = CrewStart(f, crew + 1) - CrewStart(f, crew)}, .steps = 1, .nodes = nodes};

  return CrewStart(f, crew) + TimeLayoutOwner(&layout, node);
}

/* Each rank of a new crew gets the whole step before its own, from the owner of one node. */
static PetscErrorCode PassStep(Flight f, PetscInt place, const Radau *radau)
{
  const PetscInt     M = radau->nodes, n = f->window->n;
  const PetscMPIInt  from = CrewOf(f, f->count - 2), to = CrewOf(f, f->count - 1);
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  for (PetscMPIInt rank = CrewStart(f, to); place >= f->count - 2 && rank < CrewStart(f, to + 1); rank++) {
    const PetscMPIInt source = CrewOwner(f, from, M, rank % M);

    if (source == f->all.rank) WindowGetStep(f->window, 0, values);
    for (PetscInt j = 0; j <= M; j++) {
      if (source == f->all.rank) PetscCall(PlaneSend(n, values[j], rank, TAG_PREVIOUS, f->all.time));
      if (rank == f->all.rank) PetscCall(PlaneReceive(n, PLANE(f->spare.values, j, n), source, TAG_PREVIOUS, f->all.time));
    }
  }
  if (f->index == to) f->spare = (Step){f->seats[from].t, f->seats[from].h, radau, f->spare.values};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The crew's old Jacobian lies a whole flight back, unless its step has just been rejected. */
static PetscErrorCode Begin(Flight f, PetscInt place, const Step *last, const Step *step)
{
  Window        w       = f->window;
  const Seat    seat    = f->seats[CrewOf(f, place)];
  NewtonRequest request = {
      .ahead = PETSC_TRUE, .moved = (PetscBool)!f->rejected, .windows = (f->ts->max_time - seat.t) / seat.h / f->crews};

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(f->problem, &request.controlled));
  request.guarded = (PetscBool)!request.controlled;
  request.windows = PetscMin(request.windows, (PetscReal)TSStepsLeft(f->ts) / f->crews);
  PetscCall(PetscArraycpy(w->value, place ? PLANE(f->spare.values, f->spare.radau->nodes, w->n) : step->values, w->n));
  WindowMoveStart(w, w->value);
  WindowTruncate(w, 0);
  WindowAppend(w, seat.t, seat.h);
  if (f->rejected) WindowGuessFromStep(w, &f->spare);
  else PetscCall(WindowGuess(w, GUESS_EXTRAPOLATED, place ? &f->spare : last));
  PetscCall(NewtonBegin(f->newton, request));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SendEnd(Flight f, PetscMPIInt to, PetscMPIInt *sent, MPI_Request requests[])
{
  const PetscInt     M = f->window->radau->nodes;
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  if (CrewOwner(f, f->index, M, M - 1) != f->all.rank) PetscFunctionReturn(PETSC_SUCCESS);
  WindowGetStep(f->window, 0, values);
  for (PetscMPIInt rank = CrewStart(f, to); rank < CrewStart(f, to + 1); rank++)
    PetscCallMPI(MPI_Isend(values[M], (int)f->window->n, MPIU_SCALAR, rank, TAG_VALUE, f->all.time, &requests[(*sent)++]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error of the application or of a solver is given back, and not raised. */
static PetscErrorCode Iterate(Flight f, PetscInt place, const Step *step, PetscErrorCode *error)
{
  const PetscInt M = step->radau->nodes;
  MPI_Request   *requests;
  PetscMPIInt    sent = 0;
  Phase          outer;

  PetscFunctionBegin;
  if (!*error && !NewtonGetStatus(f->newton).reason) *error = NewtonCorrect(f->newton);
  PetscCall(PetscMalloc1(f->grid.size + 1, &requests));
  if (place + 1 < f->count) PetscCall(SendEnd(f, CrewOf(f, place + 1), &sent, requests));
  if (place) PetscCall(PlaneReceive(f->window->n, f->spare.values, CrewOwner(f, CrewOf(f, place - 1), M, M - 1), TAG_VALUE, f->all.time));
  if (!*error && !NewtonGetStatus(f->newton).reason)
    *error = NewtonTest(f->newton, place ? f->spare.values : step->values, (PetscBool)!place);
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Waitall(sent, requests, MPI_STATUSES_IGNORE));
  PetscCall(PhaseEnd(outer));
  PetscCall(PetscFree(requests));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A round counts as many solves as the busiest crew has made. */
static PetscErrorCode ShareStatus(Flight f, PetscBool works, PetscErrorCode error)
{
  const PetscInt64   solves = LinearSolverGetState(f->linear).applications;
  const NewtonStatus mine   = works && !error ? NewtonGetStatus(f->newton) : (NewtonStatus){0};
  News              *news;
  PetscReal          worst = 0, most = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(f->crews, &news));
  news[f->index].reason     = mine.reason;
  news[f->index].stop       = mine.stop != 0;
  news[f->index].correction = mine.correction;
  news[f->index].error      = error;
  news[f->index].solves     = (PetscReal)(solves - f->counted);
  f->counted                = solves;
  PetscCall(ReduceInPlace(f->all.all, news, f->crews * (PetscInt)(sizeof(*news) / sizeof(PetscReal)), MPIU_REAL, MPI_MAX));
  for (PetscMPIInt c = 0; c < f->crews; c++) {
    f->seats[c].status = (NewtonStatus){(NewtonReason)news[c].reason, (TSConvergedReason)news[c].stop, news[c].correction};
    worst              = PetscMax(worst, news[c].error);
    most               = PetscMax(most, news[c].solves);
  }
  PetscCall(PetscFree(news));
  f->counts.rounds += (PetscInt)most;
  f->counts.busy += (PetscInt)most * f->count;
  f->counts.full += f->count == f->crews ? (PetscInt)most : 0;
  if (error) ProblemRecover(f->problem);
  PetscCall(error);
  PetscCheck(worst == 0, f->all.space, (PetscErrorCode)worst, "Another time rank has met an error in its step: see its message");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the first round of all, every crew begins the same step, so that they set up their solvers side by side. */
PetscErrorCode FlightRound(Flight f, PetscBool admit, const Step *last, const Step *step)
{
  const PetscInt  place = (f->index - f->first + f->crews) % f->crews;
  const PetscBool works = (PetscBool)(place < f->count), begins = (PetscBool)(admit && place == f->count - 1);
  PetscErrorCode  error = PETSC_SUCCESS;

  PetscFunctionBegin;
  if (admit && f->count > 1 && works) PetscCall(PassStep(f, place, step->radau));
  if (begins || !f->window->radau) {
    PetscCall(WindowReshape(f->window, 1, step->radau->nodes));
    error = Begin(f, begins ? place : 0, last, step);
    if (!begins && !error && !NewtonGetStatus(f->newton).reason) error = NewtonCorrect(f->newton);
  }
  if (works) PetscCall(Iterate(f, place, step, &error));
  f->rejected = PETSC_FALSE;
  PetscCall(ShareStatus(f, works, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}
