static const char help[] = "Solves drawn problems and judges the answers. tests/sweep/sweep.py drives it; see docs/sweep.md.\n\
  -sweep_list               print each family with its kind and its number of runs\n\
  -sweep_run FAMILY:SEED    describe and solve one draw\n\
  -sweep_file FILE          solve the draws in a file, one in each line\n\
  -sweep_baseline           use bdf, beuler or cn in place of paradiag\n\
  -sweep_monitor            judge every step, to find where an error begins\n\
  -sweep_seconds S          the CPU time after which a run has hung; a plane or a solid gets six times as much\n";

#include <signal.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>
#include "run.h"

static void Hung(int signal)
{
  const char message[] = "HUNG out of CPU time\n";

  _exit(write(STDERR_FILENO, message, sizeof(message) - 1) < 0 ? 2 : 1);
}

static PetscErrorCode RunNamed(const char *name, bool baseline, bool verbose, PetscReal seconds)
{
  static Draw      draw;
  const char      *colon  = strchr(name, ':');
  const Family    *family = Families;
  struct itimerval limit  = {0};
  Outcome          outcome;
  PetscMPIInt      rank;
  PetscBool        monitor;
  clock_t          start;

  PetscFunctionBeginUser;
  PetscCheck(colon, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s is not of the form FAMILY:SEED", name);
  while (family->name && (strncmp(name, family->name, colon - name) != 0 || family->name[colon - name])) family++;
  PetscCheck(family->name, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s names no family; -sweep_list has them", name);
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  DrawCreate(family, (int)strtol(colon + 1, NULL, 10), &draw);
  if (baseline) DrawUseOneNode(&draw);
  PetscCall(PetscOptionsHasName(NULL, NULL, "-sweep_monitor", &monitor));
  if (monitor) draw.monitored = true;
  if (verbose && !rank) DrawView(&draw, stdout);
  limit.it_value.tv_sec = (time_t)ceil(seconds * (draw.dimensions > 1 ? 6 : 1));
  setitimer(ITIMER_PROF, &limit, NULL);
  start = clock();
  PetscCall(Run(&draw, baseline, verbose, &outcome));
  setitimer(ITIMER_PROF, &(struct itimerval){0}, NULL);
  outcome.note[strcspn(outcome.note, "\n")] = 0;
  if (!rank)
    printf("\nRESULT %s %s error=%.3g rounds=%ld steps=%ld calls=%ld seconds=%.4f redrawn=%d %s, %s: %s\n", name, outcome.verdict,
           outcome.error, outcome.rounds, outcome.steps, outcome.calls, (double)(clock() - start) / CLOCKS_PER_SEC, draw.redrawn,
           draw.ring.cell[0].name, draw.steps ? "fixed" : "adaptive", outcome.note);
  (void)fflush(stdout);
  DrawDestroy(&draw);
  PetscFunctionReturn(0);
}

/* Each run starts from the options of the command line. */
static PetscErrorCode RunFile(const char *path, bool baseline, PetscReal seconds)
{
  FILE *file = fopen(path, "r");
  char  name[64], *given;

  PetscFunctionBeginUser;
  PetscCheck(file, PETSC_COMM_WORLD, PETSC_ERR_FILE_OPEN, "Cannot read %s", path);
  PetscCall(PetscOptionsClearValue(NULL, "-sweep_file"));
  PetscCall(PetscOptionsGetAll(NULL, &given));
  while (fscanf(file, "%63s", name) == 1) {
    PetscCall(RunNamed(name, baseline, false, seconds));
    PetscCall(PetscOptionsClear(NULL));
    PetscCall(PetscOptionsInsertString(NULL, given));
  }
  PetscCall(PetscFree(given));
  (void)fclose(file);
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  char      name[64] = "", path[PETSC_MAX_PATH_LEN] = "";
  PetscBool list = PETSC_FALSE, baseline = PETSC_FALSE;
  PetscReal seconds = 0;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  (void)signal(SIGPROF, Hung);
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-sweep_list", &list, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-sweep_baseline", &baseline, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-sweep_run", name, sizeof(name), NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-sweep_file", path, sizeof(path), NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-sweep_seconds", &seconds, NULL));
  for (const Family *family = Families; list && family->name; family++)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "FAMILY %s %s %d\n", family->name, family->kind, family->runs));
  if (*name) PetscCall(RunNamed(name, baseline, true, seconds));
  if (*path) PetscCall(RunFile(path, baseline, seconds));
  PetscCall(PetscFinalize());
  return 0;
}
