/* The life of a job: MPI starts when the program or its files first need it, and ends only with the process. */
#include "launcher/preload.h"
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

Job               job;
_Thread_local int unseen;

static pid_t     owner; /* 0 unless the process was launched by paradiag-run */
static pthread_t mainthread;
static bool      recognised, started, ended;
static bool      lost;                   /* this copy alone has had an error within a step, where the others still wait for it */
static bool      initialized, finalized; /* as the program sees MPI */

EXPORT Launcher *ParaDiagLauncher(void)
{
  return job.shared.copies > 1 ? &job.shared : NULL;
}

static void RefuseAnotherMPI(void)
{
  const Definitions found = FindDefinitions("PMPI_Init");

  if (found.count > 1)
    RefuseJob(LaunchedRank(), "the program uses another MPI than paradiag (%s and %s): build paradiag with the program's PETSc and MPI",
              found.file[0], found.file[1]);
}

/* A shell or env in front of the program passes the variable on, but what the program starts must not join the job. */
__attribute__((constructor)) static void Load(void)
{
  const char *ranks = getenv(SPACE_RANKS_VARIABLE);

  if (!ranks) return;
  job.spaceranks = (int)strtol(ranks, NULL, 10);
  owner          = getpid();
  mainthread     = pthread_self();
  recognised     = dlsym(RTLD_DEFAULT, "PetscInitialize") || dlsym(RTLD_DEFAULT, "Py_Initialize");
  RefuseAnotherMPI();
  if (!recognised) return;
  unsetenv(SPACE_RANKS_VARIABLE);
  ShareInput();
}

static void Finish(int status, __attribute__((unused)) void *unused)
{
  if (getpid() != owner) return;
  if (job.shared.copies > 1 && (lost || (status && (!finalized || !MeetBriefly("exit", (uint64_t)status))))) EndJob(status);
  if (job.shared.copies > 1 && !status) Meet("exit", 0, NULL);
  if (job.shared.copies > 1 && !job.shared.used && initialized && !status && LaunchedRank() <= 0)
    (void)fprintf(stderr,
                  "paradiag-run: warning: no TS of type paradiag has taken a step, so every copy did all the work. The program must "
                  "call TSSetFromOptions() after TSSetType(), and a TS with an options prefix needs its own -ts_type\n");
  ended = true;
  if (status && !finalized) return; /* other ranks may be anywhere */
  UNSEEN(REAL(MPI_Finalize)());
}

static void Recover(void)
{
  if (!lost) lost = !MeetBriefly("recover from an error", 0);
}

static void MeetToStep(void)
{
  if (lost) Fail("this copy of the program cannot go on after an error that the others did not have");
  Meet("take a time step", 0, NULL);
  ForgetErrors();
  ReleaseStandIns();
}

static void Split(void)
{
  int rank, size;

  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  if (LaunchedRank() >= size || (size == 1 && LaunchedSize() > 1))
    RefuseJob(LaunchedRank(), "the ranks were started by the launcher of another MPI, and cannot reach each other: use the mpiexec of the "
                              "MPI that paradiag was built with, or give srun the right --mpi");
  if (size % job.spaceranks)
    RefuseJob(rank, "--space-ranks %d does not divide the %d ranks of the job: choose a divisor, or another number of ranks",
              job.spaceranks, size);
  job.copy = rank / job.spaceranks;
  if (job.copy) Silence();
  MPI_Comm_dup(MPI_COMM_WORLD, &job.shared.all);
  MPI_Comm_dup(MPI_COMM_WORLD, &job.alarm);
  MPI_Comm_split(MPI_COMM_WORLD, rank % job.spaceranks, rank, &job.shared.time);
  MPI_Comm_split(MPI_COMM_WORLD, job.copy, rank, &job.space);
  MPI_Comm_set_name(job.space, "MPI_COMM_WORLD");
  job.shared.meet    = MeetToStep;
  job.shared.recover = Recover;
  job.shared.copies  = size / job.spaceranks;
}

static int Start(int *argc, char ***argv, int level)
{
  int provided;

  started = true;
  unsetenv(SPACE_RANKS_VARIABLE);
  unseen++;
  const int error = REAL(MPI_Init_thread)(argc, argv, level, &provided);

  if (!error) Split();
  unseen--;
  if (error) return error;
  if (job.shared.copies > 1) WatchSignals();
  if (!recognised) ShareInput();
  mainthread = pthread_self();
  on_exit(Finish, NULL);
  return MPI_SUCCESS;
}

Standing CurrentStanding(void)
{
  if (unseen || getpid() != owner) return ALONE;
  const bool inmain = pthread_equal(pthread_self(), mainthread);

  if (!started && recognised && inmain && LaunchedRank() >= 0) {
    RefuseAnotherMPI();
    Start(NULL, NULL, MPI_THREAD_SERIALIZED);
  }
  return job.shared.copies <= 1 ? ALONE : ended || lost ? ENDED : job.shared.apart || !inmain ? APART : TOGETHER;
}

static int InitThread(int *argc, char ***argv, int level, int *provided)
{
  if (unseen || !owner || initialized) return REAL(PMPI_Init_thread)(argc, argv, level, provided);
  RefuseAnotherMPI();
  const int error = started ? MPI_SUCCESS : Start(argc, argv, level);

  initialized = !error;
  return error ? error : MPI_Query_thread(provided);
}

static int Init(int *argc, char ***argv)
{
  int provided;

  return InitThread(argc, argv, MPI_THREAD_SINGLE, &provided);
}

static int Initialized(int *flag)
{
  *flag = initialized;
  return unseen || !owner ? REAL(PMPI_Initialized)(flag) : MPI_SUCCESS;
}

static int Finalize(void)
{
  if (unseen || !owner) return REAL(PMPI_Finalize)();
  finalized = true;
  return ended ? MPI_SUCCESS : MPI_Barrier(job.space); /* a program may count on all its ranks having finished their files */
}

static int Finalized(int *flag)
{
  *flag = finalized || ended;
  return unseen || !owner ? REAL(PMPI_Finalized)(flag) : MPI_SUCCESS;
}

/* Within TSSolve(), nothing but monitors and hooks can see the state between two steps. */
static int Solve(void *ts, void *u)
{
  static int (*real)(void *, void *);
  const void *outer = job.shared.solving;

  if (!real) real = (int (*)(void *, void *))FindDefinitions("TSSolve").address[0];
  job.shared.solving = ts;
  const int error    = real(ts, u);

  job.shared.solving = outer;
  if (!error && CurrentStanding() == TOGETHER) Meet("return from TSSolve()", 0, NULL); /* for files that callbacks have written */
  return error;
}

typedef struct {
  void *(*function)(void *);
  void *argument;
} Thread;

static void *RunUnseen(void *context)
{
  const Thread thread = *(Thread *)context;

  free(context);
  unseen = 1;
  return thread.function(thread.argument);
}

/* MPI's own threads have files of their own. */
static int CreateThread(pthread_t *id, const pthread_attr_t *attributes, void *(*function)(void *), void *argument)
{
  Thread *thread = unseen ? malloc(sizeof(Thread)) : NULL;

  if (!thread) return REAL(pthread_create)(id, attributes, function, argument);
  *thread         = (Thread){function, argument};
  const int error = REAL(pthread_create)(id, attributes, RunUnseen, thread);

  if (error) free(thread);
  return error;
}

/* Fortran's bindings call the profiling names. */
REPLACE(MPI_Init, Init);
REPLACE(PMPI_Init, Init);
REPLACE(MPI_Init_thread, InitThread);
REPLACE(PMPI_Init_thread, InitThread);
REPLACE(MPI_Initialized, Initialized);
REPLACE(PMPI_Initialized, Initialized);
REPLACE(MPI_Finalize, Finalize);
REPLACE(PMPI_Finalize, Finalize);
REPLACE(MPI_Finalized, Finalized);
REPLACE(PMPI_Finalized, Finalized);
REPLACE(TSSolve, Solve);
REPLACE(pthread_create, CreateThread);
