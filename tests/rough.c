static const char help[] =
    "Gradients and a cost integral whose data are rougher than the state, against RK4 on a grid that holds every kink and jump.\n\
u' = -k(t) u + omega v + p1 c1(t) + p2 c2(t), v' = -omega u - k(t) v, w = u, from u = start + p0, at p = 0. The cost is u(1) + the integral of g(t) w.\n\
  -control, -weight, -rate <flat, hat, box, wave, none>  the shapes of c, g and k   -method <adjoint, forward>   -backward  -arkimex  -constant\n\
  -order <plain, other_type, late_tolerances, fixed_first, fixed_last, loop_twice, early_setup, later_ksp>   -fail <call that fails>\n\
  -fail_in_ksp <solves that a monitor of the KSP ends>   -index_two makes w a force that holds v at zero\n";

#include "cases.h"
#include "grid.h"

#define PARAMETERS 3
#define CELLS      40000
#define MASS       2

enum {
  FLAT,
  HAT,
  BOX,
  WAVE,
  NONE
};
enum {
  PLAIN,
  OTHER_TYPE,
  LATE_TOLERANCES,
  FIXED_FIRST,
  FIXED_LAST,
  LOOP_TWICE,
  EARLY_SETUP,
  LATER_KSP
};

static struct {
  Grid      grid;
  PetscInt  control, weight, rate, order, seed, fail, calls, solves;
  PetscReal k, omega, start;
  PetscBool forward, backward, arkimex, constant, indextwo, armed;
} app;

/* Between 2% and 12% of the span wide, with its corners on the reference's grid */
static PetscReal Shape(PetscInt shape, PetscInt which, PetscReal t)
{
  const unsigned  draw   = (unsigned)(4 * app.seed + which + 1) * 2654435761U;
  const PetscReal centre = (PetscReal)(400 + draw % 3191) / 4000, half = (PetscReal)(41 + (draw >> 16) % 200) / 4000;

  if (shape == WAVE) return PetscSinReal(5 * (t - centre) / half);
  if (shape == HAT) return PetscMax(0, 1 - PetscAbsReal(t - centre) / half);
  return shape == FLAT || (shape == BOX && PetscAbsReal(t - centre) < half);
}

static PetscReal Rate(PetscReal t)
{
  return app.k * (1 + (app.rate == FLAT ? 0 : 3 * Shape(app.rate, 0, t)));
}

/* The sensitivities of u, v and the integral to one parameter */
static void Slope(PetscInt parameter, PetscReal t, const PetscReal y[], PetscReal f[])
{
  f[0] = -Rate(t) * y[0] + app.omega * y[1] + (parameter ? Shape(app.control, parameter, t) : 0);
  f[1] = app.indextwo ? 0 : -app.omega * y[0] - Rate(t) * y[1];
  f[2] = Shape(app.weight, 3, t) * y[0];
}

static void Reference(PetscInt parameter, PetscReal y[3])
{
  const PetscReal h = 1. / CELLS, at[] = {1e-9, 0.5, 0.5, 1 - 1e-9}, weight[] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};

  y[0] = !parameter;
  y[1] = y[2] = 0;
  for (int cell = 0; cell < CELLS; cell++) {
    PetscReal f[3] = {0}, stage[3], sum[3] = {0};

    for (int m = 0; m < 4; m++) {
      for (int i = 0; i < 3; i++) stage[i] = y[i] + h * (m == 3 ? 1 : at[m]) * f[i];
      Slope(parameter, h * (cell + at[m]), stage, f);
      for (int i = 0; i < 3; i++) sum[i] += h * weight[m] * f[i];
    }
    for (int i = 0; i < 3; i++) y[i] += sum[i];
  }
}

static PetscErrorCode Count(void)
{
  PetscFunctionBeginUser;
  PetscCheck(!app.armed || ++app.calls != app.fail, PETSC_COMM_SELF, PETSC_ERR_FILE_READ, "A callback fails");
  PetscFunctionReturn(0);
}

/* Sets this rank's rows of a matrix with three of them. */
static PetscErrorCode Fill(Mat A, PetscInt columns, const PetscScalar values[])
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(Count());
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    PetscCall(MatSetValues(A, 1, &i, columns, (PetscInt[]){0, 1, 2}, values + i * columns, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode Scatter(const PetscScalar values[], Vec X)
{
  PetscScalar *x;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(X, &first, &end));
  PetscCall(VecGetArrayWrite(X, &x));
  for (PetscInt i = first; i < end; i++) x[i - first] = values[i];
  PetscCall(VecRestoreArrayWrite(X, &x));
  PetscFunctionReturn(0);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  PetscScalar u[3], udot[3];

  PetscFunctionBeginUser;
  PetscCall(Gather(U, u));
  PetscCall(Gather(Udot, udot));
  const PetscScalar f[] = {MASS * (udot[0] + Rate(t) * u[0] - app.omega * u[1]),
                           udot[1] + app.omega * u[0] + Rate(t) * u[1] + (app.indextwo ? u[0] - u[2] : 0),
                           app.indextwo ? u[1] : u[2] - u[0]};

  PetscCall(Scatter(f, F));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const PetscReal two = app.indextwo, own = shift + Rate(t);

  return Fill(P, 3, (PetscScalar[]){MASS * own, -MASS * app.omega, 0, app.omega + two, own, -two, two - 1, two, 1 - two});
}

static PetscErrorCode FillSources(PetscReal t, PetscReal factor, Mat A)
{
  return Fill(A, PARAMETERS, (PetscScalar[9]){0, factor * Shape(app.control, 1, t), factor * Shape(app.control, 2, t)});
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, void *ctx)
{
  return FillSources(t, -MASS, A);
}

static PetscErrorCode NoSource(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  return VecZeroEntries(G);
}

static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec U, Mat A, void *ctx)
{
  return FillSources(t, 1, A);
}

static PetscErrorCode Integrand(TS ts, PetscReal t, Vec U, Vec R, void *ctx)
{
  PetscScalar u[3];

  PetscFunctionBeginUser;
  PetscCall(Count());
  PetscCall(Gather(U, u));
  PetscCall(VecSet(R, Shape(app.weight, 3, t) * u[2]));
  PetscFunctionReturn(0);
}

static PetscErrorCode IntegrandJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  return Fill(A, 1, (PetscScalar[]){0, 0, Shape(app.weight, 3, t)});
}

static PetscErrorCode FailingMonitor(KSP ksp, PetscInt iteration, PetscReal norm, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCheck(!app.armed || app.solves-- <= 0, PETSC_COMM_SELF, PETSC_ERR_FILE_READ, "A monitor fails");
  PetscFunctionReturn(0);
}

typedef struct {
  TS  ts;
  Vec u, q, lambda, mu;
  Mat J, Jp, ru, S, Q;
} Objects;

static PetscErrorCode Create(Objects *o)
{
  MPI_Comm comm = app.grid.space;
  TS       quad;
  KSP      ksp;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, 3, 3, 3, NULL, 3, NULL, &o->J));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, 3, PARAMETERS, NULL, &o->Jp));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, 3, PARAMETERS, NULL, &o->S));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, 3, 1, NULL, &o->ru));
  PetscCall(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, PARAMETERS, 1, NULL, &o->Q));
  PetscCall(MatCreateVecs(o->Jp, &o->mu, &o->u));
  PetscCall(VecDuplicate(o->u, &o->lambda));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, 1, &o->q));
  PetscCall(TSCreate(comm, &o->ts));
  PetscCall(TSSetIFunction(o->ts, NULL, Function, NULL));
  PetscCall(TSSetIJacobian(o->ts, o->J, o->J, Jacobian, NULL));
  if (app.constant) PetscCall(FillSources(0, -MASS, o->Jp));
  if (app.arkimex) PetscCall(TSSetRHSFunction(o->ts, NULL, NoSource, NULL));
  PetscCall(app.arkimex ? TSSetRHSJacobianP(o->ts, o->Jp, RHSJacobianP, NULL)
                        : TSSetIJacobianP(o->ts, o->Jp, app.constant ? NULL : JacobianP, NULL));
  PetscCall(TSCreateQuadratureTS(o->ts, (PetscBool)!app.backward, &quad));
  PetscCall(TSSetRHSFunction(quad, NULL, Integrand, NULL));
  PetscCall(TSSetRHSJacobian(quad, o->ru, o->ru, IntegrandJacobian, NULL));
  PetscCall(TSSetSolution(quad, o->q));
  PetscCall(TSSetSolution(o->ts, o->u));
  PetscCall(TSSetExactFinalTime(o->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetMaxSteps(o->ts, 100000));
  PetscCall(app.forward ? TSForwardSetSensitivities(o->ts, PARAMETERS, o->S) : TSSetSaveTrajectory(o->ts));
  PetscCall(app.forward ? TSForwardSetSensitivities(quad, PARAMETERS, o->Q) : TSSetCostGradients(o->ts, 1, &o->lambda, &o->mu));
  PetscCall(TSSetType(o->ts, TSBEULER));
  if (app.order == OTHER_TYPE) PetscCall(TSSetUp(o->ts));
  PetscCall(TSSetType(o->ts, TSPARADIAG));
  PetscCall(TSSetFromOptions(o->ts));
  PetscCall(TSParaDiagSetTimeCommunicator(o->ts, app.grid.time));
  PetscCall(TSParaDiagGetKSP(o->ts, &ksp));
  if (app.solves) PetscCall(KSPMonitorSet(ksp, FailingMonitor, NULL, NULL));
  if (app.order == LATE_TOLERANCES) PetscCall(TSSetUp(o->ts));
  if (app.order == LATE_TOLERANCES) PetscCall(TSSetTolerances(o->ts, 1e-8, NULL, 1e-8, NULL));
  if (app.order == EARLY_SETUP) PetscCall(TSAdjointSetUp(o->ts));
  PetscFunctionReturn(0);
}

/* The algebraic unknown and its sensitivity start at zero, which does not fit. */
static PetscErrorCode Start(Objects *o)
{
  const PetscBool armed = app.armed;

  PetscFunctionBeginUser;
  app.armed = PETSC_FALSE;
  PetscCall(Scatter((PetscScalar[3]){app.start}, o->u));
  PetscCall(Scatter((PetscScalar[3]){1}, o->lambda));
  PetscCall(VecZeroEntries(o->mu));
  PetscCall(VecZeroEntries(o->q));
  PetscCall(Fill(o->S, PARAMETERS, (PetscScalar[9]){1}));
  PetscCall(Fill(o->Q, 1, (PetscScalar[3]){0}));
  PetscCall(TSSetTime(o->ts, 0));
  PetscCall(TSSetStepNumber(o->ts, 0));
  PetscCall(TSSetTimeStep(o->ts, 1. / 64));
  app.armed = armed;
  PetscFunctionReturn(0);
}

static PetscErrorCode Loop(TS ts)
{
  TSTrajectory trajectory;
  PetscInt     steps;
  PetscReal    t;

  PetscFunctionBeginUser;
  PetscCall(TSGetTrajectory(ts, &trajectory));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSAdjointSetSteps(ts, steps));
  for (; steps > 0; steps--) {
    PetscCall(TSTrajectoryGet(trajectory, ts, steps, &t));
    PetscCall(TSAdjointStep(ts));
  }
  PetscFunctionReturn(0);
}

/* Goes on after each error that is planned. */
static PetscErrorCode Resume(PetscErrorCode (*solve)(TS), TS ts, PetscInt *errors)
{
  PetscErrorCode ierr;

  PetscFunctionBeginUser;
  PetscCall(PetscPushErrorHandler(app.fail || app.solves > 0 ? PetscReturnErrorHandler : PetscTraceBackErrorHandler, NULL));
  while ((ierr = solve(ts)) == PETSC_ERR_FILE_READ && *errors < 10) ++*errors;
  PetscCall(PetscPopErrorHandler());
  PetscCall(ierr);
  PetscFunctionReturn(0);
}

static PetscErrorCode Forward(TS ts)
{
  return TSSolve(ts, NULL);
}

static PetscErrorCode Solve(Objects *o, PetscReal end, PetscInt *rounds, PetscInt *errors)
{
  TSAdapt adapt;
  SNES    snes;
  KSP     ksp;

  PetscFunctionBeginUser;
  PetscCall(Start(o));
  PetscCall(TSGetAdapt(o->ts, &adapt));
  for (int half = app.order == FIXED_FIRST || app.order == FIXED_LAST ? 0 : 2; half < 2; half++) {
    PetscCall(TSAdaptSetType(adapt, half == (app.order == FIXED_LAST) ? TSADAPTNONE : TSADAPTBASIC));
    PetscCall(TSSetTimeStep(o->ts, 1. / 64));
    PetscCall(TSSetMaxTime(o->ts, end / 2));
    if (!half) PetscCall(Forward(o->ts));
  }
  if (app.order == LATER_KSP) {
    PetscCall(TSSetMaxTime(o->ts, end / 2));
    PetscCall(Forward(o->ts));
    PetscCall(TSGetSNES(o->ts, &snes));
    PetscCall(SNESGetKSP(snes, &ksp));
    PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, 7));
  }
  PetscCall(TSSetMaxTime(o->ts, end));
  app.armed = app.forward;
  PetscCall(Resume(Forward, o->ts, errors));
  app.armed = PETSC_TRUE;
  if (!app.forward) PetscCall(Resume(app.order == LOOP_TWICE ? Loop : TSAdjointSolve, o->ts, errors));
  PetscCall(TSGetKSPIterations(o->ts, rounds));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadOptions(void)
{
  const char *const shapes[] = {"flat", "hat", "box", "wave", "none"};
  const char *const orders[] = {"plain",      "other_type", "late_tolerances", "fixed_first",
                                "fixed_last", "loop_twice", "early_setup",     "later_ksp"};
  PetscInt          method   = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscMemzero(&app, sizeof(app)));
  app.k = app.start = 1;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-control", shapes, 5, &app.control, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-weight", shapes, 5, &app.weight, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-rate", shapes, 5, &app.rate, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-order", orders, PETSC_STATIC_ARRAY_LENGTH(orders), &app.order, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-method", (const char *[]){"adjoint", "forward"}, 2, &method, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &app.seed, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-fail", &app.fail, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-fail_in_ksp", &app.solves, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-index_two", &app.indextwo));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-k", &app.k, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-omega", &app.omega, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-start", &app.start, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-backward", &app.backward));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-arkimex", &app.arkimex));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-constant", &app.constant));
  app.forward = (PetscBool)method;
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  Objects     o = {0};
  PetscScalar gradient[PARAMETERS], part[3], integral;
  KSP         ksp;
  PetscInt    maxit;
  PetscReal   rtol, y[3], error = 0;
  PetscInt    rounds, errors = 0;

  PetscFunctionBeginUser;
  PetscCall(ReadOptions());
  PetscCall(GridCreate(&app.grid));
  PetscCall(Create(&o));
  if (app.order == LOOP_TWICE) PetscCall(Solve(&o, 2, &rounds, &errors));
  PetscCall(Solve(&o, 1, &rounds, &errors));
  if (app.forward) PetscCall(MatGetColumnVector(o.Q, o.mu, 0));
  if (app.forward) PetscCall(MatMultTransposeAdd(o.S, o.lambda, o.mu, o.mu));
  PetscCall(Gather(o.mu, gradient));
  PetscCall(Gather(o.lambda, part));
  if (!app.forward) gradient[0] += part[0];
  PetscCall(VecSum(o.q, &integral));
  for (PetscInt j = 0; j < PARAMETERS; j++) {
    Reference(j, y);
    const PetscReal off =
        PetscAbsScalar(gradient[j] - y[0] - y[2]) + (j ? 0 : PetscAbsScalar(integral - app.start * y[2]) / PetscMax(app.start, 1));

    error = off <= error ? error : off < INFINITY ? off : INFINITY;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &error, 1, MPIU_REAL, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e rounds=%" PetscInt_FMT " failures=%" PetscInt_FMT "\n", (double)error, rounds,
                        errors));
  PetscCall(TSParaDiagGetKSP(o.ts, &ksp));
  PetscCall(KSPGetTolerances(ksp, &rtol, NULL, NULL, &maxit));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "ksp_rtol=%g ksp_max_it=%" PetscInt_FMT "\n", (double)rtol, maxit));
  PetscCall(TSDestroy(&o.ts));
  for (int k = 0; k < 4; k++) PetscCall(VecDestroy((Vec *[]){&o.u, &o.q, &o.lambda, &o.mu}[k]));
  for (int k = 0; k < 5; k++) PetscCall(MatDestroy((Mat *[]){&o.J, &o.Jp, &o.ru, &o.S, &o.Q}[k]));
  PetscCall(GridDestroy(&app.grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
