/* The callbacks of sensitivity analysis: Jacobians for the parameters and for cost integrands, and Hessian products. The implicit and the
   explicit parts are called one by one, since PETSc would combine them in the application's own matrices, or keep only one of them. */
#include "ts/impls/paradiag/problem/problemimpl.h"

#define PARTS 2 /* F and G, in F - G */

typedef PetscErrorCode HessianFn(TS, PetscReal, Vec, Vec *, Vec, Vec *, void *);

static PetscScalar *Column(Columns a, PetscInt c)
{
  return PLANE(a.values, c, a.stride);
}

/* The equation is F(t, u, u' - G) = 0, so G acts through B. */
static PetscBool ShiftsSlope(Problem p)
{
  return (PetscBool)(p->settings->arkimex && p->callbacks.ifunction && p->callbacks.rhsfunction);
}

/* A matrix without a callback is a constant, unless PETSc has only lent that of G to F. */
static PetscErrorCode ParameterJacobian(Problem p, State state, int part, Mat *J)
{
  TS              ts     = p->ts;
  const PetscBool calls  = (PetscBool)(part ? ts->rhsjacobianp != NULL : ts->ijacobianp != NULL),
                  shifts = (PetscBool)(!part && ShiftsSlope(p));
  PetscBool filled       = calls;
  Phase     outer;

  PetscFunctionBegin;
  *J = part ? ts->Jacprhs : ts->Jacp;
  if (*J && !calls && (part ? ts->Jacp != *J || !ts->ijacobianp : ts->Jacprhs != *J && p->callbacks.ifunction))
    PetscCall(MatAssembled(*J, &filled));
  if (!filled) *J = NULL;
  if (!calls || !*J) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopyFromPlane(state.u, p->argument)); /* a shell matrix may go on reading it */
  PetscCall(PlaneVecRead(&p->udot, state.udot));
  PetscCall(PlaneVecRelease(&p->f));
  PetscCall(CallbackBegin(p, state.t, &outer));
  if (shifts) PetscCall(TSComputeRHSFunction(ts, state.t, p->argument, p->f.vec));
  if (shifts) PetscCall(VecAYPX(p->f.vec, -1, p->udot.vec));
  if (part) PetscCall(TSComputeRHSJacobianP(ts, state.t, p->argument, *J));
  else PetscCall(TSComputeIJacobianP(ts, state.t, p->argument, shifts ? p->f.vec : p->udot.vec, 1 / state.h, *J, PETSC_TRUE));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(PlaneVecRelease(&p->udot));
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

PetscErrorCode ProblemPullBack(Problem p, State state, Mat B, PetscInt count, Columns y, Columns mu)
{
  Vec product;
  Mat J;

  PetscFunctionBegin;
  for (int part = 0; part < PARTS && mu.values; part++) {
    const PetscBool through = (PetscBool)(part && ShiftsSlope(p));

    PetscCall(ParameterJacobian(p, state, part, &J));
    if (!J) continue;
    PetscCall(VecDuplicate(p->ts->vecs_sensip[0], &product));
    for (PetscInt c = 0; c < count; c++) {
      PetscCall(PlaneVecRead(&p->u, Column(y, c)));
      if (through) PetscCall(MatMultTranspose(B, p->u.vec, p->f.vec));
      PetscCall(MatMultTranspose(J, through ? p->f.vec : p->u.vec, product));
      PetscCall(PlaneVecRelease(&p->u));
      PetscCall(AddVec(mu.rows, part ? 1 : -1, product, Column(mu, c)));
    }
    PetscCall(VecDestroy(&product));
  }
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
PetscErrorCode ProblemPushForward(Problem p, State state, Mat B, PetscInt count, Columns sources)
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
      if (part && ShiftsSlope(p)) PetscCall(MatMult(B, column, p->f.vec));
      PetscCall(AddVec(sources.rows, part ? 1 : -1, part && ShiftsSlope(p) ? p->f.vec : column, Column(sources, j)));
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

PetscErrorCode ProblemAddIntegrands(Problem p, State state, PetscReal weight, PetscScalar sum[])
{
  TS       ts = p->ts;
  PetscInt n;
  Phase    outer;

  PetscFunctionBegin;
  if (!ts->vec_costintegrand) PetscCall(VecDuplicate(ts->quadraturets->vec_sol, &ts->vec_costintegrand));
  PetscCall(VecGetLocalSize(ts->vec_costintegrand, &n));
  PetscCall(VecCopyFromPlane(state.u, p->argument));
  PetscCall(CallbackBegin(p, state.t, &outer));
  PetscCall(TSComputeRHSFunction(ts->quadraturets, state.t, p->argument, ts->vec_costintegrand));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(AddVec(n, weight, ts->vec_costintegrand, sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAddCostGradients(Problem p, State state, PetscReal weight, PetscInt count, Columns du, Columns dp)
{
  TS        quad = p->ts->quadraturets;
  Callbacks given;
  Phase     outer;

  PetscFunctionBegin;
  if (!quad) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetRHSJacobian(quad, NULL, NULL, &given.rhsjacobian, NULL));
  PetscCheck(given.rhsjacobian && quad->Arhs, p->layout->comm, PETSC_ERR_ARG_WRONGSTATE,
             "The gradient of a cost integral needs its Jacobian: call TSSetRHSJacobian() on the quadrature TS");
  if (!quad->rhsjacobianp || !quad->Jacprhs) dp.values = NULL;
  PetscCall(VecCopyFromPlane(state.u, p->argument));
  quad->rhsjacobian.time = PETSC_MIN_REAL;
  PetscCall(CallbackBegin(p, state.t, &outer));
  PetscCall(TSComputeRHSJacobian(quad, state.t, p->argument, quad->Arhs, quad->Brhs));
  if (dp.values) PetscCall(TSComputeRHSJacobianP(quad, state.t, p->argument, quad->Jacprhs));
  PetscCall(CallbackEnd(p, outer, NULL));
  for (PetscInt c = 0; c < count; c++) {
    PetscCall(AddColumn(quad->Arhs, c, count, du.rows, weight, Column(du, c)));
    if (dp.values) PetscCall(AddColumn(quad->Jacprhs, c, count, dp.rows, weight, Column(dp, c)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAddHessians(Problem p, State state, Columns y, const PetscScalar tangent[], Columns du, Columns dp)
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
  Phase outer;

  PetscFunctionBegin;
  PetscCheck(!ShiftsSlope(p), p->layout->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support a second-order adjoint with -ts_paradiag_arkimex_rhs 1: write the equation as F = G");
  Vec *left;

  PetscCall(VecDuplicateVecs(p->argument, ts->numcost, &left));
  for (PetscInt c = 0; c < ts->numcost; c++) PetscCall(VecCopyFromPlane(Column(y, c), left[c]));
  PetscCall(PlaneVecRead(&p->u, state.u));
  PetscCall(PlaneVecRead(&p->udot, tangent));
  for (int part = 0; part < PARTS; part++)
    for (int k = 0; k < (dp.values && ts->vecs_sensi2p ? 4 : 1); k++) {
      Vec *const products = terms[part][k].products;

      if (!terms[part][k].function || !products) continue;
      PetscCall(CallbackBegin(p, state.t, &outer));
      PetscCall(terms[part][k].function(ts, state.t, p->u.vec, left, k % 2 ? ts->vec_dir : p->udot.vec, products,
                                        part ? ts->rhshessianproductctx : ts->ihessianproductctx));
      PetscCall(CallbackEnd(p, outer, NULL));
      for (PetscInt c = 0; c < ts->numcost; c++)
        PetscCall(AddVec((k < 2 ? du : dp).rows, part ? 1 : -1, products[c], Column(k < 2 ? du : dp, c)));
    }
  PetscCall(PlaneVecRelease(&p->u));
  PetscCall(PlaneVecRelease(&p->udot));
  PetscCall(VecDestroyVecs(ts->numcost, &left));
  PetscFunctionReturn(PETSC_SUCCESS);
}
