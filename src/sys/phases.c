/* PetscLog keeps the clock, the flops and the messages, with or without -log_view; here they are only dealt out to the phases. Its events
   cannot do that: they include each other, add receipts to sends, and cannot be switched on while one of them is open. */
#include "sys/phases.h"
#include <time.h>

#define MAX_DEPTH 64

static const struct {
  const char *name, *event;
} phases[PHASE_NONE] = {{"callback", "ParaDiagCallback"},   {"residual", "ParaDiagResidual"}, {"jacobian", "ParaDiagJacobian"},
                        {"transform", "ACircTransform"},    {"exchange", "ACircExchange"},    {"block_setup", "ACircBlockSetUp"},
                        {"block_solve", "ACircBlockSolve"}, {"wait", "ParaDiagWait"},         {"other", "ParaDiagStep"}};

/* Process-wide, like PETSc's own logs. The stack is empty unless somebody measures. */
static PetscLogEvent  events[PHASE_NONE];
static Phase          stack[MAX_DEPTH + 1] = {PHASE_NONE};
static int            depth;
static PetscBool      recording;
static PetscLogDouble totals[PHASE_NONE + 1][COSTS], previous[COSTS];

PetscErrorCode PhasesRegister(void)
{
  PetscClassId classid;

  PetscFunctionBegin;
  PetscCall(PetscClassIdRegister("ParaDiag", &classid));
  for (int p = 0; p < PHASE_NONE; p++) PetscCall(PetscLogEventRegister(phases[p].event, classid, &events[p]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const char *PhaseName(Phase phase)
{
  return phases[phase].name;
}

/* Books what has been spent since the last call to the innermost phase. */
static PetscErrorCode Book(void)
{
  PetscLogDouble  now[COSTS] = {0};
  struct timespec cpu;

  PetscFunctionBegin;
  if (!recording) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscTime(&now[COST_WALL]));
  PetscCall(PetscGetFlops(&now[COST_FLOPS]));
#if defined(PETSC_USE_LOG)
  now[COST_MESSAGES] = petsc_isend_ct + petsc_send_ct;
  now[COST_BYTES]    = petsc_isend_len + petsc_send_len;
#endif
  if (!clock_gettime(CLOCK_THREAD_CPUTIME_ID, &cpu)) now[COST_CPU] = (double)cpu.tv_sec + 1e-9 * (double)cpu.tv_nsec; /* not in PetscLog */
  for (int c = 0; c < COSTS; c++) {
    totals[stack[depth]][c] += now[c] - previous[c];
    previous[c] = now[c];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error returns past every PhaseEnd(), and the application may go on. So this handler ends the phases, and hands the error on. */
static PetscErrorCode EndPhasesOnError(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code,
                                       PetscErrorType type, const char *message, void *unused)
{
  const int open = depth;

  PetscFunctionBegin; /* PetscError() takes one frame off a debugging PETSc's stack */
  (void)unused;
  (void)PetscPopErrorHandler();
  (void)PetscPushErrorHandler(PetscReturnErrorHandler, NULL); /* a nested log objects, since the events of PETSc's that are open stay so */
  (void)Book();
  depth = 0;
  for (int d = open; d > 0; d--) (void)PetscLogEventEnd(events[stack[d]], 0, 0, 0, 0);
  (void)PetscPopErrorHandler();
  return PetscError(comm, line, function, file, code, type, "%s", message ? message : " ");
}

PetscErrorCode PhaseBegin(Phase phase, Phase *outer)
{
  PetscBool logging = PETSC_FALSE;

  PetscFunctionBegin;
  *outer = stack[depth];
  if (!depth) {
    PetscCall(PetscLogIsActive(&logging));
    if (!logging && !recording) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscPushErrorHandler(EndPhasesOnError, NULL));
  }
  PetscCheck(depth < MAX_DEPTH, PETSC_COMM_SELF, PETSC_ERR_PLIB, "More than %d phases are open", MAX_DEPTH);
  PetscCall(Book());
  stack[++depth] = phase;
  totals[phase][COST_CALLS]++;
  PetscCall(PetscLogEventBegin(events[phase], 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhaseEnd(Phase outer)
{
  PetscFunctionBegin;
  if (!depth) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Book());
  /* More than one is left to end if an error was caught under a handler of its own. */
  do {
    PetscCall(PetscLogEventEnd(events[stack[depth]], 0, 0, 0, 0));
  } while (--depth && stack[depth] != outer);
  if (!depth) PetscCall(PetscPopErrorHandler());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhasesStartRecording(void)
{
  PetscFunctionBegin;
  recording = PETSC_TRUE;
  PetscCall(Book());
  PetscCall(PetscMemzero(totals, sizeof(totals)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhasesStopRecording(PetscLogDouble costs[PHASE_NONE][COSTS])
{
  PetscFunctionBegin;
  PetscCall(Book());
  recording = PETSC_FALSE;
  PetscCall(PetscArraycpy(costs, totals, PHASE_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
