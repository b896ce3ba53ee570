/* A second-order equation comes as a system for (u, v), whose first rows say u' - v = r and whose others say M v' + C v + K u = s. With T
   for the derivative in time, eliminating v leaves (T^2 M + T C + K) u = s + (T M + C) r, whose blocks have the size of u. */
#include "pc/impls/alphacirc/alphacircimpl.h"

PetscErrorCode EliminationReset(Elimination *e)
{
  PetscFunctionBegin;
  PetscCall(HaloDestroy(&e->halo));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&e->views[k]));
  PetscCall(PetscFree4(e->first, e->reduced, e->work, e->zero));
  *e = (Elimination){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EliminationSetUp(const AllAtOnce *system, Elimination *e)
{
  const TimeLayout *layout = &system->layout;
  const size_t      n = layout->mine.rows, count = layout->mine.planes * n;

  PetscFunctionBegin;
  if (e->halo.layout.steps == layout->steps && e->halo.layout.nodes == layout->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(EliminationReset(e));
  PetscCall(HaloCreate(layout, &e->halo));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecCreateForMat(system->terms[0], &e->views[k]));
  PetscCall(PetscCalloc4(count, &e->first, count, &e->reduced, 2 * n, &e->work, n, &e->zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At one of this rank's stages, once the halo has the stages */
static void Differentiate(const AllAtOnce *system, const Elimination *e, const PetscScalar stages[], PetscInt plane, PetscScalar slope[])
{
  const PetscInt     stage = system->layout.mine.firstplane + plane, M = system->layout.nodes;
  const PetscScalar *values[MAX_NODES + 1];

  HaloStep(&e->halo, e->zero, stages, stage / M, values);
  RadauSlope(system->radau, system->h, stage % M + 1, system->layout.mine.rows, values, slope);
}

PetscErrorCode ApplySecondOrder(PC pc, const PetscScalar x[], PetscScalar y[], Circulant **circulant)
{
  PC_AlphaCirc    *ac     = (PC_AlphaCirc *)pc->data;
  const AllAtOnce *system = &ac->system;
  Elimination     *e      = &ac->elimination;
  const PetscInt   n = system->layout.mine.rows, planes = system->layout.mine.planes;

  PetscFunctionBegin;
  PetscCall(EliminationSetUp(system, e));
  for (PetscInt k = 0; k < planes; k++) PetscCall(PetscArraycpy(PLANE(e->first, k, n), PLANE(x, 2 * k, n), n));
  PetscCall(HaloUpdate(&e->halo, e->first));
  for (PetscInt k = 0; k < planes; k++) {
    PetscScalar *rhs = PLANE(e->reduced, k, n);

    Differentiate(system, e, e->first, k, e->work);
    PetscCall(PlaneMatMult(system->terms[0], e->views, e->work, rhs));
    PetscCall(PlaneMatMult(system->terms[1], e->views, PLANE(e->first, k, n), e->work));
    PlanesCombine(n, 3, (PetscReal[]){1, 1, 1}, (const PetscScalar *[]){rhs, e->work, PLANE(x, 2 * k + 1, n)}, rhs);
  }
  PetscCall(CirculantApply(pc, PETSC_FALSE, e->reduced, e->reduced, circulant));
  PetscCall(HaloUpdate(&e->halo, e->reduced));
  for (PetscInt k = 0; k < planes; k++) {
    PetscCall(PetscArraycpy(PLANE(y, 2 * k, n), PLANE(e->reduced, k, n), n));
    Differentiate(system, e, e->reduced, k, e->work);
    PlanesAdd(n, 1, e->work, -1, PLANE(e->first, k, n), PLANE(y, 2 * k + 1, n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
