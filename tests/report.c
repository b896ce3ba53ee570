static const char help[] = "Solves u' = -u with a report, and upsets the run: -fail in a callback, or -remove the report's folder.\n";

#include "cases.h"

#define OWN_FLOPS 1e12 /* of the application between its solves, which belong to no phase */

typedef struct {
  PetscInt calls, failing;
} App;

static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  App *app = ctx;

  PetscFunctionBeginUser;
  PetscCheck(++app->calls != app->failing, PETSC_COMM_SELF, PETSC_ERR_USER, "The callback gives up");
  PetscCall(VecAXPBY(f, -1, 0, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(MatShift(P, -1));
  PetscFunctionReturn(0);
}

/* Keeps the first message, as an application's own handler might. */
static PetscErrorCode Remember(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                               const char *message, void *ctx)
{
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(ctx, PETSC_MAX_PATH_LEN, "%s", message);
  return code;
}

static PetscErrorCode CreateTS(App *app, TS *ts)
{
  Mat A;
  Vec u;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, 3, 3, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, &A));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(VecSet(u, 1));
  PetscCall(MatDiagonalSet(A, u, INSERT_VALUES));
  PetscCall(TSCreate(PETSC_COMM_WORLD, ts));
  PetscCall(TSSetType(*ts, TSPARADIAG));
  PetscCall(TSSetSolution(*ts, u));
  PetscCall(TSSetRHSFunction(*ts, NULL, Function, app));
  PetscCall(TSSetRHSJacobian(*ts, A, A, Jacobian, NULL));
  PetscCall(TSSetMaxSteps(*ts, 8));
  PetscCall(TSSetExactFinalTime(*ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSParaDiagSetWindow(*ts, 4));
  PetscCall(TSSetFromOptions(*ts));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(0);
}

/* An error leaves PETSc's own objects locked, so the TS that met it is abandoned, as is all that it holds. */
static PetscErrorCode FailOnce(App *app)
{
  char           message[PETSC_MAX_PATH_LEN] = "";
  PetscErrorCode ierr;
  TS             ts;

  PetscFunctionBeginUser;
  PetscCall(CreateTS(app, &ts));
  PetscCall(PetscPushErrorHandler(Remember, message));
  ierr = TSSolve(ts, NULL);
  PetscCall(PetscPopErrorHandler());
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "caught=%d: %s\n", (int)(ierr == PETSC_ERR_USER), message));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  char           folder[PETSC_MAX_PATH_LEN], message[PETSC_MAX_PATH_LEN] = "";
  App            app = {0, 0};
  PetscBool      removing;
  PetscMPIInt    rank;
  PetscErrorCode ierr;
  TS             ts;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-fail", &app.failing, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-remove", folder, sizeof(folder), &removing));
  if (app.failing) PetscCall(FailOnce(&app));
  PetscCall(CreateTS(&app, &ts));
  PetscCall(TSSolve(ts, NULL));
  PetscCall(PetscLogFlops(OWN_FLOPS));
  if (removing && !rank) PetscCall(PetscRMTree(folder));
  PetscCall(PetscPushErrorHandler(Remember, message));
  ierr = TSReset(ts);
  PetscCall(PetscPopErrorHandler());
  if (ierr) PetscCall(PetscSynchronizedPrintf(PETSC_COMM_WORLD, "rank %d: %s\n", rank, message));
  PetscCall(PetscSynchronizedFlush(PETSC_COMM_WORLD, PETSC_STDOUT));
  if (!ierr) PetscCall(TSDestroy(&ts));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
