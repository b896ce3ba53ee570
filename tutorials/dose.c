static const char help[] = "A drug leaves the blood, u' = -u / 5 + infusion(t). A second dose comes at hour 10, within 36 seconds.\n\
An event reports when the level crosses 0.5. The closed form does so at the hours 3.4657, 10.0036 and 14.1048.\n";

#include <petscts.h>

#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscScalar Indicator;
#else
typedef PetscReal Indicator;
#endif

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecSet(f, t > 10 && t <= 10.01 ? 100 : 0));
  PetscCall(VecAXPY(f, -0.2, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode Level(TS ts, PetscReal t, Vec u, Indicator value[], void *ctx)
{
  PetscScalar level;

  PetscFunctionBeginUser;
  PetscCall(VecSum(u, &level));
  value[0] = PetscRealPart(level) - 0.5;
  PetscFunctionReturn(0);
}

static PetscErrorCode Report(TS ts, PetscInt count, PetscInt events[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  PetscFunctionBeginUser;
  if (count) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "the level crosses 0.5 at hour=%.4f\n", (double)t));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  direction = 0;
  PetscBool terminate = PETSC_FALSE;
  Vec       u;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 1, &u));
  PetscCall(VecSet(u, 1));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSRK));
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, NULL));
  PetscCall(TSSetEventHandler(ts, 1, &direction, &terminate, Level, Report, NULL));
  PetscCall(TSSetTolerances(ts, 1e-8, NULL, 1e-8, NULL));
  PetscCall(TSSetTimeStep(ts, 0.01));
  PetscCall(TSSetMaxTime(ts, 24));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    args: -ts_type paradiag -ts_paradiag_resolution 0.005
  test:
    args: -ts_type rk -ts_adapt_dt_max 0.005
TEST*/
