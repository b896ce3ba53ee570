/* Copies that do the same come to the same meetings in the same order, so one that has drifted or failed is found out.
   Of the copies that fail, the first shows its standard error and ends the job. */
#include "launcher/preload.h"

#define UNSUPPORTED "paradiag-run does not support changes to files that bypass the C library"

Job               job;
_Thread_local int unseen;
static bool       first; /* no earlier copy is failing */

/* FNV-1a */
uint64_t HashText(const char *text)
{
  uint64_t hash = 0xcbf29ce484222325;

  for (; *text; text++) hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
  return hash;
}

/* The kernel blocks the one signal whose handler is running. */
bool InSignalHandler(void)
{
  struct sigaction action = {.sa_handler = SIG_DFL};
  sigset_t         blocked;
  int              count = 0;

  pthread_sigmask(SIG_BLOCK, NULL, &blocked);
  for (int number = 1; number < SIGRTMIN; number++) count += sigismember(&blocked, number) == 1 && !sigaction(number, NULL, &action);
  return count == 1 && action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

/* The maximum over the copies of a value and of its complement gives both its ends. */
bool Meet(const char *action, uint64_t range[2])
{
  static uint64_t ends[5]; /* outlives a meeting that is given up */
  const uint64_t  hash = HashText(action), number = range ? range[0] : 0, optional = *action == '?';
  const double    deadline = PMPI_Wtime() + job.patience; /* a direct call, so that no linker drops MPI as unused */
  const int       error    = errno;
  MPI_Request     request;

  do {
    memcpy(ends, (uint64_t[]){~hash, hash, ~number, number, optional}, sizeof(ends));
    MPI(Iallreduce, MPI_IN_PLACE, ends, LENGTH(ends), MPI_UINT64_T, MPI_MAX, job.shared.time, &request);
    for (int done = 0; !done && !job.ended; job.ended = !done && job.patience && PMPI_Wtime() > deadline)
      MPI(Test, &request, &done, MPI_STATUS_IGNORE);
  } while (!job.ended && ~ends[0] != ends[1] && ends[4] && !optional);
  const bool same = !job.ended && ~ends[0] == ends[1];

  if (!same && !job.drifted && (job.ended || !ends[4])) job.drifted = action + optional;
  if (same && range) memcpy(range, (uint64_t[]){~ends[2], ends[3]}, 2 * sizeof(uint64_t));
  job.patience = 0;
  errno        = error;
  return same;
}

static void AwaitEnd(void)
{
  (void)signal(SIGTERM, SIG_DFL); /* PETSc would report it as one more error */
  sleep(HEAD_START);
}

/* Unless it is known to be the first, a follower leaves the job's end to an earlier copy that may fail in the same way. */
void ShowFailure(const char *how, int number)
{
  static bool shown;
  char        text[BUFSIZ];
  ssize_t     length;

  if (!job.scratch || shown) return;
  if (!first) AwaitEnd();
  shown = true;
  for (off_t at = 0; (length = pread(HELD_STDERR, text, sizeof(text), at)) > 0; at += length) REAL(write)(REAL_STDERR, text, length);
  dprintf(REAL_STDERR, "paradiag-run: copy %d has failed with %s %d. If it lacks a file or a permission: " UNSUPPORTED "\n", job.copy, how,
          number);
}

/* The last meeting. Gives the least and the greatest number of a failing copy, counting a sound one as the number of copies. */
static bool Vote(int status, uint64_t failing[2])
{
  bool met = false;

  if (job.ended) return false;
  failing[0] = status ? job.copy : job.shared.copies;
  while (!met && !job.ended) {
    if (status || job.drifted || job.shared.apart) job.patience = HEAD_START;
    met = Meet("exit", failing);
  }
  job.ended = true;
  first     = failing[0] == (uint64_t)job.copy;
  return met;
}

void EndJob(int status)
{
  if (job.copy && job.shared.copies && !InSignalHandler()) Vote(status, (uint64_t[2]){0});
  ShowFailure("status", status);
  if (job.shared.copies) MPI(Abort, MPI_COMM_WORLD, status % 256 ? status : EXIT_FAILURE);
  quick_exit(EXIT_FAILURE);
}

void Conclude(int status)
{
  const uint64_t none = job.shared.copies;
  uint64_t       failing[2];
  const bool     met = Vote(status, failing);

  if (met && (failing[1] < none || (failing[0] == none && !job.drifted))) return;
  if (status) EndJob(status);
  if (met && failing[0] < none) AwaitEnd();
  Fail("the copies of the program have drifted apart: one was about to %s, and another was not. An error must occur in all copies or in "
       "none, and nothing may depend on a clock, a process number, an unseeded random number or a count of callbacks; " UNSUPPORTED,
       job.drifted);
}
