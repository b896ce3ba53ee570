/* The first copy reads the standard input as the program asks for it, and passes it on. */
#include "launcher/preload.h"

static FILE       *original, *replacement;
static struct stat source;

/* The program may have put a file in its place, which every copy reads by itself. */
static ssize_t Read(int file, void *data, size_t bytes)
{
  uint64_t    least[2] = {bytes < INT_MAX ? bytes : INT_MAX};
  struct stat now;
  const bool  input = file == STDIN_FILENO && original && !STAT(file, "", &now, AT_EMPTY_PATH) && IS_SAME(now, source);

  if (!input || !Begin("read", "the standard input", least)) return REAL(read)(file, data, bytes);
  return Share(true, job.copy ? 0 : REAL(read)(file, data, least[0]), data, 0);
}

static ssize_t ReadForStream(void *cookie, char *data, size_t bytes)
{
  return Read(STDIN_FILENO, data, bytes);
}

/* The C library's own streams do not go through read(). */
FILE *OpenInput(void)
{
  FILE *stream = fopencookie(NULL, "r", (cookie_io_functions_t){.read = ReadForStream});

  if (stream) stream->_fileno = STDIN_FILENO; /* for fileno() */
  return stream;
}

__attribute__((constructor)) static void ShareInput(void)
{
  if (!InMainThread() || STAT(STDIN_FILENO, "", &source, AT_EMPTY_PATH) || !(replacement = OpenInput())) return;
  original = stdin;
  stdin    = replacement;
}

FILE *StopSharingInput(FILE *stream)
{
  if (!original || (stream != replacement && stream != original)) return stream;
  stdin    = original;
  original = NULL;
  return stdin;
}

/* C++ may have taken the original stream for std::cin, and reads it by these three. */
#define CURRENT(stream) ((stream) == original ? replacement : (stream))
HOOK(int, getc, (FILE * stream), REAL(getc)(CURRENT(stream)));
HOOK(int, ungetc, (int character, FILE *stream), REAL(ungetc)(character, CURRENT(stream)));
HOOK(size_t, fread, (void *data, size_t size, size_t items, FILE *stream), REAL(fread)(data, size, items, CURRENT(stream)));
HOOK(ssize_t, __read_chk, (int file, void *data, size_t bytes, size_t room), Read(file, data, bytes < room ? bytes : room));
REPLACE(read, Read);
