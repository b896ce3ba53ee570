/* The choice of alpha. An application contracts the error by about alpha, and amplifies the relative error of the block solves by
   alpha^-(L-1)/L, the spread of the scaling. */
#include "pc/impls/alphacirc/alphacircimpl.h"

PetscBool ScheduleVaries(const PC_AlphaCirc *ac)
{
  const AlphaCircSettings *s = &ac->settings;

  return (PetscBool)(s->schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE || (s->schedule == PC_ALPHACIRC_SCHEDULE_LIST && s->nalphas > 1));
}

void ScheduleRestart(PC_AlphaCirc *ac, PetscReal size, PetscReal error)
{
  const PetscReal m0 = ac->settings.m0 > 0 ? ac->settings.m0 : error > 0 ? error : 1;

  ac->progress.iteration = 0;
  ac->progress.bound     = m0;
  ac->progress.size      = size > 0 ? size : m0;
}

/* An application's tolerance was chosen for another stepper and another norm, so it only tightens batched solves. */
static PetscBool IsOnlyLimit(const Selector *s)
{
  return (PetscBool)(ONLY(s->plan.method) & BATCHED && !s->request.patterned && s->request.rtol == 0);
}

/* The relative error that block solves can be expected to reach, beyond round-off. They mostly do a digit better than their tolerance. */
static PetscReal BlockAccuracy(const PC_AlphaCirc *ac)
{
  const PetscReal rtol = IsOnlyLimit(&ac->selector) ? 0 : BlockRequestTolerance(&ac->selector.request);

  return ONLY(ac->selector.plan.method) & DIRECT ? 0 : PetscMax(rtol > 0 ? rtol / 10 : ITERATIVE_ACCURACY, ac->system.noise / 10);
}

/* The paper's gamma: the error that round-off and the block solves add to an application */
static PetscReal Gamma(const PC_AlphaCirc *ac)
{
  return (PetscReal)ac->system.layout.steps * (3 * PETSC_MACHINE_EPSILON + 10 * BlockAccuracy(ac)) * ac->progress.size;
}

/* Balances the two errors. */
static PetscReal AutomaticAlpha(const PC_AlphaCirc *ac)
{
  const PetscReal L        = (PetscReal)ac->system.layout.steps;
  const PetscReal roundoff = RadauRoundoff(ac->system.layout.nodes);
  const PetscReal power    = L / (2 * L - 1);
  const PetscReal balanced = PetscMax(PetscPowReal(roundoff, power), PetscPowReal(BlockAccuracy(ac), power));

  return ac->progress.smallalpha ? balanced : PetscMax(balanced, KRYLOV_ALPHA);
}

PetscReal ScheduleAlpha(const PC_AlphaCirc *ac, PetscInt *slot)
{
  const AlphaCircSettings *s = &ac->settings;

  *slot = 0;
  if (ac->system.layout.steps == 1) return 0;
  if (s->schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE) return PetscMin(PetscSqrtReal(Gamma(ac) / ac->progress.bound), MAX_ALPHA);
  if (s->schedule == PC_ALPHACIRC_SCHEDULE_AUTO) return AutomaticAlpha(ac);
  if (s->schedule == PC_ALPHACIRC_SCHEDULE_LIST) *slot = PetscMin(ac->progress.iteration, s->nalphas - 1);
  return s->alphas[*slot];
}

/* Batched solves stop in the caller's own norm. Others know only their own residual, of which the transform across the nodes makes more:
   about the cube root of its condition number, since the errors of neighbouring blocks mostly cancel, as their solutions do. */
PetscReal ScheduleBlockTolerance(const PC_AlphaCirc *ac, const Spectrum *spectrum)
{
  const PetscInt  L     = ac->system.layout.steps;
  const PetscReal floor = PetscMax(TIGHTEST_SOLVE, ac->system.noise), spread = SpectrumScale(spectrum, L, L - 1, PETSC_FALSE);
  const PetscReal wanted = ac->hints.reduction, given = BlockRequestTolerance(&ac->selector.request);
  const PetscReal back   = ac->hints.reversed ? spectrum->condition : 1; /* the inverse eigenvectors carry a transposed residual back */
  PetscReal       needed = 0;

  if (given > 0 && !IsOnlyLimit(&ac->selector)) return given;
  if (!(ONLY(ac->selector.plan.method) & BATCHED))
    needed = PetscMax(PetscMin(wanted, LOOSEST_SOLVE), spectrum->alpha) * spread / PetscCbrtReal(spectrum->condition);
  else if (ac->hints.bounded) needed = PetscMax(wanted, spectrum->alpha) * spread / back;
  else if (ac->hints.slack > 0) needed = PetscMax(ac->hints.slack, spectrum->alpha) * spread / back;
  return PetscMax(ac->progress.corrects ? PetscMin(needed, given > 0 ? given : 1) : 0, floor);
}

void ScheduleAdvance(PC_AlphaCirc *ac)
{
  const PetscBool adaptive = (PetscBool)(ac->settings.schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE && ac->system.layout.steps > 1);

  ac->progress.iteration++;
  if (adaptive) ac->progress.bound = 2 * PetscSqrtReal(ac->progress.bound * Gamma(ac));
  ac->state.bound = adaptive ? ac->progress.bound : 0;
}
