/* The library that paradiag-run preloads. It stands between a program and MPI or the C library, and makes its copies behave as one.
   The first copy leads: it alone prints, changes files and reads the standard input. */
#pragma once

#include "launcher/process.h"
#include "sys/launcher.h"
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

#define EXPORT __attribute__((visibility("default")))

/* Exports a function of this library under a symbol of another. */
#define REPLACE(symbol, function) EXPORT extern __typeof__(function) Replaced_##symbol __asm__(#symbol) __attribute__((alias(#function)))

/* The function that the symbol would have been without this library */
#define REAL_AS(symbol, model)                                                                                                             \
  ({                                                                                                                                       \
    static void *real;                                                                                                                     \
    if (!real) real = dlsym(RTLD_NEXT, #symbol);                                                                                           \
    (__typeof__(&(model)))real;                                                                                                            \
  })
#define REAL(symbol) REAL_AS(symbol, symbol)

/* Makes a call whose use of files is none of the program's. */
#define UNSEEN(call)                                                                                                                       \
  ({                                                                                                                                       \
    unseen++;                                                                                                                              \
    const __typeof__(call) outcome = (call);                                                                                               \
    unseen--;                                                                                                                              \
    outcome;                                                                                                                               \
  })
extern _Thread_local int unseen __attribute__((tls_model("initial-exec")));

/* world.c */
typedef struct {
  Launcher shared;
  MPI_Comm space, alarm; /* this copy; and every rank, for news of a failure */
  int      copy, spaceranks;
} Job;
extern Job job;

typedef enum {
  ALONE,    /* there are no other copies, or the caller is not the program */
  TOGETHER, /* every copy makes this call */
  APART,    /* within a step or a thread, where the copies do different things */
  ENDED     /* the copies can no longer meet */
} Standing;

/* Starts MPI if the program has not yet. */
Standing CurrentStanding(void);

static inline MPI_Comm WithinCopy(MPI_Comm comm)
{
  return comm == MPI_COMM_WORLD && job.shared.copies ? job.space : comm;
}

/* symbols.c: up to two different definitions of a symbol in the process, besides ours, and the files that hold them */
typedef struct {
  int         count;
  void       *address[2];
  const char *file[2];
} Definitions;
Definitions FindDefinitions(const char *symbol);

/* meeting.c. Waits until every copy is about to do this, and ends the job if one does something else. Gives the least subject, and says
   whether all have the same. */
bool     Meet(const char *action, uint64_t subject, uint64_t *least);
bool     MeetBriefly(const char *action, uint64_t subject); /* for a failing copy: whether all come at once, with the same */
void     ShareFromLeader(void *data, size_t bytes);
uint64_t HashText(uint64_t hash, const char *text);

/* failure.c */
#define GRACE 1.0 /* seconds that a failing copy leaves to those before it to fail too */
void                                                 WatchSignals(void);
void                                                 ForgetErrors(void);
__attribute__((noreturn)) void                       AwaitEnd(void);
__attribute__((noreturn)) void                       EndJob(int status);
__attribute__((noreturn, format(printf, 1, 2))) void Fail(const char *format, ...);

/* paths.c. A key stands for a path, and is 0 for devices and caches, which every copy uses by itself. */
typedef enum {
  TURN_OWN,
  TURN_LEAD,
  TURN_FOLLOW,
  TURN_SKIP
} Turn;
uint64_t PathKey(int folder, const char *path);
Turn     BeginChange(const char *action, uint64_t key, const char *name);
int      EndChange(Turn turn, int result);

/* Makes a call in the first copy, and gives every copy its result and errno. */
#define ONCE(action, key, name, call)                                                                                                      \
  ({                                                                                                                                       \
    const Turn turn = BeginChange(action, key, name);                                                                                      \
    EndChange(turn, turn == TURN_OWN || turn == TURN_LEAD ? (call) : 0);                                                                   \
  })

/* files.c */
int  OpenFile(int folder, const char *path, int flags, mode_t mode);
int  CloseFile(int file, FILE *stream);
bool IsWritten(int file);
void Renumber(int file, int number);
void CopyContents(const char *path, int folder, int target);
void ReleaseStandIns(void);

/* input.c */
void  ShareInput(void);
FILE *OpenInput(void);
FILE *StopSharingInput(FILE *stream);
