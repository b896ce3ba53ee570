/* The first copy reads the standard input as the program asks for it, and passes it on. */
#include "launcher/preload.h"
#include <sys/stat.h>
#include <unistd.h>

#define LONGEST_READ (1 << 24)

static FILE       *original, *replacement;
static struct stat source;

/* The program may have put a file in its place, which every copy reads by itself. */
static bool IsStillInput(void)
{
  struct stat now;

  return original && !fstat(STDIN_FILENO, &now) && now.st_dev == source.st_dev && now.st_ino == source.st_ino;
}

static ssize_t Read(int file, void *data, size_t bytes)
{
  const Standing standing = file == STDIN_FILENO && IsStillInput() ? CurrentStanding() : ALONE;
  uint64_t       least;

  if (standing == ALONE || standing == ENDED) return REAL(read)(file, data, bytes);
  if (standing == APART)
    Fail("cannot read the standard input within a callback of the TS or in a thread, where the copies of the program differ: read it "
         "before TSSolve()");
  Meet("read the standard input", bytes < LONGEST_READ ? bytes : LONGEST_READ, &least);
  const int length = job.copy ? EndChange(TURN_FOLLOW, 0) : EndChange(TURN_LEAD, (int)REAL(read)(file, data, least));

  if (length > 0) ShareFromLeader(data, (size_t)length);
  return length;
}

static ssize_t ReadChecked(int file, void *data, size_t bytes, size_t room)
{
  return Read(file, data, bytes < room ? bytes : room);
}

static ssize_t ReadForStream(__attribute__((unused)) void *cookie, char *data, size_t bytes)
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

void ShareInput(void)
{
  if (fstat(STDIN_FILENO, &source) || !(replacement = OpenInput())) return;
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
static FILE *Current(FILE *stream)
{
  return stream == original ? replacement : stream;
}

static int GetCharacter(FILE *stream)
{
  return REAL(getc)(Current(stream));
}

static int UngetCharacter(int character, FILE *stream)
{
  return REAL(ungetc)(character, Current(stream));
}

static size_t ReadItems(void *data, size_t size, size_t items, FILE *stream)
{
  return REAL(fread)(data, size, items, Current(stream));
}

REPLACE(read, Read);
REPLACE(__read_chk, ReadChecked);
REPLACE(getc, GetCharacter);
REPLACE(ungetc, UngetCharacter);
REPLACE(fread, ReadItems);
