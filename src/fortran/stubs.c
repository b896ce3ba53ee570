/* The routines of paradiag.F90. Fortran passes everything by address, and the length of a string after the last argument. */
#include <paradiag.h>

#if defined(PETSC_HAVE_FORTRAN_CAPS)
  #error "paradiag's Fortran module does not support upper-case symbols: build with FORTRAN="
#elif defined(PETSC_HAVE_FORTRAN_UNDERSCORE)
  #define FORTRAN(name) name##_
#else
  #define FORTRAN(name) name
#endif

/* A setter and a getter of one value. A type cannot stand in parentheses. NOLINTBEGIN(bugprone-macro-parentheses) */
#define SETTER(name, Function, Object, Value)                                                                                              \
  void FORTRAN(name)(const Object *object, const Value *value, PetscErrorCode *ierr)                                                       \
  {                                                                                                                                        \
    *ierr = Function(*object, *value);                                                                                                     \
  }
#define GETTER(name, Function, Object, Value)                                                                                              \
  void FORTRAN(name)(const Object *object, Value *value, PetscErrorCode *ierr)                                                             \
  {                                                                                                                                        \
    *ierr = Function(*object, value);                                                                                                      \
  }
/* NOLINTEND(bugprone-macro-parentheses) */

SETTER(tsparadiagsetnodes, TSParaDiagSetNodes, TS, PetscInt)
GETTER(tsparadiaggetnodes, TSParaDiagGetNodes, TS, PetscInt)
SETTER(tsparadiagsetwindow, TSParaDiagSetWindow, TS, PetscInt)
GETTER(tsparadiaggetwindow, TSParaDiagGetWindow, TS, PetscInt)
SETTER(tsparadiagsetnewton, TSParaDiagSetNewton, TS, PetscBool)
GETTER(tsparadiaggetnewton, TSParaDiagGetNewton, TS, PetscBool)
SETTER(tsparadiagsetmonitor, TSParaDiagSetMonitor, TS, PetscBool)
GETTER(tsparadiaggetmonitor, TSParaDiagGetMonitor, TS, PetscBool)
SETTER(tsparadiagsetprogress, TSParaDiagSetProgress, TS, PetscBool)
GETTER(tsparadiaggetprogress, TSParaDiagGetProgress, TS, PetscBool)
SETTER(tsparadiagsetcheck, TSParaDiagSetCheck, TS, PetscBool)
GETTER(tsparadiaggetksp, TSParaDiagGetKSP, TS, KSP)
SETTER(pcalphacircsetschedule, PCAlphaCircSetSchedule, PC, PCAlphaCircSchedule)
GETTER(pcalphacircgetschedule, PCAlphaCircGetSchedule, PC, PCAlphaCircSchedule)
SETTER(pcalphacircsetadaptivem0, PCAlphaCircSetAdaptiveM0, PC, PetscReal)
GETTER(pcalphacircgetadaptivem0, PCAlphaCircGetAdaptiveM0, PC, PetscReal)
SETTER(pcalphacircseterrorifdefective, PCAlphaCircSetErrorIfDefective, PC, PetscBool)
GETTER(pcalphacircgeterrorifdefective, PCAlphaCircGetErrorIfDefective, PC, PetscBool)
SETTER(pcalphacircsetgroups, PCAlphaCircSetGroups, PC, PetscInt)
GETTER(pcalphacircgetgroups, PCAlphaCircGetGroups, PC, PetscInt)
SETTER(pcalphacircsettransform, PCAlphaCircSetTransform, PC, PCAlphaCircTransform)
GETTER(pcalphacircgettransform, PCAlphaCircGetTransform, PC, PCAlphaCircTransform)

void FORTRAN(paradiaginitializepackage)(PetscErrorCode *ierr)
{
  *ierr = ParaDiagInitializePackage();
}

void FORTRAN(paradiagcommsplit)(const MPI_Fint *comm, const PetscInt *spaceranks, MPI_Fint *time, MPI_Fint *space, PetscErrorCode *ierr)
{
  MPI_Comm parts[2] = {MPI_COMM_NULL, MPI_COMM_NULL};

  *ierr  = ParaDiagCommSplit(MPI_Comm_f2c(*comm), *spaceranks, &parts[0], &parts[1]);
  *time  = MPI_Comm_c2f(parts[0]);
  *space = MPI_Comm_c2f(parts[1]);
}

void FORTRAN(tsparadiagsettimecommunicator)(const TS *ts, const MPI_Fint *time, PetscErrorCode *ierr)
{
  *ierr = TSParaDiagSetTimeCommunicator(*ts, MPI_Comm_f2c(*time));
}

void FORTRAN(tsparadiagsettolerances)(const TS *ts, const PetscReal *rtol, const PetscReal *atol, const PetscInt *maxit,
                                      PetscErrorCode *ierr)
{
  *ierr = TSParaDiagSetTolerances(*ts, *rtol, *atol, *maxit);
}

void FORTRAN(tsparadiaggettolerances)(const TS *ts, PetscReal *rtol, PetscReal *atol, PetscInt *maxit, PetscErrorCode *ierr)
{
  *ierr = TSParaDiagGetTolerances(*ts, rtol, atol, maxit);
}

void FORTRAN(tsparadiaggetcheck)(const TS *ts, PetscBool *flag, PetscReal *difference, PetscErrorCode *ierr)
{
  *ierr = TSParaDiagGetCheck(*ts, flag, difference);
}

static PetscErrorCode SetReport(TS ts, const char padded[], size_t length)
{
  char *filename;

  PetscFunctionBegin;
  while (length && padded[length - 1] == ' ') length--;
  PetscCall(PetscCalloc1(length + 1, &filename));
  PetscCall(PetscMemcpy(filename, padded, length));
  PetscCall(TSParaDiagSetReport(ts, length ? filename : NULL));
  PetscCall(PetscFree(filename));
  PetscFunctionReturn(0);
}

void FORTRAN(tsparadiagsetreport)(const TS *ts, const char filename[], PetscErrorCode *ierr, PETSC_FORTRAN_CHARLEN_T length)
{
  *ierr = SetReport(*ts, filename, (size_t)length);
}

static PetscErrorCode GetReport(TS ts, char padded[], size_t room)
{
  const char *filename;
  size_t      length;

  PetscFunctionBegin;
  PetscCall(TSParaDiagGetReport(ts, &filename));
  PetscCall(PetscStrlen(filename, &length));
  PetscCheck(length <= room, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "The report's name has %zu characters: pass a longer string", length);
  memset(padded, ' ', room);
  PetscCall(PetscMemcpy(padded, filename, length));
  PetscFunctionReturn(0);
}

void FORTRAN(tsparadiaggetreport)(const TS *ts, char filename[], PetscErrorCode *ierr, PETSC_FORTRAN_CHARLEN_T room)
{
  *ierr = GetReport(*ts, filename, (size_t)room);
}

void FORTRAN(pcalphacircsetalpha)(const PC *pc, const PetscInt *count, const PetscReal alphas[], PetscErrorCode *ierr)
{
  *ierr = PCAlphaCircSetAlpha(*pc, *count, alphas);
}

void FORTRAN(pcalphacircgetalpha)(const PC *pc, PetscInt *count, PetscReal alphas[], PetscErrorCode *ierr)
{
  const PetscReal *values;

  *ierr = PCAlphaCircGetAlpha(*pc, count, &values);
  if (!*ierr) *ierr = PetscArraycpy(alphas, values, *count);
}

void FORTRAN(pcalphacircgetsubksp)(const PC *pc, PetscInt *n, KSP subksp[], PetscErrorCode *ierr)
{
  KSP *solvers;

  *ierr = PCAlphaCircGetSubKSP(*pc, n, &solvers);
  if (*ierr) return;
  subksp[0] = solvers[0];
  *ierr     = PetscFree(solvers);
}

void FORTRAN(matcreateparadiag)(const Mat *B, const Mat *K, const PetscReal *h, const PetscInt *nodes, const PetscInt *steps, Mat *A,
                                PetscErrorCode *ierr)
{
  *ierr = MatCreateParaDiag(*B, *K, *h, *nodes, *steps, A);
}
