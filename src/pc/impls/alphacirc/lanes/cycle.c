/* The cycle: two forward Gauss-Seidel sweeps, the coarse correction, and two backward sweeps, so that a symmetric matrix gets a symmetric
   preconditioner. Within a sweep, ghosts keep their values. */
#include "pc/impls/alphacirc/lanes/cycle.h"
#include "pc/impls/alphacirc/lanes/rows.h"

#define COARSEST_SWEEPS 6 /* in each direction, on a few dozen rows */
#define MASS_DOMINATES  3 /* K's diagonal over the shifted B's, up to which sweeps alone converge fast */

/* y = -x over the diagonal. The division is hidden behind the wait for the row before. A lane or a coarse row that is not in use has
   a diagonal of zero. */
KERNEL void Divide(PetscBool lumped, const Pencil *p, const Factor *shift, size_t i, const Row *x, Row *y)
{
  const float mass = p->shortmass[lumped ? i : (size_t)p->diagonal[i]];
  const Row   re = p->shortstiffness[p->diagonal[i]] + shift->re * mass, im = shift->im * mass;
  const Row   inverse = 1 / (re * re + im * im + 1e-36F);

  *y = (im * inverse) * SWAPPED(*x) - (re * inverse) * *x;
}

typedef enum {
  SWEEP_FROM_ZERO,
  SWEEP_FORWARD,
  SWEEP_BACKWARD,
  RESIDUAL
} Pass;

/* The row that was changed last is added last. */
KERNEL void PassRows(Pass pass, PetscBool lumped, const Level *level, const Factor *shift, const PetscReal scale[])
{
  const Pencil p = *level->pencil; /* a copy, which the stores cannot alias */
  const Row   *b = level->b;
  Row         *x = level->x, *r = level->r;

  for (size_t n = 0; n < (size_t)p.rows; n++) {
    const size_t i = pass == SWEEP_BACKWARD ? p.rows - 1 - n : n, first = p.start[i], diagonal = p.diagonal[i], end = p.start[i + 1];
    RowSum       sum = {-b[i], {0}};

    for (size_t k = first; k < diagonal && pass == SWEEP_BACKWARD; k++) AddEntry(lumped, &p, x, k, &sum);
    for (size_t k = end - 1; k > diagonal && pass != SWEEP_FROM_ZERO; k--) AddEntry(lumped, &p, x, k, &sum);
    for (size_t k = first; k < diagonal + (pass == RESIDUAL) && pass != SWEEP_BACKWARD; k++) AddEntry(lumped, &p, x, k, &sum);
    if (pass == RESIDUAL && lumped) sum.stiff += p.shortmass[i] * TIMES(*shift, x[i]);
    if (!lumped) sum.stiff += TIMES(*shift, sum.heavy);
    if (pass != RESIDUAL) Divide(lumped, &p, shift, i, &sum.stiff, &x[i]);
    else r[i] = sum.stiff * (scale ? -1 / (float)scale[i] : -1);
  }
}

#define PASS_CASE(pass)                                                                                                                    \
  case pass:                                                                                                                               \
    if (level->pencil->lumped) PassRows(pass, PETSC_TRUE, level, &shift, scale);                                                           \
    else PassRows(pass, PETSC_FALSE, level, &shift, scale);                                                                                \
    break

SIMD_KERNEL static void RunPass(Pass pass, const Level *level, const Complex shifts[], const PetscReal scale[])
{
  Factor shift;

  Spread(shifts, &shift);
  switch (pass) {
    PASS_CASE(SWEEP_FROM_ZERO);
    PASS_CASE(SWEEP_FORWARD);
    PASS_CASE(SWEEP_BACKWARD);
    PASS_CASE(RESIDUAL);
  }
}

static PetscErrorCode Relax(Pass pass, const Level *level, const Complex shift[], const PetscReal scale[])
{
  const Pencil *p = level->pencil;

  PetscFunctionBegin;
  if (pass != SWEEP_FROM_ZERO) PetscCall(UpdateGhosts(p->halo, p->rows, sizeof(Row), level->x));
  RunPass(pass, level, shift, scale);
  PetscCall(PetscLogFlops((pass == SWEEP_FROM_ZERO ? 8.0 : 16.0) * (p->lumped ? 1 : 2) * (double)p->start[p->rows]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two sums, since a row of a restriction is long, and each addition waits for the last. */
SIMD_KERNEL static void TransferRows(const Transfer *transfer, PetscBool add, const PetscReal scale[], const Row x[], Row y[])
{
  const Transfer t = *transfer;

  for (size_t i = 0; i < (size_t)t.rows; i++) {
    const size_t end  = t.start[i + 1];
    size_t       k    = t.start[i];
    Row          even = {0}, odd = {0};

    for (; k + 1 < end; k += 2) {
      even += t.value[k] * x[t.column[k]];
      odd += t.value[k + 1] * x[t.column[k + 1]];
    }
    if (k < end) even += t.value[k] * x[t.column[k]];
    if (add) y[i] += (even + odd) * (scale ? 1 / (float)scale[i] : 1);
    else y[i] = even + odd;
  }
}

static PetscErrorCode Move(const Transfer *t, PetscBool add, const PetscReal scale[], Row x[], Row y[])
{
  PetscFunctionBegin;
  PetscCall(UpdateGhosts(t->halo, t->own, sizeof(Row), x));
  TransferRows(t, add, scale, x, y);
  PetscCall(PetscLogFlops(16.0 * (double)t->start[t->rows]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NOLINTNEXTLINE(misc-no-recursion): once for each level */
static PetscErrorCode Visit(const Cycle *cycle, const Level *level, PetscReal smallest, const Complex shift[])
{
  const PetscInt   l     = level->depth;
  const Level     *next  = &cycle->levels[l + 1];
  const PetscReal *scale = l ? NULL : cycle->scale;
  const PetscBool  stiff = (PetscBool)(level->fastest > MASS_DOMINATES * smallest), last = (PetscBool)(l + 1 == cycle->nlevels);

  PetscFunctionBegin;
  PetscCall(Relax(SWEEP_FROM_ZERO, level, shift, NULL));
  if (stiff && !last) {
    PetscCall(Relax(SWEEP_FORWARD, level, shift, NULL));
    PetscCall(Relax(RESIDUAL, level, shift, scale));
    PetscCall(Move(&level->down, PETSC_FALSE, NULL, level->r, next->b));
    PetscCall(Visit(cycle, next, smallest, shift));
    PetscCall(Move(&level->up, PETSC_TRUE, scale, next->x, level->x));
    PetscCall(Relax(SWEEP_BACKWARD, level, shift, NULL));
  }
  for (PetscInt sweep = 1; sweep < COARSEST_SWEEPS && l && stiff && last; sweep++) {
    PetscCall(Relax(SWEEP_BACKWARD, level, shift, NULL));
    PetscCall(Relax(SWEEP_FORWARD, level, shift, NULL));
  }
  PetscCall(Relax(SWEEP_BACKWARD, level, shift, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleApply(const Cycle *cycle, const Complex shift[], const Row b[], Row x[])
{
  PetscReal smallest = INFINITY;
  Level     finest   = cycle->levels[0];

  for (PetscInt l = 0; l < MAX_LANES; l++)
    if (shift[l] != 0) smallest = PetscMin(smallest, cabs(shift[l]));
  finest.b = (Row *)b;
  finest.x = x;
  return Visit(cycle, &finest, smallest, shift);
}
