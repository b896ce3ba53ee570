/* Sets up and applies the inverse of the alpha-circulant matrix. */
#include "pc/impls/alphacirc/alphacircimpl.h"
#include "sys/planes.h"
#include "sys/reduce.h"

#define MAX_ROWS_A_RANK 1e6  /* the default makes no more groups than can each hold a copy of the spatial matrices with ease */
#define MIN_ROWS_A_RANK 3000 /* batched solves split the blocks only where fewer rows would wait for messages */

static PetscErrorCode CirculantDestroy(PC_AlphaCirc *ac, Circulant *c)
{
  PetscFunctionBegin;
  for (PetscInt b = 0; b < c->nblocks; b++)
    if (c->blocks[b].data) PetscCall(ac->solver.ops->destroyblock(&c->blocks[b]));
  PetscCall(PetscFree3(c->blocks, c->weights, c->planes));
  PetscCall(ExchangeDestroy(&c->exchange));
  PetscCall(SpectrumDestroy(&c->spectrum));
  *c = (Circulant){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CirculantsDestroy(PC_AlphaCirc *ac)
{
  PetscFunctionBegin;
  for (PetscInt slot = 0; slot < MAX_ALPHAS; slot++) PetscCall(CirculantDestroy(ac, &ac->circulants[slot]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CirculantsResetShape(PC pc)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscFunctionBegin;
  PetscCall(CirculantsDestroy(ac));
  PetscCall(TransformDestroy(&ac->transform));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropGroups(PC_AlphaCirc *ac)
{
  PetscFunctionBegin;
  PetscCall(BlockSolverReset(&ac->solver));
  PetscCall(NormReset(&ac->norm));
  PetscCall(GroupsDestroy(&ac->groups));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CirculantsReset(PC pc)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscFunctionBegin;
  PetscCall(CirculantsResetShape(pc));
  PetscCall(DropGroups(ac));
  ac->solver = (BlockSolver){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Groups of the right number stay, since their block solver may hold an ordering or a hierarchy. */
static PetscErrorCode FitGroups(PC_AlphaCirc *ac, const Spectrum *spectrum)
{
  const PetscBool batched = (PetscBool)(ac->solver.choice.kind == BLOCKS_BATCHED);
  const TimeGrid  grid    = ac->system.layout.grid;
  PetscInt        wanted  = ac->settings.groups;
  PetscMPIInt     size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid.all, &size));
  if (wanted == PETSC_DECIDE) {
    const PetscReal most = size * (batched ? MIN_ROWS_A_RANK : MAX_ROWS_A_RANK) / (PetscReal)PetscMax(ac->system.size, 1);

    wanted = (PetscInt)PetscClipInterval(most, grid.size, size);
  }
  wanted = ac->solver.choice.aligned ? grid.size : PetscMin(wanted, spectrum->nshifts);
  if (wanted == ac->groups.count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropGroups(ac));
  PetscCall(GroupsCreate(&ac->system, spectrum, wanted, ac->solver.choice.aligned, &ac->groups));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CirculantCreate(PC_AlphaCirc *ac, PetscReal alpha, Circulant *c)
{
  const PetscInt nterms = ac->system.nterms;
  MPI_Comm       comm   = ac->system.layout.grid.all;

  PetscFunctionBegin;
  PetscCall(CirculantDestroy(ac, c));
  PetscCall(SpectrumCreate(&ac->system, ac->transform.frequency, alpha, (PetscBool)!ac->settings.errorifdefective, &c->spectrum));
  c->asked        = alpha;
  PetscBool first = PETSC_TRUE; /* the other alphas of a list share the groups */

  for (PetscInt slot = 0; slot < MAX_ALPHAS; slot++)
    if (&ac->circulants[slot] != c && ac->circulants[slot].spectrum.nmodes) first = PETSC_FALSE;
  if (first) PetscCall(FitGroups(ac, &c->spectrum));
  PetscCall(GroupsShare(&ac->groups, &c->spectrum, &c->firstblock, &c->nblocks));
  Box mine = {c->nblocks ? c->spectrum.shifts[c->firstblock].firstplane : 0, 0, ac->groups.firstrow, ac->groups.rows};

  for (PetscInt b = 0; b < c->nblocks; b++) mine.planes += c->spectrum.shifts[c->firstblock + b].width;
  const PetscBool moves = (PetscBool)(!ac->groups.aligned || ac->groups.count > 1);

  PetscCall(
      PetscMalloc3(c->nblocks, &c->blocks, c->nblocks * nterms, &c->weights, moves ? (size_t)mine.planes * mine.rows : 0, &c->planes));
  for (PetscInt b = 0; b < c->nblocks; b++)
    c->blocks[b] = (Block){c->firstblock + b, c->spectrum.shifts[c->firstblock + b].width, PLANE(c->weights, b, nterms), NULL};
  if (moves) PetscCall(ExchangeCreateForBoxes(comm, ac->transform.box, mine, &c->exchange));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareSettings(PC pc)
{
  PC_AlphaCirc            *ac   = (PC_AlphaCirc *)pc->data;
  const AlphaCircSettings *s    = &ac->settings;
  MPI_Comm                 comm = ac->system.layout.grid.all;
  PetscMPIInt              size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCheck(s->groups <= size, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot make %" PetscInt_FMT " groups of %d ranks: choose -pc_alphacirc_groups from 1 to %d", s->groups, size, size);
  PetscCheck(s->nalphas || s->schedule == PC_ALPHACIRC_SCHEDULE_AUTO || s->schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE, comm,
             PETSC_ERR_ARG_WRONGSTATE, "The %s schedule needs a value: give -pc_alphacirc_alpha", PCAlphaCircSchedules[s->schedule]);
  ac->solver = (BlockSolver){.owner = pc, .system = &ac->system, .groups = &ac->groups};
  PetscCall(BlockChoose(pc, (BlockSources){ac->application, ac->pattern, ac->role, ac->system.layout.grid.space}, &ac->solver.choice));
  PetscCall(BlockChoiceFitSystem(&ac->system, &ac->solver.choice));
  PetscCall(LadderStart(&ac->solver, (PetscBool)(ac->hints.weights && ac->progress.corrects && !ac->system.secondorder)));
  PetscCall(BlockChoiceFitSystem(&ac->system, &ac->solver.choice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FallBack(PC_AlphaCirc *ac, BlockStatus status)
{
  PetscFunctionBegin;
  PetscCall(CirculantsDestroy(ac));
  PetscCall(BlockSolverFallBack(&ac->solver, status));
  PetscCall(BlockChoiceFitSystem(&ac->system, &ac->solver.choice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The circulant for the current iteration, with its blocks set up */
static PetscErrorCode Prepare(PC pc, Circulant **circulant)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscFunctionBegin;
  if (!ac->solver.owner) PetscCall(PrepareSettings(pc));
  if (!ac->transform.name) PetscCall(TransformCreate(&ac->system.layout, ac->settings.transform, &ac->transform));
  ac->solver.outlook = (Outlook){ac->hints.reuses, ac->hints.remaining};
  if (!ac->circulants[0].factored && LadderNewMatrix(&ac->solver)) {
    PetscCall(CirculantsDestroy(ac));
    PetscCall(BlockSolverReset(&ac->solver));
    PetscCall(LadderDescend(&ac->solver));
  }
  for (;;) { /* another kind of block solver may want another alpha */
    PetscInt        slot;
    const PetscReal alpha = ScheduleAlpha(ac, &slot);
    Circulant      *c     = &ac->circulants[slot];
    BlockStatus     status;

    *circulant = c;
    if (!c->spectrum.nmodes || c->asked != alpha) PetscCall(CirculantCreate(ac, alpha, c));
    if (c->factored) break;
    for (PetscInt b = 0; b < c->nblocks; b++)
      AllAtOnceWeights(&ac->system, c->spectrum.shifts[c->firstblock + b].shift, c->blocks[b].weight);
    PetscCall(BlockSolverSetUp(&ac->solver, c->nblocks, c->blocks, &status));
    c->failed   = (PetscBool)(status == BLOCKS_FAILED);
    c->factored = (PetscBool)(status == BLOCKS_READY || c->failed);
    if (c->factored) break;
    PetscCall(FallBack(ac, status));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first rank that has a trouble tells the others. */
static PetscErrorCode ShareTrouble(PC_AlphaCirc *ac, PetscBool mine)
{
  MPI_Comm    comm = ac->system.layout.grid.all;
  PetscMPIInt teller;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &teller));
  if (!mine) teller = INT_MAX;
  PetscCall(ReduceInPlace(comm, &teller, 1, MPI_INT, MPI_MIN));
  PetscCall(PetscStrncpy(ac->trouble, ac->solver.trouble, sizeof(ac->trouble)));
  PetscCallMPI(MPI_Bcast(ac->trouble, sizeof(ac->trouble), MPI_CHAR, teller, comm));
  PetscCall(PetscInfo(ac->solver.owner, "Not solved: %s\n", ac->trouble));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sums the counts of the groups, which also tells every rank of a failure or a stall in any. */
static PetscErrorCode CollectCounts(PC_AlphaCirc *ac, BlockCounts *counts)
{
  BlockCounts *total = &ac->state.blocks;

  PetscFunctionBegin;
  *counts = ac->groups.rank ? (BlockCounts){0} : ac->solver.counts;
  PetscCall(ReduceInPlace(ac->system.layout.grid.all, counts, sizeof(*counts) / sizeof(PetscInt64), MPIU_INT64, MPI_SUM));
  if (counts->troubles) PetscCall(ShareTrouble(ac, (PetscBool)(ac->solver.counts.troubles > 0)));
  ac->solver.counts = (BlockCounts){0};
  total->troubles += counts->troubles;
  total->failures += counts->failures;
  total->setups += counts->setups;
  total->solves += counts->solves;
  total->iterations += counts->iterations;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Conjugate(const Circulant *c, PetscInt rows, PetscScalar planes[])
{
  for (PetscInt b = 0; b < c->nblocks; planes = PLANE(planes, c->blocks[b++].width, rows))
    for (PetscInt i = rows; i < c->blocks[b].width * rows; i++) planes[i] = -planes[i];
}

/* A transpose in time alone leaves a block as it is, but for the conjugate of its shift. */
static PetscErrorCode SolveBlocks(PC_AlphaCirc *ac, Circulant *c, PetscBool transpose, PetscScalar planes[])
{
  PetscFunctionBegin;
  if (ac->reversed) Conjugate(c, ac->groups.rows, planes);
  PetscCall(BlockSolverSolve(&ac->solver, c->nblocks, c->blocks, (PetscBool)(transpose && !ac->reversed), planes));
  if (ac->reversed) Conjugate(c, ac->groups.rows, planes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryToApply(PC_AlphaCirc *ac, Circulant *c, PetscBool transpose, const PetscScalar x[], PetscScalar y[],
                                 BlockCounts *counts)
{
  const PetscBool batched = (PetscBool)(ac->solver.choice.kind == BLOCKS_BATCHED);
  Transform      *t       = &ac->transform;

  PetscFunctionBegin;
  ac->solver.rtol      = ScheduleBlockTolerance(ac, &c->spectrum);
  ac->solver.forgiving = ac->progress.checked;
  if (batched) LadderSetBudget(&ac->solver);
  if (batched) PetscCall(NormShare(ac, x));
  if (!c->failed) {
    PetscCall(t->forward(t, &c->spectrum, transpose, x));
    if (c->exchange) PetscCall(ExchangeForward(c->exchange, t->planes, c->planes));
    PetscCall(SolveBlocks(ac, c, transpose, c->exchange ? c->planes : t->planes));
    if (c->exchange) PetscCall(ExchangeReverse(c->exchange, c->planes, t->planes));
    PetscCall(t->backward(t, &c->spectrum, transpose, y));
  }
  if (c->failed) ac->solver.counts.failures++;
  PetscCall(CollectCounts(ac, counts));
  if (batched) LadderBook(&ac->solver, (PetscReal)counts->work / ac->groups.count);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CirculantApply(PC pc, PetscBool transpose, const PetscScalar x[], PetscScalar y[], Circulant **circulant)
{
  PC_AlphaCirc    *ac = (PC_AlphaCirc *)pc->data;
  const Transform *t  = &ac->transform;
  BlockCounts      counts;

  PetscFunctionBegin;
  do {
    PetscCall(Prepare(pc, circulant));
    PetscCall(TryToApply(ac, *circulant, transpose, x, y, &counts));
    if (counts.stalls) PetscCall(FallBack(ac, BLOCKS_STALLED));
  } while (counts.stalls);
  if (!counts.failures) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!pc->erroriffailure, PetscObjectComm((PetscObject)pc), PETSC_ERR_NOT_CONVERGED,
             "A block of PCALPHACIRC is singular, or its solver failed; %s", ac->trouble);
  pc->failedreason = PC_SUBPC_ERROR;
  for (size_t i = 0; i < (size_t)t->layout.mine.planes * t->layout.mine.rows; i++) y[i] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}
