/* A convergence test for fields that are too small to show in the norms of the whole solution, such as a mass fraction beside a pressure. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/window.h"

#define MINOR        100 /* a field this many times smaller than the largest is judged by its own size, times this */
#define MAX_UNKNOWNS 100 /* a system without a DM and with no more is taken for an ODE, whose unknowns are all fields */
#define ROUNDOFF     (16 * PETSC_MACHINE_EPSILON)
#define NOISE        (100 * PETSC_MACHINE_EPSILON)
#define UNDERFLOW    1e-290

/* Splits the fields of the block size further by those of the DM. */
static PetscErrorCode SplitByDM(Window *w, DM dm)
{
  Fields  *fields = &w->fields;
  PetscInt parts  = 0;
  IS      *rows   = NULL;

  PetscFunctionBegin;
  PetscCall(DMCreateFieldDecomposition(dm, &parts, NULL, &rows, NULL));
  for (PetscInt p = 0; p < parts; p++) {
    const PetscInt *row;
    PetscInt        count;

    PetscCall(ISGetLocalSize(rows[p], &count));
    PetscCall(ISGetIndices(rows[p], &row));
    for (PetscInt k = 0; k < count; k++) {
      const PetscInt i = row[k] - w->firstrow;

      if (i >= 0 && i < w->n) fields->of[i] = fields->of[i] % fields->count + p * fields->count;
    }
    PetscCall(ISRestoreIndices(rows[p], &row));
    PetscCall(ISDestroy(&rows[p]));
  }
  PetscCall(PetscFree(rows));
  fields->count *= PetscMax(parts, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FieldsSetUp(Window *w)
{
  Fields   *fields = &w->fields;
  PetscBool nodm, blocked;
  DM        dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(w->ts, &dm));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMSHELL, &nodm));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)dm, &blocked, DMSHELL, DMDA, DMSWARM, ""));
  PetscCall(VecGetBlockSize(w->ts->vec_sol, &fields->count));
  if (nodm && w->size <= MAX_UNKNOWNS) fields->count = PetscMax(w->size, 1);
  PetscCall(PetscMalloc1(w->n, &fields->of));
  for (PetscInt i = 0; i < w->n; i++) fields->of[i] = (w->firstrow + i) % fields->count;
  if (!blocked && dm->setupcalled) PetscCall(SplitByDM(w, dm));
  PetscCall(PetscCalloc5(fields->count, &fields->size, fields->count, &fields->limit, fields->count, &fields->error, 2 * fields->count,
                         &fields->reach, fields->count, &fields->noisy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FieldsDestroy(Fields *fields)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(fields->of));
  PetscCall(PetscFree5(fields->size, fields->limit, fields->error, fields->reach, fields->noisy));
  PetscCall(VecDestroy(&fields->probe));
  PetscCall(VecDestroy(&fields->response));
  *fields = (Fields){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureSizes(Window *w, PetscInt steps)
{
  const Fields      *fields = &w->fields;
  const PetscInt     last   = steps * w->radau->nodes - 1;
  const PetscScalar *U, *end;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(fields->size, fields->count));
  PetscCall(VecGetArrayRead(w->U, &U));
  end = TimeLayoutOwner(&w->layout, last) == w->grid.rank ? PLANE(U, last - w->layout.mine.firstplane, w->n) : w->start;
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal size = PetscMax(PetscAbsScalar(w->start[i]), PetscAbsScalar(end[i]));

    if (size > fields->size[fields->of[i]]) fields->size[fields->of[i]] = size;
  }
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscCall(ReduceInPlace(w->grid.all, fields->size, fields->count, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No limit can be below the round-off that a field's equations take from the others, which a random vector of their sizes shows. */
static PetscErrorCode LimitToRoundoff(Window *w)
{
  Fields            *fields = &w->fields;
  Mat                K      = w->jacobian.terms[TERM_STIFFNESS];
  const PetscScalar *response;
  PetscScalar       *probe;

  PetscFunctionBegin;
  if (!fields->probe) PetscCall(MatCreateVecs(K, &fields->probe, &fields->response));
  PetscCall(VecGetArray(fields->probe, &probe));
  for (PetscInt i = 0; i < w->n; i++) probe[i] = 4 * ProbeValue(w->firstrow + i) * fields->size[fields->of[i]];
  PetscCall(VecRestoreArray(fields->probe, &probe));
  PetscCall(MatMult(K, fields->probe, fields->response));
  PetscCall(VecGetArrayRead(fields->response, &response));
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal roundoff = ROUNDOFF * PetscAbsScalar(response[i]) * w->jacobian.errorweight[(size_t)i * REALS_PER_SCALAR];

    if (roundoff > fields->limit[fields->of[i]]) fields->limit[fields->of[i]] = roundoff;
  }
  PetscCall(VecRestoreArrayRead(fields->response, &response));
  PetscCall(ReduceInPlace(w->grid.all, fields->limit, fields->count, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetLimits(Window *w, PetscInt steps)
{
  Fields         *fields  = &w->fields;
  const PetscReal rtol    = PetscMax(MINOR * w->settings->rtol / (PetscReal)steps, ROUNDOFF * w->radau->spread);
  const PetscReal atol    = PetscMax(w->settings->atol / (PetscReal)steps, UNDERFLOW);
  PetscReal       largest = 0;

  PetscFunctionBegin;
  PetscCall(MeasureSizes(w, steps));
  for (PetscInt f = 0; f < fields->count; f++) largest = PetscMax(largest, fields->size[f]);
  for (PetscInt f = 0; f < fields->count; f++) {
    const PetscBool minor = (PetscBool)(MINOR * fields->size[f] < largest);

    fields->limit[f] = minor ? rtol * fields->size[f] + atol : PETSC_MAX_REAL;
    if (minor) fields->anyminor = PETSC_TRUE;
  }
  if (fields->anyminor) PetscCall(LimitToRoundoff(w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal RowError(const Window *w, const PetscScalar r[], PetscInt i)
{
  return PetscAbsScalar(r[i]) * w->jacobian.errorweight[(size_t)i * REALS_PER_SCALAR];
}

PetscReal FieldsLag(const Window *w, const PetscScalar r[])
{
  const Fields *fields = &w->fields;
  PetscReal     lag    = 0;

  for (PetscInt i = 0; fields->anyminor && i < w->n; i++) {
    const PetscReal error = RowError(w, r, i), limit = fields->limit[fields->of[i]];

    if (limit < PETSC_MAX_REAL && error > lag * limit) lag = error / limit;
  }
  return lag;
}

static PetscErrorCode MeasureErrors(Window *w, PetscInt steps)
{
  const Fields      *fields = &w->fields;
  const PetscInt     stages = PetscMin(steps * w->radau->nodes - w->layout.mine.firstplane, w->layout.mine.planes);
  const PetscScalar *R;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(fields->error, fields->count));
  PetscCall(VecGetArrayRead(w->R, &R));
  for (PetscInt s = 0; s < stages; s++) {
    for (PetscInt i = 0; i < w->n; i++) {
      const PetscReal error = RowError(w, PLANE(R, s, w->n), i);

      if (error > fields->error[fields->of[i]]) fields->error[fields->of[i]] = error;
    }
  }
  PetscCall(VecRestoreArrayRead(w->R, &R));
  PetscCall(ReduceInPlace(w->grid.all, fields->error, fields->count, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Veto(const Fields *fields, Convergence *c)
{
  c->lag = 0;
  for (PetscInt f = 0; f < fields->count; f++) c->lag = PetscMax(c->lag, fields->error[f] / fields->limit[f]);
  if (c->lag <= 1) return;
  c->converged = 0;
  c->finished  = PETSC_FALSE;
}

PetscErrorCode FieldsJudge(Window *w, Convergence *c)
{
  PetscFunctionBegin;
  c->lag             = 0;
  w->fields.anyminor = PETSC_FALSE;
  /* Error control has a tolerance for every unknown already */
  if (w->fields.count > 1 && c->converged && w->errorcontrol == 0) PetscCall(SetLimits(w, c->converged));
  if (!w->fields.anyminor) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeasureErrors(w, c->converged));
  Veto(&w->fields, c);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FieldsAllowNoise(Window *w, PetscBool learn, Convergence *c)
{
  const Fields   *fields = &w->fields;
  const PetscReal noise  = NOISE * PetscMax(w->scale[0], w->largest);

  /* A failure that noise does not explain teaches nothing */
  for (PetscInt f = 0; f < fields->count; f++) {
    if (fields->error[f] - fields->limit[f] > noise) learn = PETSC_FALSE;
  }
  for (PetscInt f = 0; f < fields->count; f++) {
    if (fields->error[f] <= fields->limit[f]) continue;
    if (learn) fields->noisy[f] = PETSC_TRUE;
    if (fields->noisy[f]) fields->limit[f] += noise;
  }
  ConvergenceJudge(w, c);
  Veto(fields, c);
}
