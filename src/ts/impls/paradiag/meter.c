/* The progress line. It is no TS monitor, since the time ranks would have to send each other every step for one. */
#include "ts/impls/paradiag/meter.h"
#include "sys/compat.h"
#include "ts/impls/paradiag/thresholds.h"
#include <unistd.h>

PetscErrorCode MeterStop(Meter *meter)
{
  PetscFunctionBegin;
  if (meter->width) PetscCall(PetscFPrintf(PETSC_COMM_SELF, PETSC_STDERR, "\n"));
  meter->width   = 0;
  meter->running = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeterBeginStep(Meter *meter, TS ts)
{
  PetscFunctionBegin;
  if (!meter->on || (meter->running && ts->ptime > meter->time)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeterStop(meter));
  PetscCall(PetscTime(&meter->began));
  meter->shown   = meter->began;
  meter->time    = ts->ptime;
  meter->steps   = ts->steps;
  meter->tenths  = 0;
  meter->running = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void FormatDuration(double seconds, size_t size, char text[])
{
  if (seconds < 100) snprintf(text, size, "%.1f s", seconds);
  else if (seconds < 6000) snprintf(text, size, "%.0f min", seconds / 60);
  else snprintf(text, size, "%.3g h", seconds / 3600);
}

/* By the final time or by the last step, whichever is nearer. TSStep() has not yet counted the step that was just taken. */
static double ShareDone(const Meter *meter, TS ts)
{
  const double taken = (double)(ts->steps + 1 - meter->steps), left = (double)TSStepsLeft(ts) - 1;
  double       share = 0;

  if (ts->max_time < PETSC_MAX_REAL && ts->max_time > meter->time) share = (ts->ptime - meter->time) / (ts->max_time - meter->time);
  if (TSStepsLeft(ts) < PETSC_INT_MAX / 2 && taken > 0 && left >= 0) share = PetscMax(share, taken / (taken + left));
  return share < 1 - PETSC_SMALL ? share : 1;
}

static PetscErrorCode PrintLine(Meter *meter, TS ts, double share, double seconds, PetscBool terminal)
{
  char line[160], spent[32], left[32], outlook[64] = "";

  PetscFunctionBegin;
  FormatDuration(seconds, sizeof(spent), spent);
  if (ts->reason || share == 1) snprintf(outlook, sizeof(outlook), ", %s", ts->reason < 0 ? "failed" : "done");
  else if (share > 0) {
    FormatDuration(seconds * (1 - share) / share, sizeof(left), left);
    snprintf(outlook, sizeof(outlook), ", %d%%, about %s left", (int)(100 * share + PETSC_SMALL), left);
  }
  int width = snprintf(line, sizeof(line), "paradiag: time %g, step %" PetscInt_FMT ", %" PetscInt_FMT " iterations, %s%s",
                       (double)ts->ptime, ts->steps + (ts->reason >= 0), ts->ksp_its, spent, outlook);

  /* Blanks cover the rest of the line that a terminal shows */
  for (; width < meter->width; width++) line[width] = ' ';
  line[width] = 0;
  if (terminal) meter->width = width;
  PetscCall(PetscFPrintf(PETSC_COMM_SELF, PETSC_STDERR, terminal ? "\r%s" : "%s\n", line));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeterEndStep(Meter *meter, TS ts, MPI_Comm comm)
{
  PetscLogDouble now;
  PetscMPIInt    rank;

  PetscFunctionBegin;
  if (!meter->on || !meter->running) PetscFunctionReturn(PETSC_SUCCESS);
  const double    share    = ShareDone(meter, ts);
  const int       tenths   = (int)(10 * share + PETSC_SMALL);
  const PetscBool ends     = (PetscBool)(ts->reason || share == 1);
  const PetscBool terminal = isatty(fileno(PETSC_STDERR)) ? PETSC_TRUE : PETSC_FALSE;

  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscTime(&now));
  const double pause = terminal ? TERMINAL_PAUSE : PetscMax(LOG_PAUSE, LOG_PAUSE_SHARE * (now - meter->began));

  if (!rank && (ends || tenths > meter->tenths || now - meter->shown >= pause)) {
    PetscCall(PrintLine(meter, ts, share, now - meter->began, terminal));
    meter->shown  = now;
    meter->tenths = tenths;
  }
  if (ends) PetscCall(MeterStop(meter));
  PetscFunctionReturn(PETSC_SUCCESS);
}
