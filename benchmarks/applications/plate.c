static const char help[] = "A mass matrix: a plate that a pulsed laser heats and that radiates, in bilinear elements on a graded mesh.\n\
  u_t = lap u + laser - 2 (u^4 - 1), with insulated edges. Each call integrates over the elements.\n\
  -n <nodes a side>\n";

#include "solve.h"

/* The shape functions at one of an element's four Gauss points */
typedef struct {
  PetscReal weight, x, y, value[4], dx[4], dy[4];
} Point;

/* The mesh is finest at the corner that the laser hits. */
static PetscReal Coordinate(PetscInt node, PetscInt nodes)
{
  const PetscReal s = (PetscReal)node / (PetscReal)(nodes - 1);

  return s * (0.2 + 0.8 * s);
}

static inline Point GaussPoint(const DMDALocalInfo *info, PetscInt i, PetscInt j, int number)
{
  const PetscReal x = Coordinate(i, info->mx), y = Coordinate(j, info->my);
  const PetscReal width = Coordinate(i + 1, info->mx) - x, height = Coordinate(j + 1, info->my) - y;
  const PetscReal gauss[] = {0.21132486540518713, 0.78867513459481287}, s = gauss[number % 2], r = gauss[number / 2];

  return (Point){width * height / 4,
                 x + s * width,
                 y + r * height,
                 {(1 - s) * (1 - r), s * (1 - r), (1 - s) * r, s * r},
                 {(r - 1) / width, (1 - r) / width, -r / width, r / width},
                 {(s - 1) / height, -s / height, (1 - s) / height, s / height}};
}

static inline PetscScalar Combine(const PetscReal shapes[4], PetscScalar **u, PetscInt i, PetscInt j)
{
  return shapes[0] * u[j][i] + shapes[1] * u[j][i + 1] + shapes[2] * u[j + 1][i] + shapes[3] * u[j + 1][i + 1];
}

/* An element belongs to the owner of its first node. */
static PetscErrorCode IFunction(DMDALocalInfo *info, PetscReal t, void *in, void *rate, void *out, void *ctx)
{
  const PetscReal power = 400 * PetscPowRealInt(PetscSinReal(3 * PETSC_PI * t), 4);
  PetscScalar   **f     = out;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < PetscMin(info->ys + info->ym, info->my - 1); j++)
    for (PetscInt i = info->xs; i < PetscMin(info->xs + info->xm, info->mx - 1); i++)
      for (int number = 0; number < 4; number++) {
        const Point       p     = GaussPoint(info, i, j, number);
        const PetscReal   laser = power / PetscSqr(1 + 100 * (p.x * p.x + p.y * p.y));
        const PetscScalar u = Combine(p.value, in, i, j), ux = Combine(p.dx, in, i, j), uy = Combine(p.dy, in, i, j);
        const PetscScalar loss = Combine(p.value, rate, i, j) + 2 * (u * u * u * u - 1) - laser;

        for (int a = 0; a < 4; a++) f[j + a / 2][i + a % 2] += p.weight * (p.value[a] * loss + p.dx[a] * ux + p.dy[a] * uy);
      }
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(DMDALocalInfo *info, PetscReal t, void *in, void *rate, PetscReal shift, Mat J, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  for (PetscInt j = info->ys; j < PetscMin(info->ys + info->ym, info->my - 1); j++)
    for (PetscInt i = info->xs; i < PetscMin(info->xs + info->xm, info->mx - 1); i++) {
      const MatStencil nodes[]       = {{.i = i, .j = j}, {.i = i + 1, .j = j}, {.i = i, .j = j + 1}, {.i = i + 1, .j = j + 1}};
      PetscScalar      element[4][4] = {{0}};

      for (int number = 0; number < 4; number++) {
        const Point       p = GaussPoint(info, i, j, number);
        const PetscScalar u = Combine(p.value, in, i, j), slope = shift + 8 * u * u * u;

        for (int a = 0; a < 4; a++)
          for (int b = 0; b < 4; b++) element[a][b] += p.weight * (p.value[a] * p.value[b] * slope + p.dx[a] * p.dx[b] + p.dy[a] * p.dy[b]);
      }
      PetscCall(MatSetValuesStencil(P, 4, nodes, 4, nodes, &element[0][0], ADD_VALUES));
    }
  PetscCall(Assemble(J, P));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt n = 64;
  Vec      u;
  DM       da;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, n, n, PETSC_DECIDE, PETSC_DECIDE, 1, 1,
                         NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDATSSetIFunctionLocal(da, ADD_VALUES, IFunction, NULL));
  PetscCall(DMDATSSetIJacobianLocal(da, IJacobian, NULL));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(VecSet(u, 1));
  PetscCall(Solve(da, u, 0.9, 1));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
