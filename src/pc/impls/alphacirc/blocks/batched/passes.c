#include "pc/impls/alphacirc/blocks/batched/passes.h"
#include "pc/impls/alphacirc/blocks/batched/rows.h"

#define TILE 256 /* rows that are summed in single precision */

typedef struct {
  Row straight, crossed, square, largest;
} TileSums;

KERNEL void AddRow(const Row *u, const Row *y, TileSums *tile)
{
  tile->straight += *u * *y;
  tile->crossed += *u * SWAPPED(*y);
  tile->square += *y * *y;
}

KERNEL void AddTile(const TileSums *tile, Sums *sums)
{
  for (size_t k = 0; k < PARTS; k++) {
    sums->straight[k] += tile->straight[k];
    sums->crossed[k] += tile->crossed[k];
    sums->square[k] += tile->square[k];
    sums->largest[k] = PetscMax(sums->largest[k], tile->largest[k]);
  }
}

KERNEL void MultiplyRows(size_t folds, PetscBool lumped, const LaneSystem *system, const Row x[], Row y[], const Row u[], Sums *sums)
{
  const Pencil p     = *system->folded; /* a copy, which the stores cannot alias */
  const Row    shift = PACKED(system->shift);

  for (size_t first = 0; first < (size_t)p.rows; first += TILE) {
    TileSums tile = {{0}, {0}, {0}, {0}};

    for (size_t i = first; i < PetscMin(first + TILE, (size_t)p.rows); i++) {
      RowSum sum = {{0}, {0}};

      for (size_t k = p.start[i], end = p.start[i + 1]; k < end; k++) AddEntry(folds, lumped, &p, x, k, &sum);
      if (lumped) sum.heavy = SPREAD(folds, p.shortmass, i) * x[i];
      sum.stiff += PRODUCT(shift, sum.heavy);
      AddRow(&u[i], &sum.stiff, &tile);
      y[i] = sum.stiff;
    }
    AddTile(&tile, sums);
  }
}

SIMD_KERNEL void LanesMultiply(const LaneSystem *system, const Row x[], Row y[], const Row u[], Sums *sums)
{
  *sums = (Sums){0};
  if (system->folded->lumped) WITH_FOLDS(system->folded->folds, MultiplyRows, PETSC_TRUE, system, x, y, u, sums);
  else WITH_FOLDS(system->folded->folds, MultiplyRows, PETSC_FALSE, system, x, y, u, sums);
}

/* Squares order as their bits do, and integers compare faster. */
KERNEL void SubtractRows(size_t folds, const LaneSystem *system, const Complex a[], const Row x[], Row y[], const Row u[], Sums *sums)
{
  const float *weight = system->weight;
  const Row    factor = PACKED(a);

  *sums = (Sums){0};
  for (size_t first = 0, rows = system->folded->rows; first < rows; first += TILE) {
    TileSums tile = {{0}, {0}, {0}, {0}};

    for (size_t i = first; i < PetscMin(first + TILE, rows); i++) {
      Row rest = y[i];

      if (x) y[i] = rest -= PRODUCT(factor, x[i]);
      const Row  scaled = rest * SPREAD(folds, weight, i), weighted = scaled * scaled;
      const Bits larger = (Bits)weighted > (Bits)tile.largest;

      AddRow(&u[i], &rest, &tile);
      tile.largest = (Row)((larger & (Bits)weighted) | (~larger & (Bits)tile.largest));
    }
    AddTile(&tile, sums);
  }
}

SIMD_KERNEL void LanesSubtract(const LaneSystem *system, const Complex a[], const Row x[], Row y[], const Row u[], Sums *sums)
{
  WITH_FOLDS(system->folded->folds, SubtractRows, system, a, x, y, u, sums);
}

SIMD_KERNEL void LanesAdvance(const LaneSystem *system, const Complex a[], const Complex b[], const Row z[], Row p[], Row x[])
{
  const Row step = PACKED(a), kept = PACKED(b);

  for (size_t i = 0, rows = system->folded->rows; i < rows; i++) {
    const Row direction = p[i];

    x[i] += PRODUCT(step, direction);
    p[i] = z[i] + PRODUCT(kept, direction);
  }
}

SIMD_KERNEL void LanesCombine(const LaneSystem *system, const Complex a[], Row y[], const Complex b[], const Row u[], const Complex c[],
                              const Row v[])
{
  const Row kept = PACKED(a), first = PACKED(b), second = PACKED(c);

  for (size_t i = 0, rows = system->folded->rows; i < rows; i++) y[i] = PRODUCT(kept, y[i]) + PRODUCT(first, u[i]) + PRODUCT(second, v[i]);
}
