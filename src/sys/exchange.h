/* Moves long runs of scalars between ranks, in one message a peer.
   A PetscSF would index every entry of an all-at-once vector; here the description has one entry a run. */
#pragma once

#include "sys/compat.h"

typedef struct ExchangePlan *Exchange;

typedef enum {
  EXCHANGE_SOURCE,
  EXCHANGE_TARGET
} ExchangeSide;

/* The part of a stack of planes that a rank holds, stored plane after plane */
typedef struct {
  PetscInt firstplane, planes, firstrow, rows;
} Box;

/* Two peers list the runs between them in the same order. */
PetscErrorCode ExchangeCreate(MPI_Comm comm, Exchange *exchange);
PetscErrorCode ExchangeAddRun(Exchange exchange, ExchangeSide side, PetscMPIInt peer, size_t offset, PetscInt length);
PetscErrorCode ExchangeSetUp(Exchange exchange);

/* The source boxes must not overlap. Collective. */
PetscErrorCode ExchangeCreateForBoxes(MPI_Comm comm, Box source, Box target, Exchange *exchange);

PetscErrorCode ExchangeForward(Exchange exchange, const PetscScalar source[], PetscScalar target[]);
PetscErrorCode ExchangeReverse(Exchange exchange, const PetscScalar target[], PetscScalar source[]);
PetscErrorCode ExchangeDestroy(Exchange *exchange);
