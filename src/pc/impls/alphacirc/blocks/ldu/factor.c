/* Right-looking numeric factorisation. */
#include "pc/impls/alphacirc/blocks/ldu/kernels.h"
#include "sys/memory.h"
#include "sys/reduce.h"

static void Assemble(const LDUAnalysis *a, const Csr terms[], const Complex weight[], LDUFactor *f)
{
  for (PetscInt t = 0; t < a->nterms; t++)
    for (PetscInt i = 0; i < a->n; i++)
      for (PetscInt k = terms[t].start[i]; k < terms[t].start[i + 1]; k++) {
        const PetscInt   p = a->position[i], q = a->position[terms[t].column[k]], column = PetscMin(p, q);
        const Supernode *s = &a->supernodes[a->supernode[column]];

        if ((p < q && f->upper == f->lower) || PetscMax(s->owner, 0) != a->rank) continue;
        const Complex value = WeightedEntry(weight[t], terms[t].value[k]);
        PetscReal    *entry = SupernodeColumn(s, p < q ? f->upper : f->lower, f->parts, column - s->first) + a->slots[t][k];

        entry[0] += creal(value);
        if (f->parts == 2) entry[s->height] += cimag(value);
      }
}

static Complex Entry(PetscInt nterms, const Csr terms[], const Complex weight[], PetscInt i, PetscInt j)
{
  Complex sum = 0;

  for (PetscInt t = 0, k; t < nterms; t++) {
    (void)PetscFindInt(j, terms[t].start[i + 1] - terms[t].start[i], terms[t].column + terms[t].start[i], &k);
    if (k >= 0) sum += WeightedEntry(weight[t], terms[t].value[terms[t].start[i] + k]);
  }
  return sum;
}

/* A zero on the diagonal becomes a small share of the pivot that the elimination of its neighbours would give it. That needs no scaling, and
   makes a saddle point quasi-definite, which any ordering factors. The share balances the change of the matrix against its round-off. */
static void AddStaticPivots(const LDUAnalysis *a, const Csr terms[], const Complex weight[], LDUFactor *f)
{
  for (PetscInt i = 0; i < a->n; i++) {
    const Supernode *s     = &a->supernodes[a->supernode[a->position[i]]];
    const PetscInt   c     = a->position[i] - s->first;
    Complex          pivot = 0;

    if (PetscMax(s->owner, 0) != a->rank || ColumnEntry(f->parts, s->height, SupernodeColumn(s, f->lower, f->parts, c), c) != 0) continue;
    for (PetscInt t = 0; t < a->nterms; t++)
      for (PetscInt k = terms[t].start[i]; k < terms[t].start[i + 1]; k++) {
        const PetscInt j        = terms[t].column[k];
        const Complex  diagonal = Entry(a->nterms, terms, weight, j, j);

        if (diagonal != 0) pivot -= WeightedEntry(weight[t], terms[t].value[k]) * Entry(a->nterms, terms, weight, j, i) / diagonal;
      }
    for (PetscInt p = 0; p < f->parts; p++)
      SupernodeColumn(s, f->lower, f->parts, c)[p * s->height + c] = PETSC_SQRT_MACHINE_EPSILON * (p ? cimag(pivot) : creal(pivot));
  }
}

/* The multiple of column c of one triangle that the row'th row of the other triangle subtracts */
KERNEL Complex Multiplier(PetscInt parts, const Supernode *s, const LDUFactor *f, PetscReal other[], PetscInt row, PetscInt c)
{
  return Times(parts, ColumnEntry(parts, s->height, SupernodeColumn(s, other, parts, c), row), f->inversepivot[s->first + c]);
}

KERNEL void FactorPanel(PetscInt parts, const Supernode *s, LDUFactor *f)
{
  PetscReal *triangle[] = {f->lower, f->upper};

  for (PetscInt j = 0; j < s->width; j++)
    for (int side = 0; side < (f->upper == f->lower ? 1 : 2); side++) {
      PetscReal *column = SupernodeColumn(s, triangle[side], parts, j);

      for (PetscInt c = 0; c < j; c++)
        ColumnSubtract(parts, s->height, j, Multiplier(parts, s, f, triangle[1 - side], j, c), SupernodeColumn(s, triangle[side], parts, c),
                       column);
      if (!side) f->inversepivot[s->first + j] = parts == 1 ? 1 / column[j] : 1 / ColumnEntry(parts, s->height, column, j);
      for (PetscInt p = 0; p < parts; p++)
        for (PetscInt i = j & ~3; i <= j; i++) column[p * s->height + i] = 0;
    }
}

/* Four combinations of count real columns. May read and write up to four rows past the height. */
KERNEL void PanelProduct(PetscInt height, PetscInt from, PetscInt count, const PetscReal panel[], PetscReal weight[][4], PetscReal out[])
{
  for (PetscInt i = from & ~3; i < height; i += 8) {
    Quad sum[4][2] = {{{0}}};

    for (PetscInt k = 0; k < count; k++) {
      const Quad *x = (const Quad *)(PLANE(panel, k, height) + i);

      for (int j = 0; j < 4; j++) {
        sum[j][0] += weight[k][j] * x[0];
        sum[j][1] += weight[k][j] * x[1];
      }
    }
    for (int j = 0; j < 4; j++) {
      Quad *y = (Quad *)(PLANE(out, j, height + 4) + i);

      y[0] = sum[j][0];
      y[1] = sum[j][1];
    }
  }
}

/* Subtracts from the columns of target that the rows [begin, end) of s name. A complex product is a real one of twice the size. */
KERNEL void UpdateTriangle(PetscInt parts, LDUAnalysis *a, const Supernode *s, PetscInt begin, PetscInt end, const Supernode *target,
                           const LDUFactor *f, PetscReal triangle[], PetscReal other[])
{
  PetscReal weight[2 * LDU_MAX_WIDTH][4];

  for (PetscInt first = begin; first < end; first += 4 / parts) {
    for (PetscInt c = 0; c < s->width; c++)
      for (PetscInt j = 0; j < 4 / parts; j++) {
        const Complex m = first + j < end ? Multiplier(parts, s, f, other, first + j, c) : 0;

        weight[parts * c][parts * j] = creal(m);
        if (parts == 1) continue;
        weight[2 * c][2 * j + 1]     = cimag(m);
        weight[2 * c + 1][2 * j]     = -cimag(m);
        weight[2 * c + 1][2 * j + 1] = creal(m);
      }
    PanelProduct(s->height, first, parts * s->width, SupernodeColumn(s, triangle, parts, 0), weight, a->dense);
    for (PetscInt j = first; j < PetscMin(first + 4 / parts, end); j++) {
      PetscReal       *column = SupernodeColumn(target, triangle, parts, s->rows[j] - target->first);
      const PetscReal *update = PLANE(a->dense, parts * (j - first), s->height + 4);

      for (PetscInt i = j; i < s->nrows; i++) {
        column[a->places[i]] -= update[i];
        if (parts == 2) column[target->height + a->places[i]] -= update[s->height + 4 + i];
      }
    }
  }
}

KERNEL void EliminateSupernode(PetscInt parts, LDUAnalysis *a, const Supernode *s, LDUFactor *f)
{
  FactorPanel(parts, s, f);
  for (PetscInt begin = s->width, end; begin < s->nrows; begin = end) {
    const Supernode *target = &a->supernodes[a->supernode[s->rows[begin]]];

    for (end = begin; end < s->nrows && s->rows[end] < target->first + target->width; end++) a->places[end] = s->rows[end] - target->first;
    for (PetscInt i = end; i < s->nrows; i++) a->places[i] = SupernodeFindRow(target, a->places[i - 1] + 1, s->rows[i]);
    UpdateTriangle(parts, a, s, begin, end, target, f, f->lower, f->upper);
    if (f->upper != f->lower) UpdateTriangle(parts, a, s, begin, end, target, f, f->upper, f->lower);
  }
}

SIMD_KERNEL static void Eliminate(LDUAnalysis *a, PetscInt begin, PetscInt end, LDUFactor *f)
{
  for (PetscInt k = begin; k < end; k++) {
    if (f->parts == 1) EliminateSupernode(1, a, &a->supernodes[a->local[k]], f);
    else EliminateSupernode(2, a, &a->supernodes[a->local[k]], f);
  }
}

PetscErrorCode LDUFactorize(LDUAnalysis *a, const Csr terms[], const Complex weight[], LDUForm form, LDUFactor *f, PetscBool *stable)
{
  const PetscInt parts     = form.parts;
  const size_t   length    = parts * a->entries + 4;
  const PetscInt triangles = form.symmetric ? 1 : 2;

  PetscFunctionBegin;
  if (f->length != length || f->parts != parts || form.symmetric != (f->upper == f->lower)) {
    PetscCall(LDUFactorDestroy(f));
    PetscCall(PetscMalloc3(triangles * length + ALIGNMENT, &f->storage, a->n, &f->inversepivot, a->nterms, &f->weight));
    f->lower = Aligned(f->storage);
    MemoryPreferHugePages(f->lower, triangles * length * sizeof(PetscReal));
    f->upper  = PLANE(f->lower, triangles - 1, length);
    f->parts  = parts;
    f->length = length;
  }
  PetscCall(PetscArrayzero(f->lower, triangles * length));
  PetscCall(PetscArraycpy(f->weight, weight, a->nterms));
  Assemble(a, terms, weight, f);
  if (form.perturbed) AddStaticPivots(a, terms, weight, f);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF)); /* a zero pivot is no fault: the trial solve finds it */
  Eliminate(a, 0, a->nown, f);
  for (PetscInt t = 0; t < triangles; t++) {
    PetscReal *shared = PLANE(f->lower, t, length) + parts * a->ownentries;

    PetscCall(ReduceInPlace(a->comm, shared, (PetscInt)(parts * (a->entries - a->ownentries)), MPIU_REAL, MPI_SUM));
  }
  Eliminate(a, a->nown, a->nlocal, f);
  PetscCall(PetscLogFlops(a->flops * (double)(triangles * parts * parts) / a->size));
  PetscCall(LDUTry(a, terms, f, stable));
  PetscCall(PetscFPTrapPop());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LDUFactorDestroy(LDUFactor *f)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(f->storage, f->inversepivot, f->weight));
  f->length = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
