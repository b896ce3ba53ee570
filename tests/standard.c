/* What the MPI standard promises, for the launcher. Compiled with -DPROFILER, this is a profiler for that program. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define LONG_MESSAGE (1 << 20) /* numbers: an MPI would rather read these from the memory of their sender */

#define EXPECT(condition)                                                                                                                  \
  if (!(condition)) fprintf(stderr, "Not so: %s\n", #condition), exit(1)

static void Log(const char *what, int number)
{
  FILE *file = fopen("log", "a");

  EXPECT(file && fprintf(file, "%s %d\n", what, number) > 0 && !fclose(file));
}

#if defined(PROFILER)
static int ranks, sums;

int MPI_Init_thread(int *argc, char ***argv, int level, int *provided)
{
  return PMPI_Init_thread(argc, argv, level, provided) || PMPI_Comm_size(MPI_COMM_WORLD, &ranks);
}

int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  sums += comm == MPI_COMM_WORLD;
  return PMPI_Allreduce(in, out, count, type, op, comm);
}

int MPI_Finalize(void)
{
  int rank, total;

  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  PMPI_Reduce(&sums, &total, 1, MPI_INT, MPI_SUM, 0, MPI_COMM_WORLD);
  if (!rank) Log("profiled ranks", ranks), Log("profiled sums", total);
  return PMPI_Finalize();
}
#else
static int rank, order;

static int Farewell(MPI_Comm comm, int key, void *value, void *state)
{
  int finalized;

  EXPECT(comm == MPI_COMM_SELF && !MPI_Finalized(&finalized) && !finalized && !MPI_Barrier(MPI_COMM_WORLD));
  order = 10 * order + *(int *)value;
  if (!rank) Log("callback", *(int *)value);
  return MPI_SUCCESS;
}

static void AtExit(void)
{
  if (!rank) Log("exit handler", order);
}

int main(int argc, char **argv)
{
  static int   values[] = {1, 2}, numbers[LONG_MESSAGE];
  const char  *ending   = argc > 1 ? argv[1] : "";
  int          level, size, key, found, *value;
  MPI_Comm     twin;
  MPI_Datatype type;

  EXPECT(!atexit(AtExit) && !MPI_Initialized(&found) && !found);
  EXPECT(!MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &level) && level == MPI_THREAD_MULTIPLE);
  EXPECT(!MPI_Query_thread(&level) && level == MPI_THREAD_MULTIPLE && !MPI_Initialized(&found) && found);
  EXPECT(!MPI_Comm_rank(MPI_COMM_WORLD, &rank) && !MPI_Comm_size(MPI_COMM_WORLD, &size));
  for (int k = 0; k < LONG_MESSAGE; k++) numbers[k] = k;
  EXPECT(!MPI_Allreduce(MPI_IN_PLACE, numbers, LONG_MESSAGE, MPI_INT, MPI_SUM, MPI_COMM_WORLD));
  for (int k = 0; k < LONG_MESSAGE; k++) EXPECT(numbers[k] == k * size);
  for (int k = 0; k < 2; k++)
    EXPECT(!MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, Farewell, &key, NULL) && !MPI_Comm_set_attr(MPI_COMM_SELF, key, &values[k]));
  EXPECT(!MPI_Comm_create_keyval(MPI_COMM_DUP_FN, MPI_COMM_NULL_DELETE_FN, &key, NULL) && !MPI_Comm_set_attr(MPI_COMM_WORLD, key, values));
  EXPECT(!MPI_Comm_dup(MPI_COMM_WORLD, &twin) && !MPI_Comm_get_attr(twin, key, &value, &found) && found && value == values);
  EXPECT(!MPI_Comm_free(&twin) && !MPI_Comm_get_attr(MPI_COMM_WORLD, MPI_TAG_UB, &value, &found) && found && *value >= 32767);
  EXPECT(!MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN) && !MPI_Comm_set_errhandler(MPI_COMM_SELF, MPI_ERRORS_RETURN));
  EXPECT(MPI_Type_contiguous(-1, MPI_INT, &type) && MPI_Send(values, 1, MPI_INT, size, 0, MPI_COMM_WORLD));
  EXPECT(!MPI_Finalize() && order == 21 && !MPI_Finalized(&found) && found);
  if (!rank) Log("finalized", size);
  if (*ending == '_') _exit(0);
  return 0;
}
#endif
