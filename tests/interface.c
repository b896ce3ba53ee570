static const char help[] = "Checks setters and getters, null spaces, and the refusal of what is not supported.\n";

#include "decay.h"

static PetscErrorCode StepperSettings(Decay *d)
{
  const char *name;
  PetscReal   rtol, atol, difference;
  PetscInt    count;
  PetscBool   flag;

  PetscFunctionBeginUser;
  PetscCall(TSParaDiagSetNodes(d->ts, d->nodes = 4));
  PetscCall(TSParaDiagGetNodes(d->ts, &count));
  Expect(count == 4);
  PetscCall(TSParaDiagSetWindow(d->ts, 5));
  PetscCall(TSParaDiagGetWindow(d->ts, &count));
  Expect(count == 5);
  PetscCall(TSParaDiagSetTolerances(d->ts, 1e-3, 1e-30, 7));
  PetscCall(TSParaDiagSetTolerances(d->ts, 1e-2, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(TSParaDiagGetTolerances(d->ts, &rtol, &atol, &count));
  Expect(rtol == 1e-2 && atol == 1e-30 && count == 7);
  PetscCall(TSParaDiagSetMonitor(d->ts, PETSC_TRUE));
  PetscCall(TSParaDiagGetMonitor(d->ts, &flag));
  Expect(flag);
  PetscCall(TSParaDiagGetNewton(d->ts, &flag));
  Expect(!flag);
  PetscCall(TSParaDiagSetNewton(d->ts, PETSC_TRUE));
  PetscCall(TSParaDiagGetNewton(d->ts, &flag));
  Expect(flag);
  PetscCall(TSParaDiagSetNewton(d->ts, PETSC_FALSE));
  PetscCall(TSParaDiagSetReport(d->ts, "stdout"));
  PetscCall(TSParaDiagGetReport(d->ts, &name));
  Expect(!strcmp(name, "stdout"));

  /* With a loose tolerance and a large alpha, the check has a known difference to find. */
  PetscCall(TSParaDiagSetCheck(d->ts, PETSC_TRUE));
  PetscCall(TSSetMaxSteps(d->ts, 5));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSParaDiagGetCheck(d->ts, &flag, &difference));
  DecayAdvance(d, 5, 0.05);
  PetscCall(RelativeError(d->u, d->expected, &rtol));
  atol = rtol * PetscAbsScalar(d->expected[0]);
  Expect(flag && atol > 1e-6 && difference > 0.999 * atol && difference < 4 * atol);
  PetscFunctionReturn(0);
}

static PetscErrorCode PreconditionerSettings(Decay *d)
{
  PCAlphaCircSchedule  schedule;
  PCAlphaCircTransform transform;
  const PetscReal     *alphas;
  PetscReal            m0;
  PetscInt             count;
  PetscBool            flag;
  KSP                  ksp;
  PC                   pc;

  PetscFunctionBeginUser;
  PetscCall(TSParaDiagGetKSP(d->ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCAlphaCircSetAlpha(pc, 2, (PetscReal[]){1e-3, 1e-5}));
  PetscCall(PCAlphaCircGetAlpha(pc, &count, &alphas));
  PetscCall(PCAlphaCircGetSchedule(pc, &schedule));
  Expect(count == 2 && alphas[1] == 1e-5 && schedule == PC_ALPHACIRC_SCHEDULE_LIST);
  PetscCall(PCAlphaCircSetSchedule(pc, PC_ALPHACIRC_SCHEDULE_ADAPTIVE));
  PetscCall(PCAlphaCircGetSchedule(pc, &schedule));
  Expect(schedule == PC_ALPHACIRC_SCHEDULE_ADAPTIVE);
  PetscCall(PCAlphaCircSetAdaptiveM0(pc, 0.5));
  PetscCall(PCAlphaCircGetAdaptiveM0(pc, &m0));
  Expect(m0 == 0.5);
  PetscCall(PCAlphaCircSetErrorIfDefective(pc, PETSC_TRUE));
  PetscCall(PCAlphaCircGetErrorIfDefective(pc, &flag));
  Expect(flag);
  PetscCall(PCAlphaCircSetGroups(pc, 1));
  PetscCall(PCAlphaCircGetGroups(pc, &count));
  Expect(count == 1);
  PetscCall(PCAlphaCircSetTransform(pc, PC_ALPHACIRC_TRANSFORM_BUTTERFLY));
  PetscCall(PCAlphaCircGetTransform(pc, &transform));
  Expect(transform == PC_ALPHACIRC_TRANSFORM_BUTTERFLY);
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, 20, 0.05);
  PetscCall(DecayExpect(d, d->u, 1e-10));
  PetscFunctionReturn(0);
}

/* B = I - mean and K = 3 B both annihilate the constants; with -regular, B = I, and the attached null space is that of K alone. */
static PetscErrorCode ProjectedFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  PetscScalar sum[2];

  PetscFunctionBeginUser;
  PetscCall(VecSum(u, &sum[0]));
  PetscCall(VecSum(udot, &sum[1]));
  PetscCall(VecWAXPY(f, 3, u, udot));
  PetscCall(VecShift(f, -(3 * sum[0] + (*(PetscBool *)ctx ? 0 : sum[1])) / SIZE + (*(PetscBool *)ctx ? -1 : 0)));
  PetscFunctionReturn(0);
}

static PetscErrorCode ProjectedJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(P, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < SIZE; j++)
      PetscCall(MatSetValue(P, i, j, (i == j ? shift + 3 : 0) - ((*(PetscBool *)ctx ? 0 : shift) + 3) / SIZE, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode NullSpace(Decay *d)
{
  MatNullSpace constants;
  PetscBool    regular;
  Mat          A;
  TS           ts;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-regular", &regular));
  PetscCall(MatCreateAIJ(d->grid.space, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, SIZE, NULL, SIZE, NULL, &A));
  PetscCall(MatNullSpaceCreate(d->grid.space, PETSC_TRUE, 0, NULL, &constants));
  PetscCall(MatSetNullSpace(A, constants));
  PetscCall(TSCreate(d->grid.space, &ts));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSSetIFunction(ts, NULL, ProjectedFunction, &regular));
  PetscCall(TSSetIJacobian(ts, A, A, ProjectedJacobian, &regular));
  PetscCall(TSSetTimeStep(ts, 0.05));
  PetscCall(TSSetMaxSteps(ts, 20));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  for (PetscInt i = 0; i < SIZE; i++) {
    PetscCall(VecSetValue(d->u, i, (PetscReal)i, INSERT_VALUES));
    d->expected[i] = (regular ? 3.5 : 2.5) + ((PetscReal)i - 2.5) * PetscPowRealInt(Amplification(3, -0.15), 20);
  }
  PetscCall(VecAssemblyBegin(d->u));
  PetscCall(VecAssemblyEnd(d->u));
  PetscCall(TSSolve(ts, d->u));
  PetscCall(DecayExpect(d, d->u, 1e-9));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(MatNullSpaceDestroy(&constants));
  PetscFunctionReturn(0);
}

static PetscErrorCode Acceleration(TS ts, PetscReal t, Vec u, Vec v, Vec a, Vec f, void *ctx)
{
  return VecWAXPY(f, 1, a, u);
}

/* Each of these must end in an error. */
static PetscErrorCode Unsupported(Decay *d)
{
  char what[32] = "";

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-feature", what, sizeof(what), NULL));
  if (!strcmp(what, "second_order")) PetscCall(TSSetI2Function(d->ts, NULL, Acceleration, NULL));
  if (!strcmp(what, "grid")) PetscCall(TSParaDiagSetTimeCommunicator(d->ts, PETSC_COMM_WORLD));
  PetscCall(TSSetUp(d->ts));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  const Scenario scenarios[] = {{"stepper", StepperSettings},
                                {"preconditioner", PreconditionerSettings},
                                {"null", NullSpace},
                                {"unsupported", Unsupported},
                                {NULL, NULL}};

  return RunScenario(scenarios);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
