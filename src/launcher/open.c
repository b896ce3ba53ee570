/* The C library's many ways to open and close a file. */
#include "launcher/preload.h"
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

#define NEW_FILE_MODE 0666

/* The argument after the flags, which is there only for a new file */
#define MODE_AFTER(flags)                                                                                                                  \
  ({                                                                                                                                       \
    va_list rest;                                                                                                                          \
    va_start(rest, flags);                                                                                                                 \
    const mode_t given = (flags)&O_CREAT || ((flags)&O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;                                   \
    va_end(rest);                                                                                                                          \
    given;                                                                                                                                 \
  })

static bool NamesInput(const char *path)
{
  return path && (!strcmp(path, "/dev/stdin") || !strcmp(path, "/dev/fd/0")) && CurrentStanding() != ALONE;
}

static int OpenAt(int folder, const char *path, int flags, ...)
{
  return NamesInput(path) ? STDIN_FILENO : OpenFile(folder, path, flags, MODE_AFTER(flags)); // NOLINT(clang-analyzer-valist.Uninitialized)
}

static int Open(const char *path, int flags, ...)
{
  return OpenAt(AT_FDCWD, path, flags, MODE_AFTER(flags)); // NOLINT(clang-analyzer-valist.Uninitialized)
}

static int Create(const char *path, mode_t mode)
{
  return OpenFile(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

static int Close(int file)
{
  return CloseFile(file, NULL);
}

static int StreamFlags(const char *mode)
{
  const size_t letters = strcspn(mode, ",");
  const int    access  = memchr(mode, '+', letters) ? O_RDWR : mode[0] == 'r' ? O_RDONLY : O_WRONLY;
  const int    start   = mode[0] == 'w' ? O_CREAT | O_TRUNC : mode[0] == 'a' ? O_CREAT | O_APPEND : 0;

  return access | start | (memchr(mode, 'x', letters) ? O_EXCL : 0) | (memchr(mode, 'e', letters) ? O_CLOEXEC : 0);
}

static FILE *OpenStream(const char *path, const char *mode)
{
  if (unseen || !job.spaceranks || !mode[0] || !strchr("rwa", mode[0])) return REAL(fopen)(path, mode);
  if (NamesInput(path)) return OpenInput();
  const int file = OpenFile(AT_FDCWD, path, StreamFlags(mode), NEW_FILE_MODE);

  if (file >= 0 && mode[0] == 'a' && !strchr(mode, '+')) lseek(file, 0, SEEK_END);
  return file < 0 ? NULL : fdopen(file, mode);
}

static FILE *ReopenStream(const char *path, const char *mode, FILE *stream)
{
  char again[32];

  if (path) stream = StopSharingInput(stream);
  if (StreamFlags(mode) == O_RDONLY || !PathKey(AT_FDCWD, path) || CurrentStanding() == ALONE) return REAL(freopen)(path, mode, stream);
  (void)fflush(stream);
  const int file = OpenFile(AT_FDCWD, path, StreamFlags(mode), NEW_FILE_MODE);

  if (file < 0) return NULL;
  Renumber(fileno(stream), -1);
  (void)snprintf(again, sizeof(again), "/proc/self/fd/%d", file);
  stream = REAL(freopen)(again, (char[]){mode[0], strchr(mode, '+') ? '+' : 0, 0}, stream);
  Renumber(file, stream ? fileno(stream) : -1);
  REAL(close)(file);
  return stream;
}

static int CloseStream(FILE *stream)
{
  return CloseFile(fileno(stream), stream);
}

REPLACE(open, Open);
REPLACE(open64, Open);
REPLACE(__open_2, Open);
REPLACE(__open64_2, Open);
REPLACE(openat, OpenAt);
REPLACE(openat64, OpenAt);
REPLACE(__openat_2, OpenAt);
REPLACE(__openat64_2, OpenAt);
REPLACE(creat, Create);
REPLACE(creat64, Create);
REPLACE(close, Close);
REPLACE(fopen, OpenStream);
REPLACE(fopen64, OpenStream);
REPLACE(freopen, ReopenStream);
REPLACE(freopen64, ReopenStream);
REPLACE(fclose, CloseStream);
