/* Reads off B and K which rows are constraints, which unknowns are alike, and how far the size of one unknown reaches into other rows. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

typedef struct {
  PetscReal sum, diagonal;
} Row;

static PetscErrorCode ReadRow(Mat magnitudes, PetscInt index, Row *row)
{
  const PetscInt    *columns;
  const PetscScalar *values;
  PetscInt           count;

  PetscFunctionBegin;
  *row = (Row){0};
  PetscCall(MatGetRow(magnitudes, index, &count, &columns, &values));
  for (PetscInt k = 0; k < count; k++) {
    row->sum += PetscRealPart(values[k]);
    if (columns[k] == index) row->diagonal = PetscRealPart(values[k]);
  }
  PetscCall(MatRestoreRow(magnitudes, index, &count, &columns, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kinds that the application declares: by the block size of the solution, and by the fields of its DM */
static PetscErrorCode DeclaredKinds(Problem p, PetscInt kind[])
{
  PetscLayout    layout = p->space.layout;
  const PetscInt bs     = PetscMax(layout->bs, 1);
  PetscInt       parts  = 0;
  PetscBool      nogrid, blocked;
  IS            *rows = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSHELL, &nogrid));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)p->ts->dm, &blocked, DMSHELL, DMDA, DMSWARM, ""));
  for (PetscInt i = 0; i < layout->n; i++) kind[i] = (layout->rstart + i) % (nogrid && layout->N <= MAX_ODE_ROWS ? layout->N : bs);
  if (!blocked && p->ts->dm->setupcalled) PetscCall(DMCreateFieldDecomposition(p->ts->dm, &parts, NULL, &rows, NULL));
  for (PetscInt f = 0; f < parts; f++) {
    const PetscInt *row;
    PetscInt        count;

    PetscCall(ISGetLocalSize(rows[f], &count));
    PetscCall(ISGetIndices(rows[f], &row));
    for (PetscInt k = 0; k < count; k++)
      if (row[k] >= layout->rstart && row[k] < layout->rend) kind[row[k] - layout->rstart] = (row[k] % bs + f * bs) % layout->N;
    PetscCall(ISRestoreIndices(rows[f], &row));
    PetscCall(ISDestroy(&rows[f]));
  }
  PetscCall(PetscFree(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without entries, the response to a random vector stands for the row sums of a whole field. */
static PetscErrorCode EstimateRows(Problem p)
{
  Space     *s = &p->space;
  Structure *r = &s->structure;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n; i++) s->work[i] = s->typical[i] * (2 + ProbeValue(s->layout->rstart + i));
  for (PetscInt t = 0; t < 2; t++) {
    PetscReal *sums = t == TERM_MASS ? r->mass : r->stiffness;

    PetscCall(PlaneMatMult(s->jacobian.terms[t], s->product, s->work, s->response));
    for (PetscInt i = 0; i < s->n; i++) sums[i] = Magnitude(s->response[i]) / s->typical[i];
  }
  PetscCall(FieldsSpread(r->fields, r->stiffness));
  PetscCall(PetscArraycpy(r->own, r->stiffness, s->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A multiplier has no time derivative and stands in no constraint. */
static PetscErrorCode FindMultipliers(Problem p)
{
  Space     *s = &p->space;
  Structure *r = &s->structure;
  Vec        rows, columns;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(r->terms[TERM_MASS], &columns, &rows));
  for (PetscInt t = 0; t < 2; t++) {
    for (PetscInt i = 0; i < s->n; i++) s->work[i] = t == TERM_MASS || r->mass[i] == 0;
    PetscCall(VecCopyFromPlane(s->work, rows));
    PetscCall(MatMultTransposeAdd(r->terms[t], rows, columns, columns));
  }
  PetscCall(VecCopyToPlane(columns, s->work));
  for (PetscInt i = 0; i < s->n; i++) r->multiplier[i] = s->work[i] == 0;
  PetscCall(VecDestroy(&rows));
  PetscCall(VecDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A floating capacitor makes B singular without a zero row. */
static PetscErrorCode CheckMass(Problem p, Mat B)
{
  Space *s = &p->space;
  Vec    constraints;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n; i++) s->work[i] = s->structure.mass[i] == 0;
  PetscCall(MatCreateVecs(B, NULL, &constraints));
  PetscCall(VecCopyFromPlane(s->work, constraints));
  PetscCall(MatIsWellConditioned(B, constraints, &s->structure.regular));
  PetscCall(VecDestroy(&constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StructureUpdate(Problem p, const Mat entries[2], PetscBool anew)
{
  Space     *s = &p->space;
  Structure *r = &s->structure;
  PetscInt  *kind;
  struct {
    int mass, coupledmass, coupledconstraint;
  } any = {0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(s->n, &kind));
  if (anew) PetscCall(DeclaredKinds(p, kind));
  PetscCall(MatsReplace(2, NULL, r->terms));
  for (PetscInt t = 0; t < 2 && entries[0]; t++) PetscCall(MatCreateMagnitudes(entries[t], &r->terms[t]));
  for (PetscInt i = 0; i < s->n && entries[0]; i++) {
    Row B, K;

    PetscCall(ReadRow(r->terms[TERM_MASS], s->layout->rstart + i, &B));
    PetscCall(ReadRow(r->terms[TERM_STIFFNESS], s->layout->rstart + i, &K));
    r->mass[i]      = B.sum;
    r->stiffness[i] = K.sum;
    r->own[i]       = B.diagonal > 0 ? K.diagonal : B.sum == 0 && K.diagonal > 0 ? K.sum : -1;
    any.coupledmass |= B.sum != B.diagonal;
    any.coupledconstraint |= B.sum == 0 && (K.sum != K.diagonal || K.sum == 0);
    /* Nothing reaches an unknown whose equation holds no other, except a solver's round-off if that equation is a boundary value */
    if (B.sum + K.sum == B.diagonal + K.diagonal) kind[i] = B.sum > 0 ? NO_KIND : ANY_KIND;
  }
  if (anew) PetscCall(FieldsDestroy(&r->fields));
  if (anew) PetscCall(FieldsCreate(s->layout, kind, r->terms[TERM_STIFFNESS], &r->fields));
  PetscCall(PetscFree(kind));
  if (!entries[0]) PetscCall(EstimateRows(p));
  for (PetscInt i = 0; i < s->n; i++) any.mass |= r->mass[i] > 0;
  PetscCall(ReduceInPlace(s->layout->comm, &any, 3, MPI_INT, MPI_MAX));
  r->lumped = (PetscBool)!any.coupledmass;
  if (anew && !r->lumped) PetscCall(CheckMass(p, entries[TERM_MASS]));
  if (entries[0] && any.coupledconstraint) PetscCall(FindMultipliers(p));
  else PetscCall(PetscArrayzero(r->multiplier, s->n));
  s->jacobian.massless = (PetscBool)!any.mass;
  s->jacobian.bounded  = (PetscBool)(entries[0] ? (r->lumped || r->regular) && !any.coupledconstraint : !p->callbacks.ifunction);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* rows = (shift |B| + stiffness |K|) size */
PetscErrorCode StructureReach(Problem p, PetscReal shift, PetscReal stiffness, const PetscReal size[], PetscReal rows[])
{
  Space           *s = &p->space;
  const Structure *r = &s->structure;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n; i++) s->moved[0][i] = size[i];
  for (PetscInt t = 0; t < 2; t++) {
    const PetscReal *sums = t == TERM_MASS ? r->mass : r->stiffness;
    PetscScalar     *part = t == TERM_MASS ? s->moved[1] : s->response;

    if (r->terms[t] && !(t == TERM_MASS && r->lumped)) PetscCall(PlaneMatMult(r->terms[t], s->product, s->moved[0], part));
    else
      for (PetscInt i = 0; i < s->n; i++) part[i] = sums[i] * size[i];
  }
  for (PetscInt i = 0; i < s->n; i++) rows[i] = shift * PetscRealPart(s->moved[1][i]) + stiffness * PetscRealPart(s->response[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}
