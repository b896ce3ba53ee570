static const char help[] =
    "Sensitivities against central differences of the discrete costs, for m u' + K u + c p0 u^3 = p1 sin(t + i) with m = 1 + i/n + p2 u^2.\n\
  -form <rhs, implicit, imex, dae>  -method <adjoint, forward, hessian, hessian_start>  -integral <none, forward, backward>\n";

#include "cases.h"
#include "grid.h"

#define COSTS      2
#define PARAMETERS 3
#define EVENT      0.37

#if defined(PETSC_USE_COMPLEX)
  #define TWIST (1 + 0.2 * PETSC_i)
#else
  #define TWIST 1
#endif

enum {
  RHS,
  IMPLICIT,
  IMEX,
  DAE
};
enum {
  ADJOINT,
  FORWARD,
  HESSIAN,
  HESSIAN_START
};

static struct {
  Grid        grid;
  PetscInt    n, form, method, integral, first, end;
  PetscReal   cubic;
  PetscBool   event, observe, pieces, loop, nojacobian;
  PetscScalar p[PARAMETERS], *u, *v, observed; /* the planes are whole vectors */
} app;

static PetscScalar Random(PetscInt k)
{
  return PetscSinReal((PetscReal)(1 + 37 * k * k % 101)) * TWIST;
}

static PetscScalar Coupling(PetscInt offset)
{
  return (offset < 0 ? -3 : offset > 0 ? -1 : 4.5) * TWIST;
}

static PetscScalar Mass(PetscInt i)
{
  return app.form == RHS ? 1 : app.form == DAE && i % 3 == 2 ? 0 : 1 + (PetscReal)i / (PetscReal)app.n + app.p[2] * app.u[i] * app.u[i];
}

static PetscReal Varies(PetscInt i)
{
  return app.form != RHS && Mass(i) != 0;
}

/* The factors of the slope and coupling terms, and of the reaction and source, in the implicit or the explicit function */
static void Shares(PetscBool explicit, PetscReal *linear, PetscReal *local)
{
  *linear = explicit ? -(app.form == RHS) : 1;
  *local  = explicit ? -1 : app.form != IMEX;
}

static PetscErrorCode Read(Vec U, Vec V)
{
  PetscFunctionBeginUser;
  PetscCall(Gather(U, app.u));
  PetscCall(V ? Gather(V, app.v) : PetscArrayzero(app.v, app.n));
  PetscFunctionReturn(0);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec V, Vec F, void *ctx)
{
  PetscReal    linear, local;
  PetscScalar *f;

  PetscFunctionBeginUser;
  Shares(V ? PETSC_FALSE : PETSC_TRUE, &linear, &local);
  PetscCall(Read(U, V));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = app.first; i < app.end; i++) {
    f[i - app.first] =
        Mass(i) * app.v[i] + local * (app.cubic * app.p[0] * app.u[i] * app.u[i] * app.u[i] - app.p[1] * PetscSinReal(t + (PetscReal)i));
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, app.n); j++) f[i - app.first] += linear * Coupling(j - i) * app.u[j];
  }
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Vec V, PetscReal shift, Mat A, Mat P, void *ctx)
{
  PetscReal linear, local;

  PetscFunctionBeginUser;
  Shares(V ? PETSC_FALSE : PETSC_TRUE, &linear, &local);
  PetscCall(Read(U, V));
  for (PetscInt i = app.first; i < app.end; i++) {
    const PetscScalar own =
        shift * Mass(i) + Varies(i) * 2 * app.p[2] * app.u[i] * app.v[i] + local * 3 * app.cubic * app.p[0] * app.u[i] * app.u[i];

    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, app.n); j++)
      PetscCall(MatSetValue(P, i, j, linear * Coupling(j - i) + (j == i ? own : 0), INSERT_VALUES));
  }
  PetscCall(Assemble(P));
  PetscFunctionReturn(0);
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec U, Vec V, PetscReal shift, Mat A, void *ctx)
{
  PetscReal linear, local;

  PetscFunctionBeginUser;
  Shares(V ? PETSC_FALSE : PETSC_TRUE, &linear, &local);
  PetscCall(Read(U, V));
  for (PetscInt i = app.first; i < app.end; i++) {
    const PetscScalar u     = app.u[i],
                      row[] = {local * app.cubic * u * u * u, -local * PetscSinReal(t + (PetscReal)i), Varies(i) * u * u * app.v[i]};

    PetscCall(MatSetValues(A, 1, &i, PARAMETERS, (PetscInt[]){0, 1, 2}, row, INSERT_VALUES));
  }
  PetscCall(Assemble(A));
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  return Function(ts, t, U, NULL, F, ctx);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  return Jacobian(ts, t, U, NULL, 0, A, P, ctx);
}

static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec U, Mat A, void *ctx)
{
  return JacobianP(ts, t, U, NULL, 0, A, ctx);
}

/* Of the reaction in a right-hand side. The sizes of the vectors tell which of the four products is meant. */
static PetscErrorCode Hessian(TS ts, PetscReal t, Vec U, Vec *left, Vec right, Vec *products, void *ctx)
{
  PetscScalar y[64], r[64];
  PetscInt    rows, columns;

  PetscFunctionBeginUser;
  PetscCall(Read(U, NULL));
  PetscCall(VecGetSize(products[0], &rows));
  PetscCall(VecGetSize(right, &columns));
  PetscCall(Gather(right, r));
  for (int c = 0; c < COSTS; c++) {
    PetscCall(Gather(left[c], y));
    PetscCall(VecZeroEntries(products[c]));
    for (PetscInt i = app.first; i < app.end; i++) {
      const PetscScalar second = rows == columns ? 6 * app.p[0] * app.u[i] : 3 * app.u[i] * app.u[i];

      PetscCall(VecSetValue(products[c], rows == app.n ? i : 0, -app.cubic * y[i] * second * r[columns == app.n ? i : 0], ADD_VALUES));
    }
    PetscCall(VecAssemblyBegin(products[c]));
    PetscCall(VecAssemblyEnd(products[c]));
  }
  PetscFunctionReturn(0);
}

/* Cost c integrates cos(t) p_c u_c^2. */
static PetscErrorCode Integrand(TS ts, PetscReal t, Vec U, Vec R, void *ctx)
{
  PetscScalar *r;

  PetscFunctionBeginUser;
  PetscCall(Read(U, NULL));
  PetscCall(VecGetArray(R, &r));
  for (int c = 0; c < COSTS; c++) r[c] = PetscCosReal(t) * app.p[c] * app.u[c] * app.u[c];
  PetscCall(VecRestoreArray(R, &r));
  PetscFunctionReturn(0);
}

static PetscErrorCode IntegrandJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat forstate, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(Read(U, NULL));
  for (int c = 0; c < COSTS; c++)
    PetscCall(MatSetValue(A, c, c, PetscCosReal(t) * app.u[c] * (forstate ? 2 * app.p[c] : app.u[c]), INSERT_VALUES));
  PetscCall(Assemble(A));
  PetscFunctionReturn(0);
}

static PetscErrorCode IntegrandJacobianP(TS ts, PetscReal t, Vec U, Mat A, void *ctx)
{
  return IntegrandJacobian(ts, t, U, A, NULL, ctx);
}

#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscScalar Indicator;
#else
typedef PetscReal Indicator;
#endif

static PetscErrorCode Clock(TS ts, PetscReal t, Vec U, Indicator *value, void *ctx)
{
  *value = t - EVENT;
  return 0;
}

static PetscErrorCode Halve(TS ts, PetscInt count, PetscInt events[], PetscReal t, Vec U, PetscBool forwards, void *ctx)
{
  Vec *lambda;
  Mat  S;

  PetscFunctionBeginUser;
  PetscCall(TSGetCostGradients(ts, NULL, &lambda, NULL));
  PetscCall(TSForwardGetSensitivities(ts, NULL, &S));
  if (forwards) PetscCall(VecScale(U, 0.5));
  if (forwards && S) PetscCall(MatScale(S, 0.5));
  for (int c = 0; c < COSTS && !forwards; c++) PetscCall(VecScale(lambda[c], 0.5));
  PetscFunctionReturn(0);
}

/* The first cost also has half the square of the solution after every step. */
static PetscErrorCode Observe(TS ts, PetscInt step, PetscReal t, Vec U, void *ctx)
{
  PetscScalar square;

  PetscFunctionBeginUser;
  PetscCall(VecTDot(U, U, &square));
  if (step) app.observed += square / 2;
  PetscFunctionReturn(0);
}

static PetscErrorCode ObserveBack(TS ts, PetscInt step, PetscReal t, Vec U, PetscInt count, Vec *lambda, Vec *mu, void *ctx)
{
  return step ? VecAXPY(lambda[0], 1, U) : 0;
}

typedef struct {
  TS  ts;
  Vec u, du, dp, lambda[COSTS], mu[COSTS], lambda2[COSTS], mu2[COSTS], work[2][COSTS];
  Mat J[2], Jp[2], ru, rp, S, Q;
} Objects;

static PetscErrorCode CreateObjects(Objects *o)
{
  MPI_Comm comm = app.grid.space;

  PetscFunctionBeginUser;
  for (int k = 0; k < 2; k++) {
    PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, app.n, app.n, 3, NULL, 2, NULL, &o->J[k]));
    PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, app.n, PARAMETERS, NULL, &o->Jp[k]));
  }
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, app.n, COSTS, NULL, &o->ru));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, PARAMETERS, COSTS, NULL, &o->rp));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, app.n, PARAMETERS, NULL, &o->S));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, PARAMETERS, COSTS, NULL, &o->Q));
  PetscCall(MatCreateVecs(o->Jp[0], &o->dp, &o->du));
  PetscCall(VecDuplicate(o->du, &o->u));
  PetscCall(VecGetOwnershipRange(o->u, &app.first, &app.end));
  for (int c = 0; c < COSTS; c++) {
    PetscCall(MatCreateVecs(o->Jp[0], &o->mu[c], &o->lambda[c]));
    PetscCall(MatCreateVecs(o->Jp[0], &o->mu2[c], &o->lambda2[c]));
    PetscCall(MatCreateVecs(o->Jp[0], &o->work[1][c], &o->work[0][c]));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode DestroyObjects(Objects *o)
{
  Vec *const vectors[]  = {&o->u, &o->du, &o->dp};
  Vec *const lists[]    = {o->lambda, o->mu, o->lambda2, o->mu2, o->work[0], o->work[1]};
  Mat *const matrices[] = {&o->J[0], &o->J[1], &o->Jp[0], &o->Jp[1], &o->ru, &o->rp, &o->S, &o->Q};

  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&o->ts));
  for (int k = 0; k < 3; k++) PetscCall(VecDestroy(vectors[k]));
  for (int k = 0; k < 6 * COSTS; k++) PetscCall(VecDestroy(&lists[k / COSTS][k % COSTS]));
  for (int k = 0; k < 8; k++) PetscCall(MatDestroy(matrices[k]));
  PetscFunctionReturn(0);
}

static PetscErrorCode Fill(Vec x, PetscReal factor, PetscInt seed)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayWrite(x, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = factor * Random(seed + i);
  PetscCall(VecRestoreArrayWrite(x, &values));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateTS(Objects *o)
{
  TS ts, quad;

  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&o->ts));
  PetscCall(TSCreate(app.grid.space, &ts));
  o->ts = ts;
  PetscCall(TSSetType(ts, TSPARADIAG));
  if (app.form != RHS) PetscCall(TSSetIFunction(ts, NULL, Function, NULL));
  if (app.form != RHS && !app.nojacobian) PetscCall(TSSetIJacobian(ts, o->J[0], o->J[0], Jacobian, NULL));
  if (app.form != RHS) PetscCall(TSSetIJacobianP(ts, o->Jp[0], JacobianP, NULL));
  if (app.form == RHS || app.form == IMEX) {
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, NULL));
    if (!app.nojacobian) PetscCall(TSSetRHSJacobian(ts, o->J[1], o->J[1], RHSJacobian, NULL));
    PetscCall(TSSetRHSJacobianP(ts, o->Jp[1], RHSJacobianP, NULL));
  }
  PetscCall(TSSetCostGradients(ts, COSTS, o->lambda, app.method == HESSIAN_START ? NULL : o->mu));
  if (app.integral) {
    PetscCall(TSCreateQuadratureTS(ts, (PetscBool)(app.integral == 1), &quad));
    PetscCall(TSSetRHSFunction(quad, NULL, Integrand, NULL));
    PetscCall(TSSetRHSJacobian(quad, o->ru, o->ru, IntegrandJacobian, NULL));
    PetscCall(TSSetRHSJacobianP(quad, o->rp, IntegrandJacobianP, NULL));
  }
  if (app.event) PetscCall(TSSetEventHandler(ts, 1, (PetscInt[]){0}, (PetscBool[]){PETSC_FALSE}, Clock, Halve, NULL));
  if (app.observe) PetscCall(TSMonitorSet(ts, Observe, NULL, NULL));
  if (app.observe) PetscCall(TSAdjointMonitorSet(ts, ObserveBack, NULL, NULL));
  PetscCall(TSSetTimeStep(ts, 1. / 32));
  PetscCall(TSSetMaxTime(ts, 21. / 32));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (app.method != FORWARD) PetscCall(TSSetSaveTrajectory(ts));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, app.grid.time));
  PetscFunctionReturn(0);
}

static PetscErrorCode StepBack(Objects *o)
{
  TSTrajectory trajectory;
  PetscInt     steps;
  PetscReal    t;

  PetscFunctionBeginUser;
  PetscCall(TSGetStepNumber(o->ts, &steps));
  PetscCall(TSGetTrajectory(o->ts, &trajectory));
  if (app.pieces || app.loop) PetscCall(TSAdjointSetSteps(o->ts, app.loop ? steps : 7));
  if (app.pieces) PetscCall(TSAdjointSolve(o->ts));
  for (PetscInt step = steps; app.loop && step > 0; step--) { /* as a program does that adds to the gradients between the steps */
    PetscCall(TSTrajectoryGet(trajectory, o->ts, step, &t));
    PetscCall(VecScale(o->lambda[0], -1));
    PetscCall(VecScale(o->lambda[0], -1));
    PetscCall(TSAdjointStep(o->ts));
  }
  if (!app.loop) PetscCall(TSAdjointSolve(o->ts));
  PetscFunctionReturn(0);
}

typedef struct {
  PetscScalar cost[COSTS], slope[COSTS], curvature[COSTS]; /* along the direction */
  PetscInt    rounds[2];
} Outcome;

static PetscErrorCode SlopesOfTangent(Objects *o, Outcome *out)
{
  PetscScalar part;

  PetscFunctionBeginUser;
  PetscCall(MatMult(o->S, o->dp, o->work[0][0]));
  for (int c = 0; c < COSTS; c++) {
    PetscCall(VecTDot(o->lambda[c], o->work[0][0], &out->slope[c]));
    PetscCall(MatGetColumnVector(o->Q, o->mu[c], c));
    PetscCall(VecTDot(o->mu[c], o->dp, &part));
    out->slope[c] += part;
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode AlongDirection(Objects *o, Vec lambda[], Vec mu[], PetscScalar slope[])
{
  PetscScalar part;

  PetscFunctionBeginUser;
  for (int c = 0; c < COSTS; c++) {
    PetscCall(VecTDot(lambda[c], o->du, &slope[c]));
    PetscCall(VecTDot(mu[c], o->dp, &part));
    slope[c] += part;
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode StartTangent(Objects *o)
{
  TS quad;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(o->S));
  PetscCall(MatZeroEntries(o->Q));
  PetscCall(Gather(o->du, app.u));
  for (PetscInt i = app.first; i < app.end; i++) PetscCall(MatSetValue(o->S, i, 0, app.u[i] / Random(50), INSERT_VALUES));
  PetscCall(Assemble(o->S));
  PetscCall(Assemble(o->Q));
  PetscCall(TSForwardSetSensitivities(o->ts, PARAMETERS, o->S));
  PetscCall(TSGetQuadratureTS(o->ts, NULL, &quad));
  if (quad) PetscCall(TSForwardSetSensitivities(quad, PARAMETERS, o->Q));
  PetscFunctionReturn(0);
}

/* Cost c ends with the sum of w u^2 / 2, with weights of its own. */
static PetscErrorCode Evaluate(Objects *o, PetscReal distance, Outcome *out)
{
  const PetscBool    second = (PetscBool)(app.method >= HESSIAN), start = (PetscBool)(app.method == HESSIAN_START);
  const PetscScalar *integrals;
  Vec                q;
  Mat                S;

  PetscFunctionBeginUser;
  PetscCall(Fill(o->du, app.method != HESSIAN, 20));
  PetscCall(Fill(o->dp, !start, 50));
  for (int k = 0; k < PARAMETERS; k++) app.p[k] = (k < 2 ? 1 : app.cubic / 2) + !start * distance * Random(50 + k);
  PetscCall(Fill(o->u, 1, 0));
  PetscCall(VecAXPY(o->u, distance, o->du));
  PetscCall(CreateTS(o));
  PetscCall(TSSetSolution(o->ts, o->u));
  if (app.method == FORWARD) PetscCall(StartTangent(o));
  if (second) {
    PetscCall(TSSetRHSHessianProduct(o->ts, o->work[0], Hessian, o->work[0], Hessian, o->work[1], Hessian, NULL, NULL, NULL));
    PetscCall(TSSetCostHessianProducts(o->ts, COSTS, o->lambda2, start ? NULL : o->mu2, start ? o->du : o->dp));
    PetscCall(TSAdjointSetForward(o->ts, NULL));
  }
  app.observed = 0;
  PetscCall(TSSolve(o->ts, o->u));
  PetscCall(TSGetKSPIterations(o->ts, &out->rounds[0]));
  PetscCall(TSForwardGetSensitivities(o->ts, NULL, &S));
  for (int c = 0; c < COSTS; c++) {
    PetscCall(Fill(o->lambda2[c], 1, 70 + c));
    PetscCall(VecPointwiseMult(o->lambda[c], o->lambda2[c], o->u));
    PetscCall(VecTDot(o->lambda[c], o->u, &out->cost[c]));
    out->cost[c] = out->cost[c] / 2 + (c ? 0 : app.observed);
    PetscCall(VecZeroEntries(o->mu[c]));
    PetscCall(VecZeroEntries(o->mu2[c]));
    if (second) PetscCall(MatGetColumnVector(S, o->work[0][0], 0));
    if (second) PetscCall(VecPointwiseMult(o->lambda2[c], o->lambda2[c], o->work[0][0]));
  }
  PetscCall(app.method == FORWARD ? SlopesOfTangent(o, out) : StepBack(o));
  PetscCall(TSGetKSPIterations(o->ts, &out->rounds[1]));
  if (app.method != FORWARD) PetscCall(AlongDirection(o, o->lambda, o->mu, out->slope));
  PetscCall(AlongDirection(o, o->lambda2, o->mu2, out->curvature));
  if (!app.integral) PetscFunctionReturn(0);
  PetscCall(TSGetCostIntegral(o->ts, &q));
  PetscCall(VecGetArrayRead(q, &integrals));
  for (int c = 0; c < COSTS; c++) out->cost[c] += integrals[c];
  PetscCall(VecRestoreArrayRead(q, &integrals));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  const PetscReal distance = 3e-5;
  PetscReal       error    = 0;
  Objects         o        = {0};
  Outcome         ends[2] = {0}, middle = {0};

  PetscFunctionBeginUser;
  PetscCall(PetscMemzero(&app, sizeof(app)));
  app.n     = 7;
  app.cubic = 1;
  PetscCall(GridCreate(&app.grid));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &app.n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-cubic", &app.cubic, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-form", (const char *[]){"rhs", "implicit", "imex", "dae"}, 4, &app.form, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-method", (const char *[]){"adjoint", "forward", "hessian", "hessian_start"}, 4, &app.method,
                                 NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-integral", (const char *[]){"none", "forward", "backward"}, 3, &app.integral, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-event", &app.event));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-observe", &app.observe));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-pieces", &app.pieces));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-loop", &app.loop));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-no_jacobian", &app.nojacobian));
  PetscCall(PetscMalloc2(app.n, &app.u, app.n, &app.v));
  PetscCall(CreateObjects(&o));
  for (int k = 0; k < 2; k++) PetscCall(Evaluate(&o, k ? distance : -distance, &ends[k]));
  PetscCall(Evaluate(&o, 0, &middle));
  for (int k = 0; k < (app.method >= HESSIAN ? 2 : 1) * COSTS; k++) {
    const int         c        = k % COSTS;
    const PetscScalar expected = (k < COSTS ? ends[1].cost[c] - ends[0].cost[c] : ends[1].slope[c] - ends[0].slope[c]) / (2 * distance);
    const PetscReal   off      = PetscAbsScalar((k < COSTS ? middle.slope[c] : middle.curvature[c]) / expected - 1);

    error = off <= error ? error : off < INFINITY ? off : INFINITY;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &error, 1, MPIU_REAL, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(GridView(&app.grid, o.ts));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e forwards=%" PetscInt_FMT " backwards=%g\n", (double)error, middle.rounds[0],
                        (double)middle.rounds[1] / COSTS));
  PetscCall(DestroyObjects(&o));
  PetscCall(PetscFree2(app.u, app.v));
  PetscCall(GridDestroy(&app.grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
