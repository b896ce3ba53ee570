/* Asks the system before a large allocation, since overcommitted memory ends in the OOM killer, not in an error. */
#include "sys/memory.h"
#include "sys/headroom.h"
#include "sys/reduce.h"
#include "sys/thresholds.h"
#include <sys/mman.h>

PetscErrorCode MemoryFits(MPI_Comm comm, PetscReal bytes, PetscBool *fits)
{
  PetscBool large = (PetscBool)(bytes > NEGLIGIBLE_BYTES), exceeds = PETSC_FALSE, check = PETSC_TRUE;
  PetscReal onnode = bytes;
  MPI_Comm  node;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-paradiag_check_memory", &check, NULL));
  PetscCall(ReduceAny(comm, &large));
  if (large && check) {
    PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
    PetscCall(ReduceInPlace(node, &onnode, 1, MPIU_REAL, MPI_SUM));
    PetscCallMPI(MPI_Comm_free(&node));
    exceeds = (PetscBool)(onnode > USABLE_FRACTION * FreeOnNode("") || bytes > USABLE_FRACTION * FreeInProcess(""));
    PetscCall(ReduceAny(comm, &exceeds));
  }
  *fits = (PetscBool)!exceeds;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void MemoryPreferHugePages(void *array, size_t bytes)
{
#if defined(MADV_HUGEPAGE)
  const size_t page = (size_t)1 << 21, skip = (page - (uintptr_t)array % page) % page;

  if (bytes >= skip + page) (void)madvise((char *)array + skip, (bytes - skip) / page * page, MADV_HUGEPAGE);
#else
  (void)array;
  (void)bytes;
#endif
}
