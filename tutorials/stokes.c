static const char help[] = "Unsteady Stokes flow, u' - laplacian(u) + grad(p) = f and div(u) = 0: a saddle point, and a DAE of index 2.\n\
The grid is staggered and periodic, and the force is made for a known solution on it. The program gives no Jacobian, so PETSc builds one\n\
by colouring, which needs multiples of 5 for -da_grid_x and -da_grid_y.\n";

#include <petscdmda.h>
#include <petscts.h>

/* u on a cell's left face, v on its lower one, p in its middle */
typedef struct {
  PetscScalar u, v, p;
} Cell;

/* The solution is sin(t) times this. The velocity is the curl of a stream function on the corners, so it has no divergence. */
static Cell Shape(const DMDALocalInfo *info, PetscInt i, PetscInt j)
{
  const PetscReal nx = (PetscReal)info->mx, ny = (PetscReal)info->my, dx = 2 * PETSC_PI / nx, dy = 2 * PETSC_PI / ny;
  const PetscReal x = (PetscReal)i * dx, y = (PetscReal)j * dy;

  return (Cell){PetscSinReal(x) * (PetscSinReal(y + dy) - PetscSinReal(y)) / dy,
                PetscSinReal(y) * (PetscSinReal(x) - PetscSinReal(x + dx)) / dx, PetscCosReal(x) - 1};
}

static PetscErrorCode IFunction(DMDALocalInfo *info, PetscReal t, void *in, void *indot, void *out, void *ctx)
{
  const PetscReal dx = 2 * PETSC_PI / (PetscReal)info->mx, dy = 2 * PETSC_PI / (PetscReal)info->my;
  const PetscReal decay = (2 - 2 * PetscCosReal(dx)) / (dx * dx) + (2 - 2 * PetscCosReal(dy)) / (dy * dy);
  const PetscReal sine = PetscSinReal(t), drive = PetscCosReal(t) + decay * sine;
  Cell          **w = in, **wdot = indot, **f = out;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const Cell c = w[j][i], left = w[j][i - 1], right = w[j][i + 1], below = w[j - 1][i], above = w[j + 1][i], shape = Shape(info, i, j);

      f[j][i].u = wdot[j][i].u - (left.u - 2 * c.u + right.u) / (dx * dx) - (below.u - 2 * c.u + above.u) / (dy * dy) + (c.p - left.p) / dx;
      f[j][i].v =
          wdot[j][i].v - (left.v - 2 * c.v + right.v) / (dx * dx) - (below.v - 2 * c.v + above.v) / (dy * dy) + (c.p - below.p) / dy;
      f[j][i].u -= drive * shape.u + sine * (shape.p - Shape(info, i - 1, j).p) / dx;
      f[j][i].v -= drive * shape.v;
      /* One cell fixes the constant of the pressure */
      f[j][i].p = i || j ? (right.u - c.u) / dx + (above.v - c.v) / dy : c.p;
    }
  PetscFunctionReturn(0);
}

/* Overwrites W with its difference from the solution. */
static PetscErrorCode SubtractSolution(DM da, PetscReal t, Vec W)
{
  DMDALocalInfo info;
  Cell        **w;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, W, &w));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const Cell shape = Shape(&info, i, j);

      w[j][i].u -= PetscSinReal(t) * shape.u;
      w[j][i].v -= PetscSinReal(t) * shape.v;
      w[j][i].p -= PetscSinReal(t) * shape.p;
    }
  PetscCall(DMDAVecRestoreArray(da, W, &w));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscReal end, error;
  Vec       w;
  DM        da;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, 20, 20, PETSC_DECIDE,
                         PETSC_DECIDE, 3, 1, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMCreateGlobalVector(da, &w));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(DMDATSSetIFunctionLocal(da, INSERT_VALUES, IFunction, NULL));
  PetscCall(TSSetTimeStep(ts, 0.01));
  PetscCall(TSSetMaxTime(ts, 5));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, w));

  PetscCall(TSGetSolveTime(ts, &end));
  PetscCall(SubtractSolution(da, end, w));
  PetscCall(VecNorm(w, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "velocity and pressure: error=%.5f\n", (double)error));
  PetscCall(VecDestroy(&w));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_rtol 1e-7 -ts_atol 1e-7
TEST*/
