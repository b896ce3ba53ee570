/* The choice of alpha. An application contracts the error by about alpha, and amplifies the relative error of the block solves by
   alpha^-(L-1)/L, the spread of the scaling. */
#include "pc/impls/alphacirc/alphacircimpl.h"

/* A Krylov method believes its preconditioned residual, so the amplified round-off must stay below any tolerance that it is given. */
#define KRYLOV_ALPHA   1e-4
#define LEADING_POWER  0.62 /* of the round-off: about 1e-9, so one application leaves all but the last steps within usual tolerances */
#define MAX_ALPHA      0.25 /* the adaptive values approach 1/2, where the iteration no longer contracts */
#define TIGHTEST_SOLVE 1e-13
#define LOOSEST_SOLVE  3e-2
#define NORM_MARGIN    3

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

static PetscReal Gamma(const PC_AlphaCirc *ac)
{
  return (PetscReal)ac->system.layout.steps * (3 * PETSC_MACHINE_EPSILON + BlockSolverAccuracy(&ac->solver)) * ac->progress.size;
}

static PetscReal AutomaticAlpha(const PC_AlphaCirc *ac)
{
  const PetscReal L        = (PetscReal)ac->system.layout.steps;
  const PetscReal roundoff = PETSC_MACHINE_EPSILON * PetscMax(16, PetscPowRealInt(3, ac->system.layout.nodes));
  const PetscReal power    = L / (2 * L - 1);
  const PetscReal balanced = PetscMax(PetscPowReal(roundoff, ac->hints.leading ? PetscMax(power, LEADING_POWER) : power),
                                      PetscPowReal(BlockSolverAccuracy(&ac->solver) / 10, power));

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

/* Batched solves stop in the caller's own norm. Others know only their own residual, of which the transform across the nodes makes more. */
PetscReal ScheduleBlockTolerance(const PC_AlphaCirc *ac, const Spectrum *spectrum)
{
  const PetscInt  L     = ac->system.layout.steps;
  const PetscReal floor = PetscMax(TIGHTEST_SOLVE, ac->system.noise), spread = SpectrumScale(spectrum, L, L - 1, PETSC_FALSE);
  const PetscReal wanted = ac->hints.reduction;
  const PetscReal back   = ac->hints.reversed ? spectrum->condition : 1; /* the inverse eigenvectors carry a transposed residual back */

  if (ac->solver.choice.rtol > 0) return ac->solver.choice.rtol;
  if (!ac->progress.corrects) return floor;
  if (ac->solver.choice.kind == BLOCKS_BATCHED)
    return ac->hints.bounded ? PetscMax(PetscMax(wanted, spectrum->alpha) * spread / back, floor) : floor;
  return PetscMax(PetscMax(PetscMin(wanted / NORM_MARGIN, LOOSEST_SOLVE), spectrum->alpha) * spread / PetscSqrtReal(spectrum->condition),
                  floor);
}

void ScheduleAdvance(PC_AlphaCirc *ac)
{
  const PetscBool adaptive = (PetscBool)(ac->settings.schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE && ac->system.layout.steps > 1);

  ac->progress.iteration++;
  if (adaptive) ac->progress.bound = 2 * PetscSqrtReal(ac->progress.bound * Gamma(ac));
  ac->state.bound = adaptive ? ac->progress.bound : 0;
}
