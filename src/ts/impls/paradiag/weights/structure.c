/* Reads off B and K which rows are constraints, which unknowns are alike, and how far the size of one unknown reaches into other rows. */
#include "ts/impls/paradiag/weights/weightsimpl.h"
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"

#define BANDS (2048 / BAND_BITS + 1) /* cover all exponents */

static int Band(PetscReal size)
{
  return (PetscClipInterval(ilogb(size), -1023, 1023) + 1023) / BAND_BITS;
}

static PetscErrorCode IsSmallODE(Weights w, PetscBool *is)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)w->model.dm, DMSHELL, is));
  if (w->layout->N > MAX_ODE_ROWS) *is = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kinds that the application declares: by the block size of the solution, and by the fields of its DM */
static PetscErrorCode DeclaredKinds(Weights w, PetscInt kind[])
{
  PetscLayout    layout = w->layout;
  const PetscInt bs     = PetscMax(layout->bs, 1);
  PetscInt       parts  = 0;
  PetscBool      small, blocked;
  IS            *rows = NULL;

  PetscFunctionBegin;
  PetscCall(IsSmallODE(w, &small));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)w->model.dm, &blocked, DMSHELL, DMDA, DMSWARM, ""));
  for (PetscInt i = 0; i < layout->n; i++) kind[i] = (layout->rstart + i) % (small ? layout->N : bs);
  if (!blocked && w->model.dm->setupcalled) PetscCall(DMCreateFieldDecomposition(w->model.dm, &parts, NULL, &rows, NULL));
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

/* Without entries, the response to a random vector stands for the row sums. */
static PetscErrorCode EstimateSums(Weights w, PetscInt term, PetscReal sums[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) w->work[i] = w->typical[i] * (2 + ProbeValue(w->layout->rstart + i));
  PetscCall(PlaneMatMult(w->model.terms[term], w->product, w->work, w->response));
  for (PetscInt i = 0; i < w->n; i++) sums[i] = Magnitude(w->response[i]) / w->typical[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a graph, only a gap in size tells a field in other units from the tail of a profile, whose sizes fall off without one. An
   unknown counts with the size that reaches it in one step. One that nothing reaches joins the smallest, and a constraint the largest. */
static PetscErrorCode SplitAtGaps(Weights w, PetscInt kind[])
{
  const PetscReal *mass        = w->structure.mass;
  PetscReal       *size        = w->real;
  int              band[BANDS] = {0}, lowest = BANDS - 1, highest = 0, count = 0;
  PetscInt         kinds = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(size, w->n));
  for (int pass = 0; pass < 2; pass++) { /* a displacement is reached only through a velocity, which may start from zero */
    for (PetscInt i = 0; i < w->n; i++) size[i] = w->base.u[i] != 0 ? Magnitude(w->base.u[i]) : size[i];
    PetscCall(ProbeBase(w, size));
    for (PetscInt i = 0; i < w->n; i++) {
      const PetscReal rate = Magnitude(w->response[i]) / PETSC_SQRT_MACHINE_EPSILON + Magnitude(w->basef[i]);

      size[i] = mass[i] > 0 ? PetscMax(size[i], rate / mass[i] / SlopeShift(w->base)) : 0;
    }
  }
  for (PetscInt i = 0; i < w->n; i++) {
    if (size[i] > 0) band[Band(size[i])] = 1;
    kinds = PetscMax(kinds, kind[i] + 1);
  }
  PetscCall(ReduceInPlace(w->layout->comm, band, BANDS, MPI_INT, MPI_MAX));
  PetscCall(ReduceInPlace(w->layout->comm, &kinds, 1, MPIU_INT, MPI_MAX));
  for (int b = 0; b < BANDS; b++) {
    if (!band[b]) continue;
    if (b > highest + 1 && lowest < b) count++;
    lowest  = PetscMin(lowest, b);
    highest = b;
    band[b] = count;
  }
  for (PetscInt i = 0; i < w->n; i++)
    kind[i] = (kind[i] + kinds * (mass[i] == 0 ? count : size[i] > 0 ? band[Band(size[i])] : 0)) % w->layout->N;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A grid says what its fields are, and the Jacobian may not: it is zero where a flux is. Elsewhere only the Jacobian can say. */
static PetscErrorCode FindFields(Weights w)
{
  Structure *r = &w->structure;
  PetscBool  grid;
  PetscInt  *kind;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)w->model.dm, &grid, DMDA, DMPLEX, DMSTAG, DMP4EST, DMP8EST, ""));
  if (grid && r->fields) PetscFunctionReturn(PETSC_SUCCESS);
  Mat K = grid ? NULL : r->terms[TERM_STIFFNESS];

  PetscCall(PetscMalloc1(w->n, &kind));
  PetscCall(DeclaredKinds(w, kind));
  if (!K) PetscCall(SplitAtGaps(w, kind));
  /* Nothing reaches an unknown whose equation holds no other, except a solver's round-off if it is a boundary value */
  for (PetscInt i = 0; K && i < w->n; i++)
    if (r->alone[i] != 0) kind[i] = r->mass[i] > 0 ? NO_KIND : ANY_KIND;
  PetscCall(FieldsDestroy(&r->fields));
  PetscCall(FieldsCreate(w->layout, kind, K, &r->fields));
  PetscCall(PetscFree(kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A multiplier has no time derivative and stands in no constraint. */
static PetscErrorCode FindMultipliers(Weights w)
{
  Structure *r = &w->structure;

  PetscFunctionBegin;
  for (PetscInt t = 0; t < 2; t++) {
    for (PetscInt i = 0; i < w->n; i++) w->work[i] = t == TERM_MASS || r->mass[i] == 0;
    PetscCall(PlaneMatMultOrTranspose(r->terms[t], PETSC_TRUE, w->product, w->work, w->moved[t]));
  }
  for (PetscInt i = 0; i < w->n; i++) r->multiplier[i] = w->moved[0][i] == 0 && w->moved[1][i] == 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Constraints show their error if a few Jacobi sweeps settle their own unknowns, as with boundary conditions on a flux. */
static PetscErrorCode CheckConstraints(Weights w, PetscBool *settle)
{
  const Structure *r    = &w->structure;
  PetscReal       *own  = w->real;
  PetscBool        weak = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatSumRows(r->terms[TERM_STIFFNESS], r->stiffness, own));
  for (PetscInt i = 0; i < w->n; i++) w->work[i] = r->mass[i] == 0;
  for (int sweep = 0; sweep < 3; sweep++) { /* enough for a corner that follows an edge that follows a face */
    PetscCall(PlaneMatMult(r->terms[TERM_STIFFNESS], w->product, w->work, w->response));
    for (PetscInt i = 0; i < w->n; i++) w->work[i] = r->mass[i] == 0 && own[i] > 0 ? w->response[i] / own[i] - w->work[i] : 0;
  }
  for (PetscInt i = 0; i < w->n; i++)
    if (r->mass[i] == 0 && !(Magnitude(w->work[i]) < OWN_SHARE && own[i] > OWN_SHARE * r->stiffness[i])) weak = PETSC_TRUE;
  PetscCall(ReduceAny(w->layout->comm, &weak));
  *settle = (PetscBool)!weak;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A floating capacitor makes B singular without a zero row. */
static PetscErrorCode CheckMass(Weights w, Mat B)
{
  Vec constraints;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) w->work[i] = w->structure.mass[i] == 0;
  PetscCall(MatCreateVecs(B, NULL, &constraints));
  PetscCall(VecCopyFromPlane(w->work, constraints));
  PetscCall(MatIsWellConditioned(B, constraints, &w->structure.regular));
  PetscCall(VecDestroy(&constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A small ODE without entries gets them by differences. */
PetscErrorCode WeightsWantEntries(Weights w, DM dm, PetscBool *want)
{
  w->model.dm = dm;
  return IsSmallODE(w, want);
}

PetscErrorCode WeightsSetModel(Weights w, const LinearModel *model, PetscBool anew, Traits *traits)
{
  const Mat *entries = model->entries;
  Structure *r       = &w->structure;
  struct {
    int mass, algebraic, coupledmass, coupledconstraint, alone, infinite;
  } any                     = {0};
  PetscBool       settled   = PETSC_TRUE;
  const PetscBool massisnew = (PetscBool)(r->lumped && entries[TERM_MASS] != w->model.entries[TERM_MASS]);

  PetscFunctionBegin;
  PetscCall(MatsReplace(2, model->terms, w->model.terms));
  PetscCall(MatsReplace(2, entries, w->model.entries));
  w->model = *model;
  for (int k = 0; k < 2 && !w->product[1].vec; k++) PetscCall(PlaneVecCreateForMat(model->terms[TERM_STIFFNESS], &w->product[k]));
  if (!entries[0]) PetscCall(MatsReplace(2, NULL, r->terms));
  for (PetscInt t = 0; t < 2 && entries[0]; t++) PetscCall(MatCopyMagnitudes(entries[t], &r->terms[t]));
  if (entries[0]) PetscCall(MatSumRows(r->terms[TERM_MASS], r->mass, w->real));
  if (entries[0]) PetscCall(MatSumRows(r->terms[TERM_STIFFNESS], r->stiffness, r->own));
  for (PetscInt i = 0; i < w->n && entries[0]; i++) {
    const struct {
      PetscReal sum, diagonal;
    } B = {r->mass[i], w->real[i]}, K = {r->stiffness[i], r->own[i]};

    r->own[i] = B.diagonal > 0 ? K.diagonal : B.sum == 0 && K.diagonal > 0 ? K.sum : -1;
    any.coupledmass |= B.sum != B.diagonal;
    any.coupledconstraint |= B.sum == 0 && (K.sum != K.diagonal || K.sum == 0);
    r->alone[i] = B.sum == B.diagonal && K.sum == K.diagonal;
    any.alone |= r->alone[i] != 0;
    any.infinite |= !(B.sum + K.sum < INFINITY);
  }
  if (!entries[0]) PetscCall(EstimateSums(w, TERM_MASS, r->mass));
  if (anew) PetscCall(FindFields(w));
  if (!entries[0]) {
    PetscCall(FieldsSpread(r->fields, w->typical));
    PetscCall(EstimateSums(w, TERM_STIFFNESS, r->stiffness));
    PetscCall(FieldsSpread(r->fields, r->stiffness));
    PetscCall(PetscArraycpy(r->own, r->stiffness, w->n));
  }
  for (PetscInt i = 0; i < w->n; i++) {
    any.mass |= r->mass[i] > 0;
    any.algebraic |= r->mass[i] == 0;
  }
  PetscCall(ReduceInPlace(w->layout->comm, &any, sizeof(any) / sizeof(int), MPI_INT, MPI_MAX));
  r->algebraic = (PetscBool) !!any.algebraic;
  r->anyalone  = (PetscBool) !!any.alone;
  r->lumped    = (PetscBool)!any.coupledmass;
  if ((anew || massisnew) && !r->lumped && !any.infinite) PetscCall(CheckMass(w, entries[TERM_MASS]));
  r->constrained = (PetscBool) !!any.coupledconstraint;
  if (r->constrained) PetscCall(FindMultipliers(w));
  else PetscCall(PetscArrayzero(r->multiplier, w->n));
  if (r->constrained) PetscCall(CheckConstraints(w, &settled));
  traits->algebraic = r->algebraic;
  traits->finite    = (PetscBool)!any.infinite;
  traits->massless  = (PetscBool)!any.mass;
  traits->bounded   = (PetscBool)(entries[0] ? (r->lumped || r->regular) && settled : w->model.identitymass);
  PetscCall(WeightsUpdateTypicalSizes(w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StructureReach(Weights w, PetscReal shift, PetscReal stiffness, const PetscReal size[], PetscReal rows[])
{
  const Structure *r = &w->structure;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) w->moved[0][i] = size[i];
  for (PetscInt t = 0; t < 2; t++) {
    const PetscReal *sums = t == TERM_MASS ? r->mass : r->stiffness;
    PetscScalar     *part = t == TERM_MASS ? w->moved[1] : w->response;

    if (r->terms[t] && !(t == TERM_MASS && r->lumped)) PetscCall(PlaneMatMult(r->terms[t], w->product, w->moved[0], part));
    else
      for (PetscInt i = 0; i < w->n; i++) part[i] = sums[i] * size[i];
  }
  for (PetscInt i = 0; i < w->n; i++) rows[i] = shift * PetscRealPart(w->moved[1][i]) + stiffness * PetscRealPart(w->response[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only constraints make that worth knowing: their unknowns are determined by other rows than their own. */
PetscErrorCode StructureReachBack(Weights w, const PetscReal rows[], PetscReal size[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(size, w->n));
  if (!w->structure.constrained) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < w->n; i++) w->moved[0][i] = rows[i] > UNDERFLOW ? 1 / rows[i] : 0;
  PetscCall(PlaneMatMultOrTranspose(w->structure.terms[TERM_STIFFNESS], PETSC_TRUE, w->product, w->moved[0], w->response));
  for (PetscInt i = 0; i < w->n; i++)
    if (w->structure.mass[i] == 0 && PetscRealPart(w->response[i]) > 0) size[i] = 1 / PetscRealPart(w->response[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsFindResting(Weights w, MPI_Comm time, PetscInt stages, const PetscScalar r[])
{
  char *resting = w->structure.resting;

  PetscFunctionBegin;
  if (!w->structure.anyalone) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < w->n; i++) {
    resting[i] = (char)(w->structure.alone[i] != 0);
    for (PetscInt k = 0; k < stages && resting[i]; k++) resting[i] = (char)(PLANE(r, k, w->n)[i] == 0);
  }
  PetscCall(ReduceInPlace(time, resting, w->n, MPI_BYTE, MPI_BAND));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WeightsKeepResting(Weights w, PetscInt stages, PetscScalar correction[])
{
  for (PetscInt i = 0; i < w->n && w->structure.anyalone; i++)
    for (PetscInt k = 0; k < stages && w->structure.resting[i]; k++) PLANE(correction, k, w->n)[i] = 0;
}
