/* The copies of a program under paradiag-run: makes them the time ranks of a TS, and checks that they solve the same problem. */
#include "sys/dlregis.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/paradiagimpl.h"
#include "ts/impls/paradiag/thresholds.h"

#define DRIFTED "The copies of the program have drifted apart: their "
#define REMEDY  ". Nothing may depend on a clock, a process number, an unseeded random number or the order of the callbacks"

/* A TS that a callback uses is solved by each copy alone, and one that has time ranks of its own keeps them. */
PetscErrorCode ReplicasJoin(TS ts)
{
  TS_ParaDiag    *pd       = (TS_ParaDiag *)ts->data;
  Launcher       *launcher = ParaDiagGetLauncher();
  const PetscBool ready    = (PetscBool)ts->setupcalled;

  PetscFunctionBegin;
  if (!launcher || launcher->apart || pd->grid.size > 1) PetscFunctionReturn(PETSC_SUCCESS);
  launcher->meet();
  PetscCall(ParaDiagDistribute(ts, launcher->all, launcher->time));
  pd->replicas.joined = PETSC_TRUE;
  if (ready) PetscUseTypeMethod(ts, setup);
  ts->setupcalled = ready;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Within round-off, every copy takes the first one's state. */
static PetscErrorCode AdoptFirstState(TS ts, PetscScalar mine[], PetscBool *differs)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PetscScalar       *first;
  PetscReal          norms[2];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(pd->n, &first));
  PetscCall(PetscArraycpy(first, mine, pd->n));
  PetscCall(Broadcast(pd->grid.time, first, pd->n, MPIU_SCALAR, 0));
  PlaneSubtract(pd->n, mine, first, &norms[0], &norms[1]);
  PetscCall(ReduceInPlace(pd->grid.all, norms, 2, MPIU_REAL, MPI_MAX));
  *differs = (PetscBool) !(norms[0] <= SAME_STATE * norms[1]);
  if (!*differs) PetscCall(ProblemWriteState(pd->stepper.problem, first));
  PetscCall(PetscFree(first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t HashWords(const void *data, size_t bytes)
{
  uint64_t hash = 0, word;

  for (size_t at = 0; at < bytes; at += sizeof(word)) {
    memcpy(&word, (const char *)data + at, sizeof(word));
    hash = ((hash << 23 | hash >> 41) ^ word) * 0x9e3779b97f4a7c15;
  }
  return hash;
}

static PetscErrorCode CompareStates(TS ts)
{
  TS_ParaDiag    *pd         = (TS_ParaDiag *)ts->data;
  const PetscReal settings[] = {ts->ptime, ts->time_step, ts->max_time, (PetscReal)TSStepsLeft(ts), ts->rtol, ts->atol};
  PetscScalar    *state;
  PetscBool       differs = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(pd->n, &state));
  PetscCall(ProblemReadState(pd->stepper.problem, state));
  const uint64_t hashes[] = {HashWords(settings, sizeof(settings)), HashWords(state, pd->n * sizeof(PetscScalar))};
  uint64_t       ends[]   = {hashes[0], ~hashes[0], hashes[1], ~hashes[1]};

  PetscCall(ReduceInPlace(pd->grid.time, ends, 4, MPI_UINT64_T, MPI_MAX));
  int unequal[] = {ends[0] != ~ends[1], ends[2] != ~ends[3]};

  PetscCall(ReduceInPlace(pd->grid.space, unequal, 2, MPI_INT, MPI_MAX));
  if (unequal[1]) PetscCall(AdoptFirstState(ts, state, &differs));
  PetscCall(PetscFree(state));
  PetscCheck(!unequal[0] && !differs, pd->grid.space, PETSC_ERR_ARG_INCOMP, DRIFTED "%s differ at time %g" REMEDY,
             differs ? "solutions" : "times, step sizes, limits or tolerances", (double)ts->ptime);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReplicasCompareFunctions(TS ts)
{
  TS_ParaDiag     *pd     = (TS_ParaDiag *)ts->data;
  const PetscInt64 rounds = ParaDiagRounds(pd);
  const PetscInt   steps  = pd->stepper.window->active;
  const PetscBool  final =
      (PetscBool)(steps >= TSStepsLeft(ts) || pd->stepper.window->t[steps - 1] + 1.5 * pd->stepper.window->dt[steps - 1] > ts->max_time);
  const PetscBool longer = (PetscBool)(steps > 1 && !pd->replicas.ahead);
  PetscBool       agree;

  PetscFunctionBegin;
  if (!pd->replicas.joined || (!ts->steprestart && !final && !longer && rounds < pd->replicas.checked + CHECKED_ROUNDS))
    PetscFunctionReturn(PETSC_SUCCESS);
  pd->replicas.checked = rounds;
  if (longer) pd->replicas.ahead = PETSC_TRUE;
  PetscCall(NewtonRanksAgree(pd->stepper.newton, pd->replicas.peeks ? NULL : ts->vec_sol, &agree));
  if (!agree && !pd->replicas.peeks) {
    pd->replicas.peeks = PETSC_TRUE;
    pd->mode           = OUTPUT_HOOKS;
    PetscCall(NewtonRanksAgree(pd->stepper.newton, NULL, &agree));
  }
  if (!agree) PetscCall(ProblemRaiseError(pd->stepper.problem, pd->grid.all));
  PetscCheck(agree, pd->grid.space, PETSC_ERR_ARG_INCOMP, DRIFTED "functions differ for the same arguments near time %g" REMEDY,
             (double)ts->ptime);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReplicasRunAlone(TS ts, PetscErrorCode (*action)(TS))
{
  TS_ParaDiag *pd       = (TS_ParaDiag *)ts->data;
  Launcher    *launcher = ParaDiagGetLauncher();

  PetscFunctionBegin;
  if (launcher) launcher->apart++;
  const PetscReal      h    = ts->time_step;
  const PetscErrorCode ierr = action(ts);

  if (launcher) launcher->apart--;
  if (ierr) {
    ProblemRecover(pd->stepper.problem);
    ts->time_step = h;
    pd->served    = SERVED_ERROR;
  }
  if (ierr && launcher && pd->replicas.joined) launcher->recover();
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReplicasBarrier(TS ts)
{
  const TS_ParaDiag *pd       = (TS_ParaDiag *)ts->data;
  Launcher          *launcher = ParaDiagGetLauncher();

  PetscFunctionBegin;
  if (!pd->replicas.joined) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!launcher->apart, pd->grid.space, PETSC_ERR_SUP,
             "paradiag-run does not support a TS that is used both within a callback of another TS and outside: make one for each");
  launcher->meet();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReplicasBeginStep(TS ts)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(ReplicasJoin(ts));
  if (!pd->replicas.joined) PetscFunctionReturn(PETSC_SUCCESS);
  ParaDiagGetLauncher()->used = 1;
  PetscCall(ReplicasBarrier(ts));
  PetscCall(ProblemCheckSupported(pd->stepper.problem));
  PetscCall(CompareStates(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ReplicasAreSolving(TS ts)
{
  return (PetscBool)(((TS_ParaDiag *)ts->data)->replicas.joined && ParaDiagGetLauncher()->solving == ts);
}
