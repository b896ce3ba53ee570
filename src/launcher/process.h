/* What a process can know and do before MPI starts. */
#pragma once

#include <stdbool.h>

/* From paradiag-run to the library that it preloads */
#define SPACE_RANKS_VARIABLE "PARADIAG_SPACE_RANKS"
#define STDERR_VARIABLE      "PARADIAG_STDERR"

/* As mpiexec or srun has stated them, or -1 */
int LaunchedRank(void);
int LaunchedSize(void);

/* Ends a job that cannot start. Every rank may call it, and the message appears once. */
__attribute__((noreturn, format(printf, 2, 3))) void RefuseJob(int rank, const char *format, ...);

/* A file without a name, or -1 */
int OpenScratch(int flags);

/* Drops the standard output, and holds back the standard error. The real one, or -1 if nothing is held back, is given by the second. */
void Silence(void);
int  RealStderr(void);
