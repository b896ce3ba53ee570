#include "pc/impls/alphacirc/lanes/passes.h"
#include "pc/impls/alphacirc/lanes/rows.h"

#define TILE 256 /* rows that are summed in single precision */

typedef int Bits __attribute__((vector_size(sizeof(Row))));

typedef struct {
  Row straight, crossed, square, largest;
} TileSums;

KERNEL void AddRow(const Row *u, const Row *y, TileSums *tile)
{
  tile->straight += *u * *y;
  tile->crossed += *u * SWAPPED(*y);
  tile->square += *y * *y;
}

KERNEL void AddTile(TileSums tile[1], Sums *sums)
{
  float parts[4][PARTS];

  for (int k = 0; k < 4; k++)
    *(Row *)parts[k] = *(k == 0 ? &tile->straight : k == 1 ? &tile->crossed : k == 2 ? &tile->square : &tile->largest);
  for (size_t k = 0; k < PARTS; k++) {
    sums->straight[k] += parts[0][k];
    sums->crossed[k] += parts[1][k];
    sums->square[k] += parts[2][k];
    sums->largest[k] = PetscMax(sums->largest[k], parts[3][k]);
  }
}

KERNEL void MultiplyRows(PetscBool lumped, const LaneSystem *system, const Row x[], Row y[], const Row u[], Sums *sums)
{
  const Pencil p = *system->pencil; /* a copy, which the stores cannot alias */
  Factor       shift;

  Spread(system->shift, &shift);
  for (size_t first = 0; first < (size_t)p.rows; first += TILE) {
    TileSums tile = {{0}, {0}, {0}, {0}};

    for (size_t i = first; i < PetscMin(first + TILE, (size_t)p.rows); i++) {
      RowSum sum = {{0}, {0}};

      for (size_t k = p.start[i], end = p.start[i + 1]; k < end; k++) AddEntry(lumped, &p, x, k, &sum);
      if (lumped) sum.heavy = p.shortmass[i] * x[i];
      sum.stiff += TIMES(shift, sum.heavy);
      AddRow(&u[i], &sum.stiff, &tile);
      y[i] = sum.stiff;
    }
    AddTile(&tile, sums);
  }
}

SIMD_KERNEL void PassMultiply(const LaneSystem *system, const Row x[], Row y[], const Row u[], Sums *sums)
{
  *sums = (Sums){0};
  if (system->pencil->lumped) MultiplyRows(PETSC_TRUE, system, x, y, u, sums);
  else MultiplyRows(PETSC_FALSE, system, x, y, u, sums);
}

/* Squares order as their bits do, and integers compare faster. */
SIMD_KERNEL void PassSubtract(const LaneSystem *system, const Complex a[], const Row x[], Row y[], const Row u[], Sums *sums)
{
  const float *weight = system->weight;
  Factor       factor = {{0}, {0}};

  *sums = (Sums){0};
  if (x) Spread(a, &factor);
  for (size_t first = 0, rows = system->pencil->rows; first < rows; first += TILE) {
    TileSums tile = {{0}, {0}, {0}, {0}};

    for (size_t i = first; i < PetscMin(first + TILE, rows); i++) {
      Row rest = y[i];

      if (x) y[i] = rest -= TIMES(factor, x[i]);
      const Row  weighted = (rest * weight[i]) * (rest * weight[i]);
      const Bits larger   = (Bits)weighted > (Bits)tile.largest;

      AddRow(&u[i], &rest, &tile);
      tile.largest = (Row)((larger & (Bits)weighted) | (~larger & (Bits)tile.largest));
    }
    AddTile(&tile, sums);
  }
}

SIMD_KERNEL void PassAdvance(const LaneSystem *system, const Complex a[], const Complex b[], const Row z[], Row p[], Row x[])
{
  Factor step, kept;

  Spread(a, &step);
  Spread(b, &kept);
  for (size_t i = 0, rows = system->pencil->rows; i < rows; i++) {
    const Row direction = p[i];

    x[i] += TIMES(step, direction);
    p[i] = z[i] + TIMES(kept, direction);
  }
}

SIMD_KERNEL void PassCombine(const LaneSystem *system, const Complex a[], Row y[], const Complex b[], const Row u[], const Complex c[],
                             const Row v[])
{
  Factor f[3];

  Spread(a, &f[0]);
  Spread(b, &f[1]);
  Spread(c, &f[2]);
  for (size_t i = 0, rows = system->pencil->rows; i < rows; i++) {
    const Row old = y[i], first = u[i], second = v[i];

    y[i] = TIMES(f[0], old) + TIMES(f[1], first) + TIMES(f[2], second);
  }
}
