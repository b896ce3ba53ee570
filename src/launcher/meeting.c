/* Copies that do the same come to the same meetings in the same order. So one that has drifted is found out, and nobody waits for ever. */
#include "launcher/preload.h"

/* The maximum over the copies of a value and of its complement gives both its ends. */
typedef struct {
  uint64_t action[2], subject[2], failing;
} Intent;

/* FNV-1a */
uint64_t HashText(uint64_t hash, const char *text)
{
  for (hash ^= 0xcbf29ce484222325; *text; text++) hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
  return hash;
}

/* A failing copy does not wait long, and then says that it has met nobody. */
static bool Compare(const char *action, uint64_t subject, bool failing, Intent *intent)
{
  const uint64_t hash     = HashText(0, action);
  const double   deadline = MPI_Wtime() + GRACE;
  MPI_Request    request;
  int            done = !failing;

  *intent = (Intent){{hash, ~hash}, {subject, ~subject}, failing};
  MPI_Iallreduce(MPI_IN_PLACE, intent, sizeof(Intent) / sizeof(uint64_t), MPI_UINT64_T, MPI_MAX, job.shared.time, &request);
  if (!failing) MPI_Wait(&request, MPI_STATUS_IGNORE);
  while (!done && MPI_Wtime() < deadline) MPI_Test(&request, &done, MPI_STATUS_IGNORE);
  if (failing) return done && intent->action[0] == ~intent->action[1] && intent->subject[0] == ~intent->subject[1];
  if (intent->failing) AwaitEnd(); /* that copy has the cause to show */
  if (intent->action[0] != ~intent->action[1])
    Fail("the copies of the program have drifted apart: one is about to %s, and another is not. Nothing that the program does may depend "
         "on a clock, a process number, an unseeded random number or a count of its callbacks",
         action);
  return intent->subject[0] == ~intent->subject[1];
}

bool Meet(const char *action, uint64_t subject, uint64_t *least)
{
  Intent     intent;
  const bool same = Compare(action, subject, false, &intent);

  if (least) *least = ~intent.subject[1];
  return same;
}

bool MeetBriefly(const char *action, uint64_t subject)
{
  static Intent intent; /* outlives a meeting that is given up */

  return Compare(action, subject, true, &intent);
}

void ShareFromLeader(void *data, size_t bytes)
{
  MPI_Bcast(data, (int)bytes, MPI_BYTE, 0, job.shared.time);
}
