/* While the leader writes a file, a follower writes and reads a stand-in without a name. The copies meet whenever they open, inspect or
   close such a file. After that they all read the real one. */
#include "launcher/preload.h"
#include <dirent.h>
#include <search.h>
#include <sys/sendfile.h>

/* Only the main thread uses these. */
typedef struct Written {
  struct Written *next;
  struct stat     named;   /* the real file */
  struct stat     held;    /* what this copy writes */
  int             standin; /* a descriptor of a follower's own, or -1 */
  bool            read;    /* the stand-in must keep its contents */
  bool            full;    /* a write has found the disk full */
} Written;
static Written *written;
static void    *logs; /* a tree of the paths that callbacks have written */

static Written *Find(int folder, const char *path, int flags)
{
  const int   error = errno;
  struct stat status;
  Written    *entry = written && InMainThread() && !STAT(folder, path, &status, flags) ? written : NULL;

  while (entry && !IS_SAME(entry->named, status) && !IS_SAME(entry->held, status)) entry = entry->next;
  errno = error;
  return entry;
}

/* Descriptors are duplicated and closed in too many ways to follow, so the kernel is asked. */
static bool IsOpen(const Written *entry)
{
  DIR        *all   = REAL(opendir)("/proc/self/fd");
  bool        found = false;
  struct stat status;

  for (const struct dirent *name; all && !found && (name = readdir(all));) {
    const int file = (int)strtol(name->d_name, NULL, 10);

    found = file != entry->standin && !STAT(file, "", &status, AT_EMPTY_PATH) && IS_SAME(status, entry->held);
  }
  return !all || closedir(all) || found;
}

/* Forgets the file if no copy has it open. */
static bool MeetToForget(const char *action, Written *entry)
{
  uint64_t   open[2] = {IsOpen(entry)};
  const bool met     = Meet(action, open);
  Written  **link    = &written;

  if (!met || open[1]) return met;
  while (*link != entry) link = &(*link)->next;
  *link = entry->next;
  if (job.scratch) REAL(close)(entry->standin);
  free(entry);
  return true;
}

bool MeetIfWritten(int folder, const char *path, int flags)
{
  return Find(folder, path, flags) && Begin("inspect a file that it is writing", NULL, NULL);
}

/* A stand-in keeps its size, for the offsets, but needs no room on the disk. */
void ReleaseStandIns(void)
{
  struct stat status;

  for (const Written *entry = written; entry && job.scratch; entry = entry->next)
    if (!entry->read && !STAT(entry->standin, "", &status, AT_EMPTY_PATH) && status.st_blocks)
      fallocate(entry->standin, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, status.st_size);
}

void Fill(int standin, const char *path, bool contents)
{
  const int   source = contents ? REAL(open)(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;
  struct stat status;
  ssize_t     length = 0;

  if (!STAT(AT_FDCWD, path, &status, 0) && S_ISREG(status.st_mode)) {
    length = ftruncate(standin, status.st_size) ?: lseek(standin, 0, SEEK_SET);
    while (source >= 0 && length >= 0 && (length = sendfile(standin, source, NULL, status.st_size)) > 0) continue;
  }
  if (length < 0) Fail("cannot make a copy of %s in %s: %s. Set TMPDIR to another folder", path, job.scratch, strerror(errno));
  REAL(close)(source);
}

/* A follower's side of open(). Its own shadow serves where the real file is missing. */
static int OpenStandIn(Place *place, int flags, mode_t mode, Written *entry)
{
  const bool missing = STAT(AT_FDCWD, place->real, &entry->named, 0) != 0, reads = (flags & O_ACCMODE) != O_WRONLY;
  char       name[PATH_MAX];

  if (!missing && S_ISCHR(entry->named.st_mode)) return REAL(open)(place->real, flags & ~O_EXCL, 0);
  if (entry->standin < 0 && missing && CurrentStanding() != APART)
    entry->standin = REAL(open)(Shadow(place), O_RDWR | O_CREAT | O_CLOEXEC, mode | S_IRUSR | S_IWUSR);
  if (entry->standin < 0 && (entry->standin = REAL(mkostemp)(FORMAT(name, "%s/XXXXXX", job.scratch), O_CLOEXEC)) >= 0) REAL(unlink)(name);
  if (entry->standin < 0) Fail("cannot make a file in %s to stand in for %s: %s", job.scratch, place->real, strerror(errno));
  entry->read |= reads || missing;
  if (!(flags & O_TRUNC)) Fill(entry->standin, place->real, reads);
  return REAL(open)(FORMAT(name, FD_PATH, entry->standin), flags & (O_ACCMODE | O_APPEND | O_TRUNC | O_CLOEXEC));
}

static int OpenTogether(int folder, const char *path, int flags, mode_t mode, Place *place)
{
  struct stat real = {0};
  int         file = job.scratch ? 0 : REAL(openat)(folder, path, flags, mode);

  if (!job.scratch && file >= 0) STAT(file, "", &real, AT_EMPTY_PATH);
  if (Share(true, file, &real, sizeof(real)) < 0) return -1;
  Written *const known = Find(folder, VISIBLE(folder, path), 0), *const entry = known ? known : malloc(sizeof(Written));

  if (!entry) Fail("out of memory");
  if (!known) *entry = (Written){.next = written, .named = real, .held = real, .standin = -1};
  if (!known) written = entry;
  if (job.scratch) file = OpenStandIn(place, flags, mode, entry);
  if (job.scratch) STAT(file, "", &entry->held, AT_EMPTY_PATH);
  if (!S_ISREG(real.st_mode)) entry->named = entry->held = (struct stat){0};
  MeetToForget("open a file", entry); /* the stand-ins have taken what it holds */
  return file;
}

int OpenFile(int folder, const char *path, int flags, mode_t mode)
{
  const bool writes = flags & (O_ACCMODE | O_CREAT | O_TRUNC) && !(flags & O_PATH), reads = (flags & O_ACCMODE) != O_WRONLY;
  const bool inside = job.shared.apart && InMainThread();
  Place      place;

  if ((flags & O_TMPFILE) == O_TMPFILE) return REAL(openat)(folder, job.scratch && !unseen ? job.scratch : path, flags, mode);
  const char *const visible = VISIBLE(folder, path);
  const Written    *entry   = writes || flags & O_PATH ? NULL : Find(folder, visible, 0);

  if (!(writes || entry || (logs && inside)) || !Locate(folder, path, &place)) return REAL(openat)(folder, visible, flags, mode);
  if (inside && !writes && ((entry && IsOpen(entry)) || tfind(place.real, &logs, (__compar_fn_t)strcmp)))
    Fail("cannot read %s back within a callback of the TS, since only the first copy writes it: paradiag-run does not support this", path);
  if (inside && writes && !tfind(place.real, &logs, (__compar_fn_t)strcmp)) tsearch(strdup(place.real), &logs, (__compar_fn_t)strcmp);
  if (writes && Begin(reads ? "open a file to read and write" : "write a file", reads ? path : NULL, NULL))
    return OpenTogether(folder, path, flags, mode, &place);
  if (entry && Begin("read a file that it is writing", NULL, NULL)) return OpenTogether(folder, path, flags, mode, &place);
  if (!writes || !job.scratch) return REAL(openat)(folder, visible, flags, mode);
  Written   once = {.standin = -1};
  const int file = OpenStandIn(&place, flags, mode, &once);

  REAL(close)(once.standin);
  return file;
}

/* After an error in a step the others may never come, and the program is probably closing its files on the way out. */
int CloseFile(int file, FILE *stream)
{
  Written   *entry = job.patience ? NULL : Find(file, "", AT_EMPTY_PATH);
  const bool meets = entry && CurrentStanding() == TOGETHER, failed = meets && (entry->full || (stream && ferror(stream)));
  const int  result = stream ? REAL(fclose)(stream) : REAL(close)(file);

  if (!meets || !MeetToForget("close a file", entry)) return result;
  const long leader = Share(true, result ? -1 : failed, NULL, 0);

  if (job.copy && leader > failed) errno = ENOSPC; /* a follower learns only here that a write of the leader has failed */
  return !job.copy ? result : leader < 0 || leader > failed ? -1 : 0;
}

static ssize_t Wrote(int file, ssize_t length)
{
  Written *entry = length < 0 && (errno == ENOSPC || errno == EDQUOT) ? Find(file, "", AT_EMPTY_PATH) : NULL;

  if (entry) entry->full = true;
  return length;
}
HOOK(ssize_t, write, (int file, const void *data, size_t bytes), Wrote(file, REAL(write)(file, data, bytes)));
