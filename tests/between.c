static const char help[] = "Does to a TS what applications do between two steps, and compares with closed forms.\n";

#include "decay.h"
#include <petscdmshell.h>

#define TOLERANCE 1e-10

/* Keeps the closed form in step with the TS, and compares after every step. */
static PetscErrorCode Follow(TS ts, Decay **d, PetscInt *step)
{
  PetscReal from, to;
  Vec       u;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, d));
  PetscCall(TSGetStepNumber(ts, step));
  PetscCall(TSGetPrevTime(ts, &from));
  PetscCall(TSGetTime(ts, &to));
  PetscCall(TSGetSolution(ts, &u));
  DecayAdvance(*d, 1, to - from);
  PetscCall(DecayExpect(*d, u, TOLERANCE));
  (*d)->calls++;
  PetscFunctionReturn(0);
}

static PetscErrorCode Meddle(TS ts)
{
  char     what[32] = "";
  PetscInt step, every = 5;
  Decay   *d;

  PetscFunctionBeginUser;
  PetscCall(Follow(ts, &d, &step));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-change", what, sizeof(what), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-every", &every, NULL));
  if (step % every) PetscFunctionReturn(0);
  if (!strcmp(what, "solution")) PetscCall(DecayRestart(d, 2));
  if (!strcmp(what, "parameter")) d->rate *= 1.1;
  if (!strcmp(what, "slightly")) d->rate *= 1 + 1e-7;
  if (!strcmp(what, "step") && step < 12) PetscCall(TSSetTimeStep(ts, 0.05 / (PetscReal)step));
  if (!strcmp(what, "restart")) PetscCall(TSRestartStep(ts));
  if (!strcmp(what, "window")) PetscCall(TSParaDiagSetWindow(ts, step));
  if (!strcmp(what, "nodes")) PetscCall(TSParaDiagSetNodes(ts, d->nodes = d->nodes % 4 + 1));
  PetscFunctionReturn(0);
}

static PetscErrorCode PostStep(Decay *d)
{
  PetscInt steps;

  PetscFunctionBeginUser;
  PetscCall(TSSetPostStep(d->ts, Meddle));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSGetStepNumber(d->ts, &steps));
  Expect(d->calls == steps && steps >= 20);
  Expect(d->latest <= 1 + 1e-14);
  PetscFunctionReturn(0);
}

static PetscErrorCode RateFromStep(TS ts)
{
  PetscInt step;
  Decay   *d;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &d));
  PetscCall(TSGetStepNumber(ts, &step));
  d->rate = step < 11 ? 1 : 3;
  PetscFunctionReturn(0);
}

static PetscErrorCode PreStep(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetPreStep(d->ts, RateFromStep));
  DecayAdvance(d, 11, 0.05);
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, 9, 0.05);
  PetscCall(DecayExpect(d, d->u, TOLERANCE));
  PetscFunctionReturn(0);
}

static PetscErrorCode RateFromTime(TS ts, PetscReal t)
{
  Decay *d;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &d));
  d->rate = t;
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckStage(TS ts, PetscReal t, PetscInt stage, Vec Y[])
{
  Decay *d;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &d));
  Expect(stage == d->calls++ % d->nodes);
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = PetscExpReal(-(PetscReal)(i + 1) * t * t / 2);
  PetscCall(DecayExpect(d, Y[stage], 1e-5)); /* the stages have order 4 */
  PetscFunctionReturn(0);
}

static PetscErrorCode StageHooks(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetPreStage(d->ts, RateFromTime));
  PetscCall(TSSetPostStage(d->ts, CheckStage));
  PetscCall(TSSolve(d->ts, d->u));
  Expect(d->calls == 20 * d->nodes);
  PetscCall(DecayExpect(d, d->u, 1e-7));
  PetscFunctionReturn(0);
}

static PetscErrorCode Watch(TS ts, PetscInt step, PetscReal t, Vec u, void *ctx)
{
  ((Decay *)ctx)->calls++;
  return 0;
}

static PetscErrorCode HalveStep(TS ts, PetscReal t)
{
  return TSSetTimeStep(ts, 0.025);
}

static PetscErrorCode ResizeInsideStep(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetPreStage(d->ts, HalveStep));
  PetscCall(PostStep(d));
  PetscFunctionReturn(0);
}

static PetscErrorCode OwnLoop(Decay *d)
{
  PetscInt step;
  Vec      start;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(d->u, &start));
  PetscCall(TSInterpolate(d->ts, 0, start));
  PetscCall(DecayExpect(d, start, 0));
  PetscCall(VecDestroy(&start));
  PetscCall(TSMonitorSet(d->ts, Watch, d, NULL));
  for (int k = 0; k < 14; k++) {
    PetscCall(TSStep(d->ts));
    if (k == 3) PetscCall(TSRollBack(d->ts));
    else PetscCall(Follow(d->ts, &d, &step));
    PetscCall(DecayExpect(d, d->u, TOLERANCE));
    if (k == 6) PetscCall(DecayRestart(d, -1)); /* nothing tells the TS */
    if (k == 9) d->rate = 2;
  }
  Expect(step == 13);
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveAgain(Decay *d, PetscInt steps)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetTimeStep(d->ts, 0.05));
  PetscCall(TSSolve(d->ts, d->u));
  DecayAdvance(d, steps, 0.05);
  PetscCall(DecayExpect(d, d->u, TOLERANCE));
  PetscFunctionReturn(0);
}

static PetscErrorCode Rewind(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetTime(d->ts, 0));
  PetscCall(TSSetStepNumber(d->ts, 0));
  PetscFunctionReturn(0);
}

static PetscErrorCode Repeat(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(SolveAgain(d, 20));
  PetscCall(TSSetMaxTime(d->ts, 1.5));
  PetscCall(SolveAgain(d, 10));
  PetscCall(Rewind(d));
  PetscCall(DecayRestart(d, 3));
  d->rate = 0.5;
  PetscCall(SolveAgain(d, 30));
  PetscFunctionReturn(0);
}

static PetscErrorCode Reset(Decay *d)
{
  DM dm;

  PetscFunctionBeginUser;
  PetscCall(SolveAgain(d, 20));
  PetscCall(TSReset(d->ts));
  PetscCall(DMShellCreate(d->grid.space, &dm));
  PetscCall(TSSetDM(d->ts, dm));
  PetscCall(DMDestroy(&dm));
  PetscCall(DecaySetSize(d, 4));
  PetscCall(Rewind(d));
  PetscCall(SolveAgain(d, 20));
  PetscFunctionReturn(0);
}

static PetscErrorCode SwitchType(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(SolveAgain(d, 20));
  PetscCall(TSSetType(d->ts, TSBEULER));
  PetscCall(TSSetMaxTime(d->ts, 1.5));
  d->nodes = 1;
  PetscCall(SolveAgain(d, 10));
  PetscCall(TSSetType(d->ts, TSPARADIAG));
  PetscCall(TSParaDiagSetWindow(d->ts, 4));
  PetscCall(TSSetMaxTime(d->ts, 2));
  d->nodes = 3;
  PetscCall(SolveAgain(d, 10));
  PetscFunctionReturn(0);
}

static void SetExact(Decay *d, PetscReal t)
{
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = PetscExpReal(-(PetscReal)(i + 1) * t);
}

static PetscErrorCode FinalTime(Decay *d)
{
  TSExactFinalTimeOption mode;
  PetscReal              end;

  PetscFunctionBeginUser;
  PetscCall(TSParaDiagSetNodes(d->ts, 7));
  PetscCall(TSSetMaxTime(d->ts, 0.93));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSGetExactFinalTime(d->ts, &mode));
  PetscCall(TSGetSolveTime(d->ts, &end));
  Expect(PetscAbsReal(end - (mode == TS_EXACTFINALTIME_STEPOVER ? 0.95 : 0.93)) < 1e-14);
  Expect(d->latest < (mode == TS_EXACTFINALTIME_MATCHSTEP ? 0.93 : 0.95) + 1e-14);
  SetExact(d, end);
  PetscCall(DecayExpect(d, d->u, TOLERANCE));
  PetscFunctionReturn(0);
}

static PetscErrorCode TimeSpan(Decay *d)
{
  PetscReal times[] = {0, 0.2, 0.4, 0.53, 1};
  PetscInt  count;
  Vec      *solutions;

  PetscFunctionBeginUser;
  PetscCall(TSParaDiagSetNodes(d->ts, 5));
  PetscCall(TSSetTimeSpan(d->ts, 5, times));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(DecayGetSpanSolutions(d, &count, &solutions));
  Expect(count == 5);
  for (PetscInt k = 0; k < count; k++) {
    SetExact(d, times[k]);
    PetscCall(DecayExpect(d, solutions[k], TOLERANCE));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Trajectory(Decay *d)
{
  TSTrajectory trajectory;
  PetscReal    t;

  PetscFunctionBeginUser;
  PetscCall(TSSetSaveTrajectory(d->ts));
  PetscCall(TSGetTrajectory(d->ts, &trajectory));
  PetscCall(TSTrajectorySetSolutionOnly(trajectory, PETSC_TRUE));
  PetscCall(TSSolve(d->ts, d->u));
  PetscCall(TSTrajectoryGetVecs(trajectory, d->ts, 11, &t, d->u, NULL));
  DecayAdvance(d, 11, 0.05);
  PetscCall(DecayExpect(d, d->u, TOLERANCE));
  PetscFunctionReturn(0);
}

#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscScalar Indicator;
#else
typedef PetscReal Indicator;
#endif

static PetscErrorCode HasHalved(TS ts, PetscReal t, Vec u, Indicator value[], void *ctx)
{
  PetscReal largest;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(u, NORM_INFINITY, &largest));
  value[0] = largest - 0.5;
  PetscFunctionReturn(0);
}

static PetscErrorCode Refill(TS ts, PetscInt count, PetscInt events[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  ((Decay *)ctx)->calls++;
  return VecSet(u, 1);
}

static PetscErrorCode Events(Decay *d)
{
  PetscFunctionBeginUser;
  PetscCall(TSParaDiagSetNodes(d->ts, 5));
  PetscCall(TSSetMaxTime(d->ts, 2));
  PetscCall(TSSetEventHandler(d->ts, 1, (PetscInt[]){-1}, (PetscBool[]){PETSC_FALSE}, HasHalved, Refill, d));
  PetscCall(TSSetEventTolerances(d->ts, 1e-12, NULL));
  PetscCall(TSSolve(d->ts, d->u));
  Expect(d->calls == 2);
  SetExact(d, 2 - 2 * PetscLogReal(2));
  PetscCall(DecayExpect(d, d->u, 1e-9));
  PetscFunctionReturn(0);
}

static PetscErrorCode Integrand(TS ts, PetscReal t, Vec u, Vec r, void *ctx)
{
  return VecCopy(u, r);
}

static PetscErrorCode Quadrature(Decay *d)
{
  TS  quadrature;
  Vec integral;

  PetscFunctionBeginUser;
  PetscCall(TSCreateQuadratureTS(d->ts, PETSC_TRUE, &quadrature));
  PetscCall(VecDuplicate(d->u, &integral));
  PetscCall(TSSetSolution(quadrature, integral));
  PetscCall(TSSetRHSFunction(quadrature, NULL, Integrand, NULL));
  PetscCall(SolveAgain(d, 20));
  for (PetscInt i = 0; i < SIZE; i++) d->expected[i] = (1 - d->expected[i]) / (PetscReal)(i + 1);
  PetscCall(DecayExpect(d, integral, TOLERANCE));
  PetscCall(VecDestroy(&integral));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  const Scenario scenarios[] = {{"poststep", PostStep},       {"prestep", PreStep}, {"stages", StageHooks},     {"loop", OwnLoop},
                                {"repeat", Repeat},           {"reset", Reset},     {"switch", SwitchType},     {"final", FinalTime},
                                {"span", TimeSpan},           {"events", Events},   {"trajectory", Trajectory}, {"quadrature", Quadrature},
                                {"inside", ResizeInsideStep}, {NULL, NULL}};

  return RunScenario(scenarios);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
