/* What paradiag-run and the library know of each other. The launcher knows no PETSc, so neither does this file. */
#pragma once

#include <mpi.h>

#define LAUNCHER_SYMBOL "ParaDiagLauncher"

typedef struct {
  MPI_Comm    all, time; /* every rank, and those that hold the same part of space as this one */
  int         copies;
  const void *solving;   /* the TS of the innermost TSSolve() */
  int         apart;     /* the copies call the application with different arguments, and differently often */
  int         used;      /* some TS has distributed its steps */
  void (*meet)(void);    /* before the copies work together: ends the job unless every one has come */
  void (*recover)(void); /* after an error in that work: a copy that is alone with it stops waiting for the others */
} Launcher;
