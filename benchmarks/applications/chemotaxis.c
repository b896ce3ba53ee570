static const char help[] = "Several fields: cells that grow on a nutrient and climb the gradient of a signal that they give off.\n\
  u_t = div(0.1 grad u - 0.8 u grad c) + 4 u (s - u / 2),  c_t = lap c + 20 (u - c),  s_t = 0.5 lap s + 1 - s - 2 u s\n\
  -n <cells a side>\n";

#include "solve.h"

#define MOTILITY    0.1
#define SENSITIVITY 0.8
#define GROWTH      4.0
#define DECAY       20.0
#define SPREAD      0.5 /* of the nutrient */
#define SIDE        2.0

typedef struct {
  PetscScalar u, c, s;
} Cell;

static const int offsets[4][2] = {{-1, 0}, {1, 0}, {0, -1}, {0, 1}};

/* Nothing crosses the walls. */
static PetscBool Neighbour(const DMDALocalInfo *info, PetscInt i, PetscInt j, int face, MatStencil *q)
{
  *q = (MatStencil){.i = i + offsets[face][0], .j = j + offsets[face][1]};
  return (PetscBool)(q->i >= 0 && q->j >= 0 && q->i < info->mx && q->j < info->my);
}

static PetscErrorCode IFunction(DMDALocalInfo *info, PetscReal t, void *in, void *rate, void *out, void *ctx)
{
  const PetscReal w = PetscSqr((PetscReal)info->mx / SIDE);
  Cell          **x = in, **xdot = rate, **f = out;
  MatStencil      q;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const Cell a   = x[j][i];
      Cell       sum = {GROWTH * a.u * (a.s - a.u / 2), DECAY * (a.u - a.c), 1 - a.s - 2 * a.u * a.s};

      for (int face = 0; face < 4; face++) {
        if (!Neighbour(info, i, j, face, &q)) continue;
        const Cell b = x[q.j][q.i];

        sum.u += w * (MOTILITY * (b.u - a.u) - SENSITIVITY * (a.u + b.u) / 2 * (b.c - a.c));
        sum.c += w * (b.c - a.c);
        sum.s += w * SPREAD * (b.s - a.s);
      }
      f[j][i] = (Cell){xdot[j][i].u - sum.u, xdot[j][i].c - sum.c, xdot[j][i].s - sum.s};
    }
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(DMDALocalInfo *info, PetscReal t, void *in, void *rate, PetscReal shift, Mat J, Mat P, void *ctx)
{
  const PetscReal w = PetscSqr((PetscReal)info->mx / SIDE);
  Cell          **x = in;
  MatStencil      q;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const MatStencil p         = {.i = i, .j = j};
      const Cell       a         = x[j][i];
      PetscScalar      own[3][3] = {
               {shift - GROWTH * (a.s - a.u), 0, -GROWTH * a.u}, {-DECAY, shift + DECAY, 0}, {2 * a.s, 0, shift + 1 + 2 * a.u}};

      for (int face = 0; face < 4; face++) {
        if (!Neighbour(info, i, j, face, &q)) continue;
        const PetscScalar drift = w * SENSITIVITY * (x[q.j][q.i].c - a.c) / 2, pull = w * SENSITIVITY * (x[q.j][q.i].u + a.u) / 2;
        const PetscScalar other[3][3] = {{drift - w * MOTILITY, pull, 0}, {0, -w, 0}, {0, 0, -w * SPREAD}};

        own[0][0] += drift + w * MOTILITY;
        own[0][1] -= pull;
        own[1][1] += w;
        own[2][2] += w * SPREAD;
        PetscCall(MatSetValuesBlockedStencil(P, 1, &p, 1, &q, &other[0][0], INSERT_VALUES));
      }
      PetscCall(MatSetValuesBlockedStencil(P, 1, &p, 1, &p, &own[0][0], INSERT_VALUES));
    }
  PetscCall(Assemble(J, P));
  PetscFunctionReturn(0);
}

/* Two colonies on fresh nutrient */
static PetscErrorCode SetStart(DM da, Vec X)
{
  DMDALocalInfo info;
  Cell        **cells;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, X, &cells));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal x = ((PetscReal)i + 0.5) / (PetscReal)info.mx, y = ((PetscReal)j + 0.5) / (PetscReal)info.my;
      const PetscReal u =
          PetscExpReal(-40 * (PetscSqr(x - 0.3) + PetscSqr(y - 0.35))) + PetscExpReal(-60 * (PetscSqr(x - 0.7) + PetscSqr(y - 0.8)));

      cells[j][i] = (Cell){u, 0, 1};
    }
  PetscCall(DMDAVecRestoreArray(da, X, &cells));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt n = 56;
  Vec      x;
  DM       da;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, 3, 1,
                         NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDATSSetIFunctionLocal(da, INSERT_VALUES, IFunction, NULL));
  PetscCall(DMDATSSetIJacobianLocal(da, IJacobian, NULL));
  PetscCall(DMCreateGlobalVector(da, &x));
  PetscCall(SetStart(da, x));
  PetscCall(Solve(da, x, 4, 3));
  PetscCall(VecDestroy(&x));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
