#include "sys/headroom.h"
#include <sys/resource.h>

#define LINE (2 * PETSC_MAX_PATH_LEN)

/* The files of one version of control groups. The page cache gives way, so only the other pages count as used. */
typedef struct {
  const char *filesystem, *controller, *limits[2], *used[2];
} Hierarchy;

static const Hierarchy hierarchies[] = {{"cgroup", "memory", {"memory.limit_in_bytes", NULL}, {"total_rss ", "total_shmem "}},
                                        {"cgroup2", "", {"memory.max", "memory.high"}, {"anon ", "shmem "}}};

static FILE *Open(const char folder[], const char name[])
{
  char path[LINE];

  return snprintf(path, sizeof(path), "%s/%s", folder, name) < (int)sizeof(path) ? fopen(path, "r") : NULL;
}

/* The number after key at the start of a line, or fallback */
static PetscReal ReadNumber(const char folder[], const char name[], const char key[], PetscReal fallback)
{
  FILE     *file  = Open(folder, name);
  PetscReal value = fallback;
  char      line[256], *end;

  if (!file) return fallback;
  while (fgets(line, sizeof(line), file)) {
    if (strncmp(line, key, strlen(key)) != 0) continue;
    value = (PetscReal)strtoull(line + strlen(key), &end, 10);
    if (end == line + strlen(key)) value = fallback;
    break;
  }
  (void)fclose(file);
  return value;
}

/* Cuts the text at the separator, and moves on past it. Gives what came before, which is "" once the text is used up. */
static char *NextField(char **text, const char separators[])
{
  char *field = *text;

  *text += strcspn(field, separators);
  if (**text) *(*text)++ = 0;
  return field;
}

static PetscBool Lists(char list[], const char word[])
{
  do {
    if (!strcmp(NextField(&list, ","), word)) return PETSC_TRUE;
  } while (*list);
  return PETSC_FALSE;
}

/* This process's group, from lines of "number:controllers:path"; "" for the root */
static void FindGroup(const char root[], const Hierarchy *hierarchy, char group[LINE])
{
  FILE *file = Open(root, "proc/self/cgroup");
  char  line[LINE];

  group[0] = 0;
  while (file && fgets(line, sizeof(line), file)) {
    char *rest = line;

    (void)NextField(&rest, ":");
    if (Lists(NextField(&rest, ":"), hierarchy->controller)) (void)snprintf(group, LINE, "%s", NextField(&rest, "\n"));
  }
  if (file) (void)fclose(file);
}

/* A limit binds everything below it, and Slurm sets the job's some levels above the task. Uses up path. */
static PetscReal FreeInAncestors(const Hierarchy *hierarchy, const char root[], const char mountpoint[], char path[])
{
  PetscReal least = UNLIMITED_BYTES;

  for (char *cut = path + strlen(path); cut; cut = strrchr(path, '/')) {
    PetscReal limit = UNLIMITED_BYTES;
    char      folder[LINE];

    *cut = 0;
    if (snprintf(folder, sizeof(folder), "%s%s%s", root, mountpoint, path) >= (int)sizeof(folder)) continue;
    for (int i = 0; i < 2 && hierarchy->limits[i]; i++) limit = fmin(limit, ReadNumber(folder, hierarchy->limits[i], "", UNLIMITED_BYTES));
    for (int i = 0; i < 2; i++) limit -= ReadNumber(folder, "memory.stat", hierarchy->used[i], 0);
    least = fmin(least, limit);
  }
  return least;
}

/* A line of mountinfo is "id parent device top mountpoint options... - filesystem source options". In a container, the top of what is
   mounted may be the container's own group. */
static PetscReal FreeInHierarchy(const char root[], const Hierarchy *hierarchy)
{
  FILE     *file  = Open(root, "proc/self/mountinfo");
  PetscReal least = UNLIMITED_BYTES;
  char      line[LINE], group[LINE];

  while (file && fgets(line, sizeof(line), file)) {
    char *rest = line, *tail = strstr(line, " - ");

    if (!tail) continue;
    tail += 3;
    if (strcmp(NextField(&tail, " "), hierarchy->filesystem) != 0) continue;
    (void)NextField(&tail, " ");
    if (hierarchy->controller[0] && !Lists(NextField(&tail, "\n"), hierarchy->controller)) continue;
    for (int i = 0; i < 3; i++) (void)NextField(&rest, " ");
    const char  *top    = NextField(&rest, " ");
    const size_t length = strcmp(top, "/") != 0 ? strlen(top) : 0;

    FindGroup(root, hierarchy, group);
    if (strncmp(group, top, length) != 0 || (group[length] && group[length] != '/')) continue; /* somebody else's group */
    least = fmin(least, FreeInAncestors(hierarchy, root, NextField(&rest, " "), group + length));
  }
  if (file) (void)fclose(file);
  return least;
}

PetscReal FreeOnNode(const char root[])
{
  const PetscReal machine = 1024 * ReadNumber(root, "proc/meminfo", "MemAvailable:", UNLIMITED_BYTES);

  return fmin(machine, fmin(FreeInHierarchy(root, &hierarchies[0]), FreeInHierarchy(root, &hierarchies[1])));
}

PetscReal FreeInProcess(const char root[])
{
  struct rlimit limit;

  if (getrlimit(RLIMIT_AS, &limit) || limit.rlim_cur == RLIM_INFINITY) return UNLIMITED_BYTES;
  return (PetscReal)limit.rlim_cur - 1024 * ReadNumber(root, "proc/self/status", "VmSize:", 0);
}
