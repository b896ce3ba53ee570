/* A program that knows nothing of paradiag, for the launcher: u_i' = -r_i (u_i - sin t) + cos t - c (u_i - sin t)^3, a Bernoulli equation
   with a closed form. Its options make it do what programs do around a solve. It names MPI_COMM_WORLD throughout. */
#include <errno.h>
#include <fcntl.h>
#include <petscts.h>
#include <sys/stat.h>
#include <unistd.h>

#define SIZE 12

static PetscReal cubic, kick; /* the second is added to the function */
static int       launched;    /* the rank in the whole job, as a stand-in for a clock or a random seed */
static PetscBool stumbles;    /* the function fails, and the program tries again */
static TS        inner;

static PetscBool Has(const char name[])
{
  PetscBool has = PETSC_FALSE;

  (void)PetscOptionsHasName(NULL, NULL, name, &has);
  return has;
}

/* Whether this rank is the one that the option names */
static PetscBool Chosen(const char name[])
{
  PetscInt rank = -1;

  (void)PetscOptionsGetInt(NULL, NULL, name, &rank, NULL);
  return (PetscBool)(rank == launched);
}

static PetscReal Exact(PetscInt i, PetscReal t)
{
  const PetscReal rate = (PetscReal)(1 + i * i), decay = PetscExpReal(-2 * rate * t);

  return PetscSinReal(t) + PetscSqrtReal(decay / (1 + cubic / rate * (1 - decay)));
}

static PetscErrorCode Unit(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  return VecSet(F, PetscCosReal(t));
}

/* By a TS of its own: the integral of the cosine */
static PetscErrorCode Sine(PetscReal t, PetscReal *sine)
{
  PetscScalar sum;
  Vec         v;

  PetscFunctionBeginUser;
  PetscCall(TSGetSolution(inner, &v));
  PetscCall(VecSet(v, 0));
  PetscCall(TSSetTime(inner, 0));
  PetscCall(TSSetStepNumber(inner, 0));
  PetscCall(TSSetMaxTime(inner, t));
  PetscCall(TSSetTimeStep(inner, t / 16));
  if (t > 0) PetscCall(TSSolve(inner, v));
  PetscCall(VecSum(v, &sum));
  *sine = PetscRealPart(sum);
  PetscFunctionReturn(0);
}

/* Changes the equation by what the TS says of the step: its number and time, or with -lagged its start */
static PetscErrorCode Peek(TS ts, PetscReal *sine)
{
  PetscInt  step;
  PetscReal t, norm = 0;
  Vec       start;

  PetscFunctionBeginUser;
  PetscCall(TSGetStepNumber(ts, &step));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetSolution(ts, &start));
  if (Has("-lagged")) PetscCall(VecNorm(start, NORM_2, &norm));
  *sine += (PetscReal)(step % 3) + t + norm / 10;
  PetscFunctionReturn(0);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  const PetscScalar *u;
  PetscScalar       *f;
  PetscInt           first, end;
  PetscReal          sine = PetscSinReal(t);

  PetscFunctionBeginUser;
  PetscCheck(t < 0.5 || !(Chosen("-error") || Has("-errors")), PETSC_COMM_SELF, PETSC_ERR_USER, "The function gives up");
  if (t > 0.5 && Chosen("-abort")) PetscCall(PetscFPrintf(PETSC_COMM_SELF, stderr, "The function aborts\n"));
  if (t > 0.5 && Chosen("-abort")) abort();
  if (stumbles && Chosen("-slow")) sleep(2);
  PetscCheck(!stumbles, PETSC_COMM_SELF, PETSC_ERR_MEM, "The function stumbles");
  if (Has("-callback_removes")) (void)remove("nothing");
  if (Has("-callback_logs")) {
    FILE *log = fopen("calls", "a");

    PetscCheck(log && fputs("call\n", log) >= 0 && !fclose(log), PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "Cannot log");
    if (Has("-callback_reads") && (log = fopen("calls", "r"))) (void)fclose(log);
  }
  if (Has("-nested")) PetscCall(Sine(t, &sine));
  if (Has("-peeks")) PetscCall(Peek(ts, &sine));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = first; i < end; i++) {
    const PetscScalar off = u[i - first] - sine;

    f[i - first] = -(PetscReal)(1 + i * i) * off + PetscCosReal(t) - cubic * off * off * off + kick;
  }
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(VecRestoreArray(F, &f));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  const PetscScalar *u;
  PetscInt           first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt i = first; i < end; i++)
    PetscCall(MatSetValue(A, i, i, -(PetscReal)(1 + i * i) - 3 * cubic * PetscSqr(u[i - first] - PetscSinReal(t)), INSERT_VALUES));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode Error(Vec U, PetscReal t, PetscReal *largest)
{
  const PetscScalar *u;
  PetscInt           first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt i = first; i < end; i++) *largest = PetscMax(*largest, PetscAbsScalar(u[i - first] - Exact(i, t)));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, largest, 1, MPIU_REAL, MPI_MAX, MPI_COMM_WORLD));
  PetscFunctionReturn(0);
}

static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal t, Vec U, void *error)
{
  PetscFunctionBeginUser;
  if (step == 9 && Chosen("-late_parameter")) kick = 1e-3;
  if (step == 9 && Chosen("-extra_file")) PetscCheck(!fclose(fopen("extra", "w")), PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "Cannot write");
  if (step == 9 && Chosen("-stop")) PetscCall(TSSetMaxSteps(ts, 11));
  if (t > 0.2) PetscCall(Error(U, t, (PetscReal *)error));
  PetscFunctionReturn(0);
}

#define EXPECT(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Not so: %s", #condition)

static PetscBool Holds(const char name[], const char text[])
{
  char         found[64] = "";
  FILE *const  file      = fopen(name, "r");
  const size_t length    = file ? fread(found, 1, sizeof(found) - 1, file) : 0;

  return (PetscBool)(file && !fclose(file) && length == strlen(text) && !strcmp(found, text));
}

static PetscErrorCode UsePlainFiles(void)
{
  char  own[] = "ownXXXXXX", letter = 0;
  FILE *file;
  int   descriptor;

  PetscFunctionBeginUser;
  EXPECT(!mkdir("out", 0777) && mkdir("out", 0777) && errno == EEXIST);
  EXPECT(!fopen("none/log", "w") && errno == ENOENT);
  for (int k = 0; k < 3; k++)
    EXPECT((file = fopen("out/log", "a")) && ftell(file) == 2 * k && fprintf(file, "%d\n", k) > 0 && !fclose(file));
  EXPECT(Holds("out/log", "0\n1\n2\n"));
  EXPECT((file = fopen("out/log", "r+")) && fgetc(file) == '0' && !fseek(file, 2, SEEK_SET) && fputc('x', file) > 0 && !fclose(file));
  EXPECT(!rename("out/log", "out/kept") && Holds("out/../out/kept", "0\nx\n2\n") && access("out/log", F_OK));
  EXPECT((file = fopen("open", "w")) && fputs("so far", file) >= 0 && !fflush(file) && Holds("./open", "so far"));
  EXPECT(fputs(", and more", file) >= 0 && !fclose(file) && Holds("open", "so far, and more") && !remove("open"));
  EXPECT((descriptor = open("new", O_RDWR | O_CREAT | O_EXCL, 0600)) >= 0 && write(descriptor, "ab", 2) == 2);
  EXPECT(pread(descriptor, &letter, 1, 1) == 1 && letter == 'b' && !close(descriptor) && !unlink("new"));
  EXPECT((descriptor = mkstemp(own)) >= 0 && write(descriptor, "whole", 5) == 5 && !close(descriptor));
  EXPECT(!rename(own, "out/atomic") && Holds("out/atomic", "whole"));
  EXPECT(!system("echo once >> out/shell") && Holds("out/shell", "once\n")); // NOLINT(cert-env33-c)
  PetscFunctionReturn(0);
}

static PetscErrorCode UseViewer(Vec U, const char name[], PetscBool mpiio)
{
  PetscViewer viewer;
  PetscBool   equal;
  Vec         back;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(U, &back));
  for (int reads = 0; reads < 2; reads++) {
    PetscCall(PetscViewerCreate(MPI_COMM_WORLD, &viewer));
    PetscCall(PetscViewerSetType(viewer, PETSCVIEWERBINARY));
    PetscCall(PetscViewerBinarySetUseMPIIO(viewer, mpiio));
    PetscCall(PetscViewerFileSetMode(viewer, reads ? FILE_MODE_READ : FILE_MODE_WRITE));
    PetscCall(PetscViewerFileSetName(viewer, name));
    PetscCall(reads ? VecLoad(back, viewer) : VecView(U, viewer));
    PetscCall(PetscViewerDestroy(&viewer));
  }
  PetscCall(VecEqual(U, back, &equal));
  EXPECT(equal);
  PetscCall(VecDestroy(&back));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateTS(MPI_Comm comm, Vec U, TS *ts)
{
  PetscFunctionBeginUser;
  PetscCall(TSCreate(comm, ts));
  PetscCall(TSSetSolution(*ts, U));
  PetscCall(TSSetTimeStep(*ts, 1. / 32));
  PetscCall(TSSetMaxTime(*ts, 1));
  PetscCall(TSSetExactFinalTime(*ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (!Has("-own_type")) PetscCall(TSSetFromOptions(*ts));
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(Vec U, PetscReal *error)
{
  PetscReal t = 0, h, end;
  Mat       A;
  TS        ts;

  PetscFunctionBeginUser;
  PetscCall(VecSet(U, Chosen("-start") ? 1 + 1e-9 : Chosen("-rounding") ? 1 + 1e-15 : 1));
  PetscCall(CreateTS(MPI_COMM_WORLD, U, &ts));
  PetscCall(MatCreateAIJ(MPI_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, SIZE, SIZE, 1, NULL, 0, NULL, &A));
  PetscCall(TSSetRHSFunction(ts, NULL, Function, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, Jacobian, NULL));
  if (Has("-monitor")) PetscCall(TSMonitorSet(ts, Monitor, error, NULL));
  PetscCall(TSGetMaxTime(ts, &end));
  while (Has("-loop") && t < end - 1e-9) {
    const PetscReal before = t;

    PetscCall(TSGetTimeStep(ts, &h));
    PetscCall(TSStep(ts));
    PetscCall(TSGetTime(ts, &t));
    EXPECT(t <= before + h);
    PetscCall(Monitor(ts, 0, t, U, error));
  }
  if ((stumbles = (PetscBool)(Has("-stumbles") || Chosen("-stumble")))) EXPECT(TSSolve(ts, U));
  stumbles = PETSC_FALSE;
  if (!Has("-loop")) PetscCall(TSSolve(ts, U));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(Error(U, t, error));
  PetscCall(TSGetPrevTime(ts, &h));
  PetscCall(TSInterpolate(ts, (h + t) / 2, U));
  if (Has("-interpolate")) PetscCall(Error(U, (h + t) / 2, error));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const char *number = getenv(getenv("OMPI_COMM_WORLD_RANK") ? "OMPI_COMM_WORLD_RANK" : getenv("PMI_RANK") ? "PMI_RANK" : "SLURM_PROCID");
  PetscReal   error  = 0, sine;
  PetscInt    status = 0;
  int         rank, ranks = 1;
  char        line[64] = "0";
  Vec         U;

  launched = number ? (int)strtol(number, NULL, 10) : 0;
  printf("before MPI\n");
  if (argc > 1 && !strcmp(argv[1], "early") && (mkdir("early", 0777) || !fgets(line, sizeof(line), stdin))) return 2;
  MPI_Init(&argc, &argv);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCallMPI(MPI_Comm_rank(MPI_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &ranks, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD));
  if (!rank && Has("-input")) EXPECT(fgets(line, sizeof(line), stdin));
  cubic = strtod(line, NULL);
  PetscCallMPI(MPI_Bcast(&cubic, 1, MPIU_REAL, 0, MPI_COMM_WORLD));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-cubic", &cubic, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-status", &status, NULL));
  if (Chosen("-parameter")) kick = 1e-5;
  if (Has("-nested")) {
    PetscCall(VecCreateSeq(PETSC_COMM_SELF, 1, &U));
    PetscCall(CreateTS(PETSC_COMM_SELF, U, &inner));
    PetscCall(TSSetRHSFunction(inner, NULL, Unit, NULL));
    PetscCall(VecDestroy(&U));
    if (Has("-inner_first")) PetscCall(Sine(1, &sine));
  }
  PetscCall(VecCreateMPI(MPI_COMM_WORLD, PETSC_DECIDE, SIZE, &U));
  for (int k = 0; k < (Has("-twice") ? 2 : 1); k++) PetscCall(Solve(U, &error));
  if (!rank && Has("-files")) PetscCall(UsePlainFiles());
  for (int k = 0; k < 2 && Has("-files"); k++) PetscCall(UseViewer(U, k ? "mpiio.bin" : "plain.bin", (PetscBool)k));
  if (!rank && Has("-redirect")) EXPECT(freopen("output", "w", stdout));
  if (!rank) printf("ranks=%d cubic=%g error=%.2e\n", ranks, (double)cubic, (double)error);
  if (Chosen("-late_status")) PetscCall(PetscFPrintf(PETSC_COMM_SELF, stderr, "The end is bad\n"));
  if (Chosen("-late_status")) status = 3;
  PetscCall(VecDestroy(&U));
  PetscCall(TSDestroy(&inner));
  PetscCall(PetscFinalize());
  MPI_Finalize();
  return (int)status;
}
