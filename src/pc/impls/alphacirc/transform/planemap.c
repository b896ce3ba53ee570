#include "pc/impls/alphacirc/transform/planemap.h"
#include "sys/planes.h"

static PetscBool IsMine(const PlaneMap *map, PetscInt plane)
{
  return (PetscBool)(plane >= map->layout.mine.firstplane && plane < map->layout.mine.firstplane + map->layout.mine.planes);
}

PetscErrorCode PlaneMapCreate(const TimeLayout *layout, PlaneMap *map)
{
  PetscFunctionBegin;
  *map = (PlaneMap){.layout = *layout};
  PetscCall(PetscCalloc2(layout->mine.planes, &map->rows, (size_t)layout->mine.planes * PLANEMAP_MAX_ROW, &map->needed));
  PetscCall(PetscSegBufferCreate(sizeof(PetscInt), 16, &map->wanted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneMapAdd(PlaneMap *map, PetscInt row, PetscInt column, PetscReal weight)
{
  const Box mine = map->layout.mine;
  PetscInt *pair;

  PetscFunctionBegin;
  if (weight == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (IsMine(map, row)) {
    PlaneMapRow *r = &map->rows[row - mine.firstplane];

    r->column[r->count]   = column;
    r->weight[r->count++] = weight;
    if (!IsMine(map, column)) map->needed[map->nghosts++] = column;
  } else if (IsMine(map, column)) {
    PetscCall(PetscSegBufferGetInts(map->wanted, 1, &pair));
    *pair = TimeLayoutOwner(&map->layout, row) * mine.planes + column - mine.firstplane;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneMapSetUp(PlaneMap *map)
{
  const Box     mine = map->layout.mine;
  PetscInt     *pairs, npairs;
  SegBufferSize size;

  PetscFunctionBegin;
  PetscCall(ExchangeCreate(map->layout.grid.time, &map->exchange));
  PetscCall(PetscSortRemoveDupsInt(&map->nghosts, map->needed));
  for (PetscInt g = 0; g < map->nghosts; g++)
    PetscCall(
        ExchangeAddRun(map->exchange, EXCHANGE_TARGET, TimeLayoutOwner(&map->layout, map->needed[g]), (size_t)g * mine.rows, mine.rows));
  PetscCall(PetscSegBufferGetSize(map->wanted, &size));
  PetscCall(PetscSegBufferExtractInPlace(map->wanted, &pairs));
  npairs = (PetscInt)size;
  PetscCall(PetscSortRemoveDupsInt(&npairs, pairs));
  for (PetscInt p = 0; p < npairs; p++) {
    const size_t offset = (size_t)(pairs[p] % mine.planes) * mine.rows;

    PetscCall(ExchangeAddRun(map->exchange, EXCHANGE_SOURCE, (PetscMPIInt)(pairs[p] / mine.planes), offset, mine.rows));
  }
  PetscCall(PetscSegBufferDestroy(&map->wanted));
  PetscCall(ExchangeSetUp(map->exchange));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneMapApply(const PlaneMap *map, const PetscScalar in[], PetscScalar ghosts[], PetscScalar out[])
{
  const Box mine = map->layout.mine;

  PetscFunctionBegin;
  PetscCall(ExchangeForward(map->exchange, in, ghosts));
  for (PetscInt p = 0; p < mine.planes; p++) {
    const PlaneMapRow *row = &map->rows[p];
    const PetscScalar *planes[PLANEMAP_MAX_ROW];

    for (PetscInt k = 0; k < row->count; k++) {
      PetscInt ghost;

      PetscCall(PetscFindInt(row->column[k], map->nghosts, map->needed, &ghost));
      planes[k] = ghost >= 0 ? PLANE(ghosts, ghost, mine.rows) : PLANE(in, row->column[k] - mine.firstplane, mine.rows);
    }
    PlanesCombine(mine.rows, row->count, row->weight, planes, PLANE(out, p, mine.rows));
    PetscCall(PetscLogFlops(2.0 * (PetscReal)row->count * (PetscReal)mine.rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneMapDestroy(PlaneMap *map)
{
  PetscFunctionBegin;
  PetscCall(ExchangeDestroy(&map->exchange));
  PetscCall(PetscFree2(map->rows, map->needed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
