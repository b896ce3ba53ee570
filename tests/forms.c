static const char help[] = "Gives the model problem to a TS in each form that PETSc accepts, and prints its distance from the oracle.\n";

#include "cases.h"
#include "grid.h"
#include "model.h"

typedef enum {
  FORM_RHS,
  FORM_IMPLICIT,
  FORM_IMEX,
  FORM_IMEX_HALF, /* no Jacobian of the right-hand side */
  FORM_LINEAR     /* TSComputeRHSFunctionLinear() with a constant matrix */
} Form;

typedef enum {
  JACOBIAN_EXACT,
  JACOBIAN_NONE,
  JACOBIAN_PATTERN, /* a matrix but no callback: colouring */
  JACOBIAN_TWO,     /* a cruder Pmat */
  JACOBIAN_SHELL,   /* a shell Amat and an assembled Pmat */
  JACOBIAN_SHELL_ONLY,
  JACOBIAN_WRONG /* far too stiff */
} JacobianKind;

typedef struct {
  Model    model;
  PetscInt form, jacobian;
  Mat      hidden; /* behind the shell */
} App;

static PetscErrorCode Evaluate(const App *app, PetscReal t, Vec U, Vec Udot, PetscReal stiff, PetscReal mild, Vec F)
{
  PetscScalar u[MAX_POINTS], udot[MAX_POINTS], *f;
  PetscInt    first, end;

  PetscFunctionBeginUser;
  PetscCall(Gather(U, u));
  if (Udot) PetscCall(Gather(Udot, udot));
  PetscCall(VecGetOwnershipRange(F, &first, &end));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = first; i < end; i++)
    f[i - first] = stiff * StiffPart(&app->model, t, i, u, Udot ? udot : NULL) + mild * MildPart(&app->model, t, i, u);
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Fill(const App *app, PetscReal t, const PetscScalar u[], PetscReal shift, PetscReal stiff, PetscReal mild, Mat A)
{
  const Model *m = &app->model;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < m->n; j++) {
      const PetscScalar value = shift * MassEntry(m, i, j) + stiff * StiffnessEntry(m, t, i, j) + mild * MildDerivative(m, i, j, u);

      if (i == j || Stencil(m, Equation(m, i), j, 1, 1, 1) != 0) PetscCall(MatSetValue(A, i, j, value, INSERT_VALUES));
    }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode Differentiate(const App *app, PetscReal t, Vec U, PetscReal shift, PetscReal stiff, PetscReal mild, Mat A, Mat P)
{
  PetscScalar u[MAX_POINTS];
  PetscBool   shell, differenced;

  PetscFunctionBeginUser;
  if (app->jacobian == JACOBIAN_WRONG) stiff *= 1e14;
  PetscCall(Gather(U, u));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATSHELL, &shell));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMFFD, &differenced));
  if (!differenced) PetscCall(Fill(app, t, u, shift, stiff, mild, shell ? app->hidden : A));
  if (P != A) PetscCall(Fill(app, t, u, shift, app->jacobian == JACOBIAN_TWO ? 0.8 * stiff : stiff, mild, P));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  return Evaluate(ctx, t, U, Udot, 1, ((App *)ctx)->form == FORM_IMPLICIT ? -1 : 0, F);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  return Evaluate(ctx, t, U, NULL, ((App *)ctx)->form == FORM_RHS ? -1 : 0, 1, F);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  return Differentiate(ctx, t, U, shift, 1, ((App *)ctx)->form == FORM_IMPLICIT ? -1 : 0, A, P);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  return Differentiate(ctx, t, U, 0, ((App *)ctx)->form == FORM_IMEX ? 0 : -1, 1, A, P);
}

static PetscErrorCode ShellMult(Mat A, Vec x, Vec y)
{
  App *app;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(A, &app));
  PetscCall(MatMult(app->hidden, x, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode ShellDiagonal(Mat A, Vec diagonal)
{
  App *app;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(A, &app));
  PetscCall(MatGetDiagonal(app->hidden, diagonal));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateMatrix(const App *app, Vec u, Mat *A)
{
  const PetscScalar zero[MAX_POINTS] = {0};
  PetscInt          n;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)u), A));
  PetscCall(MatSetSizes(*A, n, n, app->model.n, app->model.n));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatSetUp(*A));
  PetscCall(Fill(app, 0, zero, 0, -1, 0, *A));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetJacobian(TS ts, App *app, Vec u)
{
  Mat      A, P = NULL, G = NULL;
  PetscInt n;
  SNES     snes;

  PetscFunctionBeginUser;
  if (app->jacobian == JACOBIAN_NONE) PetscFunctionReturn(0);
  PetscCall(CreateMatrix(app, u, &A));
  if (app->jacobian == JACOBIAN_TWO || app->jacobian == JACOBIAN_SHELL) PetscCall(CreateMatrix(app, u, &P));
  if (app->jacobian == JACOBIAN_SHELL || app->jacobian == JACOBIAN_SHELL_ONLY) {
    app->hidden = A;
    PetscCall(VecGetLocalSize(u, &n));
    PetscCall(MatCreateShell(PetscObjectComm((PetscObject)u), n, n, app->model.n, app->model.n, app, &A));
    PetscCall(MatShellSetOperation(A, MATOP_MULT, (void *)ShellMult));
    PetscCall(MatShellSetOperation(A, MATOP_GET_DIAGONAL, (void *)ShellDiagonal));
  }
  PetscCall(TSGetSNES(ts, &snes));
  if (app->jacobian == JACOBIAN_PATTERN) PetscCall(SNESSetJacobian(snes, A, A, SNESComputeJacobianDefaultColor, NULL));
  else if (app->form == FORM_LINEAR) PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  else if (app->form == FORM_RHS) PetscCall(TSSetRHSJacobian(ts, A, P ? P : A, RHSJacobian, app));
  else PetscCall(TSSetIJacobian(ts, A, P ? P : A, IJacobian, app));
  if (app->form == FORM_IMEX && app->jacobian == JACOBIAN_EXACT) {
    PetscCall(CreateMatrix(app, u, &G));
    PetscCall(TSSetRHSJacobian(ts, G, G, RHSJacobian, app));
  }
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&G));
  PetscFunctionReturn(0);
}

static PetscErrorCode ShellPCApply(PC pc, Vec x, Vec y)
{
  Mat P;

  PetscFunctionBeginUser;
  PetscCall(PCGetOperators(pc, NULL, &P));
  PetscCall(MatGetDiagonal(P, y));
  PetscCall(VecPointwiseDivide(y, x, y));
  PetscFunctionReturn(0);
}

/* What an application sets in its source, not by options */
static PetscErrorCode SetSolverInCode(TS ts)
{
  char      type[32];
  PetscBool set, split;
  PetscInt  first, end;
  Vec       u;
  SNES      snes;
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-code_ksp", type, sizeof(type), &set));
  if (set) PetscCall(KSPSetType(ksp, type));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-code_pc", type, sizeof(type), &set));
  if (!set) PetscFunctionReturn(0);
  PetscCall(PCSetType(pc, type));
  PetscCall(PCShellSetApply(pc, ShellPCApply));
  PetscCall(PCAlphaCircSetAlpha(pc, 1, (PetscReal[]){1e-3}));
  PetscCall(PetscStrcmp(type, PCFIELDSPLIT, &split));
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  for (PetscInt field = 0; split && field < 2; field++) {
    IS rows;

    PetscCall(ISCreateStride(PetscObjectComm((PetscObject)ts), (end - first + 1 - field) / 2, first + field, 2, &rows));
    PetscCall(PCFieldSplitSetIS(pc, NULL, rows));
    PetscCall(ISDestroy(&rows));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateSolution(MPI_Comm comm, const Model *model, Vec *u)
{
  PetscInt    n = PETSC_DECIDE, N = model->n, bs = 1, first, end, ghost = 0;
  PetscMPIInt rank;
  PetscBool   ghosted;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-mat_block_size", &bs, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ghosted", &ghosted));
  PetscCall(PetscSplitOwnershipBlock(comm, bs, &n, &N));
  if (ghosted) PetscCall(VecCreateGhost(comm, n, N, rank ? 1 : 0, &ghost, u));
  else PetscCall(VecCreateMPI(comm, n, N, u));
  PetscCall(VecSetFromOptions(*u));
  PetscCall(VecGetOwnershipRange(*u, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(*u, i, InitialValue(model, i), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(*u));
  PetscCall(VecAssemblyEnd(*u));
  PetscFunctionReturn(0);
}

static PetscErrorCode CompareWithOracle(TS ts, const Model *model, PetscReal h, Vec u)
{
  PetscScalar expected[MAX_POINTS] = {0};
  PetscInt    nodes, steps;
  PetscReal   error = INFINITY, time;
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCall(TSParaDiagGetNodes(ts, &nodes));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetTime(ts, &time));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  const Tableau tableau = TableauOf(nodes);

  for (PetscInt i = 0; i < model->n; i++) expected[i] = InitialValue(model, i);
  for (PetscInt l = 0; l < steps && !rank; l++) PetscCall(OracleStep(model, &tableau, (PetscReal)l * h, h, expected));
  PetscCallMPI(MPI_Bcast(expected, MAX_POINTS, MPIU_SCALAR, 0, PETSC_COMM_WORLD));
  PetscCall(RelativeError(u, expected, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e steps=%" PetscInt_FMT " time=%.12f\n", (double)error, steps, (double)time));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  const char *const forms[]     = {"rhs", "implicit", "imex", "imex_half", "linear"};
  const char *const jacobians[] = {"exact", "none", "pattern", "two", "shell", "shell_only", "wrong"};
  App               app         = {.form = FORM_IMPLICIT};
  char              prefix[32]  = "";
  Grid              grid;
  PetscReal         h;
  PetscBool         view;
  Vec               u;
  TS                ts;

  PetscFunctionBeginUser;
  PetscCall(ModelFromOptions(&app.model));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-form", forms, 5, &app.form, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-jacobian", jacobians, 7, &app.jacobian, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-prefix", prefix, sizeof(prefix), NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-view", &view));
  PetscCall(GridCreate(&grid));
  PetscCall(CreateSolution(grid.space, &app.model, &u));

  PetscCall(TSCreate(grid.space, &ts));
  if (prefix[0]) PetscCall(TSSetOptionsPrefix(ts, prefix));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSSetSolution(ts, u));
  if (app.form != FORM_RHS && app.form != FORM_LINEAR) PetscCall(TSSetIFunction(ts, NULL, IFunction, &app));
  if (app.form != FORM_IMPLICIT)
    PetscCall(TSSetRHSFunction(ts, NULL, app.form == FORM_LINEAR ? TSComputeRHSFunctionLinear : RHSFunction, &app));
  if (app.form == FORM_LINEAR) app.model.forcing = 0;
  PetscCall(SetJacobian(ts, &app, u));
  PetscCall(TSSetTimeStep(ts, 0.02));
  PetscCall(TSSetMaxSteps(ts, 20));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(SetSolverInCode(ts));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, grid.time));
  PetscCall(TSGetTimeStep(ts, &h));
  PetscCall(TSSolve(ts, u));
  if (view) PetscCall(GridView(&grid, ts));
  PetscCall(CompareWithOracle(ts, &app.model, h, u));

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&app.hidden));
  PetscCall(GridDestroy(&grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
