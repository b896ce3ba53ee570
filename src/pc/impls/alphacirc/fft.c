/* The transform of a rank that holds every stage of some rows. When time is distributed, a transpose gives it those first. */
#include "pc/impls/alphacirc/transform.h"
#include "sys/planes.h"
#include "sys/phases.h"
#include <fftw3.h>

#define TILE_BYTES 131072 /* all stages of a tile of rows pass through every phase while they are in cache */

typedef struct {
  PetscInt     rows, stride; /* of a tile; the padding keeps the stages out of each other's cache sets */
  PetscScalar *tile, *stages;
  PetscReal   *scale;
  fftw_plan    forward, backward;
  Exchange     transpose;
} FFT;

/* Multiplies one tile across the nodes. FFTW leaves the real part of frequency l at step l, and its imaginary part at step L - l. */
static void MultiplyModes(Transform *t, const Spectrum *spectrum, PetscBool toblocks, PetscBool transpose, PetscScalar stages[],
                          PetscInt stride, PetscInt row, PetscInt rows)
{
  const PetscInt L = t->layout.steps, M = t->layout.nodes;
  PetscScalar   *nodes[2 * MAX_NODES], *blocks[2 * MAX_NODES];
  PetscReal      work[4 * MAX_NODES * MAX_NODES];

  for (PetscInt k = 0; k < spectrum->nmodes; k++) {
    const Mode *mode = &spectrum->modes[k];

    for (PetscInt p = 0; p < mode->planes; p++) {
      nodes[p]  = PLANE(stages, (p < M ? t->frequency[k] : L - t->frequency[k]) * M + p % M, stride);
      blocks[p] = PLANE(t->planes, mode->firstplane + p, t->box.rows) + row;
    }
    PlanesMultiply(rows, mode->planes, ModeMatrix(mode, toblocks, transpose, work), (const PetscScalar *const *)(toblocks ? nodes : blocks),
                   toblocks ? blocks : nodes);
  }
}

static void CopyScaled(Transform *t, PetscInt rows, const PetscScalar in[], PetscInt instride, PetscScalar out[], PetscInt outstride)
{
  const FFT *fft = (FFT *)t->data;

  for (PetscInt s = 0; s < t->box.planes; s++) {
    const PetscScalar *plane = PLANE(in, s, instride);

    PlanesCombine(rows, 1, &fft->scale[s / t->layout.nodes], &plane, PLANE(out, s, outstride));
  }
}

static PetscErrorCode Sweep(Transform *t, const Spectrum *spectrum, PetscBool toblocks, PetscBool transpose, PetscScalar stages[])
{
  FFT           *fft = (FFT *)t->data;
  const PetscInt L = t->layout.steps, n = t->box.rows;
  Phase          outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_TRANSFORM, &outer));
  for (PetscInt l = 0; l < L; l++) {
    const PetscReal scale = SpectrumScale(spectrum, L, l, transpose);

    fft->scale[l] = toblocks ? scale : 1 / (scale * (PetscReal)L);
  }
  if (L == 1 && n) MultiplyModes(t, spectrum, toblocks, transpose, stages, n, 0, n);
  for (PetscInt row = 0; L > 1 && row < n; row += fft->rows) {
    const PetscInt rows = PetscMin(fft->rows, n - row);

    if (rows < fft->rows) PetscCall(PetscArrayzero(fft->tile, (size_t)t->box.planes * fft->stride)); /* FFTW does the whole tile */
    if (toblocks) {
      CopyScaled(t, rows, stages + row, n, fft->tile, fft->stride);
      fftw_execute(fft->forward);
    }
    MultiplyModes(t, spectrum, toblocks, transpose, fft->tile, fft->stride, row, rows);
    if (!toblocks) {
      fftw_execute(fft->backward);
      CopyScaled(t, rows, fft->tile, fft->stride, stages + row, n);
    }
  }
  PetscCall(
      PetscLogFlops((2.5 * PetscLog2Real((PetscReal)L) + 4.0 * (PetscReal)t->layout.nodes) * (PetscReal)t->box.planes * (PetscReal)n));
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
  if (fft->forward) fftw_destroy_plan(fft->forward);
  if (fft->backward) fftw_destroy_plan(fft->backward);
  PetscCall(ExchangeDestroy(&fft->transpose));
  PetscCall(PetscFree3(fft->tile, fft->stages, fft->scale));
  PetscCall(PetscFree(t->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static fftw_plan Plan(const Transform *t, fftw_r2r_kind kind)
{
  const FFT *fft    = (FFT *)t->data;
  const int  length = (int)t->layout.steps, batch = (int)(t->layout.nodes * fft->stride * REALS_PER_SCALAR);
  PetscReal *tile = (PetscReal *)fft->tile;

  return fftw_plan_many_r2r(1, &length, batch, tile, NULL, batch, 1, tile, NULL, batch, 1, &kind, FFTW_ESTIMATE);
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

  fft->rows   = PetscClipInterval(TILE_BYTES / (PetscInt)sizeof(PetscScalar) / stages / 32 * 32, 32, 512);
  fft->rows   = PetscMin(fft->rows, PetscMax(rows, 1));
  fft->stride = fft->rows + (fft->rows % 32 ? 0 : 4);
  PetscCall(
      PetscCalloc3((size_t)stages * fft->stride, &fft->tile, grid.size > 1 ? (size_t)stages * rows : 0, &fft->stages, L, &fft->scale));
  if (grid.size > 1) PetscCall(ExchangeCreateForBoxes(grid.time, t->layout.mine, t->box, &fft->transpose));
  if (L == 1) PetscFunctionReturn(PETSC_SUCCESS);
  fft->forward  = Plan(t, FFTW_R2HC);
  fft->backward = Plan(t, FFTW_HC2R);
  PetscCheck(fft->forward && fft->backward, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW has no plan for %" PetscInt_FMT " steps", L);
  PetscFunctionReturn(PETSC_SUCCESS);
}
