/* The main program of every test. */
#pragma once

#include <paradiag.h>

/* Runs a case for each line of the file after -cases, with that line as its options; or one case, with the command line. */
static inline PetscErrorCode RunCases(PetscErrorCode (*run)(void))
{
  char      path[PETSC_MAX_PATH_LEN], line[2048];
  PetscBool listed;
  FILE     *file;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-cases", path, sizeof(path), &listed));
  if (!listed) PetscCall(run());
  if (!listed) PetscFunctionReturn(0);
  file = fopen(path, "r");
  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot open %s", path);
  while (fgets(line, sizeof(line), file)) {
    PetscOptions options;

    line[strcspn(line, "\n")] = 0;
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "CASE %s\n", line));
    PetscCall(PetscOptionsCreate(&options));
    PetscCall(PetscOptionsInsertString(options, line));
    PetscCall(PetscOptionsPush(options));
    PetscCall(run());
    PetscCall(PetscOptionsPop());
    PetscCall(PetscOptionsDestroy(&options));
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
