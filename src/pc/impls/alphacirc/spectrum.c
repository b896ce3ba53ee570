#include "pc/impls/alphacirc/spectrum.h"
#include "pc/impls/alphacirc/eigen.h"
#include "pc/impls/alphacirc/thresholds.h"
#include "sys/reduce.h"

static PetscInt ModePlanes(const AllAtOnce *system, PetscInt frequency)
{
  return system->layout.nodes * (2 * frequency % system->layout.steps ? 2 : 1);
}

/* A mode's numbers, which the ranks compute in turn and then share: two matrices, and a shift and a width for each plane */
static size_t ModeStorage(size_t planes)
{
  return 2 * planes * planes + 3 * planes;
}

static PetscErrorCode DiagonalizeMode(const AllAtOnce *system, Complex z, Mode *mode, PetscReal *condition)
{
  const PetscInt M = system->layout.nodes, P = mode->planes;
  PetscReal(*shifts)[3] = (PetscReal(*)[3])(mode->tonodes + (size_t)P * P);
  PetscInt  plane       = 0;
  NodeEigen eigen       = {.value = {z}, .vector = {{1}}, .width = {P}, .count = 1};

  PetscFunctionBegin;
  if (system->radau) PetscCall(NodeEigenSolve(system->radau, z, (PetscBool)(P == M), &eigen));
  *condition = INFINITY;
  if (!eigen.count) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < eigen.count; plane += eigen.width[k++]) {
    shifts[plane][0] = creal(eigen.value[k]);
    shifts[plane][1] = cimag(eigen.value[k]);
    shifts[plane][2] = (PetscReal)eigen.width[k];
    for (PetscInt part = 0; part < eigen.width[k]; part++)
      for (PetscInt row = 0; row < P; row++) {
        const Complex entry = eigen.vector[k][row % M] * (part ? I : 1);

        mode->tonodes[row * P + plane + part] = row < M ? creal(entry) : cimag(entry);
      }
  }
  PetscCall(SmallInverse(P, mode->tonodes, mode->toblocks, condition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest condition number of the eigenvectors; infinite if eigenvalues all but coincide */
static PetscErrorCode DiagonalizeModes(const AllAtOnce *system, const PetscInt frequency[], Spectrum *spectrum, size_t storage)
{
  const PetscInt  L    = system->layout.steps;
  const PetscReal root = PetscPowReal(spectrum->alpha, 1 / (PetscReal)L);
  MPI_Comm        comm = system->layout.grid.all;
  PetscMPIInt     rank, size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscArrayzero(spectrum->storage, storage));
  spectrum->condition = 1;
  for (PetscInt k = rank; k < spectrum->nmodes; k += size) {
    Complex   z = root * cexp(-2 * PETSC_PI * I * (PetscReal)frequency[k] / (PetscReal)L);
    PetscReal condition;

    if (spectrum->modes[k].planes == system->layout.nodes) z = creal(z);
    PetscCall(DiagonalizeMode(system, z, &spectrum->modes[k], &condition));
    spectrum->condition = PetscMax(spectrum->condition, condition);
  }
  PetscCall(ReduceInPlace(comm, &spectrum->condition, 1, MPIU_REAL, MPI_MAX));
  PetscCall(ReduceInPlace(comm, spectrum->storage, (PetscInt)storage, MPIU_REAL, MPI_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ListShifts(Spectrum *spectrum)
{
  for (PetscInt k = 0; k < spectrum->nmodes; k++) {
    const Mode *mode      = &spectrum->modes[k];
    PetscReal(*shifts)[3] = (PetscReal(*)[3])(mode->tonodes + (size_t)mode->planes * mode->planes);

    for (PetscInt plane = 0; plane < mode->planes; plane++)
      if (shifts[plane][2] > 0)
        spectrum->shifts[spectrum->nshifts++] =
            (Shift){mode->firstplane + plane, (PetscInt)shifts[plane][2], CMPLX(shifts[plane][0], shifts[plane][1])};
  }
}

PetscErrorCode SpectrumCreate(const AllAtOnce *system, const PetscInt frequency[], PetscReal alpha, PetscBool maymove, Spectrum *spectrum)
{
  const PetscInt L = system->layout.steps, M = system->layout.nodes;
  size_t         storage = 0, used = 0;
  PetscInt       plane = 0;

  PetscFunctionBegin;
  *spectrum = (Spectrum){.alpha = alpha, .nmodes = ModeCount(L)};
  for (PetscInt k = 0; k < spectrum->nmodes; k++) storage += ModeStorage(ModePlanes(system, frequency[k]));
  PetscCall(PetscMalloc3(spectrum->nmodes, &spectrum->modes, L * M, &spectrum->shifts, storage, &spectrum->storage));
  for (PetscInt k = 0; k < spectrum->nmodes; k++) {
    const PetscInt P = ModePlanes(system, frequency[k]);

    spectrum->modes[k] = (Mode){plane, P, spectrum->storage + used, spectrum->storage + used + (size_t)P * P};
    plane += P;
    used += ModeStorage(P);
  }
  for (PetscInt moves = 0;; moves++) {
    PetscCall(DiagonalizeModes(system, frequency, spectrum, storage));
    if (spectrum->condition < INFINITY) break;
    /* Eigenvalues part as the square root of a move of alpha's L'th root. */
    spectrum->alpha *= PetscPowRealInt(1 + MIN_GAP * MIN_GAP, L * PetscSqr(moves + 2));
    if (maymove && alpha > 0 && spectrum->alpha < 1) continue;
    PetscCall(SpectrumDestroy(spectrum));
    SETERRQ(system->layout.grid.all, PETSC_ERR_ARG_OUTOFRANGE,
            "With alpha = %g, %" PetscInt_FMT " steps and %" PetscInt_FMT " nodes, the matrix across the nodes is defective or nearly so: "
            "choose another -pc_alphacirc_alpha%s",
            (double)alpha, L, M, maymove ? "" : ", or drop -pc_alphacirc_error_if_defective to have it moved");
  }
  ListShifts(spectrum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectrumDestroy(Spectrum *spectrum)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(spectrum->modes, spectrum->shifts, spectrum->storage));
  spectrum->nmodes = spectrum->nshifts = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PetscReal *ModeMatrix(const Mode *mode, PetscBool toblocks, PetscBool transpose, PetscReal work[])
{
  const PetscReal *matrix = toblocks != transpose ? mode->toblocks : mode->tonodes;

  if (!transpose) return matrix;
  for (PetscInt i = 0; i < mode->planes; i++)
    for (PetscInt j = 0; j < mode->planes; j++) work[i * mode->planes + j] = matrix[j * mode->planes + i];
  return work;
}
