/* Files of MPI-IO, and so of parallel HDF5. All ranks of a copy must reach the stand-in, so it has a name, which their first chooses. */
#include "launcher/preload.h"

static int OpenMPIFile(MPI_Comm comm, const char *path, int mode, MPI_Info info, MPI_File *file)
{
  Place       place;
  char        name[PATH_MAX];
  const char *shared = getenv("PARADIAG_SHARED");
  const bool  writes = !(mode & MPI_MODE_RDONLY) && Locate(AT_FDCWD, path, &place), met = writes && Begin("write by MPI-IO", path, NULL);
  int         error = job.scratch ? MPI_SUCCESS : MPI(File_open, WithinCopy(comm), path, mode, info, file), class, rank;

  MPI(Error_class, error, &class);
  if ((class = (int)Share(met, class, NULL, 0))) *file = MPI_FILE_NULL;
  if (class) return job.scratch ? class : error;
  if (job.scratch) {
    const bool missing = writes && REAL(access)(place.real, F_OK) && !shared;

    MPI(Comm_rank, WithinCopy(comm), &rank);
    (void)FORMAT(name, "%s", missing ? Shadow(&place) : VISIBLE(AT_FDCWD, path));
    if (writes && !missing && !rank) {
      const int standin = REAL(mkostemp)(FORMAT(name, "%s/XXXXXX", shared ? shared : job.scratch), O_CLOEXEC);

      Fill(standin, place.real, mode & MPI_MODE_RDWR);
      REAL(close)(standin);
    }
    MPI(Bcast, name, PATH_MAX, MPI_CHAR, 0, WithinCopy(comm));
    error =
        MPI(File_open, WithinCopy(comm), name, writes && !missing ? (mode & ~MPI_MODE_EXCL) | MPI_MODE_DELETE_ON_CLOSE : mode, info, file);
  }
  if (met) Meet("write by MPI-IO", NULL); /* the stand-ins have taken what it holds */
  return error;
}

static int CloseMPIFile(MPI_File *file)
{
  const int error = MPI(File_close, file);

  Begin("close a file of MPI-IO", NULL, NULL);
  return error;
}

static int DeleteMPIFile(const char *path, MPI_Info info)
{
  const bool own = !Locate(AT_FDCWD, path, &(Place){0}), met = !own && Begin("remove a file", path, NULL);

  return (int)Share(met, own || !job.scratch ? MPI(File_delete, path, info) : MPI_SUCCESS, NULL, 0);
}

REPLACE(PMPI_File_open, OpenMPIFile);
REPLACE(PMPI_File_close, CloseMPIFile);
REPLACE(PMPI_File_delete, DeleteMPIFile);
