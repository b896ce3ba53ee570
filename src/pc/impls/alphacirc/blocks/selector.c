#include "pc/impls/alphacirc/blocks/selector.h"
#include "mat/inspect.h"
#include "sys/memory.h"

static const char *const names[] = {"Jacobi", "ILU", "multigrid", "the supernodal LDU", "a direct solver of PETSc's", "PRESB", "nothing"};

/* The first of a set that is still allowed */
static BlockMethod First(const Selector *s, unsigned set)
{
  BlockMethod method = METHOD_JACOBI;

  while (method < METHOD_NONE && !(ONLY(method) & set & s->allowed)) method++;
  return method;
}

/* The user's PC goes with the method that it has led to, and with multigrid if it is of that kind. */
static PetscErrorCode Choose(Selector *s, BlockMethod method, const char reason[])
{
  const BlockRequest *r = &s->request;
  const PetscBool     obey =
      method == METHOD_MULTIGRID ? IsOneOf(r->pctype, MultigridPCTypes) : (PetscBool)(method == r->unbatched || s->aligned);

  PetscFunctionBegin;
  s->plan.method  = method;
  s->plan.pctype  = obey && r->pctype[0] ? r->pctype : NULL;
  s->plan.aligned = (PetscBool)(s->aligned || (obey && r->aligned) || (s->nearnull && !(ONLY(method) & DIRECT)));
  PetscCall(PetscStrncpy(s->reason, reason, sizeof(s->reason)));
  PetscCall(PetscInfo(s->owner, "Solving the blocks with %s, because %s\n", names[method], reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Why batched solves cannot serve, or should not unless they are named; NULL if they can */
static const char *BatchedObstacle(const Selector *s, const AllAtOnce *system, PetscBool iterable)
{
  if (s->aligned) return system->singular ? "the blocks are singular" : "the blocks have no entries";
  if (s->plan.mattype) return "the blocks' matrix type leaves only the operations of Vec and Mat";
  if (system->secondorder) return "the equation is of second order";
  if (!system->radau) return "the scheme is not collocation";
  if (s->request.type == BLOCK_TYPE_BATCHED) return NULL;
  if (system->size <= FEW_ROWS) return "the blocks are small";
  if (s->request.pctype[0] && system->pterms[TERM_STIFFNESS] != system->terms[TERM_STIFFNESS])
    return "the preconditioner has its own matrix";
  return iterable ? NULL : "the method around it needs exact solves";
}

static PetscErrorCode Survey(const AllAtOnce *system, PetscBool batched, BlockSizes *sizes)
{
  PetscMPIInt ranks;
  PetscReal   separator;
  MatInfo     info;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(system->layout.grid.all, &ranks));
  *sizes = (BlockSizes){
      .rows = (PetscReal)system->size, .triangles = 1, .planes = 1, .ranks = ranks, .groups = 1, .digits = 1, .folded = 1, .pace = PACE};
  for (PetscInt t = 0; t < system->nterms && system->assembled; t++) {
    PetscCall(MatGetInfo(system->terms[t], MAT_GLOBAL_SUM, &info));
    sizes->entries += info.nz_used;
  }
  separator = PetscSqrtReal(sizes->rows + 1);
  if (batched) PetscCall(MatEstimateSeparator(system->terms[TERM_STIFFNESS], &separator));
  CostEstimateFactor(sizes, separator);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SelectorStart(Selector *s, PC owner, BlockSources sources, const AllAtOnce *system, PetscBool iterable)
{
  const BlockRequest *r        = &s->request;
  Mat                 last     = system->pterms[system->nterms - 1];
  MatNullSpace        nearnull = NULL;

  PetscFunctionBegin;
  *s = (Selector){.aligned = (PetscBool)(system->singular || !system->assembled), .h = system->h, .caution = 1};
  PetscCall(BlockRequestMake(owner, sources, &s->request));
  if (last) PetscCall(MatGetNearNullSpace(last, &nearnull));
  s->nearnull              = nearnull ? PETSC_TRUE : PETSC_FALSE;
  s->plan                  = (BlockPlan){.request = r, .mattype = r->mattype[0] ? r->mattype : system->device};
  const char     *obstacle = BatchedObstacle(s, system, iterable);
  const PetscBool unguided = (PetscBool)(r->type == BLOCK_TYPE_AUTO && !r->pctype[0] && r->allowed & BATCHED);

  PetscCheck(r->type == BLOCK_TYPE_BATCHED ? !obstacle : !s->aligned || r->type == BLOCK_TYPE_AUTO || r->type == BLOCK_TYPE_PRESB,
             system->layout.grid.all, PETSC_ERR_SUP, "-pc_alphacirc_block_type %s cannot serve, since %s: choose auto or presb",
             BlockTypes[r->type], obstacle);
  s->allowed = s->aligned || (unguided && s->plan.mattype) ? ONLY(METHOD_PRESB) : r->allowed;
  if (obstacle) s->allowed &= ~BATCHED;
  PetscCall(Survey(system, (PetscBool)((s->allowed & BATCHED) != 0), &s->sizes));
  s->plan.maxflops = s->allowed & ONLY(METHOD_PRESB) ? CostMaxFlops(&s->sizes) : INFINITY;
  s->owner         = owner;
  const char *reason =
      r->type != BLOCK_TYPE_AUTO ? "-pc_alphacirc_block_type names it" : "the options or the application's solver ask for it";

  if (unguided) reason = "its iterations cost less than any set-up would";
  if (obstacle && r->allowed & BATCHED) reason = obstacle;
  PetscCall(Choose(s, First(s, BATCHED | (s->allowed & ONLY(r->unbatched) ? ONLY(r->unbatched) : ONLY(METHOD_PRESB))), reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stepper that had to pay for factors would keep them for nearby steps, and spend no more on them than on their solves.
   Iterations grow as the square root of the step. */
PetscErrorCode SelectorNewMatrix(Selector *s, PetscReal h, PetscBool newterms, PetscReal reuses)
{
  const Cost factors = CostOfMethod(&s->sizes, METHOD_LDU);

  PetscFunctionBegin;
  if (!newterms && AreNearby(h, s->h)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal limit = CostBreakEven((Cost){0, factors.matrix, factors.application}, 0, PetscMax(s->served, reuses));

  if (s->h > 0) s->spent *= PetscSqrtReal(h / s->h);
  s->saved  = PetscMax(s->saved - PetscMin(factors.matrix, s->served * factors.application), 0);
  s->served = 0;
  s->h      = h;
  if (!(ONLY(s->plan.method) & DIRECT && s->allowed & BATCHED && s->caution * s->spent < limit)) PetscFunctionReturn(PETSC_SUCCESS);
  s->saved = 0;
  PetscCall(Choose(s, First(s, BATCHED), "the step has fallen, or factors are renewed so often, that iterations are cheaper again"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

BlockStatus SelectorLearn(Selector *s, const BlockFacts *facts, const TimeLayout *layout, PetscInt groups)
{
  s->sizes.triangles = 1 + facts->asymmetric;
  s->sizes.planes    = (PetscReal)(layout->steps * layout->nodes);
  s->sizes.groups    = (PetscReal)groups;
  if (facts->fill == 0) return BLOCKS_READY;
  s->sizes.flops = facts->flops;
  s->sizes.fill  = facts->fill;
  return PetscDefined(HAVE_MUMPS) && s->allowed & ONLY(METHOD_PETSC) && CostPrefersMumps(&s->sizes, facts->share) ? BLOCKS_UNBALANCED
                                                                                                                  : BLOCKS_READY;
}

/* Factors serve one matrix. A hierarchy serves the rest of the run, which may end early, and so counts on twice what has gone by. Nothing is
   bought that the rest of the run cannot pay for. Where coarse levels do not help, ILU and multigrid outbid each other by doubling. */
PetscReal SelectorBudget(Selector *s, const BlockFacts *facts, PetscReal rtol, PetscReal reuses, PetscReal remaining)
{
  const PetscReal horizon = PetscMax(2 * (s->applications + 1), reuses);
  PetscReal       budget  = MAX_ITERATIONS * CostOfIteration(&s->sizes, METHOD_MULTIGRID);

  s->sizes.folded = facts->share;
  s->sizes.digits = 1 - PetscLog10Real(PetscMin(rtol, 1));
  s->next         = First(s, ONLY(METHOD_LDU) | ONLY(METHOD_PRESB));
  for (BlockMethod other = s->plan.method + 1; other <= METHOD_LDU; other++) {
    const Cost cost  = CostOfMethod(&s->sizes, other);
    PetscReal  limit = other == METHOD_LDU ? CostBreakEven(cost, s->saved, reuses) : CostBreakEven(cost, 0, horizon);

    if (remaining > 0) limit = PetscMax(limit, CostBreakEven(cost, 0, remaining));
    if (!(ONLY(other) & s->allowed) || limit >= budget || (other == METHOD_MULTIGRID && facts->stiffness <= STIFF)) continue;
    budget  = limit;
    s->next = other;
  }
  const PetscReal back = 2 * s->ilupace * s->sizes.digits * CostOfIteration(&s->sizes, METHOD_ILU);

  if (s->plan.method == METHOD_MULTIGRID && s->allowed & ONLY(METHOD_ILU) && back > 0 && back < budget) {
    budget  = back;
    s->next = METHOD_ILU;
  }
  if (s->served == 0) s->spent = 0;
  s->budget = PetscMax(budget / CostOfIteration(&s->sizes, s->plan.method), 1);
  return s->budget;
}

static void RecordPace(Selector *s, PetscReal iterations)
{
  if (s->plan.method == METHOD_ILU) s->ilupace = iterations / s->sizes.digits;
  if (s->plan.method == METHOD_MULTIGRID) s->sizes.pace = PetscMax(iterations / s->sizes.digits, PACE);
}

void SelectorCharge(Selector *s, PetscReal iterations)
{
  const PetscReal cost = iterations * CostOfIteration(&s->sizes, s->plan.method);

  s->applications++;
  s->served++;
  if (!(ONLY(s->plan.method) & BATCHED)) return;
  RecordPace(s, iterations);
  s->saved = PetscMax(s->saved + cost - CostOfMethod(&s->sizes, METHOD_LDU).application, 0);
  s->spent = PetscMax(s->spent, cost);
}

static PetscErrorCode RefuseForMemory(const Selector *s)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)s->owner);

  PetscFunctionBegin;
  PetscCheck(!(ONLY(s->plan.method) & BATCHED), comm, PETSC_ERR_MEM,
             "The iterative solves of the blocks do not fit in memory: %slower -pc_alphacirc_groups, or use more machines" MEMORY_OVERRIDE,
             s->plan.method == METHOD_JACOBI ? "" : "try -alphacirc_pc_type jacobi, ");
  SETERRQ(comm, PETSC_ERR_MEM,
          "The factors of the blocks do not fit in memory: shorten the window, use more machines, or solve the blocks iteratively, for "
          "example with -alphacirc_pc_type gamg" MEMORY_OVERRIDE);
}

PetscErrorCode SelectorRecover(Selector *s, BlockStatus status, const char **trouble)
{
  const char *const outcomes[BLOCKS_FAILED] = {"",
                                               "would have cost more",
                                               "did not converge",
                                               "do not apply",
                                               "call for pivoting",
                                               "of large blocks are shared out better by MUMPS",
                                               "take too much time or memory"};
  const char *const troubles[BLOCKS_FAILED] = {
      "", "batched iterations have not solved the blocks within their limit: choose -pc_alphacirc_block_type auto",
      "batched iterations have diverged: choose -pc_alphacirc_block_type auto",
      "batched solves take no complex entry, zero on the diagonal or transpose: choose -pc_alphacirc_block_type auto",
      "a block is singular or needs pivoting: choose -pc_alphacirc_block_type auto or petsc"};
  const BlockMethod present = s->plan.method;
  const PetscBool   batched = (PetscBool)((ONLY(present) & BATCHED) != 0);
  BlockMethod       method  = s->next;
  char              reason[sizeof(s->reason)];

  PetscFunctionBegin;
  if (status == BLOCKS_SLOW) RecordPace(s, s->budget); /* the mean over all solves is lower, and would not outbid the other method */
  if (status == BLOCKS_UNFIT) method = First(s, ONLY(METHOD_LDU) | ONLY(METHOD_PRESB));
  else if (status == BLOCKS_NEED_PIVOTING || status == BLOCKS_UNBALANCED) method = First(s, ONLY(METHOD_PETSC));
  else if (status == BLOCKS_TOO_LARGE) method = First(s, batched ? ONLY(present) - 1 : ONLY(METHOD_PRESB));
  else if (status == BLOCKS_DIVERGED && First(s, ONLY(present) - 1) != METHOD_NONE) method = First(s, BATCHED);
  if (method == METHOD_NONE && status == BLOCKS_TOO_LARGE) PetscCall(RefuseForMemory(s));
  *trouble = method == METHOD_NONE ? troubles[status] : NULL;
  if (*trouble) PetscFunctionReturn(PETSC_SUCCESS);
  if (status == BLOCKS_UNFIT) s->allowed &= ~BATCHED;
  if (method < present && status != BLOCKS_SLOW) s->allowed &= ~ONLY(present);
  if (batched && method == METHOD_LDU) s->caution *= 2;
  if (batched)
    PetscCall(PetscSNPrintf(reason, sizeof(reason), "at a step of %g, batched iterations with %s %s", (double)s->h, names[present],
                            outcomes[status]));
  else PetscCall(PetscSNPrintf(reason, sizeof(reason), "factors %s", outcomes[status]));
  PetscCall(Choose(s, method, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal SelectorSetUpCost(const Selector *s)
{
  const Cost cost = CostOfMethod(&s->sizes, s->plan.method);

  return cost.matrix / cost.application;
}
