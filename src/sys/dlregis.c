#include "sys/dlregis.h"
#include "sys/phases.h"
#include <slepcsys.h>
#if defined(PARADIAG_KEEP_LOADED)
  #include <dlfcn.h>
#endif

static PetscBool initialized, startedslepc, cited;
static Launcher *(*findlauncher)(void);

static PetscErrorCode ParaDiagFinalizePackage(void)
{
  PetscBool running;

  PetscFunctionBegin;
  PetscCall(SlepcInitialized(&running));
  if (startedslepc && running) PetscCall(SlepcFinalize());
  initialized = startedslepc = cited = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagRequireSlepc(void)
{
  PetscBool running;

  PetscFunctionBegin;
  PetscCall(SlepcInitialized(&running));
  if (running) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SlepcInitializeNoArguments());
  startedslepc = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagCite(void)
{
  PetscFunctionBegin;
  PetscCall(PetscCitationsRegister("@article{CaklovicSpeckFrank2021,\n"
                                   "  title  = {A parallel-in-time collocation method using diagonalization:\n"
                                   "            theory and implementation for linear problems},\n"
                                   "  author = {Gayatri \\v{C}aklovi\\'{c} and Robert Speck and Martin Frank},\n"
                                   "  eprint = {2103.12571},\n"
                                   "  archivePrefix = {arXiv},\n"
                                   "  year   = {2021}\n}\n",
                                   &cited));
  PetscFunctionReturn(PETSC_SUCCESS);
}

Launcher *ParaDiagGetLauncher(void)
{
  return findlauncher ? findlauncher() : NULL;
}

static const char *PrecisionName(PetscDataType real)
{
  return real == PETSC_DOUBLE ? "double" : real == PETSC_FLOAT ? "single" : real == PETSC___FLOAT128 ? "quadruple" : "half";
}

static const char *FieldName(PetscDataType scalar)
{
  return scalar == PETSC_COMPLEX ? "complex" : "real";
}

/* Until this passes, no PETSc structure, PetscInt or macro can be trusted: not even PetscCall(), which touches PETSc's stack. */
static PetscErrorCode CheckHostPetsc(void)
{
  union {
    PetscInt value;
    int64_t  room;
  } major = {.room = 0}, minor = {.room = 0};
  PetscDataType scalar = PETSC_DATATYPE_UNKNOWN, real = PETSC_DATATYPE_UNKNOWN; /* sizes would not tell single complex from double real */
  PetscBool     found[sizeof(int)];
  size_t        intsize = 0;

  if (PetscGetVersionNumber(&major.value, &minor.value, NULL, NULL) || PetscDataTypeGetSize(PETSC_INT, &intsize) ||
      PetscDataTypeFromString("scalar", &scalar, found) || PetscDataTypeFromString("real", &real, found))
    return PETSC_ERR_LIB;
  if (major.value == PETSC_VERSION_MAJOR && minor.value == PETSC_VERSION_MINOR && intsize == sizeof(PetscInt) && scalar == PETSC_SCALAR &&
      real == PETSC_REAL)
    return PETSC_SUCCESS;
  return PetscError(MPI_COMM_SELF, __LINE__, __func__, __FILE__, PETSC_ERR_LIB, PETSC_ERROR_INITIAL,
                    "paradiag was built for PETSc %d.%d with %s-precision %s scalars and %d-bit indices, but the application uses PETSc "
                    "%d.%d with %s-precision %s scalars and %d-bit indices. Build paradiag with the application's PETSC_DIR and PETSC_ARCH",
                    PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, PrecisionName(PETSC_REAL), FieldName(PETSC_SCALAR), 8 * (int)sizeof(PetscInt),
                    (int)major.value, (int)minor.value, PrecisionName(real), FieldName(scalar), 8 * (int)intsize);
}

/* PETSc closes the library while objects that it made may still be alive. Most linkers have a flag against that. */
static void KeepLoaded(void)
{
#if defined(PARADIAG_KEEP_LOADED)
  Dl_info self;

  if (dladdr(&initialized, &self)) (void)dlopen(self.dli_fname, RTLD_LAZY | RTLD_NODELETE);
#endif
}

static PetscErrorCode Register(void)
{
  PetscFunctionBegin;
  initialized = PETSC_TRUE;
  KeepLoaded();
  PetscCall(PetscDLSym(NULL, LAUNCHER_SYMBOL, (void **)&findlauncher));
  PetscCall(TSRegister(TSPARADIAG, TSCreate_ParaDiag));
  PetscCall(TSAdaptRegister(TSADAPTPARADIAG, TSAdaptCreate_ParaDiag));
  PetscCall(PCRegister(PCALPHACIRC, PCCreate_AlphaCirc));
  PetscCall(PhasesRegister());
  PetscCall(PetscRegisterFinalize(ParaDiagFinalizePackage));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagInitializePackage - Registers `TSPARADIAG` and `PCALPHACIRC`

  Not Collective

  Level: beginner

  Note:
  Call it after `PetscInitialize()` in a program that links the library. The option `-dll_append libparadiag.so` calls it for a program
  that does not. Calling it again does nothing.

.seealso: `TSPARADIAG`, `PCALPHACIRC`
@*/
PetscErrorCode ParaDiagInitializePackage(void)
{
  PetscErrorCode ierr;

  if (initialized) return PETSC_SUCCESS;
  /* An interpreter that loads its PETSc privately leaves this library bound to a second copy, which nobody has started */
  if (PETSC_COMM_WORLD == MPI_COMM_NULL) {
    (void)fprintf(stderr, "paradiag: the PETSc that it was built for is not running. Call PetscInitialize() first, or build paradiag "
                          "with the application's PETSC_DIR and PETSC_ARCH\n");
    return PETSC_ERR_ORDER;
  }
  ierr = CheckHostPetsc();
  return ierr ? ierr : Register();
}

PetscErrorCode PetscDLLibraryRegister_paradiag(void)
{
  return ParaDiagInitializePackage();
}
