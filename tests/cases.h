/* The main program of every test. A case fails if it leaves an option unused, or if it takes no step and is not given -no_step. */
#pragma once

#include <paradiag.h>

static PetscInt casesteps;

static inline PetscErrorCode CountedSolve(TS ts, Vec u)
{
  PetscInt before, after;

  PetscFunctionBeginUser;
  PetscCall(TSGetStepNumber(ts, &before));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetStepNumber(ts, &after));
  casesteps += PetscMax(after - before, 0);
  PetscFunctionReturn(0);
}

static inline PetscErrorCode CountedStep(TS ts)
{
  PetscInt before, after;

  PetscFunctionBeginUser;
  PetscCall(TSGetStepNumber(ts, &before));
  PetscCall(TSStep(ts));
  PetscCall(TSGetStepNumber(ts, &after));
  casesteps += PetscMax(after - before, 0);
  PetscFunctionReturn(0);
}

/* A monitor would count too, but the stepper would see it and work differently. */
#define TSSolve CountedSolve
#define TSStep  CountedStep

static inline PetscErrorCode RunCase(PetscErrorCode (*run)(void))
{
  PetscBool nostep;

  PetscFunctionBeginUser;
  casesteps = 0;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-no_step", &nostep));
  PetscCall(run());
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &casesteps, 1, MPIU_INT, MPI_MAX, PETSC_COMM_WORLD));
  PetscCheck(casesteps || nostep, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The case took no step: give -no_step if it is meant to");
  PetscCheck(!casesteps || !nostep, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The case took a step in spite of -no_step");
  PetscFunctionReturn(0);
}

/* -ignored a,b says that the options -a and -b must stay unused, and no other. */
static inline PetscErrorCode CheckOptionsUsed(PetscOptions options)
{
  char     *ignored[8];
  PetscInt  count = 8, unused;
  PetscBool used;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetStringArray(options, NULL, "-ignored", ignored, &count, NULL));
  for (PetscInt i = 0; i < count; i++) {
    PetscCall(PetscOptionsUsed(options, ignored[i], &used));
    PetscCheck(!used, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The case used -%s in spite of -ignored", ignored[i]);
    PetscCall(PetscFree(ignored[i]));
  }
  PetscCall(PetscOptionsAllUsed(options, &unused));
  PetscCallMPI(MPI_Bcast(&unused, 1, MPIU_INT, 0, PETSC_COMM_WORLD)); /* as -options_left, go by the first rank */
  if (unused != count) PetscCall(PetscOptionsLeft(options));
  PetscCheck(unused == count, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The case left an option unused");
  PetscFunctionReturn(0);
}

static inline PetscErrorCode RunWithOptions(PetscErrorCode (*run)(void), const char line[])
{
  PetscOptions options;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsInsertString(options, line));
  PetscCall(PetscOptionsPush(options));
  PetscCall(RunCase(run));
  PetscCall(CheckOptionsUsed(options));
  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&options));
  PetscFunctionReturn(0);
}

/* Runs one case with the command line; or, with -cases FOLDER, one for each line of options that arrives in FOLDER/<rank>. Each rank has
   a pipe of its own, since it would spin while it waited for a broadcast. */
static inline PetscErrorCode RunCases(PetscErrorCode (*run)(void))
{
  char        folder[PETSC_MAX_PATH_LEN], path[PETSC_MAX_PATH_LEN], line[4096];
  PetscMPIInt rank;
  PetscBool   listed;
  FILE       *file;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-cases", folder, sizeof(folder), &listed));
  if (!listed) PetscCall(RunCase(run));
  if (!listed) PetscFunctionReturn(0);
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscSNPrintf(path, sizeof(path), "%s/%d", folder, rank));
  file = fopen(path, "r");
  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot open %s", path);
  while (fgets(line, sizeof(line), file)) {
    line[strcspn(line, "\n")] = 0;
    PetscCall(RunWithOptions(run, line));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "END OF CASE\n"));
  }
  PetscCheck(!fclose(file), PETSC_COMM_SELF, PETSC_ERR_FILE_READ, "Cannot close %s", path);
  PetscFunctionReturn(0);
}

static inline int Main(int argc, char **argv, const char help[], PetscErrorCode (*run)(void))
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(ParaDiagInitializePackage());
  PetscCall(RunCases(run));
  PetscCall(PetscFinalize());
  return 0;
}
