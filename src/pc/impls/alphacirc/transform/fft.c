/* The transform of a rank that holds every stage of some rows. When time is distributed, a transpose gives it those first. */
#include "pc/impls/alphacirc/transform/dft.h"
#include "pc/impls/alphacirc/transform/transform.h"
#include "sys/phases.h"

#define TILE_BYTES 131072 /* all stages of a tile of rows pass through every phase while they are in cache */

typedef struct {
  PetscInt     rows, stride, stepstride; /* of a tile; the padding keeps the stages out of each other's cache sets */
  PetscScalar *tile, *stages;
  PetscReal   *scale, *powers, alpha; /* the powers are those of this alpha, for the transpose if transposed */
  PetscBool    transposed;
  RealDFT      dft;
  Exchange     transpose;
} FFT;

/* Some rows of every stage */
typedef struct {
  PetscScalar *first;
  size_t       stepstride, nodestride;
} Stages;

static inline PetscScalar *Stage(Stages stages, PetscInt step, PetscInt node)
{
  return stages.first + step * stages.stepstride + node * stages.nodestride;
}

/* Multiplies one tile across the nodes. The real part of frequency l lies at step l, and its imaginary part at step L - l. */
static void MultiplyModes(Transform *t, const Spectrum *spectrum, PetscBool toblocks, PetscBool transpose, Stages stages, PetscInt row,
                          PetscInt rows)
{
  const PetscInt L = t->layout.steps, M = t->layout.nodes;
  PetscScalar   *nodes[2 * MAX_NODES], *blocks[2 * MAX_NODES];
  PetscReal      work[4 * MAX_NODES * MAX_NODES];

  for (PetscInt k = 0; k < spectrum->nmodes; k++) {
    const Mode *mode = &spectrum->modes[k];

    for (PetscInt p = 0; p < mode->planes; p++) {
      nodes[p]  = Stage(stages, p < M ? t->frequency[k] : L - t->frequency[k], p % M);
      blocks[p] = PLANE(t->planes, mode->firstplane + p, t->box.rows) + row;
    }
    PlanesMultiply(rows, mode->planes, mode->planes, ModeMatrix(mode, toblocks, transpose, work),
                   (const PetscScalar *const *)(toblocks ? nodes : blocks), toblocks ? blocks : nodes);
  }
}

/* From steps to frequencies, in the tile, or back from there */
static void TransformSteps(Transform *t, PetscBool toblocks, PetscInt rows, Stages in, Stages out)
{
  const FFT *fft = (FFT *)t->data;

  if (!toblocks) RealDFTBackward(&fft->dft, (PetscReal *)fft->tile);
  for (PetscInt l = 0; l < t->layout.steps; l++)
    for (PetscInt m = 0; m < t->layout.nodes; m++) PlanesAdd(rows, fft->scale[l], Stage(in, l, m), 0, NULL, Stage(out, l, m));
  if (toblocks) RealDFTForward(&fft->dft, (PetscReal *)fft->tile);
}

static PetscErrorCode Sweep(Transform *t, const Spectrum *spectrum, PetscBool toblocks, PetscBool transpose, PetscScalar stages[])
{
  FFT           *fft = (FFT *)t->data;
  const PetscInt L = t->layout.steps, M = t->layout.nodes, n = t->box.rows;
  const Stages   tile = {fft->tile, fft->stepstride, fft->stride};
  Phase          outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_TRANSFORM, &outer));
  for (PetscInt l = 0; l < L; l++) {
    /* For a small problem, the powers of alpha would cost as much as the transform. */
    if (!l || spectrum->alpha != fft->alpha || transpose != fft->transposed) fft->powers[l] = SpectrumScale(spectrum, L, l, transpose);
    fft->scale[l] = toblocks ? fft->powers[l] : 1 / (fft->powers[l] * (PetscReal)L);
  }
  fft->alpha      = spectrum->alpha;
  fft->transposed = transpose;
  if (L == 1 && n) MultiplyModes(t, spectrum, toblocks, transpose, (Stages){stages, 0, n}, 0, n);
  for (PetscInt row = 0; L > 1 && row < n; row += fft->rows) {
    const PetscInt rows = PetscMin(fft->rows, n - row);
    const Stages   part = {stages + row, (size_t)M * n, n};

    /* The FFT does the whole tile, and what an earlier one left there would grow. */
    if (rows < fft->rows) PetscCall(PetscArrayzero(fft->tile, (size_t)L * fft->stepstride));
    if (toblocks) TransformSteps(t, toblocks, rows, part, tile);
    MultiplyModes(t, spectrum, toblocks, transpose, tile, row, rows);
    if (!toblocks) TransformSteps(t, toblocks, rows, tile, part);
  }
  PetscCall(PetscLogFlops((2.5 * PetscLog2Real((PetscReal)L) + 4.0 * (PetscReal)M) * (PetscReal)t->box.planes * (PetscReal)n));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Forward(Transform *t, const Spectrum *spectrum, PetscBool transpose, const PetscScalar stages[])
{
  FFT *fft = (FFT *)t->data;

  PetscFunctionBegin;
  if (fft->transpose) PetscCall(ExchangeForward(fft->transpose, stages, fft->stages));
  PetscCall(Sweep(t, spectrum, PETSC_TRUE, transpose, fft->transpose ? fft->stages : (PetscScalar *)stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Backward(Transform *t, const Spectrum *spectrum, PetscBool transpose, PetscScalar stages[])
{
  FFT *fft = (FFT *)t->data;

  PetscFunctionBegin;
  PetscCall(Sweep(t, spectrum, PETSC_FALSE, transpose, fft->transpose ? fft->stages : stages));
  if (fft->transpose) PetscCall(ExchangeReverse(fft->transpose, fft->stages, stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Transform *t)
{
  FFT *fft = (FFT *)t->data;

  PetscFunctionBegin;
  PetscCall(RealDFTDestroy(&fft->dft));
  PetscCall(ExchangeDestroy(&fft->transpose));
  PetscCall(PetscFree4(fft->tile, fft->stages, fft->scale, fft->powers));
  PetscCall(PetscFree(t->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TransformSetUp_FFT(Transform *t)
{
  const TimeGrid   grid = t->layout.grid;
  const PetscInt   L = t->layout.steps, stages = L * t->layout.nodes;
  const PetscInt64 n     = t->layout.mine.rows;
  const PetscInt   first = (PetscInt)(n * grid.rank / grid.size), rows = (PetscInt)(n * (grid.rank + 1) / grid.size) - first;
  PetscInt         modes = 1;
  FFT             *fft;

  PetscFunctionBegin;
  PetscCall(PetscNew(&fft));
  t->data     = fft;
  t->name     = grid.size > 1 ? "transpose" : "local";
  t->forward  = Forward;
  t->backward = Backward;
  t->destroy  = Destroy;
  t->box      = (Box){0, stages, t->layout.mine.firstrow + first, rows};
  if (L % 2 == 0) t->frequency[modes++] = L / 2;
  for (PetscInt l = 1; 2 * l < L; l++) t->frequency[modes++] = l;

  fft->rows       = PetscClipInterval(TILE_BYTES / (PetscInt)sizeof(PetscScalar) / stages / 32 * 32, 32, 512);
  fft->rows       = PetscMin(fft->rows, PetscMax(rows, 1));
  fft->stride     = fft->rows + (fft->rows % 32 ? 0 : 4);
  fft->stepstride = (t->layout.nodes * fft->stride + LANES - 1) / LANES * LANES;
  PetscCall(PetscCalloc4((size_t)L * fft->stepstride, &fft->tile, grid.size > 1 ? (size_t)stages * rows : 0, &fft->stages, L, &fft->scale,
                         L, &fft->powers));
  if (grid.size > 1) PetscCall(ExchangeCreateForBoxes(grid.time, t->layout.mine, t->box, &fft->transpose));
  if (L > 1) PetscCall(RealDFTCreate(L, fft->stepstride * REALS_PER_SCALAR, &fft->dft));
  PetscFunctionReturn(PETSC_SUCCESS);
}
