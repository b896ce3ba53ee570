/* Stands in for paradiag-run under SimGrid's SMPI, where all ranks live in one process and nothing can be preloaded. The linker's --wrap
   sends the calls of the program, of PETSc and of paradiag here. Every rank has its own copy of these variables. */
#include "sys/launcher.h"
#include <fcntl.h>
#include <link.h>
#include <paradiag.h>
#include <sys/mman.h>
#include <unistd.h>

// NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp): the linker fixes these names
extern MPI_Comm __real_MPI_COMM_WORLD;
extern FILE    *__real_stdout;
int             __real_MPI_Finalize(void);
FILE           *__real_fopen(const char *name, const char *mode);
int             __real_open(const char *name, int flags, ...);
PetscErrorCode  __real_PetscDLSym(PetscDLHandle handle, const char name[], void **value);
PetscErrorCode  __real_TSCreate(MPI_Comm comm, TS *ts);
PetscErrorCode  __real_TSSolve(TS ts, Vec u);
PetscErrorCode  __real_TSAdjointSolve(TS ts);

enum {
  FORWARD,
  ADJOINT
};

MPI_Comm __wrap_MPI_COMM_WORLD; /* the ranks of this copy */
FILE    *__wrap_stdout;

static Launcher launcher;
static int      rank;     /* among all */
static int      copy;     /* only copy 0 prints and writes files */
static int      depth;    /* of the solves in progress */
static double   spent[2]; /* simulated seconds in the outermost forward and adjoint solves */

/* SimGrid loads a separate file for each rank. Mapping the code of the original in its place keeps one copy of it in the real caches. */
static int ShareCode(struct dl_phdr_info *object, size_t bytes, void *original)
{
  const uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE), here = (uintptr_t)ShareCode;

  for (int k = 0; k < object->dlpi_phnum; k++) {
    const ElfW(Phdr) *segment = &object->dlpi_phdr[k];
    const uintptr_t start = object->dlpi_addr + segment->p_vaddr, slack = start % page;

    if (segment->p_type != PT_LOAD || here < start || here >= start + segment->p_filesz) continue;
    (void)mmap((void *)(start - slack), segment->p_filesz + slack, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_FIXED | MAP_POPULATE,
               *(int *)original, (off_t)(segment->p_offset - slack));
    return 1;
  }
  return 0;
}

__attribute__((constructor)) static void Load(void)
{
  const char *name     = getenv("PARADIAG_PROGRAM");
  int         original = name ? __real_open(name, O_RDONLY) : -1;

  if (original >= 0) {
    dl_iterate_phdr(ShareCode, &original);
    close(original);
  }
  __wrap_stdout = __real_stdout;
}

/* The launcher's meeting is a reduction of five words. */
static void Meet(void)
{
  uint64_t words[5] = {0};

  MPI_Allreduce(MPI_IN_PLACE, words, 5, MPI_UINT64_T, MPI_MAX, launcher.time);
}

/* The simulator itself reports ranks that wait for ever. */
static void Recover(void)
{
}

static Launcher *GetLauncher(void)
{
  return launcher.copies > 1 ? &launcher : NULL;
}

int __wrap_MPI_Init(int *argc, char ***argv)
{
  const char *stated     = getenv("PARADIAG_SPACE_RANKS");
  const int   spaceranks = stated ? (int)strtol(stated, NULL, 10) : 1, error = PMPI_Init(argc, argv);
  int         size;

  if (error) return error;
  MPI_Comm_dup(__real_MPI_COMM_WORLD, &launcher.all);
  MPI_Comm_rank(launcher.all, &rank);
  MPI_Comm_size(launcher.all, &size);
  copy             = rank / spaceranks;
  launcher.copies  = size / spaceranks;
  launcher.meet    = Meet;
  launcher.recover = Recover;
  MPI_Comm_split(launcher.all, rank % spaceranks, rank, &launcher.time);
  MPI_Comm_split(launcher.all, copy, rank, &__wrap_MPI_COMM_WORLD);
  if (copy) __wrap_stdout = __real_fopen("/dev/null", "w");
  return MPI_SUCCESS;
}

int __wrap_MPI_Init_thread(int *argc, char ***argv, int required, int *provided)
{
  *provided = PetscMin(required, MPI_THREAD_FUNNELED);
  return __wrap_MPI_Init(argc, argv);
}

/* The simulator ends without an error whatever the ranks do, so the file of times is the sign that all have come this far. */
int __wrap_MPI_Finalize(void)
{
  const char *name = getenv("PARADIAG_TIMES");

  MPI_Allreduce(MPI_IN_PLACE, spent, 2, MPI_DOUBLE, MPI_MAX, launcher.all);
  MPI_Allreduce(MPI_IN_PLACE, &launcher.used, 1, MPI_INT, MPI_MAX, launcher.all);
  FILE *times = !rank && name ? __real_fopen(name, "w") : NULL;

  if (times) {
    (void)fprintf(times, "%.6g %.6g %d\n", spent[FORWARD], spent[ADJOINT], launcher.used);
    (void)fclose(times);
  }
  return __real_MPI_Finalize();
}

/* All ranks start a solve of the whole copy together, so that their different set-up times do not count. */
static PetscErrorCode Solve(TS ts, Vec u, int direction)
{
  const void *outer = launcher.solving;
  int         size, whole;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)ts), &size));
  PetscCallMPI(MPI_Comm_size(__wrap_MPI_COMM_WORLD, &whole));
  const PetscBool outermost = (PetscBool)(!depth && !launcher.apart);

  if (outermost && size == whole) PetscCallMPI(MPI_Barrier(launcher.all));
  const double start = MPI_Wtime();

  depth++;
  if (direction == FORWARD) launcher.solving = ts;
  const PetscErrorCode ierr = direction == FORWARD ? __real_TSSolve(ts, u) : __real_TSAdjointSolve(ts);

  launcher.solving = outer;
  depth--;
  if (outermost) spent[direction] += MPI_Wtime() - start;
  PetscFunctionReturn(ierr);
}

PetscErrorCode __wrap_TSSolve(TS ts, Vec u)
{
  return Solve(ts, u, FORWARD);
}

PetscErrorCode __wrap_TSAdjointSolve(TS ts)
{
  return Solve(ts, NULL, ADJOINT);
}

PetscErrorCode __wrap_TSCreate(MPI_Comm comm, TS *ts)
{
  const PetscErrorCode ierr = ParaDiagInitializePackage();

  return ierr ? ierr : __real_TSCreate(comm, ts);
}

PetscErrorCode __wrap_PetscDLSym(PetscDLHandle handle, const char name[], void **value)
{
  if (strcmp(name, LAUNCHER_SYMBOL) != 0) return __real_PetscDLSym(handle, name, value);
  *value = (void *)GetLauncher;
  return 0;
}

/* The real clocks run for all ranks at once. */
int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
  const double seconds = MPI_Wtime();

  now->tv_sec  = (time_t)seconds;
  now->tv_nsec = (long)(1e9 * (seconds - (double)now->tv_sec));
  return 0;
}

int __wrap_printf(const char *format, ...)
{
  va_list arguments;

  va_start(arguments, format);
  // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): the analyser loses va_start() after the first file of a run
  const int length = vfprintf(__wrap_stdout, format, arguments);

  va_end(arguments);
  return length;
}

int __wrap_puts(const char *text)
{
  return fprintf(__wrap_stdout, "%s\n", text);
}

int __wrap_putchar(int character)
{
  return fputc(character, __wrap_stdout);
}

FILE *__wrap_fopen(const char *name, const char *mode)
{
  return __real_fopen(copy && *mode != 'r' ? "/dev/null" : name, mode);
}

int __wrap_open(const char *name, int flags, mode_t mode)
{
  return __real_open(copy && (flags & O_ACCMODE) != O_RDONLY ? "/dev/null" : name, flags, mode);
}
// NOLINTEND(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp)
