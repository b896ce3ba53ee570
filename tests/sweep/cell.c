#include "cell.h"

#define COMPLEX_STEP 1e-60

void CellCoefficients(const Cell *cell, double t, double c[])
{
  for (int k = 0; k < MAX_COEFFICIENTS; k++) c[k] = ProfileValue(&cell->c[k], t);
}

static void Residual(const Cell *cell, const double c[], const Dual u[], const double udot[], double inflow, int parts, Terms *terms,
                     Dual F[])
{
  terms->branch = 0;
  for (int i = 0; i < cell->n; i++) {
    terms->g[i] = 0;
    for (int j = 0; j < cell->n; j++) terms->mass[i][j] = i == j;
  }
  cell->equations(c, u, terms);
  for (int i = 0; i < cell->n; i++) {
    F[i] = parts & PART_EXPLICIT ? -terms->g[i] : 0;
    if (!(parts & PART_IMPLICIT)) continue;
    F[i] -= terms->f[i] + (i ? 0 : inflow);
    for (int j = 0; j < cell->n; j++) F[i] += terms->mass[i][j] * udot[j];
    if (parts & PART_DIVIDED) F[i] *= Inverse(terms->mass[i][i]);
  }
}

void CellEvaluate(const Cell *cell, const double c[], const double u[], const double udot[], double inflow, int parts, bool derivatives,
                  Linearization *out)
{
  Terms terms;
  Dual  z[MAX_UNKNOWNS], F[MAX_UNKNOWNS];

  for (int i = 0; i < cell->n; i++) z[i] = u[i];
  Residual(cell, c, z, udot, inflow, parts, &terms, F);
  for (int i = 0; i < cell->n; i++) out->F[i] = creal(F[i]);
  out->branch = terms.branch;
  if (!derivatives) return;
  for (int i = 0; i < cell->n; i++) {
    const double factor = parts & PART_DIVIDED ? 1 / creal(terms.mass[i][i]) : parts & PART_IMPLICIT;

    if (!i) out->per_inflow = -factor;
    for (int j = 0; j < cell->n; j++) out->B[i][j] = factor * creal(terms.mass[i][j]);
  }
  for (int j = 0; j < cell->n; j++) {
    z[j] = MakeDual(u[j], COMPLEX_STEP);
    Residual(cell, c, z, udot, inflow, parts, &terms, F);
    for (int i = 0; i < cell->n; i++) out->K[i][j] = cimag(F[i]) / COMPLEX_STEP;
    z[j] = u[j];
  }
}
