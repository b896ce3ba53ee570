/* Seeded sequences of file operations, each in a folder that is named after its seed. All that the program learns from them goes into a
   hash, which it writes down and then takes as the initial value of a solve: copies that have learnt different things drift apart.
   Every third sequence is wild: it also bypasses the C library, and changes files behind the back of open descriptors. */
#if !defined(_GNU_SOURCE)
  #define _GNU_SOURCE
#endif
#include <petscts.h>
#if defined(__linux__)
  #include <dirent.h>
  #include <dlfcn.h>
  #include <errno.h>
  #include <fcntl.h>
  #include <ftw.h>
  #include <spawn.h>
  #include <sys/file.h>
  #include <sys/stat.h>
  #include <sys/syscall.h>
  #include <sys/wait.h>
  #include <unistd.h>

  #define OPERATIONS 40
  #define SLOTS      2

static uint64_t state, hash;
static int      slots[SLOTS]; /* descriptors that stay open between operations */
static char     line[32];     /* what the present operation writes */
static long (*bypass)(long, ...);

static unsigned Draw(unsigned count)
{
  state = state * 6364136223846793005 + 1442695040888963407;
  return (unsigned)(state >> 33) % count;
}

static const char *DrawName(void)
{
  return (const char *[]){"a", "a", "b", "./b", "c", "d/a", "d/../a"}[Draw(7)];
}

static long Learn(long result)
{
  hash = hash * 1000003 + (uint64_t)(result < 0 ? -errno : result);
  return result;
}

/* The number of a descriptor is the process's own affair. */
static int Opened(long file)
{
  Learn(file < 0 ? -1 : 0);
  return (int)file;
}

static void LearnContents(int file)
{
  char data[4096];

  for (long length = Learn(pread(file, data, sizeof(data), 0)); length-- > 0;) Learn((unsigned char)data[length]);
}

static void WriteAndClose(int file)
{
  if (file >= 0 && Learn(write(file, line, strlen(line)))) Learn(close(file));
}

static void CloseSlots(void)
{
  for (int k = 0; k < SLOTS; slots[k++] = -1)
    if (slots[k] >= 0) Learn(close(slots[k]));
}

static void UseStream(const char *name)
{
  FILE *stream = fopen(name, (const char *[]){"w", "a", "r+", "a+", "wx"}[Draw(5)]);

  if (Opened(stream ? 0 : -1)) return;
  Learn(fputs(line, stream) >= 0);
  Learn(ftell(stream));
  Learn(fclose(stream));
}

static void UseSlot(const char *name)
{
  int *const     slot   = &slots[Draw(SLOTS)];
  const unsigned choice = Draw(8);
  struct stat    own, named;

  if (*slot < 0) *slot = Opened(open(name, O_CREAT | (const int[]){O_RDWR, O_WRONLY | O_APPEND, O_RDWR | O_TRUNC}[choice % 3], 0644));
  else if (choice < 3) Learn(write(*slot, line, strlen(line)));
  else if (choice == 3) LearnContents(*slot);
  else if (choice == 4) Learn(flock(*slot, LOCK_EX | LOCK_NB));
  else if (choice == 5) Learn(ftruncate(*slot, 3));
  else if (choice == 6) Learn(!fstat(*slot, &own) && !stat(name, &named) && own.st_ino == named.st_ino ? own.st_size + 1 : 0);
  else *slot = Learn(close(*slot)) - 1;
}

static void Inspect(const char *name)
{
  const int   file = Opened(open(name, O_RDONLY));
  struct stat status;
  DIR        *folder  = opendir(".");
  long        entries = 0;

  if (file >= 0) LearnContents(file);
  if (file >= 0) close(file);
  if (!Learn(stat(name, &status))) Learn(status.st_size * 0100000 + status.st_nlink * 01000 + (status.st_mode & 0777));
  while (folder && readdir(folder)) entries++;
  if (folder) closedir(folder);
  Learn(entries);
}

/* By a name from mkstemp(), or by one that differs between the copies */
static void Replace(const char *name)
{
  char temporary[32] = "ownXXXXXX";
  int  file;

  if (Draw(2)) file = mkstemp(temporary);
  else file = snprintf(temporary, sizeof(temporary), "own%d", (int)getpid()) > 0 ? creat(temporary, 0644) : -1;
  WriteAndClose(Opened(file));
  Inspect(temporary);
  if (Learn(rename(temporary, name))) Learn(unlink(temporary));
}

static void RunChild(const char *name, const char *other, PetscBool wild)
{
  char           command[128], *words[] = {"sh", "-c", command, NULL}, *bare[] = {"PATH=/usr/bin:/bin", NULL};
  const unsigned what = Draw(4), how = Draw(wild ? 5 : 4);
  FILE          *pipe;
  pid_t          child  = -1;
  int            status = -1;

  if (!wild) CloseSlots();
  if (what == 0) (void)snprintf(command, sizeof(command), "exec 2>&-; echo %.*s >> %s", (int)strlen(line) - 1, line, name);
  else (void)snprintf(command, sizeof(command), "exec 2>&-; %s %s %s", (const char *[]){"cp", "mv", "rm"}[what - 1], name, other);
  if (how == 0) status = system(command); // NOLINT(cert-env33-c)
  else if (how == 1 && (pipe = popen(command, Draw(2) ? "r" : "w"))) status = pclose(pipe);
  else if (how == 2 && !(child = fork())) _exit(execvp("sh", words));
  else if (how > 2) posix_spawnp(&child, "sh", NULL, NULL, words, how == 3 ? environ : bare);
  if (child > 0) waitpid(child, &status, 0);
  Learn(status);
}

static void CallSystem(long (*call)(long, ...), const char *name, const char *other)
{
  const unsigned choice = Draw(5);
  const long file = choice < 2 ? Opened(call(SYS_openat, AT_FDCWD, name, O_WRONLY | O_CREAT | (choice ? O_APPEND : O_TRUNC), 0644)) : -1;

  if (file >= 0 && Learn(call(SYS_write, file, line, strlen(line)))) Learn(call(SYS_close, file));
  if (choice == 2) Learn(call(SYS_renameat2, AT_FDCWD, name, AT_FDCWD, other, RENAME_EXCHANGE));
  if (choice == 3) Learn(call(SYS_unlinkat, AT_FDCWD, name, 0));
  if (choice == 4) Learn(call(SYS_fchmodat, AT_FDCWD, name, 0640));
}

static void Operate(PetscBool wild)
{
  const char    *name = DrawName(), *other = DrawName();
  const unsigned choice = Draw(wild ? 22 : 21), flag = Draw(3);
  const uint64_t before = hash;

  if (choice == 0 && !wild) CloseSlots();
  if (choice == 0) Learn(truncate(name, 2));
  else if (choice == 1) Learn(flag ? mkdir("d", 0755) : rmdir("d"));
  else if (choice == 2) Learn(renameat2(AT_FDCWD, name, AT_FDCWD, other, flag));
  else if (choice == 3) Learn(flag ? link(name, other) : symlink(name, other));
  else if (choice == 4) Learn(flag ? remove(name) : chmod(name, 0600));
  else if (choice == 5) Replace(name);
  else if (choice < 8) RunChild(name, other, wild);
  else if (choice < 10) CallSystem(syscall, name, other);
  else if (choice < 13) UseStream(name);
  else if (choice < 16) Inspect(name);
  else if (choice < 21) UseSlot(name);
  else CallSystem(bypass, name, other);
  if (choice == 21 && flag) hash = before; /* as a program that does not look at the result */
}

static int PrintFile(const char *path, const struct stat *status, int type, struct FTW *walk)
{
  FILE *file = type == FTW_F ? fopen(path, "r") : NULL;

  if (!file) return 0;
  printf("held %s ", path);
  for (int byte; (byte = fgetc(file)) != EOF;) printf("%02x", byte);
  printf("\n");
  return fclose(file);
}

static PetscErrorCode Decay(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  return VecAXPBY(F, -1, 0, U);
}

static PetscErrorCode RunSequence(int seed, PetscBool history)
{
  char folder[16];

  PetscFunctionBeginUser;
  state = hash = (uint64_t)seed;
  (void)snprintf(folder, sizeof(folder), "%d", seed);
  PetscCheck(!mkdir(folder, 0755) && !chdir(folder), PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot enter %s", folder);
  for (int k = 0; k < SLOTS; k++) slots[k] = -1;
  for (int k = 0; k <= OPERATIONS; k++) {
    (void)snprintf(line, sizeof(line), "%d.%d\n", seed, k);
    if (k < OPERATIONS) Operate((PetscBool)(seed % 3 == 0));
    else if (snprintf(line, sizeof(line), "%" PRIx64, hash) > 0) WriteAndClose(creat("hash", 0644));
    if (history && printf("sequence %d\n", seed) > 0) nftw(".", PrintFile, 4, FTW_PHYS);
  }
  CloseSlots();
  PetscCheck(!chdir(".."), PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot leave %s", folder);
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  first = 0, end = 1;
  PetscBool history;
  TS        ts;
  Vec       U;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-first", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-end", &end, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-history", &history));
  bypass = (long (*)(long, ...))dlsym(dlopen("libc.so.6", RTLD_LAZY), "syscall");
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 1, &U));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetRHSFunction(ts, NULL, Decay, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetMaxSteps(ts, 1));
  PetscCall(TSSetFromOptions(ts));
  for (int seed = (int)first; seed < end; seed++) {
    PetscCall(RunSequence(seed, history));
    PetscCall(VecSet(U, (PetscReal)(hash % 1000000007)));
    PetscCall(TSSetStepNumber(ts, 0));
    PetscCall(TSSetTimeStep(ts, 0.1));
    PetscCall(TSSolve(ts, U));
  }
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&U));
  return PetscFinalize();
}
#else
int main(void)
{
  return 0;
}
#endif
