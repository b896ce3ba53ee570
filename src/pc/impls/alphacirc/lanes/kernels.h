/* The passes, in the precision that the including file has chosen for rows.h. */
#pragma once

#include "pc/impls/alphacirc/lanes/passes.h"
#include "pc/impls/alphacirc/lanes/rows.h"

#define TILE 256 /* rows that are summed in the lanes' own precision */

typedef __typeof__((Lanes){0} > 0) Bits;

typedef struct {
  Lanes straight, crossed, square, largest;
} TileSums;

KERNEL void AddRow(const Lanes *u, const Lanes *y, TileSums *tile)
{
  tile->straight += *u * *y;
  tile->crossed += *u * SWAPPED(*y);
  tile->square += *y * *y;
}

KERNEL void AddTile(TileSums tile[1], Sums *sums)
{
  Real parts[4][REALS];

  for (int k = 0; k < 4; k++)
    *(Lanes *)parts[k] = *(k == 0 ? &tile->straight : k == 1 ? &tile->crossed : k == 2 ? &tile->square : &tile->largest);
  for (size_t k = 0; k < REALS; k++) {
    sums->straight[k] += parts[0][k];
    sums->crossed[k] += parts[1][k];
    sums->square[k] += parts[2][k];
    sums->largest[k] = PetscMax(sums->largest[k], parts[3][k]);
  }
}

KERNEL void MultiplyRows(PetscBool lumped, const LaneSystem *system, const Lanes x[], Lanes y[], const Lanes u[], Sums *sums)
{
  const Pencil p = *system->pencil; /* a copy, which the stores cannot alias */
  Factor       shift;

  Spread(system->shift, &shift);
  for (size_t first = 0; first < (size_t)p.rows; first += TILE) {
    TileSums tile = {{0}, {0}, {0}, {0}};

    for (size_t i = first; i < PetscMin(first + TILE, (size_t)p.rows); i++) {
      RowSum sum = {{0}, {0}};

      for (size_t k = p.start[i], end = p.start[i + 1]; k < end; k++) AddEntry(lumped, &p, x, k, &sum);
      if (lumped) sum.heavy = p.MASS[i] * x[i];
      sum.stiff += TIMES(shift, sum.heavy);
      AddRow(&u[i], &sum.stiff, &tile);
      y[i] = sum.stiff;
    }
    AddTile(&tile, sums);
  }
}

SIMD_KERNEL static void Multiply(const LaneSystem *system, const void *xs, void *ys, const void *us, Sums *sums)
{
  const Lanes *x = xs;
  Lanes       *y = ys;
  const Lanes *u = us;

  *sums = (Sums){0};
  if (system->pencil->lumped) MultiplyRows(PETSC_TRUE, system, x, y, u, sums);
  else MultiplyRows(PETSC_FALSE, system, x, y, u, sums);
}

/* Squares order as their bits do, and integers compare faster. */
SIMD_KERNEL static void Subtract(const LaneSystem *system, const Complex a[], const void *xs, void *ys, const void *us, Sums *sums)
{
  const Lanes *x      = xs;
  Lanes       *y      = ys;
  const Lanes *u      = us;
  const float *weight = system->weight;
  Factor       factor = {{0}, {0}};

  *sums = (Sums){0};
  if (x) Spread(a, &factor);
  for (size_t first = 0, rows = system->pencil->rows; first < rows; first += TILE) {
    TileSums tile = {{0}, {0}, {0}, {0}};

    for (size_t i = first; i < PetscMin(first + TILE, rows); i++) {
      Lanes rest = y[i];

      if (x) y[i] = rest -= TIMES(factor, x[i]);
      const Lanes weighted = (rest * (Real)weight[i]) * (rest * (Real)weight[i]);
      const Bits  larger   = (Bits)weighted > (Bits)tile.largest;

      AddRow(&u[i], &rest, &tile);
      tile.largest = (Lanes)((larger & (Bits)weighted) | (~larger & (Bits)tile.largest));
    }
    AddTile(&tile, sums);
  }
}

SIMD_KERNEL static void Advance(const LaneSystem *system, const Complex a[], const Complex b[], const void *zs, void *ps, void *xs)
{
  const Lanes *z = zs;
  Lanes       *p = ps;
  Lanes       *x = xs;
  Factor       step, kept;

  Spread(a, &step);
  Spread(b, &kept);
  for (size_t i = 0, rows = system->pencil->rows; i < rows; i++) {
    const Lanes direction = p[i];

    x[i] += TIMES(step, direction);
    p[i] = z[i] + TIMES(kept, direction);
  }
}

SIMD_KERNEL static void Combine(const LaneSystem *system, const Complex a[], void *ys, const Complex b[], const void *us, const Complex c[],
                                const void *vs)
{
  Lanes       *y = ys;
  const Lanes *u = us;
  const Lanes *v = vs;
  Factor       f[3];

  Spread(a, &f[0]);
  Spread(b, &f[1]);
  Spread(c, &f[2]);
  for (size_t i = 0, rows = system->pencil->rows; i < rows; i++) {
    const Lanes old = y[i], first = u[i], second = v[i];

    y[i] = TIMES(f[0], old) + TIMES(f[1], first) + TIMES(f[2], second);
  }
}

#define PASSES                                                                                                                             \
  {                                                                                                                                        \
    Multiply, Subtract, Advance, Combine                                                                                                   \
  }
