/* Every copy starts a child process, since each may need its answer, but only the leader's changes files. The copies meet before it starts
   and after it has ended, unless it works in a cache, as a compiler of forms does for whichever copy comes first. */
#include "launcher/preload.h"
#include <spawn.h>
#include <sys/wait.h>

static bool MeetAround(const char *action)
{
  return Locate(AT_FDCWD, "", &(Place){0}) && Begin(action, NULL, NULL);
}
#define START(call) (MeetAround("?start a process"), call)

/* Gives every copy the status of the leader's child. */
static int Ended(int status)
{
  if (!MeetAround("?wait for a process")) return status;
  Sweep();
  return (int)Share(true, status, NULL, 0);
}

/* A copy that only polls finds its child ended at a time of its own. */
static pid_t Wait(pid_t id, int *status, int options, struct rusage *usage)
{
  int own;

  id = REAL(wait4)(id, &own, options, usage);
  if (id > 0 && !(options & WNOHANG)) own = Ended(own);
  if (id > 0 && status) *status = own;
  return id;
}

/* A command that differs between the copies names files of their own, so each runs it. */
static int System(const char *command)
{
  uint64_t   hashes[2] = {command ? HashText(command) : 0};
  const bool met       = command && Begin("run a command", command, hashes);
  const int  status    = (int)Share(met, met && job.copy && hashes[0] == hashes[1] ? 0 : REAL(system)(command), NULL, 0);

  if (met) Sweep();
  return status;
}

#define SPAWN                                                                                                                              \
  (pid_t * id, const char *path, const posix_spawn_file_actions_t *files, const posix_spawnattr_t *how, char **words, char **env)
HOOK(int, posix_spawn, SPAWN, START(REAL(posix_spawn)(id, path, files, how, words, env)));
HOOK(int, posix_spawnp, SPAWN, START(REAL(posix_spawnp)(id, path, files, how, words, env)));
HOOK(pid_t, fork, (void), START(REAL(fork)()));
HOOK(FILE *, popen, (const char *command, const char *mode),
     START(REAL(popen)(job.copy &&*mode == 'w' ? "cat >/dev/null" : command, mode)));
HOOK(int, pclose, (FILE * stream), Ended(REAL(pclose)(stream)));
HOOK(pid_t, waitpid, (pid_t id, int *status, int options), Wait(id, status, options, NULL));
HOOK(pid_t, wait, (int *status), Wait(-1, status, 0, NULL));
REPLACE(vfork, Hook_fork); /* its child could not return from a replacement */
REPLACE(wait4, Wait);
REPLACE(system, System);
