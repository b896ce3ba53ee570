/* Variable bounds, which belong to the application's SNES and hold if that solves variational inequalities. */
#include "ts/impls/paradiag/problem/problemimpl.h"

/* A DM's bounds are only on offer. Those given to the SNES are meant to hold. */
PetscErrorCode ProblemHasBounds(Problem p, PetscBool *has)
{
  SNES            snes  = p->ts->snes;
  const PetscBool given = (PetscBool)(snes->usersetbounds || snes->ops->computevariablebounds);
  PetscBool       inequalities, ofgrid;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)snes, &inequalities, SNESVINEWTONRSLS, SNESVINEWTONSSLS, ""));
  PetscCall(DMHasVariableBounds(p->ts->dm, &ofgrid));
  PetscCheck(inequalities || !given, PetscObjectComm((PetscObject)snes), PETSC_ERR_SUP,
             "TSPARADIAG does not support variable bounds with a SNES that ignores them: add -snes_type vinewtonrsls, or drop the bounds");
  *has = (PetscBool)(inequalities && (given || ofgrid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Setting the SNES up computes the bounds that come from a callback. */
PetscErrorCode ProblemGetBounds(Problem p, PetscScalar lower[], PetscScalar upper[])
{
  SNES snes = p->ts->snes;

  PetscFunctionBegin;
  if (!snes->usersetbounds && !snes->setupcalled) PetscCall(SNESSetSolution(snes, p->argument));
  if (!snes->usersetbounds) PetscCall(SNESSetUp(snes));
  PetscCall(VecCopyToPlane(snes->xl, lower));
  PetscCall(VecCopyToPlane(snes->xu, upper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSolveInequality(Problem p, PetscReal t, PetscReal h, const PetscScalar start[], PetscScalar end[], PetscBool *solved)
{
  SNES                snes = p->ts->snes;
  SNESConvergedReason reason;
  PetscScalar        *zero;
  PetscBool           ours;
  Phase               outer;
  KSP                 ksp;
  PC                  pc;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCALPHACIRC, &ours));
  PetscCheck(!ours, p->rows->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support -pc_type alphacirc where a variable meets its bound: name a PC for one spatial system, or none");
  PetscCall(PetscCalloc1(p->rows->n, &zero));
  PetscCall(VecCopyFromPlane(start, p->argument));
  PetscCall(EnterSNES(p, (State){.t = t + h, .u = start, .udot = zero}, 1 / h));
  PetscCall(CallbackBegin(p, t + h, &outer));
  PetscCall(SNESSolve(snes, NULL, p->argument));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(LeaveSNES(p));
  PetscCall(RestoreRHSJacobian(p->ts));
  PetscCall(PetscFree(zero));
  PetscCall(VecCopyToPlane(p->argument, end));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  *solved = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}
