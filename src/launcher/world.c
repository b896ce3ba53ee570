/* The life of a job. MPI starts when the program or its files first need it, and really ends only with the process, so that the copies can
   meet for the files that the program writes last. */
#include "launcher/preload.h"
#include <link.h>
#include <pthread.h>

static pid_t            owner;          /* 0 unless the process was started by paradiag-run */
static pthread_t        mainthread;     /* the one that meets the other copies */
static int              rank, size;     /* as mpiexec or srun has stated them, or else -1 and 0 */
static int              spaceranks;     /* of one copy */
static int              granted = -1;   /* the thread level, once the program has initialised MPI */
static int              exitstatus;     /* of exit() */
static bool             recognised;     /* the process is the program, and not a shell in front of it */
static bool             finalized;      /* as the program sees MPI */
static struct sigaction previous[NSIG]; /* the handlers of fatal signals */

/* Ends a job that cannot start. Every rank comes here, and the message appears once. */
#define Refuse(...) (sleep(rank > 0 && !job.scratch ? HEAD_START : 0), Fail(__VA_ARGS__))

typedef struct {
  const char *symbol;
  Dl_info     found[2]; /* different definitions, besides ours */
  int         count;
} Search;

static int SearchObject(struct dl_phdr_info *object, size_t bytes, void *context)
{
  Search  *search = context;
  Dl_info *found  = &search->found[search->count], ours;
  void    *handle = dlopen(object->dlpi_name[0] ? object->dlpi_name : NULL, RTLD_LAZY | RTLD_NOLOAD);

  if (handle && dladdr(dlsym(handle, search->symbol), found) && dladdr(&job, &ours) && found->dli_fbase != ours.dli_fbase)
    search->count += !search->count || found->dli_fbase != search->found[0].dli_fbase;
  if (handle) dlclose(handle);
  return search->count == 2;
}

void *FindSymbol(const char *symbol)
{
  Search search = {.symbol = symbol};

  if (dl_iterate_phdr(SearchObject, &search) && !strcmp(symbol, "PMPI_Init"))
    Refuse("the program uses another MPI than paradiag (%s and %s): build paradiag with the program's PETSc and MPI",
           search.found[0].dli_fname, search.found[1].dli_fname);
  return search.found[0].dli_saddr;
}

static void Finish(int status)
{
  if (getpid() != owner) return;
  if (!job.shared.copies || InSignalHandler()) return status ? ShowFailure("status", status) : (void)0;
  if (status && !finalized) return job.copy ? EndJob(status) : (void)0; /* other ranks may be anywhere */
  if (job.shared.copies > 1) Conclude(status);
  if (job.shared.copies > 1 && !job.shared.used && granted >= 0 && !status && rank <= 0)
    dprintf(STDERR_FILENO, "paradiag-run: warning: no TS of type paradiag has taken a step, so every copy did all the work. The program "
                           "must call TSSetFromOptions() after TSSetType(), and a TS with an options prefix needs its own -ts_type\n");
  job.shared.copies = 0;
  owner             = 0;
  MPI(Finalize);
}

/* A program that has not finalised MPI may still use it in its exit handlers. This runs after them, and before the destructors of MPI. */
__attribute__((destructor)) static void Unload(void)
{
  Finish(exitstatus);
}

/* MPICH signs off in an exit handler that runs after this one. */
static void NoteStatus(int status, void *unused)
{
  exitstatus = status;
  if (finalized || !job.shared.copies) Finish(status);
}

/* A shell or env in front of the program passes the variable on, but what the program starts must not join the job. */
__attribute__((constructor(101))) static void Load(void)
{
  const char *stated = getenv("PARADIAG_JOB"), *writable = getenv("PARADIAG_WRITABLE"), *scratch = getenv("PARADIAG_SCRATCH");

  job.scratch = scratch ? strdup(scratch) : NULL;
  if (!stated || sscanf(stated, "%d %d %d", &rank, &size, &spaceranks) != 3) return;
  if (writable && size != spaceranks) RaiseGuard(strdupa(writable), rank == spaceranks);
  if (writable) unsetenv("PARADIAG_WRITABLE");
  job.copy   = rank > 0 ? rank / spaceranks : 0;
  owner      = getpid();
  mainthread = pthread_self();
  recognised = dlsym(RTLD_DEFAULT, "PetscInitialize") || dlsym(RTLD_DEFAULT, "Py_Initialize");
  on_exit(NoteStatus, NULL);
  FindSymbol("PMPI_Init");
  if (recognised) unsetenv("PARADIAG_JOB");
}

static void OnSignal(int number)
{
  sigaction(number, &previous[number], NULL);
  if (getpid() == owner) ShowFailure("signal", number); // NOLINT(bugprone-signal-handler): the process is lost anyway
  (void)raise(number);
}

static void Start(int *argc, char ***argv, int level)
{
  const int fatal[] = {SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV}; /* PETSc replaces some of these by a handler that ends in MPI_Abort() */
  int       real[2];

  FindSymbol("PMPI_Init");
  unsetenv("PARADIAG_JOB");
  if (MPI(Init_thread, argc, argv, level, &level)) Refuse("MPI cannot start");
  MPI(Comm_rank, MPI_COMM_WORLD, &real[0]);
  MPI(Comm_size, MPI_COMM_WORLD, &real[1]);
  if (real[1] > 1 ? real[0] != rank : rank > 0 || size > 1)
    Refuse("the ranks were started by the launcher of another MPI, or by one that does not state their numbers: use the mpiexec of the "
           "MPI that paradiag was built with, or give srun the right --mpi");
  if ((size = real[1]) % spaceranks)
    Refuse("--space-ranks %d does not divide the %d ranks of the job: choose a divisor, or another number of ranks", spaceranks, size);
  MPI(Comm_dup, MPI_COMM_WORLD, &job.shared.all);
  MPI(Comm_dup, MPI_COMM_SELF, &job.self);
  MPI(Comm_split, MPI_COMM_WORLD, real[0] % spaceranks, 0, &job.shared.time);
  MPI(Comm_split, MPI_COMM_WORLD, job.copy, 0, &job.world);
  MPI(Comm_set_name, job.world, "MPI_COMM_WORLD");
  MPI(Comm_set_name, job.self, "MPI_COMM_SELF");
  job.shared.copies = size / spaceranks;
  mainthread        = pthread_self();
  on_exit(NoteStatus, NULL); /* once more, since the first one runs only after the destructors */
  for (size_t k = 0; job.copy && k < LENGTH(fatal); k++)
    sigaction(fatal[k], &(struct sigaction){.sa_handler = OnSignal}, &previous[fatal[k]]);
}

bool InMainThread(void)
{
  return !unseen && pthread_equal(pthread_self(), mainthread) && getpid() == owner;
}

/* The level that the program will ask for is not known yet, so an early start takes the highest. */
Standing CurrentStanding(void)
{
  if (unseen || getpid() != owner || InSignalHandler()) return ALONE;
  if (!job.shared.copies && recognised && InMainThread() && rank >= 0) Start(NULL, NULL, MPI_THREAD_MULTIPLE);
  return job.shared.copies <= 1 || job.ended || job.drifted ? ALONE : job.shared.apart || !InMainThread() ? APART : TOGETHER;
}

bool Begin(const char *action, const char *name, uint64_t range[2])
{
  const Standing standing = CurrentStanding();

  if (standing == APART && name)
    Fail("cannot %s (%s) within a callback of the TS or in a thread, where the copies of the program differ: paradiag-run does not support "
         "this, so do it in a monitor or outside TSSolve()",
         action, name);
  return standing == TOGETHER && Meet(action, range);
}

long Share(bool met, long result, void *data, size_t bytes)
{
  long outcome[2] = {result, errno};

  if (met) MPI(Bcast, outcome, 2, MPI_LONG, 0, job.shared.time);
  if (met && data && outcome[0] >= 0) MPI(Bcast, data, (int)(bytes ? bytes : (size_t)outcome[0]), MPI_BYTE, 0, job.shared.time);
  errno = (int)outcome[1];
  return outcome[0];
}

static int InitThread(int *argc, char ***argv, int level, int *provided)
{
  if (unseen || !owner || granted >= 0) return REAL(PMPI_Init_thread)(argc, argv, level, provided);
  if (!job.shared.copies) Start(argc, argv, level);
  MPI(Query_thread, &granted);
  *provided = granted = granted < level ? granted : level;
  return MPI_SUCCESS;
}

/* Freeing the two communicators runs the callbacks of their attributes. */
static int Finalize(void)
{
  MPI_Comm self = job.self, world = job.world;

  if (unseen || !spaceranks) return REAL(PMPI_Finalize)();
  if (finalized || !job.shared.copies) return MPI_SUCCESS;
  MPI(Comm_free, &self);
  job.self = MPI_COMM_SELF;
  MPI(Barrier, world); /* a program may count on all its ranks having finished their files */
  MPI(Comm_free, &world);
  job.world = MPI_COMM_WORLD;
  finalized = true;
  return MPI_SUCCESS;
}

typedef struct {
  void *(*function)(void *);
  void *argument;
} Thread;

static void *RunUnseen(void *context)
{
  const Thread thread = *(Thread *)context;

  free(context);
  return UNSEEN(thread.function(thread.argument));
}

/* MPI's own threads have files of their own. */
static int CreateThread(pthread_t *id, const pthread_attr_t *attributes, void *(*function)(void *), void *argument)
{
  Thread *thread = unseen ? malloc(sizeof(Thread)) : NULL;

  if (thread) *thread = (Thread){function, argument};
  return REAL(pthread_create)(id, attributes, thread ? RunUnseen : function, thread ? thread : argument);
}

#define AS_SEEN(name, flag, value) (unseen || !spaceranks ? REAL(PMPI_##name)(flag) : (*(flag) = (value), MPI_SUCCESS))
HOOK(int, PMPI_Init, (int *argc, char ***argv), InitThread(argc, argv, MPI_THREAD_SINGLE, &(int){0}));
HOOK(int, PMPI_Initialized, (int *flag), AS_SEEN(Initialized, flag, granted >= 0));
HOOK(int, PMPI_Finalized, (int *flag), AS_SEEN(Finalized, flag, finalized || !owner));
HOOK(int, PMPI_Query_thread, (int *level), AS_SEEN(Query_thread, level, granted));
HOOK(int, PMPI_Abort, (MPI_Comm comm, int status), job.shared.copies > 1 ? EndJob(status) : (void)0, MPI(Abort, WithinCopy(comm), status));
REPLACE(PMPI_Init_thread, InitThread);
REPLACE(PMPI_Finalize, Finalize);
REPLACE(pthread_create, CreateThread);
HOOK(void, _exit, (int status), status || finalized ? Finish(status) : (void)0, REAL(_exit)(status));
REPLACE(_Exit, Hook__exit);
