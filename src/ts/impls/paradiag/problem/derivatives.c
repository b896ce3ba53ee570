/* The callbacks of sensitivity analysis: Jacobians for the parameters and for cost integrands, and Hessian products. The implicit and the
   explicit parts are called one by one, since PETSc would combine them in the application's own matrices, or keep only one of them. */
#include "ts/impls/paradiag/problem/problemimpl.h"

#define PARTS 2 /* F and G, in F - G */

typedef PetscErrorCode HessianFn(TS, PetscReal, Vec, Vec *, Vec, Vec *, void *);

static PetscErrorCode ParameterJacobian(Problem p, State state, int part, Mat *J)
{
  TS    ts = p->ts;
  Phase outer;

  PetscFunctionBegin;
  *J = part ? (ts->rhsjacobianp ? ts->Jacprhs : NULL) : (ts->ijacobianp ? ts->Jacp : NULL);
  if (!*J) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopyFromPlane(state.u, p->argument)); /* a shell matrix may go on reading it */
  PetscCall(PlaneVecRead(&p->udot, state.udot));
  PetscCall(CallbackBegin(p, state.t, &outer));
  if (part) PetscCall(TSComputeRHSJacobianP(ts, state.t, p->argument, *J));
  else PetscCall(TSComputeIJacobianP(ts, state.t, p->argument, p->udot.vec, 1 / state.h, *J, PETSC_TRUE));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(PlaneVecRelease(&p->udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemPullBack(Problem p, State state, PetscInt count, PetscScalar *const y[], Vec mu[])
{
  Vec product;
  Mat J;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(mu[0], &product));
  for (int part = 0; part < PARTS; part++) {
    PetscCall(ParameterJacobian(p, state, part, &J));
    for (PetscInt c = 0; c < count && J; c++) {
      PetscCall(PlaneVecRead(&p->u, y[c]));
      PetscCall(MatMultTranspose(J, p->u.vec, product));
      PetscCall(PlaneVecRelease(&p->u));
      PetscCall(VecAXPY(mu[c], part ? 1 : -1, product));
    }
  }
  PetscCall(VecDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddVec(PetscInt n, PetscReal factor, Vec x, PetscScalar sum[])
{
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &values));
  PlanesAdd(n, 1, sum, factor, values, sum);
  PetscCall(VecRestoreArrayRead(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUnit(Vec x, PetscInt index)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayWrite(x, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = i == index;
  PetscCall(VecRestoreArrayWrite(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a second-order adjoint there is one direction, which lies among the parameters only if their Hessian product is wanted. */
PetscErrorCode ProblemPushForward(Problem p, State state, PetscInt count, PetscScalar *const source[])
{
  Vec      direction = p->ts->vecs_sensi2 ? p->ts->vec_dir : NULL, unit, column;
  PetscInt parameters;
  Mat      J;

  PetscFunctionBegin;
  for (int part = 0; part < PARTS && (!direction || p->ts->vecs_sensi2p); part++) {
    PetscCall(ParameterJacobian(p, state, part, &J));
    if (!J) continue;
    PetscCall(MatGetSize(J, NULL, &parameters));
    PetscCheck(direction || parameters == count, p->layout->comm, PETSC_ERR_ARG_SIZ,
               "The Jacobian for the parameters has %" PetscInt_FMT " columns, and the forward sensitivities have %" PetscInt_FMT
               ": give it a column of zeros for each initial value",
               parameters, count);
    PetscCall(MatCreateVecs(J, &unit, &column));
    for (PetscInt j = 0; j < count; j++) {
      if (!direction) PetscCall(SetUnit(unit, j));
      PetscCall(MatMult(J, direction ? direction : unit, column));
      PetscCall(AddVec(p->layout->n, part ? 1 : -1, column, source[j]));
    }
    PetscCall(VecDestroy(&unit));
    PetscCall(VecDestroy(&column));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Some of PETSc's steppers take a single row for a single column, and applications count on it. */
static PetscErrorCode AddColumn(Mat gradients, PetscInt column, PetscInt count, PetscInt n, PetscReal weight, PetscScalar sum[])
{
  const PetscScalar *values;
  PetscInt           rows, columns, stride;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(gradients, &rows, NULL));
  PetscCall(MatGetSize(gradients, NULL, &columns));
  PetscCall(MatDenseGetLDA(gradients, &stride));
  PetscCheck(
      (rows == n && columns >= count) || (count == 1 && rows == 1 && stride == 1 && columns == n), PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ,
      "A Jacobian of the quadrature TS has the wrong size: make it dense, with a row for each unknown or parameter, and a column for "
      "each cost function");
  PetscCall(MatDenseGetArrayRead(gradients, &values));
  PlanesAdd(n, 1, sum, weight, PLANE(values, column, stride), sum);
  PetscCall(MatDenseRestoreArrayRead(gradients, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAddCostGradients(Problem p, State state, PetscReal weight, PetscInt count, PetscScalar *const du[], Vec dp[])
{
  TS           quad = p->ts->quadraturets;
  PetscScalar *sum;
  PetscInt     parameters;
  Callbacks    given;
  Phase        outer;

  PetscFunctionBegin;
  if (!quad) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetRHSJacobian(quad, NULL, NULL, &given.rhsjacobian, NULL));
  PetscCheck(given.rhsjacobian && quad->Arhs, p->layout->comm, PETSC_ERR_ARG_WRONGSTATE,
             "The gradient of a cost integral needs its Jacobian: call TSSetRHSJacobian() on the quadrature TS");
  if (!quad->rhsjacobianp || !quad->Jacprhs) dp = NULL;
  PetscCall(VecCopyFromPlane(state.u, p->argument));
  quad->rhsjacobian.time = PETSC_MIN_REAL;
  PetscCall(CallbackBegin(p, state.t, &outer));
  PetscCall(TSComputeRHSJacobian(quad, state.t, p->argument, quad->Arhs, quad->Brhs));
  if (dp) PetscCall(TSComputeRHSJacobianP(quad, state.t, p->argument, quad->Jacprhs));
  PetscCall(CallbackEnd(p, outer, NULL));
  for (PetscInt c = 0; c < count; c++) {
    PetscCall(AddColumn(quad->Arhs, c, count, p->layout->n, weight, du[c]));
    if (!dp) continue;
    PetscCall(VecGetLocalSize(dp[c], &parameters));
    PetscCall(VecGetArray(dp[c], &sum));
    PetscCall(AddColumn(quad->Jacprhs, c, count, parameters, weight, sum));
    PetscCall(VecRestoreArray(dp[c], &sum));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAddHessians(Problem p, State state, PetscScalar *const y[], const PetscScalar tangent[], PetscScalar *const du[],
                                  Vec dp[])
{
  TS ts = p->ts;
  const struct {
    HessianFn *function;
    Vec       *products;
  } terms[PARTS][4] = {{{ts->ihessianproduct_fuu, ts->vecs_fuu},
                        {ts->ihessianproduct_fup, ts->vecs_fup},
                        {ts->ihessianproduct_fpu, ts->vecs_fpu},
                        {ts->ihessianproduct_fpp, ts->vecs_fpp}},
                       {{ts->rhshessianproduct_guu, ts->vecs_guu},
                        {ts->rhshessianproduct_gup, ts->vecs_gup},
                        {ts->rhshessianproduct_gpu, ts->vecs_gpu},
                        {ts->rhshessianproduct_gpp, ts->vecs_gpp}}};
  Vec  *left;
  Phase outer;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(p->argument, ts->numcost, &left));
  for (PetscInt c = 0; c < ts->numcost; c++) PetscCall(VecCopyFromPlane(y[c], left[c]));
  PetscCall(PlaneVecRead(&p->u, state.u));
  PetscCall(PlaneVecRead(&p->udot, tangent));
  for (int part = 0; part < PARTS; part++)
    for (int k = 0; k < (dp ? 4 : 1); k++) {
      Vec *const products = terms[part][k].products;

      if (!terms[part][k].function || !products) continue;
      PetscCall(CallbackBegin(p, state.t, &outer));
      PetscCall(terms[part][k].function(ts, state.t, p->u.vec, left, k % 2 ? ts->vec_dir : p->udot.vec, products,
                                        part ? ts->rhshessianproductctx : ts->ihessianproductctx));
      PetscCall(CallbackEnd(p, outer, NULL));
      for (PetscInt c = 0; c < ts->numcost; c++)
        PetscCall(k < 2 ? AddVec(p->layout->n, part ? 1 : -1, products[c], du[c]) : VecAXPY(dp[c], part ? 1 : -1, products[c]));
    }
  PetscCall(PlaneVecRelease(&p->u));
  PetscCall(PlaneVecRelease(&p->udot));
  PetscCall(VecDestroyVecs(ts->numcost, &left));
  PetscFunctionReturn(PETSC_SUCCESS);
}
