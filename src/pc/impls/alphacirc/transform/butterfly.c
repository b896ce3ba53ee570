/* The radix-2 butterfly across time ranks, without reordering, for real data: no rank ever holds more planes than it has stages.

   The steps are the coefficients of a polynomial, and the transform evaluates it at the roots of unity by taking remainders. Before a
   level, the positions form segments of equal size S. Segment 0 is the real remainder modulo x^S - 1. Segment q > 0 is the complex
   remainder modulo x^(S/2) - w(q), real parts first. A level splits segment q into 2q and 2q + 1. Its matrix is orthogonal up to a factor,
   so that the way back uses the transpose. */
#include "pc/impls/alphacirc/transform/planemap.h"
#include "pc/impls/alphacirc/transform/transform.h"
#include "sys/planes.h"
#include "sys/phases.h"

enum {
  FORWARD,
  BACKWARD
};

typedef struct {
  PetscInt     levels, nghosts;
  PlaneMap    *maps[2]; /* a map for each level, then the one across the nodes */
  PetscReal    alpha;   /* what the maps across the nodes were made for */
  PetscBool    transpose;
  PetscScalar *work, *ghosts;
} Butterfly;

/* w(q) = exp(2 pi i Turn(q)) */
static PetscReal Turn(PetscInt q)
{
  return q == 1 ? 0.25 : Turn(q / 2) / 2 + (q % 2 ? 0.5 : 0);
}

static PetscErrorCode AddEntry(Transform *t, PetscInt level, PetscInt to, PetscInt from, PetscReal weight, PetscReal inversefactor)
{
  Butterfly     *b = (Butterfly *)t->data;
  const PetscInt M = t->layout.nodes;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < M; m++) {
    PetscCall(PlaneMapAdd(&b->maps[FORWARD][level], to * M + m, from * M + m, weight));
    PetscCall(PlaneMapAdd(&b->maps[BACKWARD][level], from * M + m, to * M + m, weight * inversefactor));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a and b the lower and upper halves of the coefficients, the children are a + sqrt(w) b and a - sqrt(w) b. */
static PetscErrorCode SplitComplexSegment(Transform *t, PetscInt level, PetscInt q, PetscInt S)
{
  const PetscInt quarter = S / 4, half = S / 2;

  PetscFunctionBegin;
  for (PetscInt child = 0; child < 2; child++) {
    const Complex root = cexp(2 * PETSC_PI * I * Turn(2 * q + child));

    for (PetscInt from = q * S; from < q * S + quarter; from++) {
      const PetscInt re = from + child * half, im = re + quarter;

      PetscCall(AddEntry(t, level, re, from, 1, 0.5));
      PetscCall(AddEntry(t, level, re, from + quarter, creal(root), 0.5));
      PetscCall(AddEntry(t, level, re, from + quarter + half, -cimag(root), 0.5));
      PetscCall(AddEntry(t, level, im, from + half, 1, 0.5));
      PetscCall(AddEntry(t, level, im, from + quarter, cimag(root), 0.5));
      PetscCall(AddEntry(t, level, im, from + quarter + half, creal(root), 0.5));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BuildLevel(Transform *t, PetscInt level)
{
  Butterfly     *b = (Butterfly *)t->data;
  const PetscInt L = t->layout.steps, S = L >> level;

  PetscFunctionBegin;
  for (int way = 0; way < 2; way++) PetscCall(PlaneMapCreate(&t->layout, &b->maps[way][level]));
  for (PetscInt j = 0; j < S; j++) {
    const PetscInt lower = j < S / 2 ? j : j - S / 2;

    PetscCall(AddEntry(t, level, j, lower, 1, 0.5));
    PetscCall(AddEntry(t, level, j, lower + S / 2, j == lower ? 1 : -1, 0.5));
  }
  for (PetscInt q = 1; S > 2 && q < L / S; q++) PetscCall(SplitComplexSegment(t, level, q, S));
  for (PetscInt j = 2; S == 2 && j < L; j++) PetscCall(AddEntry(t, level, j, j, 1, 1)); /* these are values already */
  for (int way = 0; way < 2; way++) PetscCall(PlaneMapSetUp(&b->maps[way][level]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BuildNodeMaps(Transform *t, const Spectrum *spectrum, PetscBool transpose)
{
  Butterfly *b = (Butterfly *)t->data;
  PetscReal  work[4 * MAX_NODES * MAX_NODES];

  PetscFunctionBegin;
  for (int way = 0; way < 2; way++) {
    PlaneMap *map = &b->maps[way][b->levels];

    PetscCall(PlaneMapDestroy(map));
    PetscCall(PlaneMapCreate(&t->layout, map));
    for (PetscInt k = 0; k < spectrum->nmodes; k++) {
      const Mode      *mode   = &spectrum->modes[k];
      const PetscReal *matrix = ModeMatrix(mode, (PetscBool)(way == FORWARD), transpose, work);

      for (PetscInt i = 0; i < mode->planes; i++)
        for (PetscInt j = 0; j < mode->planes; j++)
          PetscCall(PlaneMapAdd(map, mode->firstplane + i, mode->firstplane + j, matrix[i * mode->planes + j]));
    }
    PetscCall(PlaneMapSetUp(map));
    for (PetscInt level = 0; level <= b->levels; level++) b->nghosts = PetscMax(b->nghosts, b->maps[way][level].nghosts);
  }
  PetscCall(PetscFree(b->ghosts));
  PetscCall(PetscMalloc1((size_t)b->nghosts * t->box.rows, &b->ghosts));
  b->alpha     = spectrum->alpha;
  b->transpose = transpose;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Scale(const Transform *t, const Spectrum *spectrum, int way, PetscBool transpose, const PetscScalar in[], PetscScalar out[])
{
  for (PetscInt p = 0; p < t->box.planes; p++) {
    const PetscReal    scale  = SpectrumScale(spectrum, t->layout.steps, (t->box.firstplane + p) / t->layout.nodes, transpose);
    const PetscReal    weight = way == FORWARD ? scale : 1 / scale;
    const PetscScalar *plane  = PLANE(in, p, t->box.rows);

    PlanesCombine(t->box.rows, 1, &weight, &plane, PLANE(out, p, t->box.rows));
  }
}

/* The input of a map; they alternate so that the last writes to the blocks' planes. */
static PetscScalar *Buffer(const Transform *t, PetscInt level)
{
  const Butterfly *b = (Butterfly *)t->data;

  return (b->levels - level) % 2 ? t->planes : b->work;
}

static PetscErrorCode Forward(Transform *t, const Spectrum *spectrum, PetscBool transpose, const PetscScalar stages[])
{
  Butterfly *b = (Butterfly *)t->data;
  Phase      outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_TRANSFORM, &outer));
  if (b->alpha != spectrum->alpha || b->transpose != transpose) PetscCall(BuildNodeMaps(t, spectrum, transpose));
  Scale(t, spectrum, FORWARD, transpose, stages, Buffer(t, 0));
  for (PetscInt level = 0; level <= b->levels; level++)
    PetscCall(PlaneMapApply(&b->maps[FORWARD][level], Buffer(t, level), b->ghosts, Buffer(t, level + 1)));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Backward(Transform *t, const Spectrum *spectrum, PetscBool transpose, PetscScalar stages[])
{
  Butterfly *b = (Butterfly *)t->data;
  Phase      outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_TRANSFORM, &outer));
  for (PetscInt level = b->levels; level >= 0; level--)
    PetscCall(PlaneMapApply(&b->maps[BACKWARD][level], Buffer(t, level + 1), b->ghosts, Buffer(t, level)));
  Scale(t, spectrum, BACKWARD, transpose, Buffer(t, 0), stages);
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Transform *t)
{
  Butterfly *b = (Butterfly *)t->data;

  PetscFunctionBegin;
  for (int way = 0; way < 2; way++)
    for (PetscInt level = 0; level <= b->levels; level++) PetscCall(PlaneMapDestroy(&b->maps[way][level]));
  PetscCall(PetscFree3(b->maps[FORWARD], b->maps[BACKWARD], b->work));
  PetscCall(PetscFree(b->ghosts));
  PetscCall(PetscFree(t->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TransformSetUp_Butterfly(Transform *t)
{
  const PetscInt L = t->layout.steps;
  Butterfly     *b;

  PetscFunctionBegin;
  PetscCall(PetscNew(&b));
  t->data     = b;
  t->name     = "butterfly";
  t->forward  = Forward;
  t->backward = Backward;
  t->destroy  = Destroy;
  t->box      = t->layout.mine;
  b->alpha    = -1;
  if (L > 1) t->frequency[1] = L / 2;
  for (PetscInt q = 1; q < L / 2; q++) t->frequency[q + 1] = L - (PetscInt)(Turn(q) * (PetscReal)L);
  while (L >> b->levels > 1) b->levels++;
  PetscCall(
      PetscCalloc3(b->levels + 1, &b->maps[FORWARD], b->levels + 1, &b->maps[BACKWARD], (size_t)t->box.planes * t->box.rows, &b->work));
  for (PetscInt level = 0; level < b->levels; level++) PetscCall(BuildLevel(t, level));
  PetscFunctionReturn(PETSC_SUCCESS);
}
