/* Of the copies that fail, the first shows its standard error and ends the job. */
#include "launcher/preload.h"
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#define PATIENCE 60 /* seconds, for another rank to end the job */

enum {
  TAG_FAILING,
  TAG_SHOWN
};

static const int        fatal[] = {SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV};
static struct sigaction previous[NSIG];

static void TellOtherCopies(int tag)
{
  for (int rank = 0; rank < job.shared.copies * job.spaceranks; rank++) {
    const int   copy = rank / job.spaceranks;
    MPI_Request request;

    if (copy == job.copy || (copy < job.copy && tag == TAG_FAILING)) continue;
    MPI_Isend(NULL, 0, MPI_BYTE, rank, tag, job.alarm, &request);
    MPI_Request_free(&request);
  }
}

static bool HearsOfFailure(double seconds)
{
  int heard = 0;

  for (const double end = MPI_Wtime() + seconds; !heard && MPI_Wtime() < end; usleep(1000))
    MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, job.alarm, &heard, MPI_STATUS_IGNORE);
  return heard;
}

void AwaitEnd(void)
{
  (void)signal(SIGTERM, SIG_DFL); /* PETSc would report it as one more error */
  sleep(PATIENCE);
  _exit(EXIT_FAILURE);
}

static void ShowFailure(const char *how, int number)
{
  static bool reported;
  const int   real = RealStderr();
  char        text[4096];
  ssize_t     length;

  if (reported) return;
  reported = true;
  (void)signal(SIGTERM, SIG_DFL);
  TellOtherCopies(TAG_FAILING);
  if (real < 0) return;
  if (HearsOfFailure(GRACE)) AwaitEnd();
  TellOtherCopies(TAG_SHOWN);
  for (off_t at = 0; (length = pread(STDERR_FILENO, text, sizeof(text), at)) > 0 && write(real, text, (size_t)length) > 0;) at += length;
  dprintf(real, "paradiag-run: copy %d of %d has failed with %s %d\n", job.copy, job.shared.copies, how, number);
}

void EndJob(int status)
{
  (void)fflush(NULL);
  ShowFailure("status", status);
  UNSEEN(REAL(PMPI_Abort)(MPI_COMM_WORLD, status % 256 ? status : EXIT_FAILURE));
  _exit(EXIT_FAILURE);
}

void Fail(const char *format, ...)
{
  char    message[4096];
  va_list arguments;

  va_start(arguments, format);
  (void)vsnprintf(message, sizeof(message), format, arguments); // NOLINT(clang-analyzer-valist.Uninitialized)
  va_end(arguments);
  dprintf(STDERR_FILENO, "paradiag-run: %s\n", message);
  EndJob(EXIT_FAILURE);
}

/* What the first copy has printed too is not to be shown with a later failure. */
void ForgetErrors(void)
{
  if (job.copy && lseek(STDERR_FILENO, 0, SEEK_CUR) > 0 && !IsWritten(STDERR_FILENO) && !ftruncate(STDERR_FILENO, 0))
    lseek(STDERR_FILENO, 0, SEEK_SET);
}

static void OnSignal(int number)
{
  sigaction(number, &previous[number], NULL);
  ShowFailure("signal", number); // NOLINT(bugprone-signal-handler): the process is lost anyway
  (void)raise(number);
}

/* PETSc replaces some of these by a handler that ends in MPI_Abort(). */
void WatchSignals(void)
{
  for (size_t k = 0; k < sizeof(fatal) / sizeof(fatal[0]); k++)
    sigaction(fatal[k], &(struct sigaction){.sa_handler = OnSignal}, &previous[fatal[k]]);
}

static int Abort(MPI_Comm comm, int status)
{
  if (job.shared.copies > 1) EndJob(status);
  return UNSEEN(REAL(PMPI_Abort)(comm, status));
}

REPLACE(MPI_Abort, Abort);
REPLACE(PMPI_Abort, Abort);
