/* The first copy writes a file, and the others write to stand-ins without a name. All wait for each other when they close it, and then read
   the real one. */
#include "launcher/preload.h"
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
  uint64_t key;
  int      file;      /* -1 for one that was written apart and is closed: only its key matters */
  bool     together;  /* opened by every copy */
  bool     discarded; /* a stand-in that cannot be read */
} Written;

static Written        *written;
static size_t          count, room;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void Track(Written entry)
{
  size_t k = 0;

  pthread_mutex_lock(&lock);
  while (k < count && (written[k].file >= 0 || written[k].key != entry.key)) k++;
  if (k == room) {
    Written *more = realloc(written, (room = 2 * room + 16) * sizeof(Written));

    if (!more) Fail("out of memory");
    written = more;
  }
  written[k] = entry;
  count += k == count;
  pthread_mutex_unlock(&lock);
}

/* By its descriptor, or by its key if that is negative. The key of the result is 0 if there is none. */
static Written Find(int file, uint64_t key)
{
  Written found = {0};

  pthread_mutex_lock(&lock);
  for (size_t k = 0; k < count && !found.together; k++)
    if (file >= 0 ? written[k].file == file : written[k].key == key) found = written[k];
  pthread_mutex_unlock(&lock);
  return found;
}

void Renumber(int file, int number)
{
  pthread_mutex_lock(&lock);
  for (size_t k = count; k-- > 0;) {
    if (written[k].file != file) continue;
    written[k].file = number;
    if (number < 0 && written[k].together) written[k] = written[--count];
  }
  pthread_mutex_unlock(&lock);
}

bool IsWritten(int file)
{
  return count && file >= 0 && Find(file, 0).key;
}

/* A stand-in keeps its size, which the program may ask for, but needs no room on the disk. */
void ReleaseStandIns(void)
{
  struct stat status;

  pthread_mutex_lock(&lock);
  for (size_t k = 0; k < count; k++)
    if (written[k].discarded && written[k].file >= 0 && !fstat(written[k].file, &status) && !status.st_nlink && status.st_blocks)
      fallocate(written[k].file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, status.st_size);
  pthread_mutex_unlock(&lock);
}

void CopyContents(const char *path, int folder, int target)
{
  const int   source = REAL(openat)(folder, path, O_RDONLY | O_NONBLOCK);
  struct stat status;
  char        data[1 << 16];
  ssize_t     length = 0;

  if (source < 0) return;
  while (!fstat(source, &status) && S_ISREG(status.st_mode) && (length = REAL(read)(source, data, sizeof(data))) > 0)
    if (write(target, data, (size_t)length) != length) Fail("cannot make a temporary copy of %s: the disk is full", path);
  if (length < 0) Fail("cannot read %s: %s", path, strerror(errno));
  REAL(close)(source);
}

static int OpenStandIn(int folder, const char *path, int flags)
{
  const int   file = UNSEEN(OpenScratch(flags));
  struct stat status;

  if (file < 0) Fail("cannot make a temporary file in place of %s: %s", path, strerror(errno));
  if ((flags & O_ACCMODE) != O_WRONLY) CopyContents(path, folder, file);
  else if (!(flags & O_TRUNC) && !fstatat(folder, path, &status, 0) && ftruncate(file, status.st_size))
    Fail("cannot make a temporary file in place of %s: %s", path, strerror(errno));
  lseek(file, 0, SEEK_SET);
  return file;
}

/* The first copy may go on writing, so the others read what the file holds now. */
static int OpenToRead(int folder, const char *path, int flags)
{
  const uint64_t key      = count ? PathKey(folder, path) : 0;
  const Written  entry    = key ? Find(-1, key) : (Written){0};
  const Standing standing = entry.key ? CurrentStanding() : ALONE;

  if (standing == APART && job.shared.apart)
    Fail("cannot read %s back within a callback of the TS, since only the first copy of the program writes it: keep the data in memory, or "
         "run without paradiag-run",
         path);
  if (standing != TOGETHER || !entry.together) return REAL(openat)(folder, path, flags);
  Meet("read a file that it is writing", key, NULL);
  const int file = job.copy ? OpenStandIn(folder, path, flags) : REAL(openat)(folder, path, flags);

  Meet("read a file that it is writing", key, NULL);
  return file;
}

int OpenFile(int folder, const char *path, int flags, mode_t mode)
{
  const bool writeonly = (flags & O_ACCMODE) == O_WRONLY;

  if ((flags & O_ACCMODE) == O_RDONLY && !(flags & O_CREAT)) return OpenToRead(folder, path, flags);
  const uint64_t key      = (flags & O_TMPFILE) == O_TMPFILE ? 0 : PathKey(folder, path);
  const Standing standing = key ? CurrentStanding() : ALONE;
  const Turn     turn     = standing == APART && writeonly ? (job.copy ? TURN_SKIP : TURN_OWN)
                                                           : BeginChange(writeonly ? "write a file" : "open a file to read and write", key, path);
  const bool     together = turn == TURN_LEAD || turn == TURN_FOLLOW;
  int            file     = EndChange(turn, turn == TURN_OWN || turn == TURN_LEAD ? REAL(openat)(folder, path, flags, mode) : 0);

  if (file < 0) return file;
  if (turn == TURN_FOLLOW || turn == TURN_SKIP) file = OpenStandIn(folder, path, flags);
  if (together && !(flags & O_TRUNC && writeonly)) Meet("write a file", key, NULL); /* the stand-ins have taken what it held */
  if (together || standing == APART) Track((Written){key, file, together, writeonly && job.copy});
  return file;
}

int CloseFile(int file, FILE *stream)
{
  const Written  entry    = count && file >= 0 && !unseen ? Find(file, 0) : (Written){0};
  const Standing standing = entry.key ? CurrentStanding() : ALONE;

  if (standing != ALONE) Renumber(file, -1);
  const int result = stream ? REAL(fclose)(stream) : REAL(close)(file), error = errno;

  if (standing == TOGETHER && entry.together) Meet("close a file", entry.key, NULL);
  errno = error;
  return result;
}
