/* The integrals of TSCreateQuadratureTS(), along the polynomial of each step. */
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

static PetscErrorCode TryPiece(Sensitivity s, const Step *piece, PetscReal *error)
{
  Quadrature        *q = &s->integral.sums;
  const PetscScalar *values[MAX_NODES + 1];
  PetscInt           width;
  Point              point;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(s->ts->quadraturets->vec_sol, &width));
  PetscCall(QuadratureStart(q, 1, width));
  PetscCall(VecCopyToPlane(s->ts->quadraturets->vec_sol, q->total));
  StepGetPlanes(piece, s->n, values);
  for (PetscInt index = 0; GetPoint(s, piece->radau, piece->t, piece->h, values, index, &point); index++) {
    PetscCall(ProblemAddIntegrands(s->problem, point.state, point.weight, q->value));
    QuadratureAdd(q, 0, &point, PETSC_FALSE, q->value);
  }
  *error = 0;
  PetscCall(QuadratureFinish(s, q, 0, error));
  if (*error == INFINITY) *error = 0; /* the integral itself shows that it is not finite */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptPiece(Sensitivity s)
{
  return VecCopyFromPlane(s->integral.sums.total, s->ts->quadraturets->vec_sol);
}

static PetscErrorCode Integrate(Sensitivity s, const Record *record, const Step *step)
{
  PetscBool solved;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&s->integral.before));
  PetscCall(VecDuplicate(s->ts->quadraturets->vec_sol, &s->integral.before));
  PetscCall(VecCopy(s->ts->quadraturets->vec_sol, s->integral.before));
  PetscCall(SetControl(s, record, PLANE(step->values, step->radau->nodes, s->n)));
  PetscCall(Subdivide(s, step, PETSC_FALSE, TryPiece, AcceptPiece, &s->integral.history, &solved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IntegralTakeStep(Sensitivity s, const Step *step)
{
  return Integrate(s, &s->last, step);
}

PetscErrorCode IntegralTakeStepBack(Sensitivity s, const Vec stages[], const Step *last)
{
  const Record *record = NULL;

  PetscFunctionBegin;
  PetscCall(GetRecord(s, s->ts->steps, &record));
  for (PetscInt m = 0; m <= last->radau->nodes; m++) PetscCall(VecCopyToPlane(stages[PetscMax(m - 1, 0)], PLANE(s->steps, m, s->n)));
  if (record->resolution > 0) PetscCall(ReadStart(s, stages, last, s->steps)); /* the nodes alone need no start */
  PetscCall(Integrate(s, record, &(Step){record->t, record->h, last->radau, s->steps}));
  PetscFunctionReturn(PETSC_SUCCESS);
}
