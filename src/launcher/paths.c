/* Changes to the file system, and shell commands, happen once. The first copy makes them when all copies have asked for them, so that none
   is still reading what is about to change. */
#include "launcher/preload.h"
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool IsUnder(const char *path, const char *folder, const char *below)
{
  return folder && *folder && !strncmp(path, folder, strlen(folder)) && !strncmp(path + strlen(folder), below, strlen(below));
}

/* Caches are made for several processes at once, and what each finds there depends on its timing. */
static bool IsExempt(const char *path)
{
  if (IsUnder(path, "/dev", "/")) return !IsUnder(path, "/dev", "/shm/");
  return IsUnder(path, "/proc", "/") || IsUnder(path, "/sys", "/") || IsUnder(path, getenv("XDG_CACHE_HOME"), "/") ||
         IsUnder(path, getenv("HOME"), "/.cache/") || strstr(path, "__pycache__");
}

uint64_t PathKey(int folder, const char *path)
{
  char      full[PATH_MAX], parent[PATH_MAX];
  const int error = errno;

  if (unseen || !path || IsExempt(path)) return 0;
  if (path[0] == '/' || folder == AT_FDCWD) (void)snprintf(full, sizeof(full), "%s/%s", path[0] == '/' ? "" : ".", path);
  else (void)snprintf(full, sizeof(full), "/proc/self/fd/%d/%s", folder, path);
  char *name = strrchr(full, '/');

  *name++            = 0;
  const uint64_t key = HashText(HashText(0, realpath(full, parent) ? parent : ""), name);

  errno = error;
  return key | 1;
}

Turn BeginChange(const char *action, uint64_t key, const char *name)
{
  const Standing standing = key ? CurrentStanding() : ALONE;

  if (standing == APART)
    Fail("cannot %s (%s) within a callback of the TS or in a thread, where the copies of the program differ: do it in a monitor or "
         "outside TSSolve(), or run without paradiag-run",
         action, name);
  if (standing == ENDED) return job.copy ? TURN_SKIP : TURN_OWN;
  if (standing == ALONE || !Meet(action, key, NULL)) return TURN_OWN; /* names that differ are those of temporary files */
  return job.copy ? TURN_FOLLOW : TURN_LEAD;
}

int EndChange(Turn turn, int result)
{
  int outcome[2] = {result, errno};

  if (turn == TURN_LEAD || turn == TURN_FOLLOW) ShareFromLeader(outcome, sizeof(outcome));
  errno = outcome[1];
  return outcome[0];
}

static int MakeFolderAt(int folder, const char *path, mode_t mode)
{
  return ONCE("make a folder", PathKey(folder, path), path, REAL(mkdirat)(folder, path, mode));
}

static int MakeFolder(const char *path, mode_t mode)
{
  return MakeFolderAt(AT_FDCWD, path, mode);
}

static int UnlinkAt(int folder, const char *path, int flags)
{
  return ONCE("remove a file", PathKey(folder, path), path, REAL(unlinkat)(folder, path, flags));
}

static int Unlink(const char *path)
{
  return UnlinkAt(AT_FDCWD, path, 0);
}

static int RemoveFolder(const char *path)
{
  return UnlinkAt(AT_FDCWD, path, AT_REMOVEDIR);
}

static int Remove(const char *path)
{
  return ONCE("remove a file", PathKey(AT_FDCWD, path), path, REAL(remove)(path));
}

/* Where each copy has written a temporary file of its own, the first one's gets the name. */
static int RenameAt(int oldfolder, const char *old, int folder, const char *path)
{
  const Turn turn    = BeginChange("rename a file", PathKey(folder, path), path);
  const bool shared  = turn == TURN_LEAD || turn == TURN_FOLLOW;
  const bool private = shared && !Meet("rename a file", PathKey(oldfolder, old), NULL);

  if (turn == TURN_FOLLOW && private) REAL(unlinkat)(oldfolder, old, 0);
  return EndChange(turn, turn == TURN_OWN || turn == TURN_LEAD ? REAL(renameat)(oldfolder, old, folder, path) : 0);
}

static int Rename(const char *old, const char *path)
{
  return RenameAt(AT_FDCWD, old, AT_FDCWD, path);
}

static int LinkAt(int oldfolder, const char *old, int folder, const char *path, int flags)
{
  return ONCE("make a link", PathKey(folder, path), path, REAL(linkat)(oldfolder, old, folder, path, flags));
}

static int Link(const char *old, const char *path)
{
  return LinkAt(AT_FDCWD, old, AT_FDCWD, path, 0);
}

static int SymlinkAt(const char *target, int folder, const char *path)
{
  return ONCE("make a link", PathKey(folder, path), path, REAL(symlinkat)(target, folder, path));
}

static int Symlink(const char *target, const char *path)
{
  return SymlinkAt(target, AT_FDCWD, path);
}

static int Truncate(const char *path, off_t length)
{
  return ONCE("truncate a file", PathKey(AT_FDCWD, path), path, REAL(truncate)(path, length));
}

static int System(const char *command)
{
  return ONCE("run a command", command ? HashText(0, command) : 0, command, REAL(system)(command));
}

/* A command that is read from runs in every copy, since each needs its answer. */
static FILE *OpenPipe(const char *command, const char *mode)
{
  const bool follows = mode[0] == 'w' && CurrentStanding() != ALONE && job.copy;

  return REAL(popen)(follows ? "cat >/dev/null" : command, mode);
}

static int ClosePipe(FILE *stream)
{
  const int status = REAL(pclose)(stream);

  if (job.shared.copies && CurrentStanding() == TOGETHER) Meet("wait for a command", 0, NULL);
  return status;
}

REPLACE(mkdir, MakeFolder);
REPLACE(mkdirat, MakeFolderAt);
REPLACE(unlink, Unlink);
REPLACE(unlinkat, UnlinkAt);
REPLACE(rmdir, RemoveFolder);
REPLACE(remove, Remove);
REPLACE(rename, Rename);
REPLACE(renameat, RenameAt);
REPLACE(link, Link);
REPLACE(linkat, LinkAt);
REPLACE(symlink, Symlink);
REPLACE(symlinkat, SymlinkAt);
REPLACE(truncate, Truncate);
REPLACE(truncate64, Truncate);
REPLACE(system, System);
REPLACE(popen, OpenPipe);
REPLACE(pclose, ClosePipe);
