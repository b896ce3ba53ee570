/* The library that paradiag-run preloads. It stands between a program and MPI or the C library, and makes its copies behave as one.
   The first copy leads: each of its calls does what it would do in a plain run. The others follow, and get its results.
   Each file calls only those that come before it here. */
#pragma once

#include "launcher/thresholds.h"
#include "sys/launcher.h"
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL_STDERR       200 /* the standard error that a follower was started with, as paradiag-run.sh keeps it */
#define HELD_STDERR       201 /* the file that has taken its place */
#define FD_PATH           "/proc/self/fd/%d"
#define LENGTH(array)     (sizeof(array) / sizeof((array)[0]))
#define FORMAT(path, ...) (snprintf(path, PATH_MAX, __VA_ARGS__) < PATH_MAX ? (path) : "")
#define EXPORT            __attribute__((visibility("default")))

/* Exports a function of this library under a symbol of another. */
#define REPLACE(symbol, function) EXPORT extern __typeof__(function) Replaced_##symbol __asm__(#symbol) __attribute__((alias(#function)))

/* Replaces a function by one that returns an expression. HOOK64 replaces its twin for large files too. */
#define HOOK(type, symbol, parameters, ...)                                                                                                \
  static type Hook_##symbol parameters                                                                                                     \
  {                                                                                                                                        \
    return __VA_ARGS__;                                                                                                                    \
  }                                                                                                                                        \
  REPLACE(symbol, Hook_##symbol)
#define HOOK64(type, symbol, ...)                                                                                                          \
  HOOK(type, symbol, __VA_ARGS__);                                                                                                         \
  REPLACE(symbol##64, Hook_##symbol)

/* The function that the symbol would have been without this library */
#define REAL(symbol)                                                                                                                       \
  ({                                                                                                                                       \
    static void *real;                                                                                                                     \
    (__typeof__(&(symbol)))(real ? real : (real = dlsym(RTLD_NEXT, #symbol)));                                                             \
  })

/* Makes a call whose use of files is none of the program's; MPI() does so on the job's real communicators, and past any profiler. */
#define WITH_UNSEEN(value, call)                                                                                                           \
  ({                                                                                                                                       \
    const int              outer    = unseen;                                                                                              \
    const __typeof__(call) returned = (unseen = (value), call);                                                                            \
    unseen                          = outer;                                                                                               \
    returned;                                                                                                                              \
  })
#define UNSEEN(call)   WITH_UNSEEN(1, call)
#define MPI(name, ...) UNSEEN(REAL(PMPI_##name)(__VA_ARGS__))

/* meeting.c */
typedef struct {
  Launcher    shared;
  MPI_Comm    world, self; /* what the program has for MPI_COMM_WORLD and MPI_COMM_SELF */
  int         copy;
  const char *scratch;  /* NULL unless this is a follower, or a process that one has started */
  const char *drifted;  /* the action at which the copies parted; each then goes on alone until it needs the others */
  double      patience; /* seconds for the next meeting, or 0 for no limit */
  bool        ended;    /* the copies have met for the last time */
} Job;
extern Job               job;
extern _Thread_local int unseen __attribute__((tls_model("initial-exec")));

/* Waits for all copies, and says whether they are about to do the same. An action that starts with '?' is one that some may leave out.
   A range that is not NULL holds a number, and receives its least and greatest values over the copies. */
bool     Meet(const char *action, uint64_t range[2]);
uint64_t HashText(const char *text);
bool     InSignalHandler(void);
void     ShowFailure(const char *how, int number);

void           Conclude(int status); /* the last meeting: returns only if all copies fail, or if all succeed and have not drifted apart */
_Noreturn void EndJob(int status);
#define Fail(format, ...) (dprintf(job.scratch ? HELD_STDERR : STDERR_FILENO, "paradiag-run: " format "\n", ##__VA_ARGS__), EndJob(1))

/* guard.c. The list has colons between the folders that stay writable. */
void RaiseGuard(char *writable, bool warns);

/* world.c */
typedef enum {
  ALONE,    /* the caller cannot meet other copies: there are none, or it is a child process or a signal handler */
  TOGETHER, /* every copy makes this call */
  APART     /* within a step or a thread, where the copies do different things */
} Standing;
Standing CurrentStanding(void);          /* starts MPI if the program has not yet */
bool     InMainThread(void);             /* of the program, and not within MPI */
void    *FindSymbol(const char *symbol); /* even in a library that an interpreter has loaded privately */

/* Meets the others if that is possible, and says whether it has. An action on a name is refused where the copies are apart. */
bool Begin(const char *action, const char *name, uint64_t range[2]);

/* If the copies have met, gives all the leader's result, errno and data. With 0 bytes, the result is the size of the data. */
long Share(bool met, long result, void *data, size_t bytes);

#define WithinCopy(comm) (!job.shared.copies ? (comm) : (comm) == MPI_COMM_WORLD ? job.world : (comm) == MPI_COMM_SELF ? job.self : (comm))

/* shadow.c */
typedef struct {
  char real[PATH_MAX];   /* the absolute path */
  char shadow[PATH_MAX]; /* its place in a follower's shadow tree */
} Place;
bool        LeadsToCache(const char *path); /* an existing folder above the cache, which compilers try to make whenever they run */
bool        Locate(int folder, const char *path, Place *place);  /* false for what every copy uses by itself: devices and caches */
const char *Visible(int folder, const char *path, Place *place); /* the path at which this copy finds the file */
const char *Shadow(Place *place);                                /* makes the folders that lead to the shadow, and returns it */
void        Sweep(void);                                         /* removes the shadows of files that exist */
#define VISIBLE(folder, path) Visible(folder, path, &(Place){0})
#define STAT(...)             REAL(syscall)(SYS_newfstatat, __VA_ARGS__)
#define IS_SAME(a, b)         ((a).st_ino == (b).st_ino && (a).st_dev == (b).st_dev)

/* files.c */
int  OpenFile(int folder, const char *path, int flags, mode_t mode);
int  CloseFile(int file, FILE *stream);
bool MeetIfWritten(int folder, const char *path, int flags); /* takes the arguments of fstatat() */
void Fill(int standin, const char *path, bool contents);     /* gives it the size of the file, and perhaps its contents */
void ReleaseStandIns(void);

/* paths.c */
bool NameAtRandom(char *pattern, int suffix); /* replaces the XXXXXX before the suffix, alike in all copies */

/* input.c */
FILE *OpenInput(void);
FILE *StopSharingInput(FILE *stream);
