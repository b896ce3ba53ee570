/* Who holds which stage of a window. Stage l * nodes + m is node m of step l. */
#pragma once

#include "sys/exchange.h"

#define MAX_STEPS 4096 /* a MATNEST stores the square of this many pointers */

/* Ranks as a grid of time by space. For an unchanged application the grid has one row, and every rank holds every stage. */
typedef struct {
  MPI_Comm    all, time, space; /* all is ordered by time rank, then by space rank */
  PetscMPIInt size, rank;       /* in time */
} TimeGrid;

PetscErrorCode TimeGridCreateShared(MPI_Comm space, TimeGrid *grid);
PetscErrorCode TimeGridCreate(MPI_Comm parent, MPI_Comm time, MPI_Comm space, TimeGrid *grid); /* the parent holds all of the ranks */

/* The grid of the time ranks that give the same part */
PetscErrorCode TimeGridSplit(TimeGrid whole, PetscMPIInt part, TimeGrid *grid);
PetscErrorCode TimeGridDestroy(TimeGrid *grid);

typedef struct {
  TimeGrid grid; /* borrowed */
  PetscInt steps, nodes;
  Box      mine; /* stages, and rows of the spatial vector */
} TimeLayout;

PetscErrorCode TimeLayoutCheckSteps(MPI_Comm comm, PetscInt steps);
PetscErrorCode TimeLayoutCheckUnknowns(const TimeLayout *layout, PetscInt size);
TimeLayout     TimeLayoutMake(TimeGrid grid, PetscInt steps, PetscInt nodes, PetscInt firstrow, PetscInt rows);
PetscInt       TimeLayoutFirstStage(const TimeLayout *layout, PetscMPIInt rank);
PetscMPIInt    TimeLayoutOwner(const TimeLayout *layout, PetscInt stage);

/* Gives every time rank a copy of one stage. */
PetscErrorCode TimeLayoutFetch(const TimeLayout *layout, const PetscScalar stages[], PetscInt stage, PetscScalar plane[]);

/* The stages of other ranks that this rank's stages depend on: the rest of their steps, and the end of the step before. */
typedef struct {
  TimeLayout   layout;
  PetscInt     first;
  PetscScalar *ghosts;
  Exchange     exchange;
} Halo;

PetscErrorCode HaloCreate(const TimeLayout *layout, Halo *halo);
PetscErrorCode HaloUpdate(Halo *halo, const PetscScalar stages[]);
PetscErrorCode HaloDestroy(Halo *halo);

/* The nodes + 1 planes of a step's collocation polynomial; start stands before step 0. */
void HaloStep(const Halo *halo, const PetscScalar start[], const PetscScalar stages[], PetscInt step, const PetscScalar *values[]);
