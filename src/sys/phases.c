#include "sys/phases.h"
#include "sys/reduce.h"
#include "sys/report.h"
#include <sys/resource.h>
#include <time.h>

enum {
  CALLS,
  FLOPS,
  WALL,
  CPU,
  MESSAGES,
  BYTES,
  PEAK_MEMORY,
  MEASURES
};

static const struct {
  const char *name, *event;
} phases[PHASE_NONE] = {{"callback", "ParaDiagCallback"},   {"residual", "ParaDiagResidual"}, {"jacobian", "ParaDiagJacobian"},
                        {"transform", "ACircTransform"},    {"exchange", "ACircExchange"},    {"block_setup", "ACircBlockSetUp"},
                        {"block_solve", "ACircBlockSolve"}, {"wait", "ParaDiagWait"},         {"other", "ParaDiagStep"}};

/* Process-wide, like PETSc's own logs */
static PetscLogEvent  events[PHASE_NONE];
static Phase          current = PHASE_NONE;
static PetscBool      recording;
static PetscLogDouble totals[PHASE_NONE + 1][MEASURES], previous[MEASURES];

PetscErrorCode PhasesRegister(void)
{
  PetscClassId classid;

  PetscFunctionBegin;
  PetscCall(PetscClassIdRegister("ParaDiag", &classid));
  for (int p = 0; p < PHASE_NONE; p++) PetscCall(PetscLogEventRegister(phases[p].event, classid, &events[p]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SwitchTo(Phase phase)
{
  PetscLogDouble  now[MEASURES] = {0};
  struct timespec cpu;

  PetscFunctionBegin;
  if (recording) {
    PetscCall(PetscTime(&now[WALL]));
    if (!clock_gettime(CLOCK_THREAD_CPUTIME_ID, &cpu)) now[CPU] = (double)cpu.tv_sec + 1e-9 * (double)cpu.tv_nsec;
#if defined(PETSC_USE_LOG)
    now[FLOPS]    = petsc_TotalFlops;
    now[MESSAGES] = petsc_isend_ct + petsc_send_ct;
    now[BYTES]    = petsc_isend_len + petsc_send_len;
#endif
    for (int m = FLOPS; m <= BYTES; m++) {
      totals[current][m] += now[m] - previous[m];
      previous[m] = now[m];
    }
  }
  current = phase;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhaseBegin(Phase phase, Phase *outer)
{
  PetscFunctionBegin;
  *outer = current;
  PetscCall(SwitchTo(phase));
  totals[phase][CALLS]++;
  PetscCall(PetscLogEventBegin(events[phase], 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhaseEnd(Phase outer)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventEnd(events[current], 0, 0, 0, 0));
  PetscCall(SwitchTo(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReduceInPlace(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, MPI_Op op)
{
  PetscMPIInt size, length;
  Phase       outer;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMPIIntCast(count, &length));
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, length, type, op, comm));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReduceAny(MPI_Comm comm, PetscBool *flag)
{
  int any = *flag ? 1 : 0;

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(comm, &any, 1, MPI_INT, MPI_MAX));
  *flag = any ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReportStart(MPI_Comm comm, const char filename[])
{
  PetscBool   unwritable = PETSC_FALSE;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (!rank && strcmp(filename, "stdout") != 0) {
    FILE *file = fopen(filename, "a");

    unwritable = (PetscBool)(!file || fclose(file));
  }
  PetscCall(ReduceAny(comm, &unwritable));
  PetscCheck(!unwritable, comm, PETSC_ERR_FILE_OPEN, "Cannot write the report to %s: give -ts_paradiag_report another file", filename);
  recording = PETSC_TRUE;
  PetscCall(SwitchTo(current));
  PetscCall(PetscMemzero(totals, sizeof(totals)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef PetscLogDouble RankTotals[PHASE_NONE][MEASURES];

static PetscErrorCode PrintRows(PetscViewer viewer, PetscMPIInt size, RankTotals all[], PetscBool csv)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, csv ? "%s,%s,%s,%s,%s,%s,%s,%s,%s\n" : "%4s %-11s %8s %10s %10s %10s %9s %10s %11s\n", "rank",
                                   "phase", "calls", "flops", "wall", "cpu", "messages", "bytes", "peak_memory"));
  for (PetscMPIInt r = 0; r < size; r++)
    for (int p = 0; p < PHASE_NONE; p++) {
      const PetscLogDouble *v = all[r][p];

      PetscCall(PetscViewerASCIIPrintf(
          viewer, csv ? "%d,%s,%.0f,%.0f,%.6f,%.6f,%.0f,%.0f,%.0f\n" : "%4d %-11s %8.0f %10.3e %10.4f %10.4f %9.0f %10.3e %11.3e\n", r,
          phases[p].name, v[CALLS], v[FLOPS], v[WALL], v[CPU], v[MESSAGES], v[BYTES], v[PEAK_MEMORY]));
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintImbalance(PetscViewer viewer, PetscMPIInt size, RankTotals all[])
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "ParaDiag report, %d ranks; imbalance is the largest CPU time over the mean\n", size));
  PetscCall(PetscViewerASCIIPrintf(viewer, "%-11s %10s %10s %10s\n", "phase", "max cpu", "mean cpu", "imbalance"));
  for (int p = 0; p < PHASE_NONE; p++) {
    PetscLogDouble max = 0, mean = 0;

    for (PetscMPIInt r = 0; r < size; r++) {
      max = PetscMax(max, all[r][p][CPU]);
      mean += all[r][p][CPU] / size;
    }
    PetscCall(PetscViewerASCIIPrintf(viewer, "%-11s %10.4f %10.4f %10.2f\n", phases[p].name, max, mean, mean > 0 ? max / mean : 1.0));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReportWrite(MPI_Comm comm, const char filename[])
{
  const int     count = PHASE_NONE * MEASURES;
  RankTotals   *all;
  PetscMPIInt   rank, size;
  PetscViewer   viewer;
  PetscBool     csv;
  struct rusage usage;

  PetscFunctionBegin;
  PetscCall(SwitchTo(current));
  recording = PETSC_FALSE;
  if (!getrusage(RUSAGE_SELF, &usage))
    for (int p = 0; p < PHASE_NONE; p++) totals[p][PEAK_MEMORY] = 1024.0 * (double)usage.ru_maxrss;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscMalloc1(rank ? 1 : size, &all));
  PetscCallMPI(MPI_Gather(totals, count, MPI_DOUBLE, all, count, MPI_DOUBLE, 0, comm));
  PetscCall(PetscStrendswith(filename, ".csv", &csv));
  PetscCall(PetscViewerASCIIOpen(comm, filename, &viewer));
  if (!rank && !csv) PetscCall(PrintImbalance(viewer, size, all));
  if (!rank) PetscCall(PrintRows(viewer, size, all, csv));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}
