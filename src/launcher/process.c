#include "launcher/process.h"
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define FIRST_RANK_LEAD 5   /* seconds, in which the first rank's refusal ends the job */
#define OUT_OF_THE_WAY  200 /* a descriptor that shell scripts leave alone */

/* Slurm comes last, since its variables are also set around an mpiexec within a batch job */
static const struct {
  const char *rank, *size;
} variables[] = {{"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"},
                 {"PMI_RANK", "PMI_SIZE"},
                 {"PMIX_RANK", ""},
                 {"SLURM_PROCID", "SLURM_STEP_NUM_TASKS"}};

static int ReadNumber(const char *name)
{
  const char *value = getenv(name);

  return value ? (int)strtol(value, NULL, 10) : -1;
}

static int ReadLaunched(bool size)
{
  for (size_t k = 0; k < sizeof(variables) / sizeof(variables[0]); k++)
    if (getenv(variables[k].rank)) return ReadNumber(size ? variables[k].size : variables[k].rank);
  return -1;
}

int LaunchedRank(void)
{
  return ReadLaunched(false);
}

int LaunchedSize(void)
{
  return ReadLaunched(true);
}

int RealStderr(void)
{
  return ReadNumber(STDERR_VARIABLE);
}

void RefuseJob(int rank, const char *format, ...)
{
  char    message[2 * PATH_MAX];
  va_list arguments;

  va_start(arguments, format);
  (void)vsnprintf(message, sizeof(message), format, arguments); // NOLINT(clang-analyzer-valist.Uninitialized)
  va_end(arguments);
  if (rank > 0) sleep(FIRST_RANK_LEAD);
  dprintf(RealStderr() < 0 ? STDERR_FILENO : RealStderr(), "paradiag-run: %s\n", message);
  _exit(EXIT_FAILURE);
}

int OpenScratch(int flags)
{
  const char *folder = getenv("TMPDIR");
  char        name[PATH_MAX];

  (void)snprintf(name, sizeof(name), "%s/paradiag-XXXXXX", folder && !access(folder, W_OK) ? folder : P_tmpdir);
  const int file = mkostemp(name, flags & (O_APPEND | O_CLOEXEC));

  if (file >= 0) unlink(name);
  return file;
}

void Silence(void)
{
  char number[16];

  if (RealStderr() >= 0) return;
  const int nowhere = open("/dev/null", O_WRONLY), held = OpenScratch(O_APPEND), real = fcntl(STDERR_FILENO, F_DUPFD, OUT_OF_THE_WAY);

  if (nowhere < 0 || held < 0 || real < 0) RefuseJob(0, "cannot make a temporary file: set TMPDIR to a folder that can be written");
  (void)snprintf(number, sizeof(number), "%d", real);
  setenv(STDERR_VARIABLE, number, 1);
  dup2(nowhere, STDOUT_FILENO);
  dup2(held, STDERR_FILENO);
  close(nowhere);
  close(held);
}
