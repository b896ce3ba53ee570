/* Changes to names and modes happen once. The leader makes them when all copies have asked for them, so that none is still reading what is
   about to change. A follower repeats them in its shadow tree. */
#include "launcher/preload.h"
#include <sys/random.h>

#define ARGUMENTS 6 /* of a system call */

/* A path follows the descriptor of its folder, unless it comes first. */
static const struct {
  long        number;
  const char *action;
  int         target, source; /* the positions of paths among the arguments */
} changes[] = {
    {SYS_mkdirat, "make a folder", 1, 1},    {SYS_mknodat, "make a file", 1, 1},        {SYS_unlinkat, "remove a file", 1, 1},
    {SYS_renameat2, "rename a file", 3, 1},  {SYS_linkat, "make a link", 3, 1},         {SYS_symlinkat, "make a link", 2, 2},
    {SYS_truncate, "truncate a file", 0, 0}, {SYS_fchmodat, "set a file's mode", 1, 1}, {SYS_utimensat, "set a file's times", 1, 1}};

#define FOLDER(at)        ((at) ? (int)a[(at)-1] : AT_FDCWD)
#define PATH(at)          ((const char *)a[at])
#define CALL()            REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5])
#define CHANGE(call, ...) (int)Change(SYS_##call, (long[ARGUMENTS]){__VA_ARGS__})

/* Not inlined, since other system calls must get by with little stack: an ending thread discards its own through syscall(). */
__attribute__((noinline)) static long MakeChange(size_t k, long number, long a[ARGUMENTS])
{
  const int to = changes[k].target, from = changes[k].source;
  Place     target, source, visible;

  a[from] = (long)Visible(FOLDER(from), PATH(from), &visible);
  if (!Locate(FOLDER(to), PATH(to), &target)) return CALL();
  if (number == SYS_mkdirat && LeadsToCache(target.real)) return errno = EEXIST, -1;
  const bool met    = Begin(changes[k].action, PATH(to), NULL);
  const long result = Share(met, job.scratch ? 0 : CALL(), NULL, 0);

  if (!job.scratch || result < 0) return result;
  a[from] = (long)(Locate(FOLDER(from), PATH(from), &source) ? source.shadow : "");
  a[to]   = (long)Shadow(&target);
  CALL();
  if (met) Sweep();
  return result;
}

static long Change(long number, long a[ARGUMENTS])
{
  for (size_t k = 0; k < LENGTH(changes); k++)
    if (changes[k].number == number) return MakeChange(k, number, a);
  return CALL();
}

/* A program that makes its own system calls mostly uses this function for them. */
static long CallSystem(long number, long b, long c, long d, long e, long f, long g)
{
  if (number == SYS_openat) return OpenFile((int)b, (const char *)c, (int)d, e);
  if (number == SYS_close) return CloseFile((int)b, NULL);
#if defined(SYS_open)
  if (number == SYS_open) return OpenFile(AT_FDCWD, (const char *)b, (int)c, d);
  if (number == SYS_mkdir) return CHANGE(mkdirat, AT_FDCWD, b, c);
  if (number == SYS_unlink) return CHANGE(unlinkat, AT_FDCWD, b);
  if (number == SYS_rename) return CHANGE(renameat2, AT_FDCWD, b, AT_FDCWD, c);
  if (number == SYS_renameat) return CHANGE(renameat2, b, c, d, e);
#endif
  return Change(number, (long[ARGUMENTS]){b, c, d, e, f, g});
}

bool NameAtRandom(char *pattern, int suffix)
{
  unsigned char random[sizeof("XXXXXX") - 1];
  const long    start = (long)strlen(pattern) - suffix - (long)sizeof(random);
  const bool    met   = start >= 0 && Locate(AT_FDCWD, pattern, &(Place){0}) && Begin("name a temporary file", NULL, NULL);

  errno = EINVAL;
  if (start < 0 || Share(met, getrandom(random, sizeof(random), 0), random, sizeof(random)) < 0) return false;
  for (size_t k = 0; k < sizeof(random); k++) pattern[start + k] = (char)('a' + random[k] % ('z' - 'a' + 1));
  return true;
}

static char *MakeTemporaryFolder(char *pattern)
{
  for (errno = EEXIST; errno == EEXIST && NameAtRandom(pattern, 0);)
    if (!CHANGE(mkdirat, AT_FDCWD, (long)pattern, S_IRWXU)) return pattern;
  return NULL;
}

/* Every argument is taken as the register that it comes in. */
HOOK(int, mkdir, (long path, long mode), CHANGE(mkdirat, AT_FDCWD, path, mode));
HOOK(int, mkdirat, (long folder, long path, long mode), CHANGE(mkdirat, folder, path, mode));
HOOK(int, mkfifo, (long path, long mode), CHANGE(mknodat, AT_FDCWD, path, mode | S_IFIFO));
HOOK(int, unlink, (long path), CHANGE(unlinkat, AT_FDCWD, path));
HOOK(int, unlinkat, (long folder, long path, long flags), CHANGE(unlinkat, folder, path, flags));
HOOK(int, rmdir, (long path), CHANGE(unlinkat, AT_FDCWD, path, AT_REMOVEDIR));
HOOK(int, remove, (long path), Hook_unlink(path) == 0 ? 0 : errno == EISDIR ? Hook_rmdir(path) : -1);
HOOK(int, rename, (long old, long path), CHANGE(renameat2, AT_FDCWD, old, AT_FDCWD, path));
HOOK(int, renameat, (long from, long old, long to, long path), CHANGE(renameat2, from, old, to, path));
HOOK(int, renameat2, (long from, long old, long to, long path, long flags), CHANGE(renameat2, from, old, to, path, flags));
HOOK(int, link, (long old, long path), CHANGE(linkat, AT_FDCWD, old, AT_FDCWD, path));
HOOK(int, linkat, (long from, long old, long to, long path, long flags), CHANGE(linkat, from, old, to, path, flags));
HOOK(int, symlink, (long text, long path), CHANGE(symlinkat, text, AT_FDCWD, path));
HOOK(int, symlinkat, (long text, long folder, long path), CHANGE(symlinkat, text, folder, path));
HOOK(int, chmod, (long path, long mode), CHANGE(fchmodat, AT_FDCWD, path, mode));
HOOK(int, utimensat, (long folder, long path, long times, long flags), CHANGE(utimensat, folder, path, times, flags));
HOOK64(int, truncate, (long path, long length), CHANGE(truncate, path, length));
REPLACE(mkdtemp, MakeTemporaryFolder);
REPLACE(syscall, CallSystem);
