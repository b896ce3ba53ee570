/* A sparse real matrix whose entries multiply whole planes, distributed like the stages. */
#pragma once

#include "mat/radau.h"
#include "mat/timelayout.h"

#define PLANEMAP_MAX_ROW (2 * MAX_NODES)

typedef struct {
  PetscInt  count, column[PLANEMAP_MAX_ROW];
  PetscReal weight[PLANEMAP_MAX_ROW];
} PlaneMapRow;

typedef struct {
  TimeLayout     layout;
  PlaneMapRow   *rows;
  PetscInt      *needed, nghosts; /* other ranks' planes, ascending */
  PetscSegBuffer wanted;          /* before set-up: pairs of a rank and a plane of this rank that it needs */
  Exchange       exchange;
} PlaneMap;

/* Every rank adds every entry, and keeps what concerns it. */
PetscErrorCode PlaneMapCreate(const TimeLayout *layout, PlaneMap *map);
PetscErrorCode PlaneMapAdd(PlaneMap *map, PetscInt row, PetscInt column, PetscReal weight);
PetscErrorCode PlaneMapSetUp(PlaneMap *map);

/* ghosts has room for map->nghosts planes. */
PetscErrorCode PlaneMapApply(const PlaneMap *map, const PetscScalar in[], PetscScalar ghosts[], PetscScalar out[]);
PetscErrorCode PlaneMapDestroy(PlaneMap *map);
