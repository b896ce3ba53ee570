/* What the plugin sees of the launcher. */
#include "launcher/preload.h"

static double stepped, longest; /* when the last step began, and the seconds of the longest */

static void MeetToStep(void)
{
  if (stepped && PMPI_Wtime() - stepped > longest) longest = PMPI_Wtime() - stepped;
  if (job.drifted || !Meet("take a time step", NULL)) Conclude(0);
  stepped = PMPI_Wtime();
  /* What the first copy has printed too is not to be shown with a later failure. */
  if (job.copy && lseek(HELD_STDERR, 0, SEEK_END) > 0 && ftruncate(HELD_STDERR, 0)) Fail("cannot empty a file in %s", job.scratch);
  ReleaseStandIns();
}

/* If the others have had the error too, they come to the next meeting. If not, they wait for this copy within the step for ever. */
static void Recover(void)
{
  job.patience = RECOVERY_WAIT + longest;
}

EXPORT Launcher *ParaDiagLauncher(void)
{
  job.shared.meet    = MeetToStep;
  job.shared.recover = Recover;
  return job.shared.copies > 1 ? &job.shared : NULL;
}

/* Within TSSolve(), nothing but monitors and hooks can see the state between two steps. */
static int Solve(void *ts, void *u)
{
  static int (*real)(void *, void *);
  const void *outer = job.shared.solving;

  if (!real) real = (int (*)(void *, void *))FindSymbol("TSSolve");
  job.shared.solving = ts;
  const int error    = real(ts, u);

  job.shared.solving = outer;
  if (!error) Begin("return from TSSolve()", NULL, NULL); /* for files that callbacks have written */
  return error;
}
REPLACE(TSSolve, Solve);
