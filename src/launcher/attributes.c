/* Attributes and error handlers lie on the communicators that stand for MPI_COMM_WORLD and MPI_COMM_SELF, and must not give that away. */
#include "launcher/preload.h"

typedef struct {
  MPI_Comm_copy_attr_function   *copy;
  MPI_Comm_delete_attr_function *drop;
  void                          *state;
} Key;

/* A callback is code of the program, although MPI calls it. */
#define CALL_BACK(function, ...) WITH_UNSEEN(0, ((Key *)key)->function(AS_SEEN(comm), number, __VA_ARGS__))
#define AS_SEEN(comm)            ((comm) == job.world ? MPI_COMM_WORLD : (comm) == job.self ? MPI_COMM_SELF : (comm))

static int Copy(MPI_Comm comm, int number, void *key, void *value, void *copied, int *flag)
{
  return CALL_BACK(copy, ((Key *)key)->state, value, copied, flag);
}

static int Drop(MPI_Comm comm, int number, void *value, void *key)
{
  return CALL_BACK(drop, value, ((Key *)key)->state);
}

/* A key may be in use long after the program has freed it, so its record stays. */
static int CreateKey(MPI_Comm_copy_attr_function *copy, MPI_Comm_delete_attr_function *drop, int *number, void *state)
{
  Key *key = unseen || !job.shared.copies ? NULL : malloc(sizeof(Key));

  if (!key) return MPI(Comm_create_keyval, copy, drop, number, state);
  *key = (Key){copy, drop, state};
  return MPI(Comm_create_keyval, copy ? Copy : NULL, drop ? Drop : NULL, number, key);
}

/* The real MPI_COMM_WORLD holds the predefined attributes. */
static int GetAttribute(MPI_Comm comm, int number, void *value, int *found)
{
  const int error = MPI(Comm_get_attr, WithinCopy(comm), number, value, found);

  return error || *found || !job.shared.copies ? error : MPI(Comm_get_attr, MPI_COMM_WORLD, number, value, found);
}

/* An error that belongs to no communicator goes to the handler of a real one. */
HOOK(int, PMPI_Comm_set_errhandler, (MPI_Comm comm, MPI_Errhandler handler),
     MPI(Comm_set_errhandler, comm, handler) ?: MPI(Comm_set_errhandler, WithinCopy(comm), handler));
REPLACE(PMPI_Comm_create_keyval, CreateKey);
REPLACE(PMPI_Keyval_create, CreateKey);
REPLACE(PMPI_Comm_get_attr, GetAttribute);
REPLACE(PMPI_Attr_get, GetAttribute);
