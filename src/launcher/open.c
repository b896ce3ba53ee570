/* The C library's many ways to open and close a file. */
#include "launcher/preload.h"

#define NEW_FILE_MODE 0666

static bool NamesInput(const char *path)
{
  return path && (!strcmp(path, "/dev/stdin") || !strcmp(path, "/dev/fd/0")) && CurrentStanding() != ALONE;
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
  if (unseen || !mode[0] || !strchr("rwa", mode[0])) return REAL(fopen)(path, mode);
  if (NamesInput(path)) return OpenInput();
  const int file = OpenFile(AT_FDCWD, path, StreamFlags(mode), NEW_FILE_MODE);

  if (file >= 0 && mode[0] == 'a' && !strchr(mode, '+')) lseek(file, 0, SEEK_END);
  return file < 0 ? NULL : fdopen(file, mode);
}

static FILE *ReopenStream(const char *path, const char *mode, FILE *stream)
{
  char again[PATH_MAX];

  if (path) stream = StopSharingInput(stream);
  if (!Locate(AT_FDCWD, path, &(Place){0})) return REAL(freopen)(path, mode, stream);
  (void)fflush(stream);
  const int file = OpenFile(AT_FDCWD, path, StreamFlags(mode), NEW_FILE_MODE), old = file < 0 ? -1 : dup(fileno(stream));

  if (file < 0) return NULL;
  stream = REAL(freopen)(FORMAT(again, FD_PATH, file), (char[]){mode[0], strchr(mode, '+') ? '+' : 0, 0}, stream);
  REAL(close)(file);
  CloseFile(old, NULL);
  return stream;
}

static int MakeTemporary(char *pattern, int suffix, int flags)
{
  int file;

  if (unseen) return REAL(mkostemps)(pattern, suffix, flags);
  do file = NameAtRandom(pattern, suffix) ? OpenFile(AT_FDCWD, pattern, flags | O_RDWR | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR) : -1;
  while (file < 0 && errno == EEXIST);
  return file;
}

/* The optional mode comes in a register, so it may be read even where none was given. */
HOOK64(int, openat, (int folder, const char *path, int flags, mode_t mode),
       NamesInput(path) ? STDIN_FILENO : OpenFile(folder, path, flags, mode));
HOOK64(int, open, (const char *path, int flags, mode_t mode), Hook_openat(AT_FDCWD, path, flags, mode));
HOOK64(int, creat, (const char *path, mode_t mode), OpenFile(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode));
HOOK64(int, mkstemp, (char *pattern), MakeTemporary(pattern, 0, 0));
HOOK64(int, mkostemp, (char *pattern, int flags), MakeTemporary(pattern, 0, flags));
HOOK64(int, mkstemps, (char *pattern, int suffix), MakeTemporary(pattern, suffix, 0));
HOOK64(int, mkostemps, (char *pattern, int suffix, int flags), MakeTemporary(pattern, suffix, flags));
HOOK64(FILE *, tmpfile, (void), job.scratch ? fdopen(OpenFile(AT_FDCWD, job.scratch, O_TMPFILE | O_RDWR, S_IRWXU), "w+") : REAL(tmpfile)());
HOOK64(FILE *, fopen, (const char *path, const char *mode), OpenStream(path, mode));
HOOK64(FILE *, freopen, (const char *path, const char *mode, FILE *stream), ReopenStream(path, mode, stream));
HOOK(int, close, (int file), CloseFile(file, NULL));
HOOK(int, fclose, (FILE * stream), CloseFile(fileno(stream), stream));
REPLACE(__open_2, Hook_open);
REPLACE(__open64_2, Hook_open);
REPLACE(__openat_2, Hook_openat);
REPLACE(__openat64_2, Hook_openat);
