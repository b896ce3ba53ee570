static const char help[] = "Stiff ODEs under error control: -problem <robertson, hires, oregonator, vanderpol> -tolerance <rtol>.\n\
Prints the largest error in any component, relative to that component.\n";

#include <petscts.h>

#define MAX_SIZE 8

typedef struct {
  PetscInt  n;
  PetscReal end, atolratio, start[MAX_SIZE], final[MAX_SIZE];
  void (*evaluate)(const PetscScalar y[], PetscScalar f[], PetscScalar J[MAX_SIZE][MAX_SIZE]);
} Ode;

static void Robertson(const PetscScalar y[], PetscScalar f[], PetscScalar J[MAX_SIZE][MAX_SIZE])
{
  const PetscScalar slow[] = {-0.04, 1e4 * y[2], 1e4 * y[1]}, fast[] = {0, 6e7 * y[1], 0};

  f[0] = -0.04 * y[0] + 1e4 * y[1] * y[2];
  f[2] = 3e7 * y[1] * y[1];
  f[1] = -f[0] - f[2];
  for (int j = 0; j < 3; j++) {
    J[0][j] = slow[j];
    J[1][j] = -slow[j] - fast[j];
    J[2][j] = fast[j];
  }
}

/* Linear but for one reaction */
static void Hires(const PetscScalar y[], PetscScalar f[], PetscScalar J[MAX_SIZE][MAX_SIZE])
{
  static const PetscReal rates[8][8] = {{-1.71, 0.43, 8.32},
                                        {1.71, -8.75},
                                        {0, 0, -10.03, 0.43, 0.035},
                                        {0, 8.32, 1.71, -1.12},
                                        {0, 0, 0, 0, -1.745, 0.43, 0.43},
                                        {0, 0, 0, 0.69, 1.71, -0.43, 0.69},
                                        {[6] = -1.81},
                                        {[6] = 1.81}};

  for (int i = 0; i < 8; i++) {
    const PetscReal binding = i < 5 ? 0 : i == 6 ? 280 : -280;

    f[i] = (i ? 0 : 0.0007) + binding * y[5] * y[7];
    for (int j = 0; j < 8; j++) {
      f[i] += rates[i][j] * y[j];
      J[i][j] = rates[i][j] + binding * (j == 5 ? y[7] : j == 7 ? y[5] : 0);
    }
  }
}

static void Oregonator(const PetscScalar y[], PetscScalar f[], PetscScalar J[MAX_SIZE][MAX_SIZE])
{
  const PetscReal s = 77.27, q = 8.375e-6, w = 0.161;

  f[0]    = s * (y[1] + y[0] * (1 - q * y[0] - y[1]));
  f[1]    = (y[2] - (1 + y[0]) * y[1]) / s;
  f[2]    = w * (y[0] - y[2]);
  J[0][0] = s * (1 - 2 * q * y[0] - y[1]);
  J[0][1] = s * (1 - y[0]);
  J[1][0] = -y[1] / s;
  J[1][1] = -(1 + y[0]) / s;
  J[1][2] = 1 / s;
  J[2][0] = w;
  J[2][2] = -w;
}

static void VanDerPol(const PetscScalar y[], PetscScalar f[], PetscScalar J[MAX_SIZE][MAX_SIZE])
{
  f[0]    = y[1];
  f[1]    = 1e6 * ((1 - y[0] * y[0]) * y[1] - y[0]);
  J[0][1] = 1;
  J[1][0] = -1e6 * (2 * y[0] * y[1] + 1);
  J[1][1] = 1e6 * (1 - y[0] * y[0]);
}

/* The final values are those of the standard stiff test problems; PETSc's rosw and arkimex approach them as the tolerance falls. */
static const Ode odes[] = {
    {3, 1e5, 1e-7, {1, 0, 0}, {0.17865921142e-1, 0.72747514684e-7, 0.98213400611}, Robertson},
    {8,
     321.8122,
     1e-4,
     {1, [7] = 0.0057},
     {0.7371312573325668e-3, 0.1442485726316185e-3, 0.5888729740967575e-4, 0.1175651343283149e-2, 0.2386356198831331e-2,
      0.6238968252742796e-2, 0.2849998395185769e-2, 0.2850001604814231e-2},
     Hires},
    {3, 360, 1e-2, {1, 2, 3}, {1.000814870318523, 1228.178521549917, 132.0554942846706}, Oregonator},
    {2, 2, 1, {2, 0}, {1.706167732170483, -0.8928097010247975}, VanDerPol},
};

static int functions, jacobians;

static PetscErrorCode Evaluate(const Ode *ode, Vec U, PetscScalar f[], PetscScalar J[MAX_SIZE][MAX_SIZE])
{
  const PetscScalar *u;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(U, &u));
  ode->evaluate(u, f, J);
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscFunctionReturn(0);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  const Ode  *ode         = ctx;
  PetscScalar g[MAX_SIZE] = {0}, J[MAX_SIZE][MAX_SIZE], *f;

  PetscFunctionBeginUser;
  PetscCall(Evaluate(ode, U, g, J));
  functions++;
  PetscCall(VecCopy(Udot, F));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = 0; i < ode->n; i++) f[i] -= g[i];
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const Ode  *ode = ctx;
  PetscScalar g[MAX_SIZE], J[MAX_SIZE][MAX_SIZE] = {{0}};

  PetscFunctionBeginUser;
  PetscCall(Evaluate(ode, U, g, J));
  jacobians++;
  for (PetscInt i = 0; i < ode->n; i++)
    for (PetscInt j = 0; j < ode->n; j++) PetscCall(MatSetValue(P, i, j, (i == j ? shift : 0) - J[i][j], INSERT_VALUES));
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const char *const names[]   = {"robertson", "hires", "oregonator", "vanderpol"};
  PetscInt          problem   = 0, steps, rejected;
  PetscReal         tolerance = 1e-6, error = 0;
  PetscLogDouble    start, end;
  PetscScalar      *y;
  Mat               J;
  Vec               u;
  TS                ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-problem", names, 4, &problem, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tolerance", &tolerance, NULL));
  Ode ode = odes[problem];

  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, ode.n, ode.n, ode.n, NULL, &J));
  PetscCall(MatCreateVecs(J, &u, NULL));
  PetscCall(VecGetArray(u, &y));
  for (PetscInt i = 0; i < ode.n; i++) y[i] = ode.start[i];
  PetscCall(VecRestoreArray(u, &y));
  PetscCall(TSCreate(PETSC_COMM_SELF, &ts));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &ode));
  PetscCall(TSSetIJacobian(ts, J, J, IJacobian, &ode));
  PetscCall(TSSetTimeStep(ts, 1e-7));
  PetscCall(TSSetMaxTime(ts, ode.end));
  PetscCall(TSSetTolerances(ts, ode.atolratio * tolerance, NULL, tolerance, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(PetscTime(&start));
  PetscCall(TSSolve(ts, u));
  PetscCall(PetscTime(&end));

  PetscCall(VecGetArray(u, &y));
  for (PetscInt i = 0; i < ode.n; i++) error = PetscMax(error, PetscAbsScalar(y[i] / ode.final[i] - 1));
  PetscCall(VecRestoreArray(u, &y));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetStepRejections(ts, &rejected));
  PetscCall(PetscPrintf(PETSC_COMM_SELF,
                        "RESULT steps=%" PetscInt_FMT " rejected=%" PetscInt_FMT " functions=%d jacobians=%d error=%.3e seconds=%.5f\n",
                        steps, rejected, functions, jacobians, (double)error, end - start));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscCall(PetscFinalize());
  return 0;
}
