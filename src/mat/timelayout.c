#include "mat/timelayout.h"
#include "sys/planes.h"
#include "sys/reduce.h"

/*@C
  ParaDiagCommSplit - Splits a communicator into time and space, for `TSParaDiagSetTimeCommunicator()`

  Collective

  Input Parameters:
+ comm       - the ranks of the whole solve
- spaceranks - how many ranks share one copy of the spatial problem; it must divide the size of `comm`

  Output Parameters:
+ time  - the ranks that hold the same part of space as this one
- space - consecutive ranks of `comm`, on which to build the application

  Level: intermediate

  Note:
  Free both with `MPI_Comm_free()`.

.seealso: `TSPARADIAG`, `TSParaDiagSetTimeCommunicator()`
@*/
PetscErrorCode ParaDiagCommSplit(MPI_Comm comm, PetscInt spaceranks, MPI_Comm *time, MPI_Comm *space)
{
  PetscMPIInt rank, size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCheck(spaceranks >= 1 && size % spaceranks == 0, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot split %d ranks into space communicators of %" PetscInt_FMT ": choose a divisor of %d", size, spaceranks, size);
  PetscCallMPI(MPI_Comm_split(comm, (int)(rank % spaceranks), rank, time));
  PetscCallMPI(MPI_Comm_split(comm, (int)(rank / spaceranks), rank, space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeGridCreateShared(MPI_Comm space, TimeGrid *grid)
{
  PetscFunctionBegin;
  *grid = (TimeGrid){.all = space, .time = PETSC_COMM_SELF, .space = space, .size = 1, .rank = 0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckGrid(MPI_Comm time, MPI_Comm space)
{
  MPI_Group   timegroup, spacegroup, common;
  PetscMPIInt shape[5], shared, timerank[2];
  PetscBool   bad;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_group(time, &timegroup));
  PetscCallMPI(MPI_Comm_group(space, &spacegroup));
  PetscCallMPI(MPI_Group_intersection(timegroup, spacegroup, &common));
  PetscCallMPI(MPI_Group_size(common, &shared));
  PetscCallMPI(MPI_Group_free(&timegroup));
  PetscCallMPI(MPI_Group_free(&spacegroup));
  PetscCallMPI(MPI_Group_free(&common));
  PetscCallMPI(MPI_Comm_rank(space, &shape[0]));
  PetscCallMPI(MPI_Comm_size(space, &shape[1]));
  PetscCallMPI(MPI_Comm_rank(time, &timerank[0]));
  shape[2]    = -shape[0];
  shape[3]    = -shape[1];
  shape[4]    = shared;
  timerank[1] = -timerank[0];
  PetscCall(ReduceInPlace(time, shape, 5, MPI_INT, MPI_MAX));
  PetscCall(ReduceInPlace(space, timerank, 2, MPI_INT, MPI_MAX));
  bad = (PetscBool)(shape[0] != -shape[2] || shape[1] != -shape[3] || shape[4] != 1 || timerank[0] != -timerank[1]);
  PetscCall(ReduceAny(space, &bad));
  PetscCall(ReduceAny(time, &bad));
  PetscCheck(!bad, space, PETSC_ERR_ARG_INCOMP,
             "The time communicator and the TS's communicator do not form a grid: get both from ParaDiagCommSplit(), and create the TS on "
             "the space communicator");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeGridCreate(MPI_Comm parent, MPI_Comm time, MPI_Comm space, TimeGrid *grid)
{
  PetscMPIInt size, spacesize, me, *row, *members;
  MPI_Group   world, group;

  PetscFunctionBegin;
  PetscCall(CheckGrid(time, space));
  PetscCall(TimeGridCreateShared(space, grid));
  PetscCallMPI(MPI_Comm_size(time, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  grid->size = size;
  PetscCallMPI(MPI_Comm_rank(time, &grid->rank));
  PetscCallMPI(MPI_Comm_dup(time, &grid->time));
  PetscCallMPI(MPI_Comm_size(space, &spacesize));
  PetscCallMPI(MPI_Comm_rank(parent, &me));
  PetscCall(PetscMalloc2(spacesize, &row, (size_t)size * spacesize, &members));
  PetscCallMPI(MPI_Allgather(&me, 1, MPI_INT, row, 1, MPI_INT, space));
  PetscCallMPI(MPI_Allgather(row, spacesize, MPI_INT, members, spacesize, MPI_INT, time));
  PetscCallMPI(MPI_Comm_group(parent, &world));
  PetscCallMPI(MPI_Group_incl(world, size * spacesize, members, &group));
  PetscCallMPI(MPI_Comm_create_group(parent, group, 0, &grid->all));
  PetscCallMPI(MPI_Group_free(&world));
  PetscCallMPI(MPI_Group_free(&group));
  PetscCall(PetscFree2(row, members));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeGridSplit(TimeGrid whole, PetscMPIInt part, TimeGrid *grid)
{
  MPI_Comm time;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_split(whole.time, part, whole.rank, &time));
  PetscCall(TimeGridCreate(whole.all, time, whole.space, grid));
  PetscCallMPI(MPI_Comm_free(&time));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeGridDestroy(TimeGrid *grid)
{
  PetscFunctionBegin;
  if (grid->size > 1) {
    PetscCallMPI(MPI_Comm_free(&grid->all));
    PetscCallMPI(MPI_Comm_free(&grid->time));
  }
  PetscCall(TimeGridCreateShared(grid->space, grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeLayoutCheckSteps(MPI_Comm comm, PetscInt steps)
{
  PetscFunctionBegin;
  PetscCheck(steps >= 1 && steps <= MAX_STEPS, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use a window of %" PetscInt_FMT " steps: choose from 1 to %d", steps, MAX_STEPS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TimeLayoutCheckUnknowns(const TimeLayout *layout, PetscInt size)
{
  PetscFunctionBegin;
  PetscCheck((PetscReal)size * (PetscReal)(layout->steps * layout->nodes) < (PetscReal)PETSC_INT_MAX, layout->grid.all, PETSC_ERR_SUP,
             "A window of %" PetscInt_FMT " steps has more unknowns than a PetscInt can count: shorten it, or use 64-bit indices",
             layout->steps);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ranks get whole steps while there are enough, and share the nodes of a step after that. */
PetscInt TimeLayoutFirstStage(const TimeLayout *layout, PetscMPIInt rank)
{
  const PetscInt64 size = layout->grid.size, share = (PetscInt64)rank * layout->steps;

  return (PetscInt)(size <= layout->steps ? share / size * layout->nodes : share * layout->nodes / size);
}

TimeLayout TimeLayoutMake(TimeGrid grid, PetscInt steps, PetscInt nodes, PetscInt firstrow, PetscInt rows)
{
  TimeLayout layout = {.grid = grid, .steps = steps, .nodes = nodes, .mine = {.firstrow = firstrow, .rows = rows}};

  layout.mine.firstplane = TimeLayoutFirstStage(&layout, grid.rank);
  layout.mine.planes     = TimeLayoutFirstStage(&layout, grid.rank + 1) - layout.mine.firstplane;
  return layout;
}

PetscMPIInt TimeLayoutOwner(const TimeLayout *layout, PetscInt stage)
{
  const PetscInt64 size = layout->grid.size, unit = size <= layout->steps ? layout->nodes : 1;

  return (PetscMPIInt)(((stage / unit + 1) * size - 1) / ((PetscInt64)layout->steps * layout->nodes / unit));
}

PetscErrorCode TimeLayoutFetch(const TimeLayout *layout, const PetscScalar stages[], PetscInt stage, PetscScalar plane[])
{
  const PetscMPIInt owner = TimeLayoutOwner(layout, stage);
  const PetscInt    n     = layout->mine.rows;

  PetscFunctionBegin;
  if (owner == layout->grid.rank) PetscCall(PetscArraycpy(plane, PLANE(stages, stage - layout->mine.firstplane, n), n));
  PetscCall(Broadcast(layout->grid.time, plane, n, MPIU_SCALAR, owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NeededStages(const TimeLayout *layout, PetscMPIInt rank, PetscInt *first, PetscInt *end)
{
  const PetscInt a = TimeLayoutFirstStage(layout, rank), b = TimeLayoutFirstStage(layout, rank + 1), M = layout->nodes;

  *first = a == b ? a : PetscMax(a / M * M - 1, 0);
  *end   = a == b ? a : (b + M - 1) / M * M;
}

PetscErrorCode HaloCreate(const TimeLayout *layout, Halo *halo)
{
  const Box mine   = layout->mine;
  size_t    ghosts = 0;
  PetscInt  first, end;

  PetscFunctionBegin;
  *halo = (Halo){.layout = *layout, .first = 0};
  if (layout->grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExchangeCreate(layout->grid.time, &halo->exchange));
  for (PetscMPIInt peer = 0; peer < layout->grid.size; peer++) {
    if (peer == layout->grid.rank) continue;
    NeededStages(layout, peer, &first, &end);
    for (PetscInt s = PetscMax(first, mine.firstplane); s < PetscMin(end, mine.firstplane + mine.planes); s++)
      PetscCall(ExchangeAddRun(halo->exchange, EXCHANGE_SOURCE, peer, (size_t)(s - mine.firstplane) * mine.rows, mine.rows));
  }
  NeededStages(layout, layout->grid.rank, &halo->first, &end);
  for (PetscInt s = halo->first; s < end; s++) {
    const PetscMPIInt owner = TimeLayoutOwner(layout, s);

    if (owner != layout->grid.rank) PetscCall(ExchangeAddRun(halo->exchange, EXCHANGE_TARGET, owner, ghosts++ * mine.rows, mine.rows));
  }
  PetscCall(ExchangeSetUp(halo->exchange));
  PetscCall(PetscMalloc1(ghosts * mine.rows, &halo->ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HaloUpdate(Halo *halo, const PetscScalar stages[])
{
  PetscFunctionBegin;
  if (halo->exchange) PetscCall(ExchangeForward(halo->exchange, stages, halo->ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void HaloStep(const Halo *halo, const PetscScalar start[], const PetscScalar stages[], PetscInt step, const PetscScalar *values[])
{
  const Box mine = halo->layout.mine;

  for (PetscInt j = 0; j <= halo->layout.nodes; j++) {
    const PetscInt s = step * halo->layout.nodes + j - 1;

    if (s < 0) values[j] = start;
    else if (s < mine.firstplane) values[j] = PLANE(halo->ghosts, s - halo->first, mine.rows);
    else if (s < mine.firstplane + mine.planes) values[j] = PLANE(stages, s - mine.firstplane, mine.rows);
    else values[j] = PLANE(halo->ghosts, s - halo->first - mine.planes, mine.rows);
  }
}

PetscErrorCode HaloDestroy(Halo *halo)
{
  PetscFunctionBegin;
  PetscCall(ExchangeDestroy(&halo->exchange));
  PetscCall(PetscFree(halo->ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
