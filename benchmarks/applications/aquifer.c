static const char help[] = "Variable coefficients: the head in a 3-D aquifer between the sea and a lake, with tides and two wells.\n\
  h_t = div(k(x) exp(gamma h) grad h) + wells, by finite volumes. k varies by a factor of 100.\n\
  -n <cells a side>  -gamma <how much the pores open under pressure; 0 is linear>\n";

#include "solve.h"

typedef struct {
  PetscReal gamma;
  Vec       conductivity; /* with ghost cells */
  Vec       wells[2];     /* the screen of each well, smeared over some cells */
} Aquifer;

static const int offsets[6][3] = {{-1, 0, 0}, {1, 0, 0}, {0, -1, 0}, {0, 1, 0}, {0, 0, -1}, {0, 0, 1}};

static PetscBool Inside(const DMDALocalInfo *info, MatStencil cell)
{
  return (PetscBool)(cell.i >= 0 && cell.j >= 0 && cell.k >= 0 && cell.i < info->mx && cell.j < info->my && cell.k < info->mz);
}

/* The flux into a cell through one face, and its derivatives by the head here and beyond. Only the two shores let water through. */
static inline PetscScalar Flux(const DMDALocalInfo *info, PetscReal gamma, PetscReal tide, PetscScalar ***k, PetscScalar ***h, MatStencil p,
                               MatStencil q, PetscScalar slopes[2])
{
  const PetscBool inside = Inside(info, q);

  slopes[0] = slopes[1] = 0;
  if (!inside && q.i == p.i) return 0;
  const PetscScalar here = h[p.k][p.j][p.i], there = inside ? h[q.k][q.j][q.i] : q.i < 0 ? tide : 0, mine = k[p.k][p.j][p.i];
  const PetscScalar harmonic    = inside ? 2 * mine * k[q.k][q.j][q.i] / (mine + k[q.k][q.j][q.i]) : 2 * mine;
  const PetscScalar conductance = (PetscReal)(info->mx * info->mx) * harmonic * (gamma ? PetscExpScalar(gamma * (here + there) / 2) : 1);

  slopes[0] = conductance * (gamma * (there - here) / 2 - 1);
  slopes[1] = conductance * (gamma * (there - here) / 2 + 1);
  return conductance * (there - here);
}

static MatStencil Beyond(MatStencil p, int face)
{
  return (MatStencil){.i = p.i + offsets[face][0], .j = p.j + offsets[face][1], .k = p.k + offsets[face][2]};
}

static PetscReal Tide(PetscReal t)
{
  return 0.6 * PetscSinReal(4 * PETSC_PI * t) * PetscSinReal(0.7 * t + 1);
}

static PetscErrorCode IFunction(DMDALocalInfo *info, PetscReal t, void *in, void *rate, void *out, void *ctx)
{
  const Aquifer  *a       = ctx;
  const PetscReal tide    = Tide(t);
  const PetscReal pumps[] = {-60 * PetscSqr(PetscSinReal(PETSC_PI * t)), 40 * PetscSqr(PetscSinReal(5 * t))};
  PetscScalar  ***h = in, ***hdot = rate, ***f = out, ***conductivity, ***wells[2], slopes[2];

  PetscFunctionBeginUser;
  PetscCall(DMDAVecGetArrayRead(info->da, a->conductivity, &conductivity));
  for (int w = 0; w < 2; w++) PetscCall(DMDAVecGetArrayRead(info->da, a->wells[w], &wells[w]));
  for (PetscInt k = info->zs; k < info->zs + info->zm; k++)
    for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
      for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
        const MatStencil p   = {.i = i, .j = j, .k = k};
        PetscScalar      sum = pumps[0] * wells[0][k][j][i] + pumps[1] * wells[1][k][j][i];

        for (int face = 0; face < 6; face++) sum += Flux(info, a->gamma, tide, conductivity, h, p, Beyond(p, face), slopes);
        f[k][j][i] = hdot[k][j][i] - sum;
      }
  for (int w = 0; w < 2; w++) PetscCall(DMDAVecRestoreArrayRead(info->da, a->wells[w], &wells[w]));
  PetscCall(DMDAVecRestoreArrayRead(info->da, a->conductivity, &conductivity));
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(DMDALocalInfo *info, PetscReal t, void *in, void *rate, PetscReal shift, Mat J, Mat P, void *ctx)
{
  const Aquifer  *a    = ctx;
  const PetscReal tide = Tide(t);
  PetscScalar  ***conductivity, slopes[2];

  PetscFunctionBeginUser;
  PetscCall(DMDAVecGetArrayRead(info->da, a->conductivity, &conductivity));
  for (PetscInt k = info->zs; k < info->zs + info->zm; k++)
    for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
      for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
        MatStencil  columns[7] = {{.i = i, .j = j, .k = k}};
        PetscScalar values[7]  = {shift};
        PetscInt    count      = 1;

        for (int face = 0; face < 6; face++) {
          const MatStencil q = Beyond(columns[0], face);

          Flux(info, a->gamma, tide, conductivity, in, columns[0], q, slopes);
          values[0] -= slopes[0];
          if (!Inside(info, q)) continue;
          columns[count]  = q;
          values[count++] = -slopes[1];
        }
        PetscCall(MatSetValuesStencil(P, 1, columns, count, columns, values, INSERT_VALUES));
      }
  PetscCall(DMDAVecRestoreArrayRead(info->da, a->conductivity, &conductivity));
  PetscCall(Assemble(J, P));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetGeology(DM da, Aquifer *a)
{
  const PetscReal sites[2][3] = {{0.35, 0.3, 0.4}, {0.7, 0.65, 0.6}};
  PetscScalar  ***conductivity, ***wells[2];
  DMDALocalInfo   info;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMCreateLocalVector(da, &a->conductivity));
  PetscCall(DMDAVecGetArray(da, a->conductivity, &conductivity));
  for (int w = 0; w < 2; w++) {
    PetscCall(DMCreateLocalVector(da, &a->wells[w]));
    PetscCall(DMDAVecGetArray(da, a->wells[w], &wells[w]));
  }
  for (PetscInt k = info.gzs; k < info.gzs + info.gzm; k++)
    for (PetscInt j = info.gys; j < info.gys + info.gym; j++)
      for (PetscInt i = info.gxs; i < info.gxs + info.gxm; i++) {
        const PetscReal n = (PetscReal)info.mx, x = ((PetscReal)i + 0.5) / n, y = ((PetscReal)j + 0.5) / n, z = ((PetscReal)k + 0.5) / n;
        const PetscReal lenses = PetscSinReal(9 * x + 4 * y) * PetscCosReal(7 * y - 3 * z) + PetscSinReal(17 * z + 5 * x);

        conductivity[k][j][i] = 0.5 * PetscPowReal(10, lenses / 2);
        for (int w = 0; w < 2; w++)
          wells[w][k][j][i] = PetscExpReal(-100 * (PetscSqr(x - sites[w][0]) + PetscSqr(y - sites[w][1])) - 20 * PetscSqr(z - sites[w][2]));
      }
  for (int w = 0; w < 2; w++) PetscCall(DMDAVecRestoreArray(da, a->wells[w], &wells[w]));
  PetscCall(DMDAVecRestoreArray(da, a->conductivity, &conductivity));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Aquifer  aquifer = {0};
  PetscInt n       = 20;
  Vec      h;
  DM       da;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-gamma", &aquifer.gamma, NULL));
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, n, PETSC_DECIDE,
                         PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(SetGeology(da, &aquifer));
  PetscCall(DMDATSSetIFunctionLocal(da, INSERT_VALUES, IFunction, &aquifer));
  PetscCall(DMDATSSetIJacobianLocal(da, IJacobian, &aquifer));
  PetscCall(DMCreateGlobalVector(da, &h));
  PetscCall(Solve(da, h, 1.1, 1));
  PetscCall(VecDestroy(&h));
  for (int w = 0; w < 2; w++) PetscCall(VecDestroy(&aquifer.wells[w]));
  PetscCall(VecDestroy(&aquifer.conductivity));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
