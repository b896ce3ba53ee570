/* Asks the system before a large allocation, since overcommitted memory ends in the OOM killer, not in an error. */
#include "sys/memory.h"
#include "sys/reduce.h"
#include <sys/mman.h>
#include <sys/resource.h>

#define NEGLIGIBLE_BYTES 32e6
#define USABLE_FRACTION  0.7

/* The number after key at the start of a line, or fallback */
static PetscReal ReadNumber(const char path[], const char key[], PetscReal fallback)
{
  FILE     *file  = fopen(path, "r");
  PetscReal value = fallback;
  char      line[256], *end;

  if (!file) return fallback;
  while (fgets(line, sizeof(line), file)) {
    if (strncmp(line, key, strlen(key)) != 0) continue;
    value = strtod(line + strlen(key), &end);
    if (end == line + strlen(key)) value = fallback;
    break;
  }
  (void)fclose(file);
  return value;
}

static PetscReal FreeOnNode(void)
{
  const PetscReal system = 1024 * ReadNumber("/proc/meminfo", "MemAvailable:", INFINITY);
  const PetscReal v2     = ReadNumber("/sys/fs/cgroup/memory.max", "", INFINITY) - ReadNumber("/sys/fs/cgroup/memory.stat", "anon ", 0);
  const PetscReal v1     = ReadNumber("/sys/fs/cgroup/memory/memory.limit_in_bytes", "", INFINITY) -
                       ReadNumber("/sys/fs/cgroup/memory/memory.stat", "total_rss ", 0);

  return PetscMin(system, PetscMin(v1, v2));
}

static PetscReal FreeInProcess(void)
{
  struct rlimit limit;

  if (getrlimit(RLIMIT_AS, &limit) || limit.rlim_cur == RLIM_INFINITY) return INFINITY;
  return (PetscReal)limit.rlim_cur - 1024 * ReadNumber("/proc/self/status", "VmSize:", 0);
}

PetscErrorCode MemoryFits(MPI_Comm comm, PetscReal bytes, PetscBool *fits)
{
  PetscBool large = (PetscBool)(bytes > NEGLIGIBLE_BYTES), exceeds = PETSC_FALSE;
  PetscReal onnode = bytes;
  MPI_Comm  node;

  PetscFunctionBegin;
  PetscCall(ReduceAny(comm, &large));
  if (large) {
    PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
    PetscCall(ReduceInPlace(node, &onnode, 1, MPIU_REAL, MPI_SUM));
    PetscCallMPI(MPI_Comm_free(&node));
    exceeds = (PetscBool)(onnode > USABLE_FRACTION * FreeOnNode() || bytes > USABLE_FRACTION * FreeInProcess());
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
