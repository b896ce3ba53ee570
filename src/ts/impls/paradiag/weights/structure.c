/* Reads off B and K which rows are constraints, which unknowns are alike, and how far the size of one unknown reaches into other rows. */
#include "ts/impls/paradiag/weights/weightsimpl.h"
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"

#define BAND_BITS 13 /* sizes are sorted into bands this many powers of two wide, and an empty band is a gap */
#define BANDS     (2048 / BAND_BITS + 1)
#define SWEEPS    3   /* enough for a corner that follows an edge that follows a face */
#define OWN_SHARE 0.2 /* of its row, that a constraint's own unknown must have */

static int Band(PetscReal size)
{
  return (PetscClipInterval(ilogb(size), -1023, 1023) + 1023) / BAND_BITS;
}

PetscErrorCode IsSmallODE(Weights d, PetscBool *is)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)d->offer.dm, DMSHELL, is));
  if (d->layout->N > MAX_ODE_ROWS) *is = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kinds that the application declares: by the block size of the solution, and by the fields of its DM */
static PetscErrorCode DeclaredKinds(Weights d, PetscInt kind[])
{
  PetscLayout    layout = d->layout;
  const PetscInt bs     = PetscMax(layout->bs, 1);
  PetscInt       parts  = 0;
  PetscBool      small, blocked;
  IS            *rows = NULL;

  PetscFunctionBegin;
  PetscCall(IsSmallODE(d, &small));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)d->offer.dm, &blocked, DMSHELL, DMDA, DMSWARM, ""));
  for (PetscInt i = 0; i < layout->n; i++) kind[i] = (layout->rstart + i) % (small ? layout->N : bs);
  if (!blocked && d->offer.dm->setupcalled) PetscCall(DMCreateFieldDecomposition(d->offer.dm, &parts, NULL, &rows, NULL));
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
static PetscErrorCode EstimateSums(Weights d, PetscInt term, PetscReal sums[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) d->work[i] = d->typical[i] * (2 + ProbeValue(d->layout->rstart + i));
  PetscCall(PlaneMatMult(d->jacobian.terms[term], d->product, d->work, d->response));
  for (PetscInt i = 0; i < d->n; i++) sums[i] = Magnitude(d->response[i]) / d->typical[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a graph, only a gap in size tells a field in other units from the tail of a profile, whose sizes fall off without one. An
   unknown counts with the size that reaches it in one step. One that nothing reaches joins the smallest, and a constraint the largest. */
static PetscErrorCode SplitAtGaps(Weights d, PetscInt kind[])
{
  const PetscReal *mass        = d->structure.mass;
  PetscReal       *size        = d->scales.work;
  int              band[BANDS] = {0}, lowest = BANDS - 1, highest = 0, count = 0;
  PetscInt         kinds = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(size, d->n));
  for (int pass = 0; pass < 2; pass++) { /* a displacement is reached only through a velocity, which may start from zero */
    for (PetscInt i = 0; i < d->n; i++) size[i] = d->baseu[i] != 0 ? Magnitude(d->baseu[i]) : size[i];
    PetscCall(ProbeFunction(d, d->base, size, d->basef, 0));
    for (PetscInt i = 0; i < d->n; i++) {
      const PetscReal rate = Magnitude(d->response[i]) / PETSC_SQRT_MACHINE_EPSILON + Magnitude(d->basef[i]);

      size[i] = mass[i] > 0 ? PetscMax(size[i], rate / mass[i] / SlopeShift(d->base)) : 0;
    }
  }
  for (PetscInt i = 0; i < d->n; i++) {
    if (size[i] > 0) band[Band(size[i])] = 1;
    kinds = PetscMax(kinds, kind[i] + 1);
  }
  PetscCall(ReduceInPlace(d->layout->comm, band, BANDS, MPI_INT, MPI_MAX));
  PetscCall(ReduceInPlace(d->layout->comm, &kinds, 1, MPIU_INT, MPI_MAX));
  for (int b = 0; b < BANDS; b++) {
    if (!band[b]) continue;
    if (b > highest + 1 && lowest < b) count++;
    lowest  = PetscMin(lowest, b);
    highest = b;
    band[b] = count;
  }
  for (PetscInt i = 0; i < d->n; i++)
    kind[i] = (kind[i] + kinds * (mass[i] == 0 ? count : size[i] > 0 ? band[Band(size[i])] : 0)) % d->layout->N;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A grid says what its fields are, and the Jacobian may not: it is zero where a flux is. Elsewhere only the Jacobian can say. */
static PetscErrorCode FindFields(Weights d)
{
  Structure *r = &d->structure;
  PetscBool  grid;
  PetscInt  *kind;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)d->offer.dm, &grid, DMDA, DMPLEX, DMSTAG, DMP4EST, DMP8EST, ""));
  if (grid && r->fields) PetscFunctionReturn(PETSC_SUCCESS);
  Mat K = grid ? NULL : r->terms[TERM_STIFFNESS];

  PetscCall(PetscMalloc1(d->n, &kind));
  PetscCall(DeclaredKinds(d, kind));
  if (!K) PetscCall(SplitAtGaps(d, kind));
  /* Nothing reaches an unknown whose equation holds no other, except a solver's round-off if it is a boundary value */
  for (PetscInt i = 0; K && i < d->n; i++)
    if (r->alone[i] != 0) kind[i] = r->mass[i] > 0 ? NO_KIND : ANY_KIND;
  PetscCall(FieldsDestroy(&r->fields));
  PetscCall(FieldsCreate(d->layout, kind, K, &r->fields));
  PetscCall(PetscFree(kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A multiplier has no time derivative and stands in no constraint. */
static PetscErrorCode FindMultipliers(Weights d)
{
  Structure *r = &d->structure;
  Vec        rows, columns;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(r->terms[TERM_MASS], &columns, &rows));
  for (PetscInt t = 0; t < 2; t++) {
    for (PetscInt i = 0; i < d->n; i++) d->work[i] = t == TERM_MASS || r->mass[i] == 0;
    PetscCall(VecCopyFromPlane(d->work, rows));
    PetscCall(MatMultTransposeAdd(r->terms[t], rows, columns, columns));
  }
  PetscCall(VecCopyToPlane(columns, d->work));
  for (PetscInt i = 0; i < d->n; i++) r->multiplier[i] = d->work[i] == 0;
  PetscCall(VecDestroy(&rows));
  PetscCall(VecDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Constraints show their error if a few Jacobi sweeps settle their own unknowns, as with boundary conditions on a flux. */
static PetscErrorCode CheckConstraints(Weights d, PetscBool *settle)
{
  const Structure *r    = &d->structure;
  PetscReal       *own  = d->scales.work;
  PetscBool        weak = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatSumRows(r->terms[TERM_STIFFNESS], r->stiffness, own));
  for (PetscInt i = 0; i < d->n; i++) d->work[i] = r->mass[i] == 0;
  for (int sweep = 0; sweep < SWEEPS; sweep++) {
    PetscCall(PlaneMatMult(r->terms[TERM_STIFFNESS], d->product, d->work, d->response));
    for (PetscInt i = 0; i < d->n; i++) d->work[i] = r->mass[i] == 0 && own[i] > 0 ? d->response[i] / own[i] - d->work[i] : 0;
  }
  for (PetscInt i = 0; i < d->n; i++)
    if (r->mass[i] == 0 && !(Magnitude(d->work[i]) < 0.5 && own[i] > OWN_SHARE * r->stiffness[i])) weak = PETSC_TRUE;
  PetscCall(ReduceAny(d->layout->comm, &weak));
  *settle = (PetscBool)!weak;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A floating capacitor makes B singular without a zero row. */
static PetscErrorCode CheckMass(Weights d, Mat B)
{
  Vec constraints;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) d->work[i] = d->structure.mass[i] == 0;
  PetscCall(MatCreateVecs(B, NULL, &constraints));
  PetscCall(VecCopyFromPlane(d->work, constraints));
  PetscCall(MatIsWellConditioned(B, constraints, &d->structure.regular));
  PetscCall(VecDestroy(&constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StructureUpdate(Weights d, const Mat entries[2], PetscBool anew)
{
  Structure *r = &d->structure;
  struct {
    int mass, coupledmass, coupledconstraint, alone;
  } any             = {0};
  PetscBool settled = PETSC_TRUE;

  PetscFunctionBegin;
  if (!entries[0]) PetscCall(MatsReplace(2, NULL, r->terms));
  for (PetscInt t = 0; t < 2 && entries[0]; t++) PetscCall(MatCopyMagnitudes(entries[t], &r->terms[t]));
  if (entries[0]) PetscCall(MatSumRows(r->terms[TERM_MASS], r->mass, d->scales.work));
  if (entries[0]) PetscCall(MatSumRows(r->terms[TERM_STIFFNESS], r->stiffness, r->own));
  for (PetscInt i = 0; i < d->n && entries[0]; i++) {
    const struct {
      PetscReal sum, diagonal;
    } B = {r->mass[i], d->scales.work[i]}, K = {r->stiffness[i], r->own[i]};

    r->own[i] = B.diagonal > 0 ? K.diagonal : B.sum == 0 && K.diagonal > 0 ? K.sum : -1;
    any.coupledmass |= B.sum != B.diagonal;
    any.coupledconstraint |= B.sum == 0 && (K.sum != K.diagonal || K.sum == 0);
    r->alone[i] = B.sum == B.diagonal && K.sum == K.diagonal;
    any.alone |= r->alone[i] != 0;
  }
  if (!entries[0]) PetscCall(EstimateSums(d, TERM_MASS, r->mass));
  if (anew) PetscCall(FindFields(d));
  if (!entries[0]) {
    PetscCall(FieldsSpread(r->fields, d->typical));
    PetscCall(EstimateSums(d, TERM_STIFFNESS, r->stiffness));
    PetscCall(FieldsSpread(r->fields, r->stiffness));
    PetscCall(PetscArraycpy(r->own, r->stiffness, d->n));
  }
  for (PetscInt i = 0; i < d->n; i++) any.mass |= r->mass[i] > 0;
  PetscCall(ReduceInPlace(d->layout->comm, &any, 4, MPI_INT, MPI_MAX));
  r->anyalone = (PetscBool) !!any.alone;
  r->lumped   = (PetscBool)!any.coupledmass;
  if (anew && !r->lumped) PetscCall(CheckMass(d, entries[TERM_MASS]));
  r->constrained = (PetscBool) !!any.coupledconstraint;
  if (r->constrained) PetscCall(FindMultipliers(d));
  else PetscCall(PetscArrayzero(r->multiplier, d->n));
  if (r->constrained) PetscCall(CheckConstraints(d, &settled));
  d->jacobian.massless = (PetscBool)!any.mass;
  d->jacobian.bounded  = (PetscBool)(entries[0] ? (r->lumped || r->regular) && settled : d->offer.identitymass);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* rows = (shift |B| + stiffness |K|) size */
PetscErrorCode StructureReach(Weights d, PetscReal shift, PetscReal stiffness, const PetscReal size[], PetscReal rows[])
{
  const Structure *r = &d->structure;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) d->moved[0][i] = size[i];
  for (PetscInt t = 0; t < 2; t++) {
    const PetscReal *sums = t == TERM_MASS ? r->mass : r->stiffness;
    PetscScalar     *part = t == TERM_MASS ? d->moved[1] : d->response;

    if (r->terms[t] && !(t == TERM_MASS && r->lumped)) PetscCall(PlaneMatMult(r->terms[t], d->product, d->moved[0], part));
    else
      for (PetscInt i = 0; i < d->n; i++) part[i] = sums[i] * size[i];
  }
  for (PetscInt i = 0; i < d->n; i++) rows[i] = shift * PetscRealPart(d->moved[1][i]) + stiffness * PetscRealPart(d->response[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How large each unknown must be to matter in some row, whose terms have these sizes. Only constraints make that worth knowing: their
   unknowns are determined by other rows than their own. */
PetscErrorCode StructureReachBack(Weights d, const PetscReal rows[], PetscReal size[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(size, d->n));
  if (!d->structure.constrained) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < d->n; i++) d->moved[0][i] = rows[i] > UNDERFLOW ? 1 / rows[i] : 0;
  PetscCall(PlaneVecRead(&d->product[0], d->moved[0]));
  PetscCall(PlaneVecWrite(&d->product[1], d->response));
  PetscCall(MatMultTranspose(d->structure.terms[TERM_STIFFNESS], d->product[0].vec, d->product[1].vec));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecRelease(&d->product[k]));
  for (PetscInt i = 0; i < d->n; i++)
    if (d->structure.mass[i] == 0 && PetscRealPart(d->response[i]) > 0) size[i] = 1 / PetscRealPart(d->response[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WeightsFindResting(Weights d, PetscInt stages, const PetscScalar r[])
{
  PetscReal *resting = d->structure.resting;

  for (PetscInt i = 0; i < d->n && d->structure.anyalone; i++) {
    resting[i] = d->structure.alone[i];
    for (PetscInt k = 0; k < stages && resting[i] != 0; k++) resting[i] = PLANE(r, k, d->n)[i] == 0;
  }
}

void WeightsKeepResting(Weights d, PetscInt stages, PetscScalar correction[])
{
  for (PetscInt i = 0; i < d->n && d->structure.anyalone; i++)
    for (PetscInt k = 0; k < stages && d->structure.resting[i] != 0; k++) PLANE(correction, k, d->n)[i] = 0;
}
