/* Setters and getters for what TSPARADIAG tells its user. */
#include "ts/impls/paradiag/paradiagimpl.h"

/*@
  TSParaDiagSetMonitor - Sets whether each iteration prints its window, alpha, residual and correction

  Logically Collective

  Input Parameters:
+ ts   - the time stepper
- flag - `PETSC_TRUE` to turn it on

  Options Database Key:
. -ts_paradiag_monitor <bool> - the flag

  Level: intermediate

.seealso: `TSPARADIAG`, `TSParaDiagGetMonitor()`
@*/
PetscErrorCode TSParaDiagSetMonitor(TS ts, PetscBool flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveBool(ts, flag, 2);
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->settings.monitor = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetMonitor - Gets whether each iteration prints its window, alpha, residual and correction

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. flag - the setting

  Level: intermediate

.seealso: `TSPARADIAG`, `TSParaDiagSetMonitor()`
@*/
PetscErrorCode TSParaDiagGetMonitor(TS ts, PetscBool *flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  *flag = pd->settings.monitor;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetProgress - Sets whether a solve shows how far it has come, and how long it may still take

  Logically Collective

  Input Parameters:
+ ts   - the time stepper
- flag - `PETSC_TRUE` to turn it on

  Options Database Key:
. -ts_paradiag_progress <bool> - the flag

  Level: beginner

  Note:
  The line goes to the standard error. A terminal shows one line that is written over. A log gets one at each tenth of the solve, and more
  if those are far apart. Unlike a monitor, it changes neither the steps nor the messages between the ranks.

.seealso: `TSPARADIAG`, `TSParaDiagGetProgress()`
@*/
PetscErrorCode TSParaDiagSetProgress(TS ts, PetscBool flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveBool(ts, flag, 2);
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->meter.on = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetProgress - Gets whether a solve shows how far it has come

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. flag - the setting

  Level: beginner

.seealso: `TSPARADIAG`, `TSParaDiagSetProgress()`
@*/
PetscErrorCode TSParaDiagGetProgress(TS ts, PetscBool *flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  *flag = pd->meter.on;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetCheck - Sets whether every step is also taken sequentially, for comparison

  Logically Collective

  Input Parameters:
+ ts   - the time stepper
- flag - `PETSC_TRUE` to turn it on

  Options Database Key:
. -ts_paradiag_check <bool> - the flag

  Level: intermediate

  Note:
  The largest difference is printed when the TS is reset or destroyed.

.seealso: `TSPARADIAG`, `TSParaDiagGetCheck()`
@*/
PetscErrorCode TSParaDiagSetCheck(TS ts, PetscBool flag)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveBool(ts, flag, 2);
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (pd) pd->check = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetCheck - Gets whether steps are compared with sequential ones, and the result so far

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameters:
+ flag       - the setting, or `NULL`
- difference - the largest difference in any entry at the end of any step, or `NULL`

  Level: intermediate

.seealso: `TSPARADIAG`, `TSParaDiagSetCheck()`
@*/
PetscErrorCode TSParaDiagGetCheck(TS ts, PetscBool *flag, PetscReal *difference)
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  if (flag) *flag = pd->check;
  if (difference) *difference = pd->comparison.difference;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagSetReport - Asks for a report of the work, times and messages of each phase on each rank

  Logically Collective

  Input Parameters:
+ ts       - the time stepper
- filename - "stdout" or a file for text, a file that ends in ".csv" for CSV, or `NULL` for no report

  Options Database Key:
. -ts_paradiag_report [file] - where to write

  Level: intermediate

  Note:
  The report is written when the TS is reset or destroyed. Like `-log_view`, it covers every TS of the process.

.seealso: `TSPARADIAG`, `TSParaDiagGetReport()`
@*/
PetscErrorCode TSParaDiagSetReport(TS ts, const char filename[])
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscCall(ParaDiagDataToChange(ts, &pd));
  if (!pd || filename == pd->report) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree(pd->report));
  PetscCall(PetscStrallocpy(filename, &pd->report));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSParaDiagGetReport - Gets where the report goes

  Not Collective

  Input Parameter:
. ts - the time stepper

  Output Parameter:
. filename - the name, which belongs to `ts`; `NULL` if there is no report

  Level: intermediate

.seealso: `TSPARADIAG`, `TSParaDiagSetReport()`
@*/
PetscErrorCode TSParaDiagGetReport(TS ts, const char *filename[])
{
  TS_ParaDiag *pd;

  PetscFunctionBegin;
  PetscCall(ParaDiagDataToRead(ts, &pd));
  *filename = pd->report;
  PetscFunctionReturn(PETSC_SUCCESS);
}
