/* With A = L + P + U, where P holds the diagonal blocks of the grid points, the incomplete factors are (D + L) D^-1 (D + U). Their pivots
   D = P - diag(L D^-1 U) give them the diagonal blocks of A. That is ILU(0) wherever no two neighbours of a point are neighbours.

   The cycle takes two forward sweeps of point-block Gauss-Seidel, the coarse correction, and two backward sweeps, so that a symmetric matrix
   gets a symmetric preconditioner. Within a sweep ghosts keep their values, and the factors leave out those of other ranks.
   The last rows of a fold touch the first rows of the next, so the factors keep those entries, but for their share in the pivots. */
#include "pc/impls/alphacirc/blocks/batched/cycle.h"
#include "pc/impls/alphacirc/blocks/batched/rows.h"
#include <float.h>

/* Calls a kernel with constants for the usual sizes of a point, and for the form of B */
#define DISPATCH(kernel, p, ...)                                                                                                           \
  do {                                                                                                                                     \
    if ((p)->point == 1 && (p)->lumped) WITH_FOLDS((p)->folds, kernel, 1, PETSC_TRUE, __VA_ARGS__);                                        \
    else if ((p)->point == 1) WITH_FOLDS((p)->folds, kernel, 1, PETSC_FALSE, __VA_ARGS__);                                                 \
    else if ((p)->point == 2 && (p)->lumped) WITH_FOLDS((p)->folds, kernel, 2, PETSC_TRUE, __VA_ARGS__);                                   \
    else kernel((size_t)(p)->folds, (size_t)(p)->point, (p)->lumped, __VA_ARGS__);                                                         \
  } while (0)

/* The entries of row i that lie in the columns of its point, which starts at row first */
KERNEL void FindPoint(size_t point, const Pencil *p, size_t first, size_t i, size_t *begin, size_t *end)
{
  *begin = p->diagonal[i];
  *end   = *begin + 1;
  while (point > 1 && *begin > (size_t)p->start[i] && (size_t)p->column[*begin - 1] >= first) (*begin)--;
  while (point > 1 && *end < (size_t)p->start[i + 1] && (size_t)p->column[*end] < first + point) (*end)++;
}

/* Gauss-Jordan elimination in place. A pivot of zero, as on a coarse row that is not in use, gets an inverse of zero. */
KERNEL void Invert(size_t point, Row a[])
{
  for (size_t k = 0; k < point; k++) {
    const Row pivot = a[k * point + k], square = pivot * pivot, inverse = pivot * CONJUGATE / (square + SWAPPED(square) + FLT_MIN);

    a[k * point + k] = ONE;
    for (size_t j = 0; j < point; j++) a[k * point + j] = PRODUCT(inverse, a[k * point + j]);
    for (size_t i = 0; i < point; i++) {
      const Row multiple = a[i * point + k];

      if (i == k) continue;
      a[i * point + k] = (Row){0};
      for (size_t j = 0; j < point; j++) a[i * point + j] -= PRODUCT(multiple, a[k * point + j]);
    }
  }
}

/* Entry k of the shifted matrix, unless B is lumped and the entry is on the diagonal */
#define ENTRY(k) (SPREAD(folds, p.shortstiffness, k) * ONE + (lumped ? (Row){0} : (Row)(SPREAD(folds, p.shortmass, k) * *shift)))

/* A row's cursor moves on through its upper entries, as the points of their columns are reached. */
KERNEL void FactorPoints(size_t folds, size_t point, PetscBool lumped, const Level *level, const Row *shift, PetscBool incomplete)
{
  const Pencil p      = *level->pencil; /* a copy, which the stores cannot alias */
  PetscInt    *cursor = level->cursor;

  for (size_t first = 0, begin, end; first < (size_t)p.rows; first += point) {
    Row *pivot = level->inverse + first * point;

    for (size_t i = first; i < first + point; i++) {
      Row *row = pivot + (i - first) * point;

      FindPoint(point, &p, first, i, &begin, &end);
      cursor[i] = (PetscInt)end;
      for (size_t c = 0; c < point; c++) row[c] = (Row){0};
      for (size_t k = begin; k < end; k++) row[p.column[k] - first] = ENTRY(k);
      if (lumped) row[i - first] += SPREAD(folds, p.shortmass, i) * *shift;
      for (size_t k = p.start[i]; k < begin && incomplete; k++)
        for (size_t j = p.column[k], m = 0; m < point; m++) {
          const size_t other = j / point * point + m, last = p.start[other + 1];
          const Row    lower = ENTRY(k), multiple = PRODUCT(lower, level->inverse[j * point + m]);

          while ((size_t)cursor[other] < last && (size_t)p.column[cursor[other]] < first) cursor[other]++;
          for (size_t q = cursor[other]; q < last && (size_t)p.column[q] < first + point; q++) {
            const Row upper = ENTRY(q);

            row[p.column[q] - first] -= PRODUCT(upper, multiple);
          }
        }
    }
    Invert(point, pivot);
  }
}

SIMD_KERNEL static void FactorLevel(const Level *level, const Complex shifts[], PetscBool incomplete)
{
  const Row shift = PACKED(shifts);

  DISPATCH(FactorPoints, level->pencil, level, &shift, incomplete);
}

void CycleSetShifts(Cycle *cycle, const Complex shift[], PetscBool incomplete)
{
  PetscReal smallest = INFINITY;

  for (size_t l = 0; l < MAX_LANES; l++) {
    if (shift[l] != cycle->shift[l]) cycle->depth = 0;
    cycle->shift[l] = shift[l];
    smallest        = PetscMin(smallest, cabs(shift[l]));
  }
  if (cycle->depth) return;
  do FactorLevel(&cycle->levels[cycle->depth++], shift, incomplete);
  while (cycle->depth < cycle->nlevels && cycle->levels[cycle->depth - 1].fastest > STIFF * smallest);
}

typedef enum {
  SOLVE_LOWER,    /* x = (D + L)^-1 b, which is a forward sweep from zero */
  SOLVE_UPPER,    /* x = (D + U)^-1 D x */
  SWEEP_FORWARD,  /* x = (D + L)^-1 (b - U x) */
  SWEEP_BACKWARD, /* x = (D + U)^-1 (b - L x) */
  RESIDUAL        /* r = b - A x */
} Pass;

/* Halfway through a sweep, gives the rows to come their neighbours in other folds. */
KERNEL void LinkFolds(size_t folds, const Pencil *p, PetscBool backward, Row x[])
{
  const size_t bytes = sizeof(Row) / folds, end = folds * (backward ? p->late : p->ghosts);

  for (size_t k = backward ? 0 : folds * p->late; k < end; k++)
    if (p->link[k] >= 0) memcpy((char *)(x + p->rows) + k * bytes, (char *)x + p->link[k] * bytes, bytes);
}

/* Each row waits for the one before it. With one unknown to a point, that row's value stays in a register, and is the last thing added. */
KERNEL void PassPoints(size_t folds, size_t point, PetscBool lumped, Pass pass, const Level *level, const Row *shift)
{
  const Pencil    p        = *level->pencil; /* a copy, which the stores cannot alias */
  const PetscBool backward = (PetscBool)(pass == SOLVE_UPPER || pass == SWEEP_BACKWARD);
  const Row      *b = level->b, *inverse = level->inverse, sigma = *shift;
  Row            *x = level->x, *r = level->folded, rest[MAX_POINT], previous = {0};

  for (size_t n = 0, begin, end; n < (size_t)p.rows; n += point) {
    const size_t first     = backward ? p.rows - point - n : n;
    Row          stiffness = {0}, mass = {0}; /* of the entry for the row before */

    if (folds > 1 && pass != RESIDUAL && (backward ? first + point : first) == (size_t)p.middle) LinkFolds(folds, &p, backward, x);
    for (size_t m = 0, i = first; m < point; m++, i++) {
      const size_t start = p.start[i], stop = p.start[i + 1];
      RowSum       sum = {{0}, {0}};

      FindPoint(point, &p, first, i, &begin, &end);
      if (point == 1 && pass != RESIDUAL && n &&
          (backward ? end < stop && (size_t)p.column[end] == i + 1 : begin > start && (size_t)p.column[begin - 1] == i - 1)) {
        const size_t k = backward ? end++ : --begin;

        stiffness = SPREAD(folds, p.shortstiffness, k);
        if (!lumped) mass = SPREAD(folds, p.shortmass, k);
      }
      if (pass != SOLVE_UPPER) sum.stiff = -b[i];
      for (size_t k = start; k < begin && pass == SWEEP_BACKWARD; k++) AddEntry(folds, lumped, &p, x, k, &sum);
      for (size_t k = stop; k > end && pass != SOLVE_LOWER; k--) AddEntry(folds, lumped, &p, x, k - 1, &sum);
      for (size_t k = stop; folds > 1 && pass == SOLVE_LOWER && p.column[k - 1] >= p.rows; k--) AddEntry(folds, lumped, &p, x, k - 1, &sum);
      for (size_t k = start; k < (pass == RESIDUAL ? end : begin) && !backward; k++) AddEntry(folds, lumped, &p, x, k, &sum);
      if (pass == RESIDUAL && lumped) sum.heavy = SPREAD(folds, p.shortmass, i) * x[i];
      if (pass == RESIDUAL || !lumped) sum.stiff += PRODUCT(sigma, sum.heavy);
      rest[m] = sum.stiff;
      if (pass == RESIDUAL) r[i] = -rest[m];
    }
    for (size_t i = first; i < first + point && pass != RESIDUAL; i++) {
      Row sum = {0};

      if (pass == SOLVE_UPPER) sum = x[i];
      for (size_t m = 0; m < point; m++) sum -= PRODUCT(inverse[i * point + m], rest[m]);
      if (point == 1) {
        Row coupling = stiffness * inverse[i];

        if (!lumped) coupling += mass * PRODUCT(sigma, inverse[i]);
        sum = sum - REAL_PARTS(coupling) * previous + IMAGINARY_PARTS(coupling) * CONJUGATE * SWAPPED(previous);
      }
      x[i] = previous = sum;
    }
  }
}

/* A function for each pass, since one for all would take the compiler several times as long */
#define DEFINE_PASS(name, pass)                                                                                                            \
  SIMD_KERNEL static void name(const Level *level, const Complex shifts[])                                                                 \
  {                                                                                                                                        \
    const Row shift = PACKED(shifts);                                                                                                      \
                                                                                                                                           \
    DISPATCH(PassPoints, level->pencil, pass, level, &shift);                                                                              \
  }

DEFINE_PASS(SolveLower, SOLVE_LOWER)
DEFINE_PASS(SolveUpper, SOLVE_UPPER)
DEFINE_PASS(SweepForward, SWEEP_FORWARD)
DEFINE_PASS(SweepBackward, SWEEP_BACKWARD)
DEFINE_PASS(Residual, RESIDUAL)

static PetscErrorCode Relax(Pass pass, const Cycle *cycle, const Level *level)
{
  void (*const passes[])(const Level *, const Complex[]) = {SolveLower, SolveUpper, SweepForward, SweepBackward, Residual};
  const Pencil *p                                        = level->pencil;

  PetscFunctionBegin;
  if (pass <= SOLVE_UPPER) PetscCall(PetscArrayzero(level->x + p->rows, p->ghosts));
  else PetscCall(PencilUpdateGhosts(p, level->x));
  passes[pass](level, cycle->shift);
  PetscCall(PetscLogFlops((pass <= SOLVE_UPPER ? 8.0 : 16.0) * (p->lumped ? 1 : 2) * (double)p->start[p->rows]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two sums, since a row of a restriction is long, and each addition waits for the last. */
KERNEL void SumRow(const Transfer *t, size_t i, const Row x[], Row *sum)
{
  const size_t end  = t->start[i + 1];
  size_t       k    = t->start[i];
  Row          even = {0}, odd = {0};

  for (; k + 1 < end; k += 2) {
    even += t->value[k] * x[t->column[k]];
    odd += t->value[k + 1] * x[t->column[k + 1]];
  }
  if (k < end) even += t->value[k] * x[t->column[k]];
  *sum = even + odd;
}

/* Takes the scale off the level's residual, and leaves it unfolded in r, as the restriction expects it. */
KERNEL void UnfoldRows(size_t folds, const Level *level, const PetscReal scale[])
{
  const float *folded = (float *)level->folded;
  Row         *r      = level->r;

  EACH_SLOT(level->pencil, folds, level->up.rows, i, slot)
  {
    Row row = {0};

    memcpy(&row, folded + slot * (PARTS / folds), sizeof(Row) / folds);
    r[i] = row * (1 / (float)scale[i]);
  }
}

KERNEL void InterpolateRows(size_t folds, const Level *level, const PetscReal scale[], const Row coarse[])
{
  const Transfer t = level->up;
  float         *x = (float *)level->x;

  EACH_SLOT(level->pencil, folds, t.rows, i, slot)
  {
    Row sum, row = {0};

    SumRow(&t, i, coarse, &sum);
    memcpy(&row, x + slot * (PARTS / folds), sizeof(Row) / folds);
    row += sum * (scale ? 1 / (float)scale[i] : 1);
    memcpy(x + slot * (PARTS / folds), &row, sizeof(Row) / folds);
  }
}

SIMD_KERNEL static PetscErrorCode Restrict(const Level *level, const PetscReal scale[], Row coarse[])
{
  const Transfer t = level->down;
  Row           *r = level->r;

  PetscFunctionBegin;
  if (scale) WITH_FOLDS(level->pencil->folds, UnfoldRows, level, scale);
  PetscCall(UpdateGhosts(t.halo, t.own, sizeof(Row), r));
  for (size_t i = 0; i < (size_t)t.rows; i++) SumRow(&t, i, r, &coarse[i]);
  PetscCall(PetscLogFlops(16.0 * (double)t.start[t.rows]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SIMD_KERNEL static PetscErrorCode Interpolate(const Level *level, const PetscReal scale[], Row coarse[])
{
  PetscFunctionBegin;
  PetscCall(UpdateGhosts(level->up.halo, level->up.own, sizeof(Row), coarse));
  WITH_FOLDS(level->pencil->folds, InterpolateRows, level, scale, coarse);
  PetscCall(PetscLogFlops(16.0 * (double)level->up.start[level->up.rows]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NOLINTNEXTLINE(misc-no-recursion): once for each level */
static PetscErrorCode Visit(const Cycle *cycle, PetscInt l, const Level *level)
{
  const Level     *next  = &cycle->levels[l + 1];
  const PetscReal *scale = l ? NULL : cycle->scale;
  const PetscBool  last  = (PetscBool)(l + 1 == cycle->depth);

  PetscFunctionBegin;
  PetscCall(Relax(SOLVE_LOWER, cycle, level));
  if (cycle->depth == 1) {
    PetscCall(Relax(SOLVE_UPPER, cycle, level));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Relax(SWEEP_FORWARD, cycle, level));
  if (!last) {
    PetscCall(Relax(RESIDUAL, cycle, level));
    PetscCall(Restrict(level, scale, next->b));
    PetscCall(Visit(cycle, l + 1, next));
    PetscCall(Interpolate(level, scale, next->x));
  }
  for (int sweep = 0; sweep < 2; sweep++) PetscCall(Relax(SWEEP_BACKWARD, cycle, level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleApply(const Cycle *cycle, const Row b[], Row x[])
{
  Level finest = cycle->levels[0];

  finest.b = (Row *)b;
  finest.x = x;
  return Visit(cycle, 0, &finest);
}
