static const char help[] =
    "Moves -planes planes of -rows rows from a split by rows to a split by planes and back, by Exchange and by PetscSF.\n";

#include "block.h"
#include "sys/exchange.h"
#include <petscsf.h>

static PetscErrorCode CreateSF(Box source, Box target, PetscSF *sf)
{
  PetscSFNode *roots;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1((size_t)target.planes * target.rows, &roots));
  for (PetscInt p = 0; p < target.planes; p++)
    for (PetscInt i = 0; i < target.rows; i++)
      roots[p * target.rows + i] = (PetscSFNode){i / source.rows, (target.firstplane + p) * source.rows + i % source.rows};
  PetscCall(PetscSFCreate(PETSC_COMM_WORLD, sf));
  PetscCall(
      PetscSFSetGraph(*sf, source.planes * source.rows, target.planes * target.rows, NULL, PETSC_OWN_POINTER, roots, PETSC_OWN_POINTER));
  PetscCall(PetscSFSetUp(*sf));
  PetscFunctionReturn(0);
}

static PetscErrorCode MoveBySF(PetscSF sf, PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBeginUser;
  PetscCall(PetscSFBcastBegin(sf, MPIU_SCALAR, x, y, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, MPIU_SCALAR, x, y, MPI_REPLACE));
  PetscCall(PetscSFReduceBegin(sf, MPIU_SCALAR, y, x, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(sf, MPIU_SCALAR, y, x, MPI_REPLACE));
  PetscFunctionReturn(0);
}

static PetscErrorCode MoveByExchange(Exchange exchange, PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBeginUser;
  PetscCall(ExchangeForward(exchange, x, y));
  PetscCall(ExchangeReverse(exchange, y, x));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt     planes = 8, rows = 36864;
  PetscMPIInt  rank, size;
  PetscScalar *x, *y;
  Exchange     exchange = NULL;
  PetscSF      sf       = NULL;
  double       seconds[4];

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-planes", &planes, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rows", &rows, NULL));
  PetscCheck(planes % size == 0 && rows % size == 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ, "The ranks must divide the planes and the rows");
  const Box source = {0, planes, rank * rows / size, rows / size}, target = {rank * planes / size, planes / size, 0, rows};

  PetscCall(PetscCalloc2((size_t)planes * source.rows, &x, (size_t)planes * source.rows, &y));
  TIME(seconds[0], 1, PetscCall(ExchangeCreateForBoxes(PETSC_COMM_WORLD, source, target, &exchange)));
  TIME(seconds[1], 20, PetscCall(MoveByExchange(exchange, x, y)));
  TIME(seconds[2], 1, PetscCall(CreateSF(source, target, &sf)));
  TIME(seconds[3], 20, PetscCall(MoveBySF(sf, x, y)));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT ourplan=%.3e ourmove=%.3e sfplan=%.3e sfmove=%.3e\n", seconds[0], seconds[1], seconds[2],
                        seconds[3]));
  PetscCall(ExchangeDestroy(&exchange));
  PetscCall(PetscSFDestroy(&sf));
  PetscCall(PetscFree2(x, y));
  PetscCall(PetscFinalize());
  return 0;
}
