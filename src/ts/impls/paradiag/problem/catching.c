/* Some functions raise an error at a state that no solution reaches, but an iterate may. That can be caught only on a single rank, since
   the others would go on waiting within the function. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

static PetscBool ConcernsTheState(PetscErrorCode code)
{
  return (PetscBool)(code == PETSC_ERR_ARG_OUTOFRANGE || code == PETSC_ERR_FP || code == PETSC_ERR_USER || code == PETSC_ERR_ARG_WRONG ||
                     code == PETSC_ERR_NOT_CONVERGED || code == PETSC_ERR_CONV_FAILED);
}

/* Any other error goes on to the handler below. */
static PetscErrorCode Catch(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                            const char *message, void *problem)
{
  Problem p = (Problem)problem;

  PetscFunctionBegin; /* PetscError() takes one frame off a debugging PETSc's stack */
  if (ConcernsTheState(code)) {
    if (type != PETSC_ERROR_REPEAT)
      (void)PetscSNPrintf(p->caught.message, sizeof(p->caught.message), "%s (in %s() at %s:%d)", message, function, file, line);
    PetscFunctionReturn(code);
  }
  (void)PetscPopErrorHandler();
  p->caught.handling = PETSC_FALSE;
  return PetscError(comm, line, function, file, code, type, "%s", message ? message : " ");
}

/* The function has not given back the vectors that it took from its DM, and the DM would refuse to be destroyed. */
static PetscErrorCode ReturnVectors(DM dm, const Vec locals[], const Vec globals[])
{
  PetscFunctionBegin;
  for (int k = 0; k < DM_MAX_WORK_VECTORS; k++) {
    if (dm->localout[k] != locals[k]) PetscCall(VecDestroy(&dm->localout[k]));
    if (dm->globalout[k] != globals[k]) PetscCall(VecDestroy(&dm->globalout[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Unlock(PETSC_UNUSED Vec x)
{
  PetscInt locks = 0;

  PetscFunctionBegin;
  PetscCall(VecLockGet(x, &locks));
  while (locks-- > 0) PetscCall(VecLockReadPop(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CallOnce(Problem p, Evaluation call, State state, PetscScalar f[], PetscErrorCode *code)
{
  Vec locals[DM_MAX_WORK_VECTORS], globals[DM_MAX_WORK_VECTORS];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(locals, p->ts->dm->localout, DM_MAX_WORK_VECTORS));
  PetscCall(PetscArraycpy(globals, p->ts->dm->globalout, DM_MAX_WORK_VECTORS));
  PetscCall(PetscPushErrorHandler(Catch, p));
  p->caught.handling = PETSC_TRUE;
  *code              = call(p, state, f);
  if (p->caught.handling) PetscCall(PetscPopErrorHandler());
  if (!ConcernsTheState(*code)) PetscCall(*code);
  if (!*code) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Unlock(p->u.vec));
  PetscCall(Unlock(p->udot.vec));
  PetscCall(ReturnVectors(p->ts->dm, locals, globals));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CallCatching(Problem p, Evaluation call, State state, PetscScalar f[])
{
  PetscErrorCode code = PETSC_SUCCESS, again = PETSC_SUCCESS;

  PetscFunctionBegin;
  if (p->rows->size > 1 || PetscDefined(USE_DEBUG)) { /* a debugging PETSc would find its stack and its log out of order */
    PetscCall(call(p, state, f));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CallOnce(p, call, state, f, &code));
  if (!code) PetscFunctionReturn(PETSC_SUCCESS);
  /* An error that the same arguments do not raise again has another cause, and must not be lost */
  PetscCall(CallOnce(p, call, state, f, &again));
  PetscCheck(again, PETSC_COMM_SELF, code, "%s", p->caught.message);
  p->caught.code                   = code;
  SNESDomainErrorFlag(p->ts->snes) = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ProblemForgetError(Problem p)
{
  p->caught.code = PETSC_SUCCESS;
}

PetscErrorCode ProblemRaiseError(Problem p, MPI_Comm comm)
{
  PetscMPIInt teller;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &teller));
  if (!p->caught.code) teller = INT_MAX;
  PetscCall(ReduceInPlace(comm, &teller, 1, MPI_INT, MPI_MIN));
  if (teller == INT_MAX) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Broadcast(comm, &p->caught, sizeof(p->caught), MPI_BYTE, teller));
  SETERRQ(p->rows->comm, p->caught.code, "%s", p->caught.message);
}
