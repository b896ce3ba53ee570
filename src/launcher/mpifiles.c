/* Files of MPI-IO, and so of parallel HDF5. All ranks of a copy must reach the stand-in, so it has a name, beside the real file. */
#include "launcher/preload.h"
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

static void MakeStandIn(MPI_Comm comm, const char *path, const char *standin, int mode)
{
  int rank;

  MPI_Comm_rank(comm, &rank);
  if (!rank) REAL(unlinkat)(AT_FDCWD, standin, 0);
  if (!rank && !access(path, F_OK)) {
    const int file = REAL(openat)(AT_FDCWD, standin, O_WRONLY | O_CREAT, 0600);

    if (file < 0) Fail("cannot make %s, which stands in for %s: write to a folder in which files can be made", standin, path);
    if (mode & (MPI_MODE_RDWR | MPI_MODE_APPEND)) CopyContents(path, AT_FDCWD, file);
    REAL(close)(file);
  }
  MPI_Barrier(comm);
}

static int OpenMPIFile(MPI_Comm comm, const char *path, int mode, MPI_Info info, MPI_File *file)
{
  const Turn turn = BeginChange("write a file by MPI-IO", mode & MPI_MODE_RDONLY ? 0 : PathKey(AT_FDCWD, path), path);
  char       standin[PATH_MAX];

  (void)snprintf(standin, sizeof(standin), "%s.paradiag-copy%d", path, job.copy);
  if (turn == TURN_FOLLOW) MakeStandIn(comm, path, standin, mode);
  if (turn != TURN_OWN) Meet("write a file by MPI-IO", 0, NULL);
  if (turn == TURN_FOLLOW) mode |= MPI_MODE_DELETE_ON_CLOSE;
  return UNSEEN(REAL(PMPI_File_open)(WithinCopy(comm), turn == TURN_FOLLOW ? standin : path, mode, info, file));
}

static int CloseMPIFile(MPI_File *file)
{
  const int error = UNSEEN(REAL(PMPI_File_close)(file));

  if (CurrentStanding() == TOGETHER) Meet("close a file of MPI-IO", 0, NULL);
  return error;
}

static int DeleteMPIFile(const char *path, MPI_Info info)
{
  return ONCE("remove a file", PathKey(AT_FDCWD, path), path, UNSEEN(REAL(PMPI_File_delete)(path, info)));
}

REPLACE(MPI_File_open, OpenMPIFile);
REPLACE(PMPI_File_open, OpenMPIFile);
REPLACE(MPI_File_close, CloseMPIFile);
REPLACE(PMPI_File_close, CloseMPIFile);
REPLACE(MPI_File_delete, DeleteMPIFile);
REPLACE(PMPI_File_delete, DeleteMPIFile);
