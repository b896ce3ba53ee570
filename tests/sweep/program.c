#include "program.h"
#include <petscdmda.h>

#define MAX_CALLS      2000000 /* most runs make some thousands */
#define BASELINE_CALLS 200000  /* the baseline makes only a few calls in a step */

PetscErrorCode ProgramEnter(Program *p, Callback callback, PetscReal t)
{
  const long call = ++p->calls[callback];

  PetscFunctionBeginUser;
  if (call > p->max_calls) {
    fprintf(stderr, "HUNG after %ld calls, at %g of the span\n", p->max_calls, t / p->draw->span);
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  if (callback != p->draw->faulty) PetscFunctionReturn(0);
  if (call == p->fail_call || (p->draw->family->task == TASK_ERROR && p->raised && p->fail_call) || t > p->fail_time) {
    p->raised = true;
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER, "The sweep raises this error on purpose");
  }
  PetscFunctionReturn(0);
}

PetscErrorCode ProgramGather(const Program *p, Vec V, double values[])
{
  const PetscScalar *v;
  PetscMPIInt        ranks;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  if (ranks > 1) PetscCall(PetscArrayzero(values, p->size));
  PetscCall(VecGetArrayRead(V, &v));
  for (PetscInt i = p->first; i < p->last; i++) values[i] = PetscRealPart(v[i - p->first]) / p->draw->unit[i % p->width];
  PetscCall(VecRestoreArrayRead(V, &v));
  if (ranks > 1) PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, p->size, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(0);
}

PetscErrorCode ProgramScatter(const Program *p, const double values[], Vec V)
{
  PetscScalar *v;

  PetscFunctionBeginUser;
  PetscCall(VecGetArray(V, &v));
  for (PetscInt i = p->first; i < p->last; i++) v[i - p->first] = values[i] * p->draw->unit[i % p->width];
  PetscCall(VecRestoreArray(V, &v));
  PetscFunctionReturn(0);
}

/* What the rows of one call share. */
typedef struct {
  bool   implicit; /* else the call is for the right-hand side */
  int    parts;
  double c[MAX_CLASSES][MAX_COEFFICIENTS];
  Shapes shapes;
  double factor[MAX_UNKNOWNS]; /* from the residual of a cell to the program's function */
} Call;

static PetscErrorCode BeginCall(Program *p, PetscReal t, Vec U, Vec Udot, Call *call)
{
  const Draw *d = p->draw;

  PetscFunctionBeginUser;
  call->implicit = Udot != NULL;
  call->parts    = d->form == FORM_IMPLICIT ? PART_BOTH
                   : d->form == FORM_RHS    ? PART_BOTH | PART_DIVIDED
                   : Udot                   ? PART_IMPLICIT
                                            : PART_EXPLICIT;
  call->shapes   = DrawShapes(d, t / d->span);
  for (int k = 0; k < p->ring.classes; k++) CellCoefficients(&p->ring.cell[k], t / d->span, call->c[k]);
  for (int i = 0; i < p->width; i++) call->factor[i] = (Udot ? 1 : -1) * (d->form == FORM_RHS ? d->unit[i] / d->span : d->row[i]);
  PetscCall(ProgramGather(p, U, p->u));
  if (Udot) PetscCall(ProgramGather(p, Udot, p->udot));
  for (int i = 0; i < p->size; i++) p->udot[i] = Udot ? p->udot[i] * d->span : 0;
  PetscFunctionReturn(0);
}

/* Noise is a fixed function of a number's bits, as round-off is. */
static double Noise(double value)
{
  Random random;

  memcpy(&random.state, &value, sizeof(value));
  return Uniform(&random, -1, 1);
}

static void Evaluate(const Program *p, const Call *call, int cell, bool derivatives, Linearization *out)
{
  const Draw *d    = p->draw;
  const int   kind = p->classes[cell], first = cell * p->width;
  double      u[MAX_UNKNOWNS] = {0}, udot[MAX_UNKNOWNS] = {0}, inflow = 0;

  for (int i = 0; i < p->width; i++) {
    u[i]    = p->u[first + i];
    udot[i] = p->udot[first + i];
    if (d->noise > 0) u[i] += d->noise * Noise(u[i]);
  }
  for (int k = 0; k < 2 * d->dimensions; k++) inflow += d->diffusion * (p->u[p->neighbours[cell][k] * p->width] - p->u[first]);
  CellEvaluate(&p->ring.cell[kind], call->c[kind], u, udot, inflow, call->parts, derivatives, out);
  if (d->family->twist == TWIST_MANUFACTURED && !derivatives) {
    const double  offset = Combine(cell, call->shapes.value);
    Linearization forcing;

    u[0]    = 1 + offset;
    udot[0] = Combine(cell, call->shapes.slope);
    inflow  = 0;
    for (int k = 0; k < 2 * d->dimensions; k++) inflow += d->diffusion * (Combine(p->neighbours[cell][k], call->shapes.value) - offset);
    CellEvaluate(&p->ring.cell[kind], call->c[kind], u, udot, inflow, call->parts, false, &forcing);
    out->F[0] -= forcing.F[0];
  }
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *context)
{
  Program      *p = context;
  PetscScalar  *f;
  Call          call;
  Linearization cell = {0};

  PetscFunctionBeginUser;
  PetscCall(ProgramEnter(p, CALLBACK_FUNCTION, t));
  PetscCall(BeginCall(p, t, U, Udot, &call));
  PetscCall(VecGetArray(F, &f));
  for (int row = (int)p->first; row < p->last; row++) {
    const int i = row % p->width;

    if (!i || row == p->first) Evaluate(p, &call, row / p->width, false, &cell);
    f[row - p->first] = call.factor[i] * cell.F[i];
  }
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec F, void *context)
{
  return IFunction(ts, t, U, NULL, F, context);
}

/* The columns of a row are those of its cell, and then the neighbours' first ones. Returns their number. */
static int Columns(const Program *p, PetscInt row, PetscInt columns[])
{
  int count = 0;

  for (int j = 0; j < p->width; j++) columns[count++] = row - row % p->width + j;
  for (int k = 0; k < 2 * p->draw->dimensions && row % p->width == 0; k++) columns[count++] = p->neighbours[row / p->width][k] * p->width;
  return count;
}

static void SetStart(Program *p)
{
  const Shapes shapes = DrawShapes(p->draw, 0);

  for (int i = 0; i < p->size; i++)
    p->u[i] = p->draw->family->twist == TWIST_MANUFACTURED ? 1 + Combine(i, shapes.value)
                                                           : p->ring.cell[p->classes[i / p->width]].start[i % p->width];
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *context)
{
  Program      *p = context;
  const Draw   *d = p->draw;
  Call          call;
  Linearization cell = {0};

  PetscFunctionBeginUser;
  PetscCall(ProgramEnter(p, CALLBACK_JACOBIAN, t));
  PetscCall(BeginCall(p, d->jacobian == JACOBIAN_FROZEN ? 0 : t, U, Udot, &call));
  if (d->jacobian == JACOBIAN_FROZEN) SetStart(p);
  for (PetscInt row = p->first; row < p->last; row++) {
    PetscInt    columns[MAX_UNKNOWNS + NEIGHBOURS];
    PetscScalar values[MAX_UNKNOWNS + NEIGHBOURS];
    const int   i = (int)(row % p->width), count = Columns(p, row, columns);

    if (!i || row == p->first) Evaluate(p, &call, (int)(row / p->width), true, &cell);
    for (int j = 0; j < count; j++) {
      double K = j < p->width ? cell.K[i][j] : d->diffusion * cell.per_inflow;

      if (!i && !j && d->dimensions) K -= 2 * d->dimensions * d->diffusion * cell.per_inflow;
      if (d->jacobian == JACOBIAN_SCALED) K *= d->jacobian_factor;
      if (d->jacobian == JACOBIAN_DIAGONAL && j != i && !p->ring.cell[0].implicit) K = 0;
      if (j < p->width && call.implicit) K += shift * d->span * cell.B[i][j];
      values[j] = call.factor[i] * K / d->unit[columns[j] % p->width];
    }
    PetscCall(MatSetValues(P, 1, &row, count, columns, values, INSERT_VALUES));
  }
  PetscCall(Assemble(P));
  if (A != P) PetscCall(Assemble(A));
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *context)
{
  return IJacobian(ts, t, U, NULL, 0, A, P, context);
}

/* The equations are linear in the control and in the rate, so a difference is exact. */
static PetscErrorCode IJacobianP(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat P, void *context)
{
  Program *p       = context;
  Profile  control = p->ring.cell[0].c[SOURCE];
  Call     call, changed[2];

  PetscFunctionBeginUser;
  PetscCall(BeginCall(p, t, U, Udot, &call));
  control.b  = 1 / control.width;
  changed[0] = changed[1] = call;
  changed[0].c[0][SOURCE] += ProfileValue(&control, t / p->draw->span);
  changed[1].c[0][RATE] += 1;
  for (int row = (int)p->first; row < p->last; row++) {
    const int     i = row % p->width;
    Linearization before, after;

    Evaluate(p, &call, row / p->width, false, &before);
    for (int k = 0; k < 2; k++) {
      Evaluate(p, &changed[k], row / p->width, false, &after);
      PetscCall(MatSetValue(P, row, k, call.factor[i] * (after.F[i] - before.F[i]), INSERT_VALUES));
    }
  }
  PetscCall(Assemble(P));
  PetscFunctionReturn(0);
}

static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec U, Mat P, void *context)
{
  return IJacobianP(ts, t, U, NULL, 0, P, context);
}

PetscErrorCode ProgramSetParameters(Program *p, Mat *jacobian)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, p->last - p->first, PETSC_DECIDE, p->size, PARAMETERS, NULL, jacobian));
  PetscCall(Assemble(*jacobian));
  if (p->draw->form == FORM_RHS) PetscCall(TSSetRHSJacobianP(p->ts, *jacobian, RHSJacobianP, p));
  else PetscCall(TSSetIJacobianP(p->ts, *jacobian, IJacobianP, p));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetJacobian(Program *p, bool implicit)
{
  const PetscInt    rows = p->last - p->first, most = p->width + 2 * p->draw->dimensions;
  const PetscScalar zeros[MAX_UNKNOWNS + NEIGHBOURS] = {0};
  Mat               J;
  SNES              snes;

  PetscFunctionBeginUser;
  PetscCall(
      MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, p->size, p->size, PetscMin(most, rows), NULL, PetscMin(most, p->size - rows), NULL, &J));
  for (PetscInt row = p->first, columns[MAX_UNKNOWNS + NEIGHBOURS]; row < p->last; row++)
    PetscCall(MatSetValues(J, 1, &row, Columns(p, row, columns), columns, zeros, INSERT_VALUES));
  PetscCall(Assemble(J));
  if (p->draw->jacobian == JACOBIAN_COLORED) {
    PetscCall(TSGetSNES(p->ts, &snes));
    PetscCall(SNESSetJacobian(snes, J, J, SNESComputeJacobianDefaultColor, NULL));
  } else if (implicit) PetscCall(TSSetIJacobian(p->ts, J, J, IJacobian, p));
  else PetscCall(TSSetRHSJacobian(p->ts, J, J, RHSJacobian, p));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(0);
}

static PetscErrorCode Default(bool verbose, const char *name, const char *value)
{
  PetscBool set;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, name, &set));
  if (set) PetscFunctionReturn(0);
  PetscCall(PetscOptionsSetValue(NULL, name, value));
  if (verbose) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %s %s", name, value));
  PetscFunctionReturn(0);
}

static PetscErrorCode DefaultNumber(bool verbose, const char *name, double value)
{
  char text[32];

  (void)snprintf(text, sizeof(text), "%.15g", value);
  return Default(verbose, name, text);
}

/* The baseline is bdf, or beuler at equal steps. bdf has neither cost integrals nor sensitivities, so cn stands in for it there. */
static PetscErrorCode SetOptions(const Program *p, bool baseline, bool verbose)
{
  const Draw *d    = p->draw;
  const Task  task = d->family->task;
  double      atol = INFINITY;

  PetscFunctionBeginUser;
  if (verbose) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " "));
  if (baseline) {
    PetscCall(Default(verbose, "-ts_type", d->steps ? "beuler" : task >= TASK_INTEGRAL && task <= TASK_TANGENT ? "cn" : "bdf"));
    PetscCall(DefaultNumber(verbose, "-ts_bdf_order", d->tolerance.atol[0] > 1e-5 ? 2 : 4));
    if (d->dimensions < 2) PetscCall(Default(verbose, "-pc_type", "lu"));
  } else {
    PetscCall(Default(verbose, "-ts_type", "paradiag"));
    if (d->nodes) PetscCall(DefaultNumber(verbose, "-ts_paradiag_nodes", d->nodes));
    if (d->window) PetscCall(DefaultNumber(verbose, "-ts_paradiag_window", d->window));
    if (d->window_rtol > 0) PetscCall(DefaultNumber(verbose, "-ts_paradiag_rtol", d->window_rtol));
    if (d->form == FORM_IMEX) PetscCall(Default(verbose, "-ts_paradiag_arkimex_rhs", "0"));
  }
  PetscCall(Default(verbose, "-ts_adapt_type", d->steps ? "none" : d->dsp ? "dsp" : "basic"));
  for (int i = 0; i < p->width; i++) atol = fmin(atol, d->tolerance.atol[i] * d->unit[i]);
  if (!d->steps) PetscCall(DefaultNumber(verbose, "-ts_rtol", d->tolerance.rtol));
  if (!d->steps && !d->vector_atol) PetscCall(DefaultNumber(verbose, "-ts_atol", atol));
  if (d->span < 0.01) PetscCall(DefaultNumber(verbose, "-ts_adapt_dt_min", 1e-20 * d->span));
  PetscCall(Default(verbose, "-ts_exact_final_time", d->interpolate ? "interpolate" : "matchstep"));
  if (d->jacobian == JACOBIAN_OPERATOR) PetscCall(Default(verbose, "-snes_mf_operator", "1"));
  if (task == TASK_BOUND) PetscCall(Default(verbose, "-snes_type", "vinewtonrsls"));
  if (task == TASK_ADJOINT) PetscCall(Default(verbose, "-ts_trajectory_type", "memory"));
  if (task == TASK_ADJOINT) PetscCall(Default(verbose, "-ts_trajectory_solution_only", "0"));
  if (verbose) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  PetscFunctionReturn(0);
}

/* A multiplier gets no tolerance, as PETSc's manual advises for algebraic unknowns. */
static PetscErrorCode SetVectorTolerance(Program *p)
{
  Vec atol;

  PetscFunctionBeginUser;
  for (int i = 0; i < p->size; i++) p->u[i] = p->ring.cell[0].multiplier[i % p->width] ? 1e30 : p->draw->tolerance.atol[i % p->width];
  PetscCall(VecDuplicate(p->U, &atol));
  PetscCall(ProgramScatter(p, p->u, atol));
  PetscCall(TSSetTolerances(p->ts, PETSC_DEFAULT, atol, p->draw->tolerance.rtol, NULL));
  PetscCall(VecDestroy(&atol));
  PetscFunctionReturn(0);
}

static void ConnectCells(Program *p)
{
  const Draw *d = p->draw;

  for (int cell = 0; cell < d->cells; cell++) {
    for (int axis = 0, stride = 1; axis < d->dimensions; stride *= d->side[axis++]) {
      const int side = d->side[axis], x = cell / stride % side;

      p->classes[cell]                  = (p->classes[cell] + x) % p->ring.classes;
      p->neighbours[cell][2 * axis]     = cell + ((x + 1) % side - x) * stride;
      p->neighbours[cell][2 * axis + 1] = cell + ((x + side - 1) % side - x) * stride;
    }
  }
}

static PetscErrorCode CreateSolution(Program *p)
{
  DM dm;

  PetscFunctionBeginUser;
  if (p->draw->dmda) {
    PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, p->draw->cells, p->width, 1, NULL, &dm));
    PetscCall(DMSetUp(dm));
    PetscCall(TSSetDM(p->ts, dm));
    PetscCall(DMCreateGlobalVector(dm, &p->U));
    PetscCall(DMDestroy(&dm));
  } else {
    PetscCall(VecCreate(PETSC_COMM_WORLD, &p->U));
    PetscCall(VecSetSizes(p->U, PETSC_DECIDE, p->size));
    PetscCall(VecSetType(p->U, VECSTANDARD));
  }
  PetscCall(VecGetOwnershipRange(p->U, &p->first, &p->last));
  PetscCall(TSSetSolution(p->ts, p->U));
  PetscFunctionReturn(0);
}

PetscErrorCode ProgramCreate(const Draw *d, bool baseline, bool verbose, Program *p)
{
  PetscFunctionBeginUser;
  *p       = (Program){.draw = d, .ring = d->ring, .max_calls = baseline ? BASELINE_CALLS : MAX_CALLS, .fail_time = INFINITY};
  p->width = d->ring.cell[0].n - (d->family->task == TASK_INTEGRAL);
  p->size  = d->cells * p->width;
  PetscCall(PetscCalloc4(d->cells, &p->classes, d->cells, &p->neighbours, p->size + 1, &p->u, p->size, &p->udot));
  ConnectCells(p);
  PetscCall(TSCreate(PETSC_COMM_WORLD, &p->ts));
  PetscCall(CreateSolution(p));
  if (d->form != FORM_RHS) PetscCall(TSSetIFunction(p->ts, NULL, IFunction, p));
  if (d->form != FORM_IMPLICIT) PetscCall(TSSetRHSFunction(p->ts, NULL, RHSFunction, p));
  if (d->jacobian != JACOBIAN_MISSING || d->form == FORM_IMEX) PetscCall(SetJacobian(p, d->form != FORM_RHS));
  if (d->jacobian != JACOBIAN_MISSING && d->form == FORM_IMEX) PetscCall(SetJacobian(p, false));
  if (d->vector_atol && !d->steps) PetscCall(SetVectorTolerance(p));
  if (d->patient && !d->steps) PetscCall(TSSetMaxSNESFailures(p->ts, -1));
  if (d->patient && !d->steps) PetscCall(TSSetMaxStepRejections(p->ts, -1));
  PetscCall(TSSetMaxTime(p->ts, d->span));
  PetscCall(TSSetErrorIfStepFails(p->ts, d->family->task == TASK_ERROR ? PETSC_TRUE : PETSC_FALSE));
  PetscCall(ProgramRewind(p));
  PetscCall(SetOptions(p, baseline, verbose));
  PetscFunctionReturn(0);
}

PetscErrorCode ProgramRewind(Program *p)
{
  PetscFunctionBeginUser;
  SetStart(p);
  PetscCall(ProgramScatter(p, p->u, p->U));
  PetscCall(TSSetTime(p->ts, 0));
  PetscCall(TSSetStepNumber(p->ts, 0));
  PetscCall(TSSetTimeStep(p->ts, p->draw->first_step * p->draw->span));
  PetscFunctionReturn(0);
}

PetscErrorCode ProgramDestroy(Program *p)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&p->ts));
  PetscCall(VecDestroy(&p->U));
  PetscCall(PetscFree4(p->classes, p->neighbours, p->u, p->udot));
  PetscFunctionReturn(0);
}
