/* How many more bytes Linux will give. The files are read under root, which is "" but in tests. */
#pragma once

#include "sys/compat.h"

/* What is given where nothing is known. It is finite, so that no arithmetic on it trips -fp_trap. */
#define UNLIMITED_BYTES 1e30

/* The least that the machine and any control group around this process have left */
PetscReal FreeOnNode(const char root[]);

/* What the limit on the address space leaves */
PetscReal FreeInProcess(const char root[]);
