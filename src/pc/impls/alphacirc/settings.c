/* Setters and getters of PCALPHACIRC. */
#include "pc/impls/alphacirc/alphacircimpl.h"

static PetscErrorCode PCAlphaCircGetSettings_AlphaCirc(PC pc, PetscBool tochange, AlphaCircSettings **settings)
{
  PetscFunctionBegin;
  if (tochange) PetscCall(CirculantsReset(pc));
  *settings = &((PC_AlphaCirc *)pc->data)->settings;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AlphaCircComposeFunctions(PC pc, PetscBool install)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCAlphaCircGetSettings_C", install ? PCAlphaCircGetSettings_AlphaCirc : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL for another type of PC, whose setters do nothing, as everywhere in PETSc */
static PetscErrorCode SettingsToChange(PC pc, AlphaCircSettings **settings)
{
  PetscFunctionBegin;
  *settings = NULL;
  PetscTryMethod(pc, "PCAlphaCircGetSettings_C", (PC, PetscBool, AlphaCircSettings **), (pc, PETSC_TRUE, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SettingsToRead(PC pc, AlphaCircSettings **settings)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscUseMethod(pc, "PCAlphaCircGetSettings_C", (PC, PetscBool, AlphaCircSettings **), (pc, PETSC_FALSE, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircSetSchedule - Sets how alpha is chosen for each iteration

  Logically Collective

  Input Parameters:
+ pc       - the preconditioner
- schedule - the schedule; the default is `PC_ALPHACIRC_SCHEDULE_AUTO`

  Options Database Key:
. -pc_alphacirc_schedule <auto,fixed,list,adaptive> - the schedule

  Level: advanced

  Note:
  Every new alpha needs new blocks, so a single value is fastest. A schedule that varies alpha needs `KSPRICHARDSON` or a flexible method
  such as `KSPFGMRES`.

.seealso: `PCALPHACIRC`, `PCAlphaCircGetSchedule()`
@*/
PetscErrorCode PCAlphaCircSetSchedule(PC pc, PCAlphaCircSchedule schedule)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(pc, schedule, 2);
  PetscCheck((unsigned)schedule <= PC_ALPHACIRC_SCHEDULE_ADAPTIVE, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "Unknown schedule %d: use a PCAlphaCircSchedule", (int)schedule);
  PetscCall(SettingsToChange(pc, &s));
  if (s) s->schedule = schedule;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircGetSchedule - Gets how alpha is chosen for each iteration

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. schedule - the setting

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetSchedule()`
@*/
PetscErrorCode PCAlphaCircGetSchedule(PC pc, PCAlphaCircSchedule *schedule)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscCall(SettingsToRead(pc, &s));
  *schedule = s->schedule;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircSetAlpha - Sets alpha, or one alpha for each iteration

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
. count  - the number of values, at most 32
- alphas - the values, between 0 and 1; the last repeats

  Options Database Key:
. -pc_alphacirc_alpha <a,...> - the values

  Level: advanced

  Note:
  This selects the fixed schedule for one value, and the list schedule for more.

.seealso: `PCALPHACIRC`, `PCAlphaCircGetAlpha()`, `PCAlphaCircSetSchedule()`
@*/
PetscErrorCode PCAlphaCircSetAlpha(PC pc, PetscInt count, const PetscReal alphas[])
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveInt(pc, count, 2);
  PetscCheck(count >= 1 && count <= MAX_ALPHAS, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "Give from 1 to %d values of alpha", MAX_ALPHAS);
  for (PetscInt i = 0; i < count; i++)
    PetscCheck(alphas[i] > 0 && alphas[i] < 1, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
               "Cannot use alpha = %g: choose a value strictly between 0 and 1", (double)alphas[i]);
  PetscCall(SettingsToChange(pc, &s));
  if (!s) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraymove(s->alphas, alphas, count));
  s->nalphas  = count;
  s->schedule = count > 1 ? PC_ALPHACIRC_SCHEDULE_LIST : PC_ALPHACIRC_SCHEDULE_FIXED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircGetAlpha - Gets the values given to `PCAlphaCircSetAlpha()`

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ count  - the number of values, or `NULL`; 0 if none were given
- alphas - the values, or `NULL`; they belong to `pc`

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetAlpha()`
@*/
PetscErrorCode PCAlphaCircGetAlpha(PC pc, PetscInt *count, const PetscReal *alphas[])
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscCall(SettingsToRead(pc, &s));
  if (count) *count = s->nalphas;
  if (alphas) *alphas = s->alphas;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircSetAdaptiveM0 - Sets the error of the first guess that the adaptive schedule starts from

  Logically Collective

  Input Parameters:
+ pc - the preconditioner
- m0 - the error in the maximum norm, or `PETSC_DECIDE` to estimate it from the first residual

  Options Database Key:
. -pc_alphacirc_adaptive_m0 <m0> - the error

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircGetAdaptiveM0()`
@*/
PetscErrorCode PCAlphaCircSetAdaptiveM0(PC pc, PetscReal m0)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveReal(pc, m0, 2);
  PetscCheck((m0 > 0 && m0 < PETSC_MAX_REAL) || m0 == PETSC_DECIDE, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use m0 = %g: choose a positive value", (double)m0);
  PetscCall(SettingsToChange(pc, &s));
  if (s) s->m0 = m0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircGetAdaptiveM0 - Gets the error of the first guess that the adaptive schedule starts from

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. m0 - the setting

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetAdaptiveM0()`
@*/
PetscErrorCode PCAlphaCircGetAdaptiveM0(PC pc, PetscReal *m0)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscCall(SettingsToRead(pc, &s));
  *m0 = s->m0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircSetErrorIfDefective - Sets whether an alpha that leaves the matrix across the nodes defective is an error

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- flag - `PETSC_TRUE` for an error; by default alpha is moved a little, which `PCView()` reports

  Options Database Key:
. -pc_alphacirc_error_if_defective <bool> - the flag

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircGetErrorIfDefective()`
@*/
PetscErrorCode PCAlphaCircSetErrorIfDefective(PC pc, PetscBool flag)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveBool(pc, flag, 2);
  PetscCall(SettingsToChange(pc, &s));
  if (s) s->errorifdefective = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircGetErrorIfDefective - Gets whether an alpha that leaves the matrix across the nodes defective is an error

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. flag - the setting

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetErrorIfDefective()`
@*/
PetscErrorCode PCAlphaCircGetErrorIfDefective(PC pc, PetscBool *flag)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscCall(SettingsToRead(pc, &s));
  *flag = s->errorifdefective;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircSetGroups - Sets how many groups of ranks solve blocks at the same time

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- groups - from 1 to the number of ranks, or `PETSC_DECIDE` for a number that suits the size and the block solver

  Options Database Key:
. -pc_alphacirc_groups <G> - the number of groups

  Level: intermediate

  Note:
  Each group holds a copy of the spatial matrices. There are never more groups than blocks, and blocks that depend on the application's
  communicator, such as matrix-free ones, stay on it. `PCView()` shows the number in use.

.seealso: `PCALPHACIRC`, `PCAlphaCircGetGroups()`
@*/
PetscErrorCode PCAlphaCircSetGroups(PC pc, PetscInt groups)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveInt(pc, groups, 2);
  PetscCheck(groups >= 1 || groups == PETSC_DECIDE, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot make %" PetscInt_FMT " groups: choose from 1 to the number of ranks", groups);
  PetscCall(SettingsToChange(pc, &s));
  if (s) s->groups = groups;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircGetGroups - Gets how many groups of ranks solve blocks at the same time

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. groups - the setting

  Level: intermediate

.seealso: `PCALPHACIRC`, `PCAlphaCircSetGroups()`
@*/
PetscErrorCode PCAlphaCircGetGroups(PC pc, PetscInt *groups)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscCall(SettingsToRead(pc, &s));
  *groups = s->groups;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircSetTransform - Sets how the Fourier transform is computed when time is distributed

  Logically Collective

  Input Parameters:
+ pc        - the preconditioner
- transform - the algorithm; the default is `PC_ALPHACIRC_TRANSFORM_AUTO`

  Options Database Key:
. -pc_alphacirc_transform <auto,transpose,butterfly> - the algorithm

  Level: advanced

  Note:
  A window whose length is no power of two always uses the transpose.

.seealso: `PCALPHACIRC`, `PCAlphaCircGetTransform()`
@*/
PetscErrorCode PCAlphaCircSetTransform(PC pc, PCAlphaCircTransform transform)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(pc, transform, 2);
  PetscCheck((unsigned)transform <= PC_ALPHACIRC_TRANSFORM_BUTTERFLY, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "Unknown transform %d: use a PCAlphaCircTransform", (int)transform);
  PetscCall(SettingsToChange(pc, &s));
  if (s) s->transform = transform;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCAlphaCircGetTransform - Gets how the Fourier transform is computed when time is distributed

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. transform - the setting

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetTransform()`
@*/
PetscErrorCode PCAlphaCircGetTransform(PC pc, PCAlphaCircTransform *transform)
{
  AlphaCircSettings *s;

  PetscFunctionBegin;
  PetscCall(SettingsToRead(pc, &s));
  *transform = s->transform;
  PetscFunctionReturn(PETSC_SUCCESS);
}
