/* paradiag-run: checks the program, and starts it with the library of this folder preloaded. */
#include "launcher/process.h"
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const char help[] =
    "usage: mpiexec -n N paradiag-run [--space-ranks S] PROGRAM [ITS OPTIONS]\n"
    "\n"
    "Runs an unchanged PETSc program as N/S copies of S ranks each. Its TS becomes TSPARADIAG, and the copies share the time steps.\n"
    "The program behaves as one: it sees S ranks, and its output and files appear once. srun may stand for mpiexec.\n"
    "\n"
    "  --space-ranks S  ranks of one copy, which must divide N (default 1)\n"
    "  --help           print this text\n"
    "  --version        print the version\n"
    "\n"
    "PROGRAM is a dynamically linked binary or a script, such as: python3 app.py. It must use the MPI and the PETSc that paradiag\n"
    "was built with, and do the same in every run. -ts_view shows the window and the groups that were chosen.\n";

static int Print(const char *text)
{
  return LaunchedRank() <= 0 && fputs(text, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int ParseSpaceRanks(const char *text)
{
  char      *end   = NULL;
  const long ranks = text ? strtol(text, &end, 10) : 0;

  if (ranks < 1 || ranks > INT_MAX || *end)
    RefuseJob(LaunchedRank(), "--space-ranks needs a positive whole number, not '%s'", text ? text : "");
  return (int)ranks;
}

static bool IsExecutable(const char *path)
{
  struct stat status;

  return !stat(path, &status) && S_ISREG(status.st_mode) && !access(path, X_OK);
}

/* As mpiexec does: along PATH, and then in the working directory */
static void FindProgram(const char *name, char path[PATH_MAX])
{
  for (const char *folder = strchr(name, '/') ? NULL : getenv("PATH"); folder && *folder;) {
    const int length = (int)strcspn(folder, ":");

    (void)snprintf(path, PATH_MAX, "%.*s/%s", length, folder, name);
    if (length && IsExecutable(path)) return;
    folder += length + (folder[length] == ':');
  }
  (void)snprintf(path, PATH_MAX, "%s%s", strchr(name, '/') ? "" : "./", name);
  if (!IsExecutable(path))
    RefuseJob(LaunchedRank(), "cannot run %s: %s", name,
              access(path, F_OK) ? "there is no such program" : "it is not executable; put the interpreter before a script");
}

/* An ELF file that names no dynamic loader */
static bool IsStatic(const char *path)
{
  const int file = open(path, O_RDONLY);
  ElfW(Ehdr) header;
  ElfW(Phdr) segment;
  bool is = read(file, &header, sizeof(header)) == sizeof(header) && !memcmp(header.e_ident, ELFMAG, SELFMAG);

  for (size_t k = 0; is && k < header.e_phnum; k++)
    is = pread(file, &segment, sizeof(segment), (off_t)(header.e_phoff + k * sizeof(segment))) > 0 && segment.p_type != PT_INTERP;
  if (file >= 0) close(file);
  return is;
}

static void FindLibrary(const char *name, char path[PATH_MAX])
{
  char self[PATH_MAX];

  if (!realpath("/proc/self/exe", self)) RefuseJob(LaunchedRank(), "cannot find itself, since /proc is not mounted");
  for (int up = 0; up < 2 && strrchr(self, '/'); up++) *strrchr(self, '/') = 0;
  if (snprintf(path, PATH_MAX, "%s/lib/%s", self, name) >= PATH_MAX || access(path, R_OK))
    RefuseJob(LaunchedRank(), "cannot find %s: keep the folders bin and lib side by side, as make install does", path);
  if (strpbrk(path, " :,")) RefuseJob(LaunchedRank(), "cannot preload %s: install to a path without spaces, colons or commas", path);
}

static void Prepend(const char *variable, const char *words)
{
  const char *old = getenv(variable);
  char       *value;

  if (asprintf(&value, "%s%s%s", words, old ? " " : "", old ? old : "") < 0 || setenv(variable, value, 1)) RefuseJob(0, "out of memory");
  free(value);
}

int main(int argc, char **argv)
{
  const char option[] = "--space-ranks";
  char       program[PATH_MAX], library[PATH_MAX], words[PATH_MAX + 64];
  int        spaceranks = 1, first = 1;

  for (; first < argc && argv[first][0] == '-' && strcmp(argv[first], "--") != 0; first++) {
    const char *word = argv[first];

    if (!strcmp(word, "--help") || !strcmp(word, "-h")) return Print(help);
    if (!strcmp(word, "--version")) return Print("paradiag-run " VERSION "\n");
    if (!strcmp(word, option)) spaceranks = ParseSpaceRanks(argv[++first]);
    else if (!strncmp(word, option, strlen(option)) && word[strlen(option)] == '=') spaceranks = ParseSpaceRanks(word + sizeof(option));
    else RefuseJob(LaunchedRank(), "unknown option %s: the program's options go after its name; see --help", word);
  }
  if (first < argc && !strcmp(argv[first], "--")) first++;
  if (first >= argc) RefuseJob(LaunchedRank(), "name a program to run; see --help");
  FindProgram(argv[first], program);
  if (IsStatic(program))
    RefuseJob(LaunchedRank(), "%s is a static binary, into which nothing can be loaded: link it with shared PETSc and MPI libraries",
              program);

  if (LaunchedRank() >= spaceranks) Silence();
  FindLibrary("libparadiag.so", library);
  (void)snprintf(words, sizeof(words), "-dll_prepend %s -ts_type paradiag", library);
  Prepend("PETSC_OPTIONS", words);
  FindLibrary("libparadiag-run.so", library);
  Prepend("LD_PRELOAD", library);
  (void)snprintf(words, sizeof(words), "%d", spaceranks);
  setenv(SPACE_RANKS_VARIABLE, words, 1);
  execv(program, argv + first);
  RefuseJob(LaunchedRank(), "cannot run %s: %s", program, strerror(errno));
}
