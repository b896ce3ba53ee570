static const char help[] = "A saddle point: pulsating incompressible flow through a periodic array of porous fibres, on a staggered grid.\n\
  v_t + div(v v) + grad p = 0.02 lap v - drag(x) v + force(t),  div v = 0\n\
  -n <cells a side>\n";

#include "solve.h"

#define VISCOSITY 0.02
#define PRESSURE  2 /* the field after the two velocities */

typedef PetscScalar Cell[3];

/* An unknown, from its offsets along a velocity's own axis and across it. Velocities lie on the lower faces of their cells. */
static inline MatStencil At(MatStencil row, int along, int across, PetscInt field)
{
  return (MatStencil){.i = row.i + (row.c ? across : along), .j = row.j + (row.c ? along : across), .c = field};
}

static inline PetscScalar Value(Cell **x, MatStencil p)
{
  return x[p.j][p.i][p.c];
}

static inline PetscReal Drag(const DMDALocalInfo *info, MatStencil row)
{
  const PetscReal x = ((PetscReal)row.i + (row.c ? 0.5 : 0)) / (PetscReal)info->mx;
  const PetscReal y = ((PetscReal)row.j + (row.c ? 0 : 0.5)) / (PetscReal)info->my;

  return 300 / (1 + PetscPowRealInt(50 * (PetscSqr(x - 0.5) + PetscSqr(y - 0.5)), 6));
}

/* The momentum balance of one velocity, without its rate and the force, and the derivatives by its 11 unknowns */
static inline PetscScalar Momentum(const DMDALocalInfo *info, Cell **x, MatStencil row, MatStencil columns[11], PetscScalar slopes[11])
{
  const PetscReal n = (PetscReal)info->mx, viscous = VISCOSITY * n * n, drag = Drag(info, row);
  const PetscInt  own = row.c, other = 1 - own;
  PetscScalar     sum = drag * Value(x, row);

  columns[0] = row;
  slopes[0]  = drag;
  for (int upper = 0; upper < 2; upper++) {
    const int    side = 2 * upper - 1;
    MatStencil  *c    = columns + 1 + 5 * upper;
    PetscScalar *d    = slopes + 1 + 5 * upper;

    c[0]                   = At(row, side, 0, own);
    c[1]                   = At(row, 0, side, own);
    c[2]                   = At(row, -1, upper, other);
    c[3]                   = At(row, 0, upper, other);
    c[4]                   = At(row, upper - 1, 0, PRESSURE);
    const PetscScalar here = Value(x, row), ahead = (here + Value(x, c[0])) / 2, beside = (here + Value(x, c[1])) / 2;
    const PetscScalar crossing = (Value(x, c[2]) + Value(x, c[3])) / 2;

    sum += side * n * (ahead * ahead + beside * crossing + Value(x, c[4])) + 2 * viscous * (2 * here - ahead - beside);
    slopes[0] += side * n * (ahead + crossing / 2) + 2 * viscous;
    d[0] = side * n * ahead - viscous;
    d[1] = side * n * crossing / 2 - viscous;
    d[2] = d[3] = side * n * beside / 2;
    d[4]        = side * n;
  }
  return sum;
}

/* The first cell fixes the level of the pressure. */
static PetscErrorCode IFunction(DMDALocalInfo *info, PetscReal t, void *in, void *rate, void *out, void *ctx)
{
  const PetscReal force[] = {8 * PetscSqr(PetscSinReal(PETSC_PI * t)), 3 * PetscSinReal(4 * t)}, n = (PetscReal)info->mx;
  Cell          **x = in, **xdot = rate, **f = out;
  MatStencil      columns[11];
  PetscScalar     slopes[11];

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      for (PetscInt c = 0; c < 2; c++)
        f[j][i][c] = xdot[j][i][c] + Momentum(info, x, (MatStencil){.i = i, .j = j, .c = c}, columns, slopes) - force[c];
      f[j][i][PRESSURE] = i || j ? n * (x[j][i][0] - x[j][i + 1][0] + x[j][i][1] - x[j + 1][i][1]) : x[j][i][PRESSURE];
    }
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(DMDALocalInfo *info, PetscReal t, void *in, void *rate, PetscReal shift, Mat J, Mat P, void *ctx)
{
  MatStencil  columns[11];
  PetscScalar slopes[11];

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const PetscReal  n       = i || j ? (PetscReal)info->mx : 0;
      const MatStencil faces[] = {
          {.i = i, .j = j, .c = PRESSURE}, {.i = i, .j = j}, {.i = i + 1, .j = j}, {.i = i, .j = j, .c = 1}, {.i = i, .j = j + 1, .c = 1}};
      const PetscScalar divergence[] = {i || j ? 0 : 1, n, -n, n, -n};

      for (PetscInt c = 0; c < 2; c++) {
        Momentum(info, in, (MatStencil){.i = i, .j = j, .c = c}, columns, slopes);
        slopes[0] += shift;
        PetscCall(MatSetValuesStencil(P, 1, columns, 11, columns, slopes, INSERT_VALUES));
      }
      PetscCall(MatSetValuesStencil(P, 1, faces, 5, faces, divergence, INSERT_VALUES));
    }
  PetscCall(Assemble(J, P));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt n = 32;
  Vec      x;
  DM       da;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_BOX, n, n, PETSC_DECIDE, PETSC_DECIDE,
                         3, 1, NULL, NULL, &da));
  PetscCall(DMSetMatrixPreallocateOnly(da, PETSC_TRUE)); /* the matrix holds only the entries that are set */
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDATSSetIFunctionLocal(da, INSERT_VALUES, IFunction, NULL));
  PetscCall(DMDATSSetIJacobianLocal(da, IJacobian, NULL));
  PetscCall(DMCreateGlobalVector(da, &x));
  PetscCall(Solve(da, x, 1.6, 2));
  PetscCall(VecDestroy(&x));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
