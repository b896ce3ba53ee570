/* The life of a problem, and what it refuses. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

PetscErrorCode ProblemCreate(TS ts, const ProblemSettings *settings, Problem *problem)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(problem));
  (*problem)->ts       = ts;
  (*problem)->settings = settings;
  PetscCall(PetscContainerCreate(PetscObjectComm((PetscObject)ts), &(*problem)->handle));
  PetscCall(PetscContainerSetPointer((*problem)->handle, *problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSetUp(Problem p, PetscLayout *layout)
{
  Space      *s       = &p->space;
  Scales     *c       = &s->scales;
  Structure  *r       = &s->structure;
  Vec         u       = p->ts->vec_sol;
  PetscReal **reals[] = {&s->typical, &s->typicalrow, &r->mass,     &r->stiffness, &r->own,    &r->multiplier,
                         &c->rtol,    &c->atol,       &c->peak,     &c->size,      &c->reach,  &c->scale,
                         &c->floor,   &c->self,       &c->absolute, &c->stepfloor, &c->weight, &c->work};

  PetscFunctionBegin;
  PetscCall(VecGetLayout(u, layout));
  PetscCall(PetscLayoutReference(*layout, &s->layout));
  const PetscInt n = s->n = s->layout->n;

  PetscCall(PlaneVecCreate(u, &s->u));
  PetscCall(PlaneVecCreate(u, &s->udot));
  PetscCall(PlaneVecCreate(u, &s->f));
  PetscCall(VecDuplicate(u, &s->argument));
  PetscCall(PetscCalloc7(n, &s->baseu, n, &s->baseudot, n, &s->basef, n, &s->work, n, &s->moved[0], n, &s->moved[1], n, &s->response));
  PetscCall(PetscCalloc1(PETSC_STATIC_ARRAY_LENGTH(reals) * n, &s->typical));
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(reals); k++) *reals[k] = PLANE(s->typical, k, n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemReset(Problem p)
{
  Space    *s       = &p->space;
  PlaneVec *views[] = {&s->u, &s->udot, &s->f, &s->product[0], &s->product[1]};

  PetscFunctionBegin;
  PetscCall(LeaveSNES(p)); /* an error may have come between */
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(views); k++) PetscCall(PlaneVecDestroy(views[k]));
  PetscCall(VecDestroy(&s->rate));
  PetscCall(VecDestroy(&s->argument));
  PetscCall(PetscLayoutDestroy(&s->layout));
  PetscCall(MatsReplace(2, NULL, s->jacobian.terms));
  PetscCall(MatsReplace(2, NULL, s->jacobian.pterms));
  PetscCall(MatsReplace(2, NULL, s->structure.terms));
  PetscCall(MatDestroy(&s->borrowed));
  PetscCall(ColoredDestroy(&s->colored));
  PetscCall(FieldsDestroy(&s->structure.fields));
  PetscCall(PetscFree7(s->baseu, s->baseudot, s->basef, s->work, s->moved[0], s->moved[1], s->response));
  PetscCall(PetscFree(s->typical));
  *s = (Space){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemDestroy(Problem *problem)
{
  PetscFunctionBegin;
  PetscCall(ProblemReset(*problem));
  PetscCall(PetscContainerDestroy(&(*problem)->handle));
  PetscCall(PetscFree(*problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemControlsError(Problem p, PetscBool *controls)
{
  return PetscObjectTypeCompareAny((PetscObject)p->ts->adapt, controls, TSADAPTBASIC, TSADAPTDSP, "");
}

static PetscErrorCode ReadCallbacks(DM dm, Callbacks *c)
{
  PetscFunctionBegin;
  PetscCall(DMTSGetIFunction(dm, &c->ifunction, NULL));
  PetscCall(DMTSGetRHSFunction(dm, &c->rhsfunction, NULL));
  PetscCall(DMTSGetIJacobian(dm, &c->ijacobian, NULL));
  PetscCall(DMTSGetRHSJacobian(dm, &c->rhsjacobian, NULL));
  PetscCall(DMTSGetI2Function(dm, &c->i2function, NULL));
  PetscCall(DMSNESGetFunction(dm, &c->snesfunction, NULL));
  PetscCall(DMSNESGetJacobian(dm, &c->snesjacobian, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSize(Problem p)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)p->ts);
  PetscLayout layout;
  PetscBool   differs;

  PetscFunctionBegin;
  PetscCall(VecGetLayout(p->ts->vec_sol, &layout));
  if (!p->space.layout || layout == p->space.layout) PetscFunctionReturn(PETSC_SUCCESS);
  differs = (PetscBool)(layout->n != p->space.n);
  PetscCall(ReduceAny(comm, &differs));
  PetscCheck(!differs, comm, PETSC_ERR_ARG_SIZ, "The solution has changed its size since TSPARADIAG was set up: call TSReset() first");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs before each step, since an application may ask for any of these from a hook. */
PetscErrorCode ProblemCheckSupported(Problem p)
{
  TS               ts   = p->ts;
  const Callbacks *c    = &p->callbacks;
  MPI_Comm         comm = PetscObjectComm((PetscObject)ts);
  PetscBool        transient, vi, bounds, glee;
  SNES             snes;
  DM               dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(ReadCallbacks(dm, &p->callbacks));
  PetscCall(TSHasTransientVariable(ts, &transient));
  PetscCall(DMHasVariableBounds(dm, &bounds));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)snes, &vi, SNESVINEWTONRSLS, SNESVINEWTONSSLS, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTGLEE, &glee));
  PetscCheck(!c->i2function && !ts->vec_dot, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support the second-order form of TS2SetSolution() and TSSetI2Function(): write a first-order system, or "
             "use -ts_type alpha2");
  PetscCheck(!transient, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support TSSetTransientVariable(): apply the chain rule in the function, or use -ts_type bdf");
  PetscCheck(!snes->usersetbounds && !snes->ops->computevariablebounds && !(vi && bounds), comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support variable bounds: drop them, or use -ts_type beuler");
  PetscCheck(!ts->vecs_sensi && !ts->adjoint_solve && !ts->forward_solve, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support adjoint or forward sensitivities: use -ts_type cn or rk");
  PetscCheck(c->ifunction || c->rhsfunction || !ts->num_rhs_splits, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support TSRHSSplitSetRHSFunction() alone: give the whole function with TSSetRHSFunction() too");
  PetscCheck(!glee, comm, PETSC_ERR_SUP, "TSPARADIAG does not support -ts_adapt_type glee: use basic or dsp");
  PetscCall(CheckSize(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}
