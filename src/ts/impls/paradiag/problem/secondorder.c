/* The second-order form F(t, u, u', u'') = 0, as a system for (u, v): u' - v = 0 and F(t, u, v, v') = 0. A plane holds this rank's rows of
   u, and then those of v. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "ts/impls/paradiag/problem/problemimpl.h"
#include <petscdmshell.h>

PetscErrorCode SecondOrderSetUp(Problem p)
{
  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(p->rows->comm, 2 * p->rows->n, 2 * p->rows->N, 1, &p->layout));
  PetscCall(PlaneVecCreate(p->ts->vec_sol, &p->second.v));
  PetscCall(DMShellCreate(p->rows->comm, &p->second.dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SecondOrderReset(Problem p)
{
  PetscFunctionBegin;
  PetscCall(PlaneVecDestroy(&p->second.v));
  PetscCall(DMDestroy(&p->second.dm));
  PetscCall(MatDestroy(&p->second.pattern));
  for (int k = 0; k < 2; k++) PetscCall(VecDestroy(&p->second.tolerances[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SecondOrderFunction(Problem p, PetscReal t, const PetscScalar w[], const PetscScalar wdot[], PetscScalar f[])
{
  const PetscInt n = p->rows->n;

  PetscFunctionBegin;
  PlanesAdd(n, 1, wdot, -1, w + n, f);
  PetscCall(PlaneVecRead(&p->second.v, w + n));
  PetscCall(PlaneVecRead(&p->udot, wdot + n));
  PetscCall(PlaneVecWrite(&p->f, f + n));
  PetscCall(TSComputeI2Function(p->ts, t, p->u.vec, p->second.v.vec, p->udot.vec, p->f.vec));
  PetscCall(PlaneVecRelease(&p->second.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SecondOrderTolerance(Problem p, int which, Vec *tolerance)
{
  PetscScalar *both;

  PetscFunctionBegin;
  if (!*tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  if (!p->second.tolerances[which]) PetscCall(VecCreateMPI(p->rows->comm, p->layout->n, p->layout->N, &p->second.tolerances[which]));
  PetscCall(VecGetArray(p->second.tolerances[which], &both));
  for (int k = 0; k < 2; k++) PetscCall(VecCopyToPlane(*tolerance, PLANE(both, k, p->rows->n)));
  PetscCall(VecRestoreArray(p->second.tolerances[which], &both));
  *tolerance = p->second.tolerances[which];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ComputeShifted(Problem p, PetscReal velocity, PetscReal acceleration, Mat *copy)
{
  SNES  snes = p->ts->snes;
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&p->second.v, p->state.u + p->rows->n));
  PetscCall(PlaneVecRead(&p->udot, p->state.udot + p->rows->n));
  PetscCall(CallbackBegin(p, p->state.t, &outer));
  PetscCall(TSComputeI2Jacobian(p->ts, p->state.t, p->argument, p->second.v.vec, p->udot.vec, velocity, acceleration, snes->jacobian,
                                snes->jacobian_pre));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(PlaneVecRelease(&p->second.v));
  PetscCall(PlaneVecRelease(&p->udot));
  PetscCall(MatAsAIJ(snes->jacobian, PETSC_TRUE, copy));
  PetscCall(RestoreRHSJacobian(p->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M, C and K, from three pairs of shifts */
static PetscErrorCode SeparateThree(Problem p, Base base, Mat terms[3])
{
  const PetscReal low = LowShift(p), shifts[] = {low * low, low};
  PetscReal       ratio;

  PetscFunctionBegin;
  PetscCall(ProbeMass(p, base, 0));
  PetscCall(ComputeShifted(p, shifts[1], shifts[0], &terms[2]));
  PetscCall(ChooseShiftRatio(p, terms[2], shifts[0], p->work[0] + p->rows->n, p->work[1] + p->rows->n, &ratio));
  const PetscReal steps[] = {ratio * shifts[0], ratio * shifts[1]};

  for (int t = 0; t < 2; t++) {
    PetscCall(ComputeShifted(p, shifts[1] + (t == 1 ? steps[1] : 0), shifts[0] + (t == 0 ? steps[0] : 0), &terms[t]));
    PetscCall(MatAddAIJ(terms[t], -1, terms[2]));
    PetscCall(MatScale(terms[t], 1 / steps[t]));
  }
  for (int t = 0; t < 2; t++) {
    PetscCall(MatAddAIJ(terms[2], -shifts[t], terms[t]));
    PetscCall(MatDropZeros(&terms[t]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(Problem p, Mat blocks[4], Mat *A)
{
  Mat nest;

  PetscFunctionBegin;
  PetscCall(MatCreateNest(p->rows->comm, 2, NULL, 2, NULL, blocks, &nest));
  PetscCall(MatAsAIJ(nest, PETSC_TRUE, A));
  PetscCall(MatDestroy(&nest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SecondOrderOffer(Problem p, Base base, PetscBool given, Offer *offer)
{
  Mat       terms[3] = {NULL, NULL, NULL}, identity;
  PetscBool entries  = PETSC_FALSE;

  PetscFunctionBegin;
  if (given) PetscCall(MatHasEntries(p->ts->snes->jacobian, &entries));
  PetscCheck(entries || offer->differences, p->rows->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support the second-order form with a Jacobian that is matrix-free, or missing with no matrix to show its "
             "pattern: give TSSetI2Jacobian() an assembled matrix, or use -ts_type alpha2");
  PetscCall(MatCreateDiagonalAIJ(p->rows->comm, p->rows->n, NULL, &identity));
  if (given) {
    PetscCall(SeparateThree(p, base, terms));
    PetscCall(Assemble(p, (Mat[]){identity, NULL, NULL, terms[0]}, &offer->terms[TERM_MASS]));
    PetscCall(MatScale(identity, -1));
    PetscCall(Assemble(p, (Mat[]){NULL, identity, terms[2], terms[1]}, &offer->terms[TERM_STIFFNESS]));
  } else if (offer->pattern && !p->second.pattern) {
    PetscCall(MatAsAIJ(offer->pattern, PETSC_TRUE, &terms[0]));
    PetscCall(Assemble(p, (Mat[]){identity, identity, terms[0], terms[0]}, &p->second.pattern));
  }
  PetscCall(MatsReplace(3, NULL, terms));
  PetscCall(MatDestroy(&identity));
  offer->pattern = p->second.pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SecondOrderShifted(Problem p, PetscReal shift, Mat *A)
{
  const Jacobian *J = &p->jacobian;
  Mat             terms[3];

  PetscFunctionBegin;
  PetscCall(MatsSplitSecondOrder(J->terms, terms));
  PetscCall(MatCreateSum(3, (PetscReal[]){shift * shift, shift, 1}, terms, A));
  PetscCall(MatsReplace(3, NULL, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}
