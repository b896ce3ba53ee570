/* Takes the settings of PCALPHACIRC from options, or from another PC. */
#include "pc/impls/alphacirc/alphacircimpl.h"

const char *const PCAlphaCircSchedules[]  = {"auto", "fixed", "list", "adaptive", "PCAlphaCircSchedule", "PC_ALPHACIRC_SCHEDULE_", NULL};
const char *const PCAlphaCircTransforms[] = {"auto", "transpose", "butterfly", "PCAlphaCircTransform", "PC_ALPHACIRC_TRANSFORM_", NULL};

static PetscErrorCode SetBlockType(PC pc, BlockType type)
{
  AlphaCircSettings *s = &((PC_AlphaCirc *)pc->data)->settings;

  PetscFunctionBegin;
  if (type != s->blocktype) PetscCall(CirculantsReset(pc));
  s->blocktype = type;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AlphaCircSetFromOptions(PC pc, OptionItems PetscOptionsObject)
{
  AlphaCircSettings s                      = ((PC_AlphaCirc *)pc->data)->settings;
  PetscInt          count                  = MAX_ALPHAS + 1;
  PetscReal         alphas[MAX_ALPHAS + 1] = {0};
  PetscBool         set;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Alpha-circulant preconditioner options");
  if (PetscOptionsObject->printhelp) {
    PetscInt shown = 1; /* -help would print the whole array as the default */

    PetscCall(
        PetscOptionsRealArray("-pc_alphacirc_alpha", "Alpha, or one for each iteration", "PCAlphaCircSetAlpha", s.alphas, &shown, NULL));
  }
  PetscCall(PetscOptionsGetRealArray(PetscOptionsObject->options, PetscOptionsObject->prefix, "-pc_alphacirc_alpha", alphas, &count, &set));
  if (set) PetscCall(PCAlphaCircSetAlpha(pc, count, alphas));
  PetscCall(PetscOptionsEnum("-pc_alphacirc_schedule", "How alpha is chosen", "PCAlphaCircSetSchedule", PCAlphaCircSchedules,
                             (PetscEnum)s.schedule, (PetscEnum *)&s.schedule, &set));
  if (set) PetscCall(PCAlphaCircSetSchedule(pc, s.schedule));
  PetscCall(PetscOptionsReal("-pc_alphacirc_adaptive_m0", "Error of the first guess, for the adaptive schedule", "PCAlphaCircSetAdaptiveM0",
                             s.m0, &s.m0, &set));
  if (set) PetscCall(PCAlphaCircSetAdaptiveM0(pc, s.m0));
  PetscCall(PetscOptionsBool("-pc_alphacirc_error_if_defective", "Refuse a defective alpha instead of moving it",
                             "PCAlphaCircSetErrorIfDefective", s.errorifdefective, &s.errorifdefective, &set));
  if (set) PetscCall(PCAlphaCircSetErrorIfDefective(pc, s.errorifdefective));
  PetscCall(PetscOptionsInt("-pc_alphacirc_groups", "Groups of ranks that solve blocks at the same time", "PCAlphaCircSetGroups", s.groups,
                            &s.groups, &set));
  if (set) PetscCall(PCAlphaCircSetGroups(pc, s.groups));
  PetscCall(PetscOptionsEnum("-pc_alphacirc_transform", "Fourier transform across time ranks", "PCAlphaCircSetTransform",
                             PCAlphaCircTransforms, (PetscEnum)s.transform, (PetscEnum *)&s.transform, &set));
  if (set) PetscCall(PCAlphaCircSetTransform(pc, s.transform));
  PetscCall(PetscOptionsEnum("-pc_alphacirc_block_type", "Back end that solves the blocks", "PCALPHACIRC", BlockTypes,
                             (PetscEnum)s.blocktype, (PetscEnum *)&s.blocktype, NULL));
  PetscCall(SetBlockType(pc, s.blocktype));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AlphaCircCopySettings(PC from, PC to)
{
  const AlphaCircSettings *s = &((PC_AlphaCirc *)from->data)->settings, defaults = AlphaCircDefaults();
  KSP                      pattern = ((PC_AlphaCirc *)from->data)->pattern;

  PetscFunctionBegin;
  if (pattern) {
    PetscCall(PetscObjectReference((PetscObject)pattern));
    PetscCall(KSPDestroy(&((PC_AlphaCirc *)to->data)->pattern));
    ((PC_AlphaCirc *)to->data)->pattern = pattern;
  }
  if (s->nalphas) PetscCall(PCAlphaCircSetAlpha(to, s->nalphas, s->alphas));
  if (s->nalphas || s->schedule != defaults.schedule) PetscCall(PCAlphaCircSetSchedule(to, s->schedule));
  if (s->m0 != defaults.m0) PetscCall(PCAlphaCircSetAdaptiveM0(to, s->m0));
  if (s->errorifdefective) PetscCall(PCAlphaCircSetErrorIfDefective(to, PETSC_TRUE));
  if (s->groups != defaults.groups) PetscCall(PCAlphaCircSetGroups(to, s->groups));
  if (s->blocktype != defaults.blocktype) PetscCall(SetBlockType(to, s->blocktype));
  if (s->transform != defaults.transform) PetscCall(PCAlphaCircSetTransform(to, s->transform));
  PetscFunctionReturn(PETSC_SUCCESS);
}
