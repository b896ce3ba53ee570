/* The block solvers, as a program sees them. */
#include "pc/impls/alphacirc/alphacircimpl.h"

/*@C
  PCAlphaCircGetSubKSP - Gets the solver of the spatial blocks, so that a program can set it up in code

  Logically Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n      - the number of solvers, which is 1; may be `NULL`
- subksp - the solvers, in an array that the caller frees with `PetscFree()`

  Level: advanced

  Notes:
  Blocks come and go with the step size and the window, so one `KSP` stands for all. Call this at any time, and again before a later change.
  Until that `KSP` or its `PC` has a type, the default block solver is used.

  The blocks take the type, the relative tolerance and the iteration limit of the `KSP`. A direct `PC` is copied for each block. Any other
  `PC` serves all blocks itself, with every setting that it has been given: its operator is the real matrix sigma B + K for one typical
  shift, or the diagonal block of a `MATNEST`. Options with the prefix `-alphacirc_` take precedence.

.seealso: `PCALPHACIRC`, `TSParaDiagGetKSP()`, `PCFieldSplitGetSubKSP()`
@*/
PetscErrorCode PCAlphaCircGetSubKSP(PC pc, PetscInt *n, KSP *subksp[])
{
  PetscBool ours;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCALPHACIRC, &ours));
  PetscCheck(ours, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG,
             "Only a PCALPHACIRC has these block solvers: set that type first, or take the PC of TSParaDiagGetKSP()");
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;

  PetscCall(CirculantsReset(pc));
  if (!ac->pattern) {
    PetscCall(KSPCreate(PetscObjectComm((PetscObject)pc), &ac->pattern));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)ac->pattern, (PetscObject)pc, 1));
    PetscCall(PetscObjectSetOptions((PetscObject)ac->pattern, ((PetscObject)pc)->options));
    PetscCall(KSPSetOptionsPrefix(ac->pattern, ((PetscObject)pc)->prefix));
    PetscCall(KSPAppendOptionsPrefix(ac->pattern, "alphacirc_"));
  }
  if (n) *n = 1;
  PetscCall(PetscMalloc1(1, subksp));
  (*subksp)[0] = ac->pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}
