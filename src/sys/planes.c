#include "sys/planes.h"

SIMD_KERNEL static void CombineRange(size_t begin, size_t end, PetscInt count, const PetscReal weight[], const PetscScalar *const in[],
                                     PetscReal out[])
{
  size_t i = begin;

  for (; i + 16 <= end; i += 16) {
    Quad a = {0}, b = {0}, c = {0}, d = {0}, *y = (Quad *)(out + i);

    for (PetscInt j = 0; j < count; j++) {
      const Quad *x = (const Quad *)((const PetscReal *)in[j] + i);

      a += weight[j] * x[0];
      b += weight[j] * x[1];
      c += weight[j] * x[2];
      d += weight[j] * x[3];
    }
    y[0] = a;
    y[1] = b;
    y[2] = c;
    y[3] = d;
  }
  for (; i < end; i++) {
    PetscReal sum = 0;

    for (PetscInt j = 0; j < count; j++) sum += weight[j] * ((const PetscReal *)in[j])[i];
    out[i] = sum;
  }
}

void PlanesCombine(PetscInt n, PetscInt count, const PetscReal weight[], const PetscScalar *const in[], PetscScalar out[])
{
  CombineRange(0, (size_t)n * REALS_PER_SCALAR, count, weight, in, (PetscReal *)out);
}

void PlanesAdd(PetscInt n, PetscReal a, const PetscScalar x[], PetscReal b, const PetscScalar y[], PetscScalar out[])
{
  PlanesCombine(n, b != 0 ? 2 : 1, (PetscReal[]){a, b}, (const PetscScalar *[]){x, y}, out);
}

/* Eight reals of up to four outputs, which share each load */
KERNEL void MultiplyPatch(int outputs, size_t i, PetscInt inputs, const PetscReal matrix[], const PetscScalar *const in[],
                          PetscScalar *const out[])
{
  Quad sum[4][2] = {{{0}}};

  for (PetscInt j = 0; j < inputs; j++) {
    const Quad *x = (const Quad *)((const PetscReal *)in[j] + i), first = x[0], second = x[1];

    for (int k = 0; k < outputs; k++) {
      sum[k][0] += matrix[k * inputs + j] * first;
      sum[k][1] += matrix[k * inputs + j] * second;
    }
  }
  for (int k = 0; k < outputs; k++) {
    Quad *y = (Quad *)((PetscReal *)out[k] + i);

    y[0] = sum[k][0];
    y[1] = sum[k][1];
  }
}

SIMD_KERNEL void PlanesMultiply(PetscInt n, PetscInt outputs, PetscInt inputs, const PetscReal matrix[], const PetscScalar *const in[],
                                PetscScalar *const out[])
{
  const size_t length = (size_t)n * REALS_PER_SCALAR, whole = length / 8 * 8,
               tile = 128; /* the inputs of a tile stay in the first-level cache */

  for (size_t begin = 0; begin < whole; begin += tile)
    for (PetscInt k = 0; k < outputs; k += 4)
      for (size_t i = begin; i < PetscMin(begin + tile, whole); i += 8) {
        const PetscReal *rows = PLANE(matrix, k, inputs);

        if (outputs - k >= 4) MultiplyPatch(4, i, inputs, rows, in, out + k);
        else if (outputs - k == 3) MultiplyPatch(3, i, inputs, rows, in, out + k);
        else if (outputs - k == 2) MultiplyPatch(2, i, inputs, rows, in, out + k);
        else MultiplyPatch(1, i, inputs, rows, in, out + k);
      }
  for (PetscInt k = 0; k < outputs && whole < length; k++)
    CombineRange(whole, length, inputs, PLANE(matrix, k, inputs), in, (PetscReal *)out[k]);
}

/* Magnitudes order as their bit patterns do, with NaN above infinity; an integer maximum therefore vectorises and misses no NaN. */
static inline int64_t Larger(int64_t bits, PetscReal x)
{
  const union {
    PetscReal real;
    int64_t   bits;
  } magnitude = {PetscAbsReal(x)};

  return PetscMax(bits, magnitude.bits);
}

static inline PetscReal FromBits(int64_t bits)
{
  const union {
    int64_t   bits;
    PetscReal real;
  } magnitude = {bits};

  return magnitude.real <= PETSC_MAX_REAL ? magnitude.real : INFINITY;
}

SIMD_KERNEL PetscReal PlaneMax(PetscInt n, const PetscScalar x[])
{
  const PetscReal *v      = (const PetscReal *)x;
  const size_t     length = (size_t)n * REALS_PER_SCALAR, part = length / 4;
  int64_t          a = 0, b = 0, c = 0, d = 0; /* four chains, since each comparison waits for the last */

  for (size_t i = 0; i < part; i++) {
    a = Larger(a, v[i]);
    b = Larger(b, v[part + i]);
    c = Larger(c, v[2 * part + i]);
    d = Larger(d, v[3 * part + i]);
  }
  for (size_t i = 4 * part; i < length; i++) a = Larger(a, v[i]);
  return FromBits(PetscMax(PetscMax(a, b), PetscMax(c, d)));
}

SIMD_KERNEL PetscReal PlaneWeightedMax(PetscInt n, const PetscScalar x[], const PetscReal weight[])
{
  const size_t part   = (size_t)n / 4;
  int64_t      max[4] = {0};

  for (size_t i = 0; i < part; i++)
    for (size_t k = 0; k < 4; k++) max[k] = Larger(max[k], Magnitude(x[k * part + i]) * weight[k * part + i]);
  for (size_t i = 4 * part; i < (size_t)n; i++) max[0] = Larger(max[0], Magnitude(x[i]) * weight[i]);
  return FromBits(PetscMax(PetscMax(max[0], max[1]), PetscMax(max[2], max[3])));
}

SIMD_KERNEL void PlaneFlooredMax(PetscInt n, const PetscScalar x[], const PetscReal scale[], const PetscReal floor[],
                                 const PetscReal weight[], PetscReal max[3])
{
  int64_t a = 0, b = 0, c = 0;

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal e = Magnitude(x[i]) * scale[i], above = e - floor[i];

    a = Larger(a, e);
    b = Larger(b, e * weight[i]);
    c = Larger(c, (above + PetscAbsReal(above)) / 2 * weight[i]);
  }
  max[0] = FromBits(a);
  max[1] = FromBits(b);
  max[2] = FromBits(c);
}

SIMD_KERNEL void PlaneSubtract(PetscInt n, PetscScalar x[], const PetscScalar dx[], PetscReal *xmax, PetscReal *dxmax)
{
  PetscReal *restrict v       = (PetscReal *)x;
  const PetscReal *restrict d = (const PetscReal *)dx;
  int64_t a = 0, b = 0;

  for (size_t i = 0; i < (size_t)n * REALS_PER_SCALAR; i++) {
    v[i] -= d[i];
    a = Larger(a, v[i]);
    b = Larger(b, d[i]);
  }
  *xmax  = FromBits(a);
  *dxmax = FromBits(b);
}

SIMD_KERNEL PetscReal PlaneDivide(PetscInt n, const PetscReal x[], const PetscReal y[], PetscReal out[restrict])
{
  int64_t max = 0;

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal ratio = x[i] / y[i];

    out[i] = ratio;
    max    = Larger(max, ratio);
  }
  return FromBits(max);
}

PetscErrorCode VecCopyFromPlane(const PetscScalar plane[], Vec vec)
{
  PetscScalar *x;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(vec, &n));
  PetscCall(VecGetArray(vec, &x));
  PetscCall(PetscArraycpy(x, plane, n));
  PetscCall(VecRestoreArray(vec, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecCopyToPlane(Vec vec, PetscScalar plane[])
{
  const PetscScalar *x;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(vec, &n));
  PetscCall(VecGetArrayRead(vec, &x));
  PetscCall(PetscArraycpy(plane, x, n));
  PetscCall(VecRestoreArrayRead(vec, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneVecCreate(Vec model, PlaneVec *view)
{
  PetscBool plain;
  Vec       local = NULL;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(model, &view->vec));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)model, &plain, VECSEQ, VECMPI, ""));
  if (plain) PetscCall(VecGhostGetLocalForm(view->vec, &local));
  view->copies = (PetscBool)(!plain || (local && local != view->vec)); /* ghost values would overwrite the next plane */
  if (local) PetscCall(VecGhostRestoreLocalForm(view->vec, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneVecCreateForMat(Mat model, PlaneVec *view)
{
  Vec vec;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(model, &vec, NULL));
  PetscCall(PlaneVecCreate(vec, view));
  PetscCall(VecDestroy(&vec));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Show(PlaneVec *view, PetscScalar plane[], PetscBool writable)
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRelease(view)); /* an error in a callback leaves the last plane in place */
  view->plane    = plane;
  view->writable = writable;
  if (plane && !view->copies) PetscCall(VecPlaceArray(view->vec, plane));
  else if (plane && !writable) PetscCall(VecCopyFromPlane(plane, view->vec));
  /* PETSc caches norms and Jacobians by state, and must see a change on ranks with no rows too */
  PetscCall(PetscObjectStateIncrease((PetscObject)view->vec));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneVecRead(PlaneVec *view, const PetscScalar plane[])
{
  PetscFunctionBegin;
  PetscCall(Show(view, (PetscScalar *)plane, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneVecWrite(PlaneVec *view, PetscScalar plane[])
{
  PetscFunctionBegin;
  PetscCall(Show(view, plane, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneVecRelease(PlaneVec *view)
{
  PetscFunctionBegin;
  if (view->plane && !view->copies) PetscCall(VecResetArray(view->vec));
  else if (view->plane && view->writable) PetscCall(VecCopyToPlane(view->vec, view->plane));
  view->plane = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneMatMultOrTranspose(Mat A, PetscBool transpose, PlaneVec views[2], const PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&views[0], x));
  PetscCall(PlaneVecWrite(&views[1], y));
  PetscCall((transpose ? MatMultTranspose : MatMult)(A, views[0].vec, views[1].vec));
  PetscCall(PlaneVecRelease(&views[0]));
  PetscCall(PlaneVecRelease(&views[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneVecDestroy(PlaneVec *view)
{
  PetscFunctionBegin;
  view->plane = NULL;
  PetscCall(VecDestroy(&view->vec));
  PetscFunctionReturn(PETSC_SUCCESS);
}
