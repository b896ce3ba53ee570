/* A file whose name differs between the copies exists only under the leader's name. A follower keeps its own in a tree within its scratch
   folder, and looks there for whatever it cannot find. */
#include "launcher/preload.h"
#include <ftw.h>
#include <libgen.h>

#define OPEN_FOLDERS 16 /* at a time, in a sweep */

static bool Exists(int folder, const char *path)
{
  return !STAT(folder, path, &(struct stat){0}, AT_SYMLINK_NOFOLLOW) || errno != ENOENT;
}

static bool IsUnder(const char *path, const char *folder)
{
  return folder && *folder && !strncmp(path, folder, strlen(folder)) && strchr("/", path[strlen(folder)]);
}

/* Caches are made for several processes at once, and what each finds there depends on its timing. */
static bool IsExempt(const char *path)
{
  const char *cache = getenv("PARADIAG_CACHE");
  char        real[PATH_MAX];

  if (IsUnder(path, "/dev")) return !IsUnder(path, "/dev/shm");
  return IsUnder(path, "/proc") || IsUnder(path, "/sys") || strstr(path, "__pycache__") ||
         (cache && (IsUnder(path, cache) || IsUnder(path, realpath(cache, real))));
}

bool LeadsToCache(const char *path)
{
  const char *cache = getenv("PARADIAG_CACHE");

  return cache && IsUnder(cache, path) && Exists(AT_FDCWD, path);
}

bool Locate(int folder, const char *path, Place *place)
{
  char base[PATH_MAX] = "", full[PATH_MAX];

  if (unseen || !path) return false;
  if (*path != '/' && REAL(readlink)(folder == AT_FDCWD ? "/proc/self/cwd" : FORMAT(full, FD_PATH, folder), base, PATH_MAX - 1) < 0)
    return false;
  path = FORMAT(full, "%s%s%s", base, *base && *path ? "/" : "", path);
  for (size_t end = strlen(path); end > 1 && path[--end] == '/';) full[end] = 0;
  const bool inside = IsUnder(path, job.scratch);

  path = FORMAT(place->real, "%s", path + (inside ? strlen(job.scratch) : 0));
  return *FORMAT(place->shadow, "%s%s", job.scratch ? job.scratch : "", path) && !IsExempt(path);
}

const char *Visible(int folder, const char *path, Place *place)
{
  const int error = errno;

  if (job.scratch && !unseen && path && *path && !Exists(folder, path) && Locate(folder, path, place))
    path = Exists(AT_FDCWD, place->real) ? place->real : Exists(AT_FDCWD, place->shadow) ? place->shadow : path;
  errno = error;
  return path;
}

const char *Shadow(Place *place)
{
  char parent[PATH_MAX];

  if (!Exists(AT_FDCWD, dirname(FORMAT(parent, "%s", place->real)))) return place->shadow;
  for (char *slash = place->shadow + strlen(job.scratch); (slash = strchr(slash + 1, '/')); *slash = '/') {
    *slash = 0;
    REAL(mkdir)(place->shadow, S_IRWXU);
  }
  return place->shadow;
}

static int SweepFile(const char *path, const struct stat *status, int type, struct FTW *walk)
{
  if (walk->level && Exists(AT_FDCWD, path + strlen(job.scratch))) REAL(remove)(path);
  return 0;
}

void Sweep(void)
{
  const int error = errno;

  if (job.scratch) nftw(job.scratch, SweepFile, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
  errno = error;
}
