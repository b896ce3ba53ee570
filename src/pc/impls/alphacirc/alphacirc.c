#include "pc/impls/alphacirc/alphacircimpl.h"
#include "sys/dlregis.h"

static PetscErrorCode PCReset_AlphaCirc(PC pc)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscFunctionBegin;
  if (ac->reshaping) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CirculantsReset(pc));
  PetscCall(AllAtOnceDestroy(&ac->system));
  PetscCall(PetscFree(ac->ordered));
  PetscCall(EliminationReset(&ac->elimination));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AlphaCircResetShape(KSP ksp, PC pc)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscFunctionBegin;
  ac->reshaping = PETSC_TRUE;
  PetscCall(KSPReset(ksp));
  ac->reshaping = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasSameSpace(const AllAtOnce *a, const AllAtOnce *b)
{
  return (PetscBool)(a->nterms == b->nterms && a->assembled == b->assembled && !a->radau == !b->radau &&
                     (a->radau || a->layout.steps == b->layout.steps) && a->layout.grid.space == b->layout.grid.space &&
                     a->size == b->size && a->singular == b->singular);
}

/* The blocks wait for the first application, because alpha depends on the method around the preconditioner. */
static PetscErrorCode PCSetUp_AlphaCirc(PC pc)
{
  PC_AlphaCirc    *ac = (PC_AlphaCirc *)pc->data;
  AllAtOnce        system;
  PetscObjectState version = 0;

  PetscFunctionBegin;
  PetscCall(ParaDiagCite());
  PetscCall(AllAtOnceCreate(pc->pmat, &system));
  if (!HasSameSpace(&system, &ac->system)) PetscCall(PCReset_AlphaCirc(pc));
  else if (system.layout.steps != ac->system.layout.steps || system.layout.nodes != ac->system.layout.nodes)
    PetscCall(CirculantsResetShape(pc));
  for (PetscInt t = 0; t < system.nterms; t++) {
    version += ((PetscObject)system.terms[t])->state;
    if (!ac->system.nterms || system.terms[t] != ac->system.terms[t]) ac->solver.stale = PETSC_TRUE;
  }
  /* The preconditioners of PRESB belong to their shifts as well */
  if (version != ac->version || ac->selector.plan.method == METHOD_PRESB) ac->solver.stale = PETSC_TRUE;
  ac->version = version;
  PetscCall(AllAtOnceDestroy(&ac->system));
  ac->system       = system;
  pc->failedreason = PC_NOERROR;
  for (PetscInt slot = 0; slot < MAX_ALPHAS; slot++) ac->circulants[slot].ready = PETSC_FALSE;
  if (system.rows && !ac->ordered) PetscCall(PetscMalloc1((size_t)system.layout.steps * system.layout.mine.rows, &ac->ordered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCPreSolve_AlphaCirc(PC pc, KSP ksp, Vec b, PETSC_UNUSED Vec x)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;
  PetscBool     richardson, flexible, once;
  PetscReal     size = 0;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPRICHARDSON, &richardson));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &once));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &flexible, KSPFGMRES, KSPPIPEFGMRES, KSPGCR, KSPPIPEGCR, KSPFBCGS, ""));
  if (ScheduleVaries(ac) && !richardson && !flexible && !once) {
    pc->presolvedone--;
    SETERRQ(PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
            "The %s schedule changes alpha between iterations, but KSP type %s needs a fixed preconditioner: use -ksp_type fgmres or "
            "richardson, or a single alpha",
            PCAlphaCircSchedules[ac->settings.schedule], ((PetscObject)ksp)->type_name);
  }
  ac->progress.corrects   = (PetscBool)(richardson || flexible || (ac->progress.driven && once));
  ac->progress.checked    = (PetscBool)(ac->progress.driven || flexible);
  ac->progress.smallalpha = ac->progress.driven ? ac->progress.corrects : richardson;
  if (ac->progress.driven) PetscFunctionReturn(PETSC_SUCCESS);
  if (ac->settings.schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE) PetscCall(VecNorm(b, NORM_INFINITY, &size));
  ScheduleRestart(ac, size, size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between a vector with the matrix's own index sets and the steps in order */
static PetscErrorCode Reorder(const PC_AlphaCirc *ac, Vec v, PetscBool gather)
{
  PetscFunctionBegin;
  for (PetscInt l = 0; l < ac->system.layout.steps; l++) {
    PetscScalar *plane = PLANE(ac->ordered, l, ac->system.layout.mine.rows);
    Vec          step;

    PetscCall(VecGetSubVector(v, ac->system.rows[l], &step));
    PetscCall(gather ? VecCopyToPlane(step, plane) : VecCopyFromPlane(plane, step));
    PetscCall(VecRestoreSubVector(v, ac->system.rows[l], &step));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec X, Vec Y)
{
  PC_AlphaCirc      *ac = (PC_AlphaCirc *)pc->data;
  Circulant         *c;
  const PetscScalar *x;
  PetscScalar       *y;

  PetscFunctionBegin;
  if (ac->applying) PetscCall(CirculantsReset(pc));
  ac->applying = PETSC_TRUE;
  if (ac->system.rows) {
    PetscCall(Reorder(ac, X, PETSC_TRUE));
    PetscCall(CirculantApply(pc, transpose, ac->ordered, ac->ordered, &c));
    PetscCall(Reorder(ac, Y, PETSC_FALSE));
  } else {
    PetscCall(VecGetArrayRead(X, &x));
    PetscCall(VecGetArray(Y, &y));
    PetscCall(ac->system.secondorder ? ApplySecondOrder(pc, x, y, &c) : CirculantApply(pc, transpose, x, y, &c));
    PetscCall(VecRestoreArrayRead(X, &x));
    PetscCall(VecRestoreArray(Y, &y));
  }
  ac->applying = PETSC_FALSE;
  ac->state.applications++;
  ac->state.setup  = SelectorSetUpCost(&ac->selector);
  ac->state.direct = (PetscBool)((ONLY(ac->selector.plan.method) & DIRECT) != 0);
  ac->state.asked  = c->asked;
  ac->state.alpha  = c->spectrum.alpha;
  if (c->asked != c->spectrum.alpha) {
    ac->movedfrom = c->asked;
    ac->movedto   = c->spectrum.alpha;
  }
  ScheduleAdvance(ac);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_AlphaCirc(PC pc, Vec x, Vec y)
{
  return Apply(pc, ((PC_AlphaCirc *)pc->data)->hints.reversed, x, y);
}

static PetscErrorCode PCApplyTranspose_AlphaCirc(PC pc, Vec x, Vec y)
{
  return Apply(pc, PETSC_TRUE, x, y);
}

/* Spares KSPRICHARDSON its passes over the window for a single sweep from zero. */
static PetscErrorCode PCApplyRichardson_AlphaCirc(PC pc, Vec b, Vec x, PETSC_UNUSED Vec work, PETSC_UNUSED PetscReal rtol,
                                                  PETSC_UNUSED PetscReal atol, PETSC_UNUSED PetscReal dtol, PETSC_UNUSED PetscInt maxit,
                                                  PETSC_UNUSED PetscBool zeroguess, PetscInt *iterations,
                                                  PCRichardsonConvergedReason *reason)
{
  *iterations = 1;
  *reason     = PCRICHARDSON_CONVERGED_ITS;
  return PCApply(pc, b, x);
}

void AlphaCircSetHints(PC pc, const AlphaCircHints *hints)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  ac->hints                = hints ? *hints : (AlphaCircHints){0};
  pc->ops->applyrichardson = ac->hints.onesweep ? PCApplyRichardson_AlphaCirc : NULL;
  if (hints && (hints->first || !ac->progress.driven)) {
    ac->progress.driven = ac->progress.corrects = ac->progress.checked = ac->progress.smallalpha =
        PETSC_TRUE; /* until a KSP says otherwise */
    ScheduleRestart(ac, hints->size, hints->error);
  }
}

PetscErrorCode AlphaCircSetApplicationKSP(PC pc, KSP ksp, ApplicationRole role, PetscBool *borrowed)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;
  BlockRequest  request;

  PetscFunctionBegin;
  PetscCall(CirculantsReset(pc));
  PetscCall(PetscObjectReference((PetscObject)ksp));
  PetscCall(KSPDestroy(&ac->application));
  ac->application = ksp;
  ac->role        = role;
  PetscCall(BlockRequestMake(pc, AlphaCircSources(ac, PetscObjectComm((PetscObject)ksp)), &request));
  *borrowed = (PetscBool)(request.borrowpc && !request.patterned);
  PetscFunctionReturn(PETSC_SUCCESS);
}

const AlphaCircState *AlphaCircGetState(PC pc)
{
  return &((PC_AlphaCirc *)pc->data)->state;
}

static PetscErrorCode PCDestroy_AlphaCirc(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_AlphaCirc(pc));
  PetscCall(KSPDestroy(&((PC_AlphaCirc *)pc->data)->application));
  PetscCall(KSPDestroy(&((PC_AlphaCirc *)pc->data)->pattern));
  PetscCall(AlphaCircComposeFunctions(pc, PETSC_FALSE));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCALPHACIRC - Preconditions an all-at-once time-stepping matrix with its alpha-circulant approximation, which a Fourier transform in time
  splits into independent spatial systems

  Options Database Keys:
+ -pc_alphacirc_schedule <auto,fixed,list,adaptive>  - how alpha is chosen, see `PCAlphaCircSetSchedule()`
. -pc_alphacirc_alpha <a,...>                        - one alpha, or one for each iteration, see `PCAlphaCircSetAlpha()`
. -pc_alphacirc_adaptive_m0 <m0>                     - the first error of the adaptive schedule, see `PCAlphaCircSetAdaptiveM0()`
. -pc_alphacirc_error_if_defective                   - refuse a defective alpha, see `PCAlphaCircSetErrorIfDefective()`
. -pc_alphacirc_block_type <auto,ldu,batched,presb,petsc> - the back end that solves the blocks
. -pc_alphacirc_groups <G>                           - groups that solve blocks at the same time, see `PCAlphaCircSetGroups()`
- -pc_alphacirc_transform <auto,transpose,butterfly> - the transform across time ranks, see `PCAlphaCircSetTransform()`

  Level: intermediate

  Notes:
  The matrix comes from `MatCreateParaDiag()`, or is a block lower-triangular `MATNEST` with one block row for each time step. Blocks that
  vary along a diagonal are averaged.

  The block solvers have the options prefix `-alphacirc_`. By default they are direct, or iterative where factors would be too large;
  within `TSPARADIAG` they are iterative while that is cheaper. `PCAlphaCircGetSubKSP()` sets them up in code.

  References:
. * - G. Caklovic, R. Speck and M. Frank, A parallel-in-time collocation method using diagonalization, arXiv:2103.12571

.seealso: `PCCreate()`, `PCSetType()`, `TSPARADIAG`, `MatCreateParaDiag()`
M*/
PetscErrorCode PCCreate_AlphaCirc(PC pc)
{
  PC_AlphaCirc *ac;

  PetscFunctionBegin;
  PetscCall(PetscNew(&ac));
  pc->data          = ac;
  ac->settings      = AlphaCircDefaults();
  ac->state.trouble = ac->trouble;
  ScheduleRestart(ac, 0, 0);

  pc->ops->setup          = PCSetUp_AlphaCirc;
  pc->ops->presolve       = PCPreSolve_AlphaCirc;
  pc->ops->apply          = PCApply_AlphaCirc;
  pc->ops->applytranspose = PCApplyTranspose_AlphaCirc;
  pc->ops->reset          = PCReset_AlphaCirc;
  pc->ops->destroy        = PCDestroy_AlphaCirc;
  pc->ops->setfromoptions = AlphaCircSetFromOptions;
  pc->ops->view           = PCView_AlphaCirc;
  PetscCall(AlphaCircComposeFunctions(pc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
