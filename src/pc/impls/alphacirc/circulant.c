/* Sets up and applies the inverse of the alpha-circulant matrix. */
#include "pc/impls/alphacirc/alphacircimpl.h"
#include "pc/impls/alphacirc/blocks/batched/lanes.h"
#include "sys/reduce.h"

static PetscErrorCode CirculantDestroy(PC_AlphaCirc *ac, Circulant *c)
{
  PetscFunctionBegin;
  for (PetscInt b = 0; b < c->nblocks; b++)
    if (c->blocks[b].data && ac->solver.ops->destroyblock) PetscCall(ac->solver.ops->destroyblock(&c->blocks[b]));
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
  ac->selector = (Selector){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Groups of the right number stay, since their block solver may hold an ordering or a hierarchy. */
static PetscErrorCode FitGroups(PC_AlphaCirc *ac, const Spectrum *spectrum)
{
  const PetscBool batched = (PetscBool)((ONLY(ac->selector.plan.method) & BATCHED) != 0);
  PetscBool       aligned = ac->selector.plan.aligned;
  const TimeGrid  grid    = ac->system.layout.grid;
  PetscInt        wanted  = ac->settings.groups;
  PetscMPIInt     size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid.all, &size));
  if (wanted == PETSC_DECIDE) {
    const PetscReal most = size * (batched ? FEW_ROWS : MAX_ROWS_A_RANK) / (PetscReal)PetscMax(ac->system.size, 1);

    wanted = (PetscInt)PetscClipInterval(most, grid.size, size);
  }
  wanted = aligned ? grid.size : PetscMin(wanted, spectrum->nshifts);
  /* A lone block is folded or factored, and so needs that many more rows on each of its ranks to outweigh their messages */
  if (wanted < grid.size && ac->settings.groups == PETSC_DECIDE &&
      (PetscReal)ac->system.size < MAX_LANES * FEW_ROWS * PetscCeilReal(size / (PetscReal)wanted)) {
    wanted  = grid.size;
    aligned = PETSC_TRUE;
  }
  if (wanted == ac->groups.count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropGroups(ac));
  PetscCall(GroupsCreate(&ac->system, spectrum, wanted, aligned, &ac->groups));
  PetscCall(PetscInfo(ac->solver.owner, "%d groups share %" PetscInt_FMT " blocks\n", ac->groups.count, spectrum->nshifts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CirculantCreate(PC_AlphaCirc *ac, PetscReal alpha, Circulant *c)
{
  const PetscInt nterms = ac->system.nterms;
  MPI_Comm       comm   = ac->system.layout.grid.all;
  PetscInt       firstblock;

  PetscFunctionBegin;
  PetscCall(CirculantDestroy(ac, c));
  PetscCall(SpectrumCreate(&ac->system, ac->transform.frequency, alpha, (PetscBool)!ac->settings.errorifdefective, &c->spectrum));
  PetscCall(PetscInfo(ac->solver.owner, "Alpha is %g%s, with the %s transform\n", (double)c->spectrum.alpha,
                      c->spectrum.alpha != alpha ? ", moved off a defective value" : "", ac->transform.name));
  c->asked        = alpha;
  PetscBool first = PETSC_TRUE; /* the other alphas of a list share the groups */

  for (PetscInt slot = 0; slot < MAX_ALPHAS; slot++)
    if (&ac->circulants[slot] != c && ac->circulants[slot].spectrum.nmodes) first = PETSC_FALSE;
  if (first) PetscCall(FitGroups(ac, &c->spectrum));
  PetscCall(GroupsShare(&ac->groups, &c->spectrum, &firstblock, &c->nblocks));
  Box mine = {c->nblocks ? c->spectrum.shifts[firstblock].firstplane : 0, 0, ac->groups.firstrow, ac->groups.rows};

  for (PetscInt b = 0; b < c->nblocks; b++) mine.planes += c->spectrum.shifts[firstblock + b].width;
  const PetscBool moves = (PetscBool)(!ac->groups.aligned || ac->groups.count > 1);

  PetscCall(
      PetscMalloc3(c->nblocks, &c->blocks, c->nblocks * nterms, &c->weights, moves ? (size_t)mine.planes * mine.rows : 0, &c->planes));
  for (PetscInt b = 0; b < c->nblocks; b++)
    c->blocks[b] = (Block){firstblock + b, c->spectrum.shifts[firstblock + b].width, PLANE(c->weights, b, nterms), NULL};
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
  ac->solver = (BlockSolver){.owner = pc, .system = &ac->system, .groups = &ac->groups, .plan = &ac->selector.plan};
  PetscCall(SelectorStart(&ac->selector, pc, AlphaCircSources(ac, ac->system.layout.grid.space), &ac->system,
                          (PetscBool)(ac->hints.weights && ac->progress.corrects)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Another method may want another alpha and other groups. */
static PetscErrorCode FollowSelector(PC_AlphaCirc *ac)
{
  ac->solver.stale = PETSC_TRUE;
  return CirculantsDestroy(ac);
}

/* Changes the method after a status that is not BLOCKS_READY, or turns that status into a failure. */
static PetscErrorCode Recover(PC_AlphaCirc *ac, BlockStatus *status)
{
  const char *trouble;

  PetscFunctionBegin;
  PetscCall(SelectorRecover(&ac->selector, *status, &trouble));
  PetscCall(trouble ? BlockNoteTrouble(&ac->solver, NULL, trouble) : FollowSelector(ac));
  if (trouble) *status = BLOCKS_FAILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The circulant for the current iteration, with its blocks set up */
static PetscErrorCode Prepare(PC pc, Circulant **circulant)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscFunctionBegin;
  if (!ac->transform.name) PetscCall(TransformCreate(&ac->system.layout, ac->settings.transform, &ac->transform));
  for (;;) {
    PetscInt        slot;
    const PetscReal alpha = ScheduleAlpha(ac, &slot);
    Circulant      *c     = &ac->circulants[slot];
    BlockStatus     status;

    *circulant = c;
    if (!c->spectrum.nmodes || c->asked != alpha) PetscCall(CirculantCreate(ac, alpha, c));
    if (c->ready) PetscFunctionReturn(PETSC_SUCCESS);
    for (Block *b = c->blocks; b < c->blocks + c->nblocks; b++)
      AllAtOnceWeights(&ac->system, c->spectrum.shifts[b->index].shift, b->weight);
    PetscCall(BlockSolverUpdate(&ac->solver, &status));
    if (status == BLOCKS_READY) status = SelectorLearn(&ac->selector, &ac->solver.facts, &ac->system.layout, ac->groups.count);
    if (status == BLOCKS_READY) PetscCall(BlockSolverSetUp(&ac->solver, c->nblocks, c->blocks, &status));
    if (status != BLOCKS_READY && status != BLOCKS_FAILED) PetscCall(Recover(ac, &status));
    c->failed = (PetscBool)(status == BLOCKS_FAILED);
    c->ready  = (PetscBool)(status == BLOCKS_READY || c->failed);
  }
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

/* Sums the counts of the groups, which also tells every rank of a trouble in any. */
static PetscErrorCode CollectCounts(PC_AlphaCirc *ac, BlockCounts *counts)
{
  BlockCounts *total = &ac->state.blocks;

  PetscFunctionBegin;
  *counts = ac->groups.rank ? (BlockCounts){.troubles = ac->solver.counts.troubles} : ac->solver.counts;
  PetscCall(ReduceInPlace(ac->system.layout.grid.all, counts, sizeof(*counts) / sizeof(PetscInt64), MPIU_INT64, MPI_SUM));
  if (counts->troubles) PetscCall(ShareTrouble(ac, (PetscBool)(ac->solver.counts.troubles > 0)));
  ac->solver.counts = (BlockCounts){0};
  total->troubles += counts->troubles > 0;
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
  if (ac->hints.reversed) Conjugate(c, ac->groups.rows, planes);
  PetscCall(BlockSolverSolve(&ac->solver, c->nblocks, c->blocks, (PetscBool)(transpose && !ac->hints.reversed), planes));
  if (ac->hints.reversed) Conjugate(c, ac->groups.rows, planes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One pass to the blocks and back. y, which may be x, is written only if every block was solved. */
static PetscErrorCode TryToApply(PC_AlphaCirc *ac, Circulant *c, PetscBool transpose, const PetscScalar x[], PetscScalar y[],
                                 BlockStatus *status)
{
  const PetscBool batched = (PetscBool)((ONLY(ac->selector.plan.method) & BATCHED) != 0);
  BlockDemand    *demand  = &ac->solver.demand;
  Transform      *t       = &ac->transform;
  BlockCounts     counts;

  PetscFunctionBegin;
  *status = BLOCKS_UNFIT;
  if (batched && transpose && !ac->hints.reversed) PetscFunctionReturn(PETSC_SUCCESS);
  *demand        = (BlockDemand){.rtol = ScheduleBlockTolerance(ac, &c->spectrum), .forgiving = ac->progress.checked};
  demand->hidden = (PetscBool)(!ac->hints.bounded && demand->rtol > ROUNDOFF);
  if (batched) demand->iterations = SelectorBudget(&ac->selector, &ac->solver.facts, demand->rtol, ac->hints.reuses, ac->hints.remaining);
  if (batched) PetscCall(NormShare(ac, x));
  PetscCall(t->forward(t, &c->spectrum, transpose, x));
  if (c->exchange) PetscCall(ExchangeForward(c->exchange, t->planes, c->planes));
  PetscCall(SolveBlocks(ac, c, transpose, c->exchange ? c->planes : t->planes));
  PetscCall(CollectCounts(ac, &counts));
  SelectorCharge(&ac->selector, (PetscReal)counts.iterations / (PetscReal)PetscMax(counts.solves, 1));
  *status = counts.failures ? BLOCKS_FAILED : counts.diverged ? BLOCKS_DIVERGED : counts.slow ? BLOCKS_SLOW : BLOCKS_READY;
  if (*status != BLOCKS_READY) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->exchange) PetscCall(ExchangeReverse(c->exchange, c->planes, t->planes));
  PetscCall(t->backward(t, &c->spectrum, transpose, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CirculantApply(PC pc, PetscBool transpose, const PetscScalar x[], PetscScalar y[], Circulant **circulant)
{
  PC_AlphaCirc    *ac       = (PC_AlphaCirc *)pc->data;
  const Transform *t        = &ac->transform;
  const PetscInt64 failures = ac->state.blocks.failures;
  BlockStatus      status;
  BlockCounts      counts;

  PetscFunctionBegin;
  if (!ac->selector.owner) PetscCall(PrepareSettings(pc));
  else if (!ac->circulants[0].ready) {
    const BlockMethod before = ac->selector.plan.method;

    PetscCall(SelectorNewMatrix(&ac->selector, ac->system.h, ac->solver.stale, ac->hints.reuses));
    if (ac->selector.plan.method != before) PetscCall(FollowSelector(ac));
  }
  do {
    PetscCall(Prepare(pc, circulant));
    status = BLOCKS_FAILED;
    if (!(*circulant)->failed) PetscCall(TryToApply(ac, *circulant, transpose, x, y, &status));
    if (status == BLOCKS_READY) PetscFunctionReturn(PETSC_SUCCESS);
    if (status != BLOCKS_FAILED) PetscCall(Recover(ac, &status));
  } while (status != BLOCKS_FAILED);
  PetscCall(CollectCounts(ac, &counts));
  if (ac->state.blocks.failures == failures) ac->state.blocks.failures++;
  PetscCheck(!pc->erroriffailure, PetscObjectComm((PetscObject)pc), PETSC_ERR_NOT_CONVERGED,
             "A block of PCALPHACIRC is singular, or its solver failed; %s", ac->trouble);
  pc->failedreason = PC_SUBPC_ERROR;
  for (size_t i = 0; i < (size_t)t->layout.mine.planes * t->layout.mine.rows; i++) y[i] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}
