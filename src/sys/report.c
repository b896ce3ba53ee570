/* Written with stdio, since PETSc's viewers overlook a failed write, or stop one rank alone. */
#include "sys/report.h"
#include "sys/phases.h"
#include <errno.h>
#include <sys/resource.h>

#if defined(__APPLE__)
  #define MAXRSS_UNIT 1.0
#else
  #define MAXRSS_UNIT 1024.0
#endif

typedef struct {
  PetscLogDouble costs[PHASE_NONE][COSTS], peakmemory;
} RankTotals;

static void PrintRows(FILE *file, PetscMPIInt size, const RankTotals all[], PetscBool csv)
{
  (void)fprintf(file, csv ? "%s,%s,%s,%s,%s,%s,%s,%s,%s\n" : "%4s %-11s %8s %10s %10s %10s %9s %10s %11s\n", "rank", "phase", "calls",
                "flops", "wall", "cpu", "messages", "bytes", "peak_memory");
  for (PetscMPIInt r = 0; r < size; r++)
    for (int p = 0; p < PHASE_NONE; p++) {
      const PetscLogDouble *v = all[r].costs[p];

      (void)fprintf(file, csv ? "%d,%s,%.0f,%.0f,%.6f,%.6f,%.0f,%.0f,%.0f\n" : "%4d %-11s %8.0f %10.3e %10.4f %10.4f %9.0f %10.3e %11.3e\n",
                    r, PhaseName((Phase)p), v[COST_CALLS], v[COST_FLOPS], v[COST_WALL], v[COST_CPU], v[COST_MESSAGES], v[COST_BYTES],
                    all[r].peakmemory);
    }
}

static void PrintImbalance(FILE *file, PetscMPIInt size, const RankTotals all[])
{
  (void)fprintf(file, "ParaDiag report, %d ranks; imbalance is the largest CPU time over the mean\n", size);
  (void)fprintf(file, "%-11s %10s %10s %10s\n", "phase", "max cpu", "mean cpu", "imbalance");
  for (int p = 0; p < PHASE_NONE; p++) {
    PetscLogDouble max = 0, mean = 0;

    for (PetscMPIInt r = 0; r < size; r++) {
      max = PetscMax(max, all[r].costs[p][COST_CPU]);
      mean += all[r].costs[p][COST_CPU] / size;
    }
    (void)fprintf(file, "%-11s %10.4f %10.4f %10.2f\n", PhaseName((Phase)p), max, mean, mean > 0 ? max / mean : 1.0);
  }
}

/* Gives an errno. With no totals, it only tries the file, and leaves what is in it. */
static int Write(const char filename[], PetscMPIInt size, const RankTotals all[], PetscBool csv)
{
  FILE *const stream = !strcmp(filename, "stdout") ? PETSC_STDOUT : !strcmp(filename, "stderr") ? PETSC_STDERR : NULL;
  FILE *const file   = stream ? stream : fopen(filename, all ? "w" : "a");
  int         failed;

  if (!file) return errno;
  errno = 0;
  clearerr(file);
  if (all && !csv) PrintImbalance(file, size, all);
  if (all) PrintRows(file, size, all, csv);
  failed = ferror(file);
  if (stream ? fflush(file) : fclose(file)) failed = 1;
  return !failed ? 0 : errno ? errno : EIO;
}

static PetscErrorCode WriteOnFirstRank(MPI_Comm comm, const char filename[], const RankTotals all[])
{
  PetscMPIInt rank, size;
  PetscBool   csv;
  int         cause = 0;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscStrendswith(filename, ".csv", &csv));
  if (!rank) cause = Write(filename, size, all, csv);
  PetscCallMPI(MPI_Bcast(&cause, 1, MPI_INT, 0, comm));
  PetscCheck(!cause, comm, all ? PETSC_ERR_FILE_WRITE : PETSC_ERR_FILE_OPEN,
             "Cannot write the report to %s (%s): give -ts_paradiag_report another file", filename, strerror(cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReportStart(MPI_Comm comm, const char filename[])
{
  PetscFunctionBegin;
  PetscCall(WriteOnFirstRank(comm, filename, NULL));
  PetscCall(PhasesStartRecording());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReportWrite(MPI_Comm comm, const char filename[])
{
  const int      count = sizeof(RankTotals) / sizeof(PetscLogDouble);
  RankTotals     mine  = {0}, *all;
  PetscMPIInt    rank, size;
  PetscErrorCode ierr;
  struct rusage  usage;

  PetscFunctionBegin;
  PetscCall(PhasesStopRecording(mine.costs));
  if (!getrusage(RUSAGE_SELF, &usage)) mine.peakmemory = MAXRSS_UNIT * (double)usage.ru_maxrss;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscMalloc1(rank ? 1 : size, &all));
  PetscCallMPI(MPI_Gather(&mine, count, MPI_DOUBLE, all, count, MPI_DOUBLE, 0, comm));
  ierr = WriteOnFirstRank(comm, filename, all);
  PetscCall(PetscFree(all));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}
