#include "sys/exchange.h"
#include "sys/phases.h"

typedef struct {
  PetscMPIInt peer, length;
  PetscInt    order;
  size_t      offset;
} Run;

typedef struct {
  PetscInt      nruns, capacity, firstown, nown, npeers;
  Run          *runs; /* sorted by peer at set-up; firstown and nown mark those that stay on this rank */
  PetscMPIInt  *peers;
  MPI_Datatype *types;
} Side;

struct ExchangePlan {
  MPI_Comm     comm;
  PetscMPIInt  rank, tag;
  Side         sides[2];
  MPI_Request *requests;
};

PetscErrorCode ExchangeCreate(MPI_Comm comm, Exchange *exchange)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(exchange));
  PetscCall(PetscCommDuplicate(comm, &(*exchange)->comm, &(*exchange)->tag));
  PetscCallMPI(MPI_Comm_rank(comm, &(*exchange)->rank));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExchangeAddRun(Exchange exchange, ExchangeSide which, PetscMPIInt peer, size_t offset, PetscInt length)
{
  Side *side = &exchange->sides[which];
  Run   run  = {.peer = peer, .order = side->nruns, .offset = offset};

  PetscFunctionBegin;
  if (length <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (side->nruns == side->capacity) {
    side->capacity = 2 * side->capacity + 8;
    PetscCall(PetscRealloc(side->capacity * sizeof(Run), &side->runs));
  }
  PetscCall(PetscMPIIntCast(length, &run.length));
  side->runs[side->nruns++] = run;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int CompareRuns(const void *left, const void *right)
{
  const Run *a = (const Run *)left, *b = (const Run *)right;

  if (a->peer != b->peer) return a->peer < b->peer ? -1 : 1;
  return (a->order > b->order) - (a->order < b->order);
}

static PetscErrorCode SideSetUp(Side *side, PetscMPIInt rank)
{
  PetscMPIInt *lengths;
  MPI_Aint    *offsets;

  PetscFunctionBegin;
  if (!side->nruns) PetscFunctionReturn(PETSC_SUCCESS);
  qsort(side->runs, side->nruns, sizeof(Run), CompareRuns);
  PetscCall(PetscMalloc2(side->nruns, &side->peers, side->nruns, &side->types));
  PetscCall(PetscMalloc2(side->nruns, &lengths, side->nruns, &offsets));
  for (PetscInt first = 0, count; first < side->nruns; first += count) {
    const Run *runs = side->runs + first;

    for (count = 0; first + count < side->nruns && runs[count].peer == runs->peer; count++) {
      lengths[count] = runs[count].length;
      offsets[count] = (MPI_Aint)(runs[count].offset * sizeof(PetscScalar));
    }
    if (runs->peer == rank) {
      side->firstown = first;
      side->nown     = count;
    } else {
      PetscCallMPI(MPI_Type_create_hindexed((int)count, lengths, offsets, MPIU_SCALAR, &side->types[side->npeers]));
      PetscCallMPI(MPI_Type_commit(&side->types[side->npeers]));
      side->peers[side->npeers++] = runs->peer;
    }
  }
  PetscCall(PetscFree2(lengths, offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExchangeSetUp(Exchange exchange)
{
  PetscFunctionBegin;
  for (int s = 0; s < 2; s++) PetscCall(SideSetUp(&exchange->sides[s], exchange->rank));
  PetscCall(PetscMalloc1(exchange->sides[0].npeers + exchange->sides[1].npeers, &exchange->requests));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddOverlap(Exchange exchange, ExchangeSide side, Box mine, PetscMPIInt peer, Box theirs)
{
  const PetscInt row  = PetscMax(mine.firstrow, theirs.firstrow);
  const PetscInt rows = PetscMin(mine.firstrow + mine.rows, theirs.firstrow + theirs.rows) - row;
  const PetscInt end  = PetscMin(mine.firstplane + mine.planes, theirs.firstplane + theirs.planes);

  PetscFunctionBegin;
  for (PetscInt p = PetscMax(mine.firstplane, theirs.firstplane); rows > 0 && p < end; p++)
    PetscCall(ExchangeAddRun(exchange, side, peer, (size_t)(p - mine.firstplane) * mine.rows + (row - mine.firstrow), rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExchangeCreateForBoxes(MPI_Comm comm, Box source, Box target, Exchange *exchange)
{
  const Box mine[2] = {source, target};
  const int count   = 2 * sizeof(Box) / sizeof(PetscInt);
  Box(*all)[2];
  PetscMPIInt size;
  Phase       outer;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscMalloc1(size, &all));
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCall(ExchangeCreate(comm, exchange));
  PetscCallMPI(MPI_Allgather(mine, count, MPIU_INT, all, count, MPIU_INT, comm));
  PetscCall(PhaseEnd(outer));
  for (PetscMPIInt peer = 0; peer < size; peer++) {
    PetscCall(AddOverlap(*exchange, EXCHANGE_SOURCE, source, peer, all[peer][EXCHANGE_TARGET]));
    PetscCall(AddOverlap(*exchange, EXCHANGE_TARGET, target, peer, all[peer][EXCHANGE_SOURCE]));
  }
  PetscCall(PetscFree(all));
  PetscCall(ExchangeSetUp(*exchange));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Move(Exchange exchange, const Side *from, const PetscScalar in[], const Side *to, PetscScalar out[])
{
  MPI_Request *request = exchange->requests;
  Phase        outer, waiting;

  PetscFunctionBegin;
  if (!from->nruns && !to->nruns) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhaseBegin(PHASE_EXCHANGE, &outer));
  for (PetscInt p = 0; p < to->npeers; p++)
    PetscCallMPI(MPI_Irecv(out, 1, to->types[p], to->peers[p], exchange->tag, exchange->comm, request++));
  for (PetscInt p = 0; p < from->npeers; p++)
    PetscCallMPI(MPI_Isend(in, 1, from->types[p], from->peers[p], exchange->tag, exchange->comm, request++));
  for (PetscInt r = 0; r < from->nown; r++) {
    const Run *source = &from->runs[from->firstown + r];

    PetscCall(PetscArraycpy(out + to->runs[to->firstown + r].offset, in + source->offset, source->length));
  }
  if (from->npeers + to->npeers) {
    PetscCall(PhaseBegin(PHASE_WAIT, &waiting));
    PetscCallMPI(MPI_Waitall((int)(from->npeers + to->npeers), exchange->requests, MPI_STATUSES_IGNORE));
    PetscCall(PhaseEnd(waiting));
  }
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExchangeForward(Exchange exchange, const PetscScalar source[], PetscScalar target[])
{
  PetscFunctionBegin;
  PetscCall(Move(exchange, &exchange->sides[EXCHANGE_SOURCE], source, &exchange->sides[EXCHANGE_TARGET], target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExchangeReverse(Exchange exchange, const PetscScalar target[], PetscScalar source[])
{
  PetscFunctionBegin;
  PetscCall(Move(exchange, &exchange->sides[EXCHANGE_TARGET], target, &exchange->sides[EXCHANGE_SOURCE], source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExchangeDestroy(Exchange *exchange)
{
  PetscFunctionBegin;
  if (!*exchange) PetscFunctionReturn(PETSC_SUCCESS);
  for (int s = 0; s < 2; s++) {
    Side *side = &(*exchange)->sides[s];

    for (PetscInt p = 0; p < side->npeers; p++) PetscCallMPI(MPI_Type_free(&side->types[p]));
    PetscCall(PetscFree2(side->peers, side->types));
    PetscCall(PetscFree(side->runs));
  }
  PetscCall(PetscFree((*exchange)->requests));
  PetscCall(PetscCommDestroy(&(*exchange)->comm));
  PetscCall(PetscFree(*exchange));
  PetscFunctionReturn(PETSC_SUCCESS);
}
