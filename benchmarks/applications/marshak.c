static const char help[] = "A front: a Marshak wave that a heated strip of the wall drives into cold gas, around a dense lump.\n\
  density(x) u_t = div(u^3 grad u), so the conductivity is 300 times higher behind the front than ahead of it.\n\
  -n <cells a side>\n";

#include "solve.h"

#define COLD 0.15

static const int offsets[4][2] = {{-1, 0}, {1, 0}, {0, -1}, {0, 1}};

static PetscBool Neighbour(const DMDALocalInfo *info, PetscInt i, PetscInt j, int face, MatStencil *q)
{
  *q = (MatStencil){.i = i + offsets[face][0], .j = j + offsets[face][1]};
  return (PetscBool)(q->i >= 0 && q->j >= 0 && q->i < info->mx && q->j < info->my);
}

static PetscReal Density(const DMDALocalInfo *info, PetscInt i, PetscInt j)
{
  const PetscReal x = ((PetscReal)i + 0.5) / (PetscReal)info->mx, y = ((PetscReal)j + 0.5) / (PetscReal)info->my;

  return PetscSqr(x - 0.35) + PetscSqr(y - 0.3) < 0.02 ? 10 : 1;
}

static PetscErrorCode IFunction(DMDALocalInfo *info, PetscReal t, void *in, void *rate, void *out, void *ctx)
{
  const PetscReal n = (PetscReal)info->mx, inflow = PetscTanhReal(10 * t);
  PetscScalar   **u = in, **udot = rate, **f = out;
  MatStencil      q;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      PetscScalar sum = i == 0 && 2 * j < info->my ? n * inflow : 0;

      for (int face = 0; face < 4; face++)
        if (Neighbour(info, i, j, face, &q)) sum += n * n / 4 * (PetscSqr(PetscSqr(u[q.j][q.i])) - PetscSqr(PetscSqr(u[j][i])));
      f[j][i] = Density(info, i, j) * udot[j][i] - sum;
    }
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(DMDALocalInfo *info, PetscReal t, void *in, void *rate, PetscReal shift, Mat J, Mat P, void *ctx)
{
  const PetscReal w = (PetscReal)(info->mx * info->mx);
  PetscScalar   **u = in;
  MatStencil      q;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      MatStencil  columns[5] = {{.i = i, .j = j}};
      PetscScalar values[5]  = {shift * Density(info, i, j)};
      PetscInt    count      = 1;

      for (int face = 0; face < 4; face++) {
        if (!Neighbour(info, i, j, face, &q)) continue;
        values[0] += w * u[j][i] * PetscSqr(u[j][i]);
        columns[count]  = q;
        values[count++] = -w * u[q.j][q.i] * PetscSqr(u[q.j][q.i]);
      }
      PetscCall(MatSetValuesStencil(P, 1, columns, count, columns, values, INSERT_VALUES));
    }
  PetscCall(Assemble(J, P));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt n = 80;
  Vec      u;
  DM       da;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, 1, 1,
                         NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDATSSetIFunctionLocal(da, INSERT_VALUES, IFunction, NULL));
  PetscCall(DMDATSSetIJacobianLocal(da, IJacobian, NULL));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(VecSet(u, COLD));
  PetscCall(Solve(da, u, 0.5, 1));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
