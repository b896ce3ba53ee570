static const char help[] = "A circle shrinks under the Allen-Cahn equation u_t = laplacian(u) + (u - u^3) / width^2.\n\
The program gives no Jacobian, so PETSc builds one by colouring, which needs multiples of 5 for -da_grid_x and -da_grid_y.\n\
In the limit of a thin interface the area falls at the rate 2 pi.\n";

#include <petscdmda.h>
#include <petscts.h>

#define WIDTH  0.04
#define RADIUS 0.3

static PetscErrorCode RHSFunction(DMDALocalInfo *info, PetscReal t, void *in, void *out, void *ctx)
{
  PetscScalar **u = in, **f = out;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++)
      f[j][i] = PetscSqr((PetscReal)info->mx) * (u[j][i - 1] - 2 * u[j][i] + u[j][i + 1]) +
                PetscSqr((PetscReal)info->my) * (u[j - 1][i] - 2 * u[j][i] + u[j + 1][i]) +
                u[j][i] * (1 - u[j][i] * u[j][i]) / (WIDTH * WIDTH);
  PetscFunctionReturn(0);
}

static PetscErrorCode SetCircle(DM da, Vec U)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, U, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal r = PetscHypotReal((PetscReal)i / (PetscReal)info.mx - 0.5, (PetscReal)j / (PetscReal)info.my - 0.5);

      u[j][i] = PetscTanhReal((RADIUS - r) / (PetscSqrtReal(2) * WIDTH));
    }
  PetscCall(DMDAVecRestoreArray(da, U, &u));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscScalar sum;
  PetscInt    points;
  Vec         u;
  DM          da;
  TS          ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, 40, 40, PETSC_DECIDE,
                         PETSC_DECIDE, 1, 1, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SetCircle(da, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetType(ts, TSBDF));
  PetscCall(DMDATSSetRHSFunctionLocal(da, INSERT_VALUES, RHSFunction, NULL));
  PetscCall(TSSetTimeStep(ts, 2.5e-4));
  PetscCall(TSSetMaxTime(ts, 0.02));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(VecSum(u, &sum));
  PetscCall(VecGetSize(u, &points));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "area=%.6f\n", (double)(PetscRealPart(sum) / (PetscReal)points + 1) / 2));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 8
  test:
    args: -ts_type paradiag -ts_paradiag_window 4 -ts_adapt_type basic -ts_rtol 1e-7 -ts_atol 1e-7
  test:
    args: -ts_type rk -ts_rk_type 5dp -ts_rtol 1e-10 -ts_atol 1e-10
TEST*/
