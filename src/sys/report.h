/* -ts_paradiag_report */
#pragma once

#include "sys/compat.h"

/* Fails now if the report could not be written later. */
PetscErrorCode ReportStart(MPI_Comm comm, const char filename[]);

/* The name "stdout" gives text there, a name that ends in ".csv" gives CSV, and any other a text file. A failure is an error on
   every rank. */
PetscErrorCode ReportWrite(MPI_Comm comm, const char filename[]);
