/* Samples the function along the polynomials, wherever two nodes lie further apart than the resolution. The owner of a node samples the gap
   before it. A defect that is small even as an explicit step needs no solve; the others are filtered in one round, as if the nodes had seen
   them. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

void Mark(Adaptor a, PetscReal t)
{
  a->marks[a->marked++ % MAX_MARKS] = t;
}

/* The share of its step at which a sample of the gap before a stage lies, or a negative number after the last. The marks come first. */
static PetscReal NextSample(Adaptor a, PetscInt stage, PetscInt *counter)
{
  Window           w     = a->window;
  const PetscInt   marks = PetscMin(a->marked, MAX_MARKS), step = stage / w->radau->nodes;
  const PetscReal *ends = &w->radau->point[stage % w->radau->nodes], gap = ends[1] - ends[0];
  const PetscReal  parts = PetscCeilReal(gap * w->dt[step] / ProblemResolution(a->problem));

  while (*counter < marks) {
    const PetscReal share = (a->marks[(*counter)++] - w->t[step]) / w->dt[step];

    if (share > ends[0] && share < ends[1]) return share;
  }
  const PetscReal part = (PetscReal)(++*counter - marks);

  return part < parts ? ends[0] + gap * part / parts : -1;
}

/* The filter would hide a defect in a row that the Jacobian wrongly takes for stiff. */
static PetscErrorCode IsHidden(Adaptor a, PetscInt step, PetscReal share, PetscBool *hidden)
{
  Weights      weights = ProblemGetWeights(a->problem);
  ProbeOutcome outcome = PROBE_WEAKER;
  State        state;

  PetscFunctionBegin;
  PetscCall(WindowDefect(a->window, a->candidate.index, step, share, PETSC_FALSE, a->work[0], &state));
  for (PetscInt attempt = 0; attempt < PROBE_ATTEMPTS && outcome == PROBE_WEAKER; attempt++)
    PetscCall(WeightsProbe(weights, state, a->work[0], PROBE_FLOORS, attempt, &outcome));
  WeightsEndProbe(weights);
  *hidden = (PetscBool)(outcome == PROBE_WEAKER && !ProblemHasTransient(a->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes a multiple of the start's defect off a sample's, and gives the change that the rest would make as an explicit step of this weight.
   Entries that are not finite count as zero. Returns whether the sample has none. */
SIMD_KERNEL static PetscBool ExplicitChange(PetscInt n, PetscReal multiple, const PetscScalar start[], PetscReal weight,
                                            const PetscReal scale[], PetscScalar defect[restrict], PetscScalar change[restrict])
{
  PetscInt64 finite = 0;

  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar rest = defect[i] - multiple * (Magnitude(start[i]) < INFINITY ? start[i] : 0);

    finite += Magnitude(rest) < INFINITY;
    defect[i] = Magnitude(rest) < INFINITY ? rest : 0;
    change[i] = weight * scale[i] * defect[i];
  }
  return (PetscBool)(finite == n);
}

/* Leaves the worst defect of the gap before one of this rank's stages in r. What the defect at the step's start explains is left out, since the
   estimate has judged that. The function may end before a dip of the polynomial. */
static PetscErrorCode SampleGap(Adaptor a, PetscInt stage, const PetscScalar start[], PetscScalar r[])
{
  Window             w = a->window;
  const PetscInt     M = w->radau->nodes, step = stage / M;
  const PetscScalar *values[MAX_NODES + 1];
  PetscInt           counter = 0;
  PetscReal          worst = 0, where = 0, share, norm, weight[MAX_NODES + 1];
  PetscBool          hidden = PETSC_FALSE, undefined = PETSC_FALSE, chord = ProblemGetJacobian(a->problem)->massless;

  PetscFunctionBegin;
  WindowGetStep(w, step, values);
  const RowWeights rows = WeightsOfStep(ProblemGetWeights(a->problem), 0, w->n, values[0], values[M]);

  while ((share = NextSample(a, stage, &counter)) > 0) {
    PetscCall(WindowDefect(w, a->candidate.index, step, share, chord, a->work[0], NULL));
    RadauInterpolationWeights(w->radau, share, weight);
    if (chord) weight[0] = 1 - share;
    if (!ExplicitChange(w->n, weight[0], start, w->radau->weight[stage % M + 1], rows.scale, a->work[0], a->work[1]))
      undefined = PETSC_TRUE;
    PetscCall(ProblemErrorNorm(a->problem, values[M], a->work[1], a->ts->adapt->wnormtype, &norm));
    if (norm < worst) continue;
    worst = norm;
    where = share;
    PetscCall(PetscArraycpy(r, a->work[0], w->n));
  }
  if (worst > 1 / FAINT) PetscCall(IsHidden(a, step, where, &hidden));
  if (hidden) worst = INFINITY;
  PetscCall(ReduceAny(w->layout.grid.space, &undefined));
  if (undefined) { /* then it must still be defined at the node, or it has begun to fail for good */
    PetscCall(WindowDefect(w, a->candidate.index, step, w->radau->point[stage % M + 1], PETSC_FALSE, a->work[0], NULL));
    norm = PlaneMax(w->n, a->work[0]);
    PetscCall(ReduceInPlace(w->layout.grid.space, &norm, 1, MPIU_REAL, MPI_MAX));
    if (!(norm < INFINITY)) worst = INFINITY;
  }
  if (worst > a->found[step]) a->where[step] = where;
  a->found[step] = PetscMax(a->found[step], worst);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the norms of the defects by those of the changes that they would make. */
static PetscErrorCode FilterSamples(Adaptor a, Vec filtered)
{
  Window             w = a->window;
  const PetscScalar *changes, *values[MAX_NODES + 1];
  PetscReal          norm;

  PetscFunctionBegin;
  PetscCall(NewtonFilter(a->newton));
  for (PetscInt l = 0; l < w->active; l++) a->found[l] = a->found[l] < INFINITY ? 0 : INFINITY;
  PetscCall(VecGetArrayRead(filtered, &changes));
  for (PetscInt k = 0; k < w->mine; k++) {
    const PetscInt step = (w->layout.mine.firstplane + k) / w->radau->nodes;

    WindowGetStep(w, step, values);
    PetscCall(ProblemErrorNorm(a->problem, values[w->radau->nodes], PLANE(changes, k, w->n), a->ts->adapt->wnormtype, &norm));
    a->found[step] = PetscMax(a->found[step], norm);
  }
  PetscCall(VecRestoreArrayRead(filtered, &changes));
  PetscCall(ReduceInPlace(w->layout.grid.time, a->found, w->active, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SampleWindow(Adaptor a, PetscReal limit)
{
  Window       w     = a->window;
  PetscBool    any   = PETSC_FALSE;
  PetscReal    worst = 0, *mine;
  PetscScalar *R;
  Vec          defects, filtered;

  PetscFunctionBegin;
  a->sampled = PETSC_TRUE;
  PetscCall(PetscArrayzero(a->found, w->active));
  PetscCall(PetscArrayzero(a->where, w->active));
  for (PetscInt stage = 0; stage < w->active * w->radau->nodes && !any; stage++)
    any = (PetscBool)(NextSample(a, stage, &(PetscInt){0}) > 0);
  if (!any) PetscFunctionReturn(PETSC_SUCCESS);
  a->filtered = PETSC_FALSE;
  NewtonGetFilterVectors(a->newton, &defects, &filtered);
  PetscCall(VecZeroEntries(defects));
  PetscCall(VecGetArray(defects, &R));
  for (PetscInt k = 0, stage = w->layout.mine.firstplane, begun = -1; k < w->mine; k++, stage++) {
    if (NextSample(a, stage, &(PetscInt){0}) < 0) continue;
    if (begun != stage / w->radau->nodes)
      PetscCall(WindowDefect(w, a->candidate.index, begun = stage / w->radau->nodes, 0, PETSC_FALSE, a->work[2], NULL));
    PetscCall(SampleGap(a, stage, a->work[2], PLANE(R, k, w->n)));
  }
  PetscCall(VecRestoreArray(defects, &R));
  PetscCall(PetscMalloc1(w->active, &mine));
  PetscCall(PetscArraycpy(mine, a->found, w->active));
  PetscCall(ReduceInPlace(w->layout.grid.time, a->found, w->active, MPIU_REAL, MPI_MAX));
  for (PetscInt l = 0; l < w->active; l++) {
    if (mine[l] < a->found[l]) a->where[l] = 0;
    worst = PetscMax(worst, a->found[l]);
  }
  PetscCall(PetscFree(mine));
  PetscCall(ReduceInPlace(w->layout.grid.time, a->where, w->active, MPIU_REAL, MPI_MAX));
  if (worst > (ProblemGetJacobian(a->problem)->bounded ? limit : 0)) PetscCall(FilterSamples(a, filtered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The polynomial of a smooth step is off between the nodes by about its estimate. */
PetscErrorCode FindFeature(Adaptor a, PetscInt index, PetscReal estimate, PetscBool *found, PetscReal *time)
{
  const PetscReal limit = FEATURE * PetscMax(estimate, 1);

  PetscFunctionBegin;
  if (!a->sampled) PetscCall(SampleWindow(a, a->window->active > 1 ? FEATURE : limit));
  *found = (PetscBool)(a->found[index] > limit && a->where[index] > 0 &&
                       !(a->offstart && a->window->dt[index] <= ProblemResolution(a->problem)));
  *time  = a->window->t[index] + a->where[index] * a->window->dt[index];
  PetscFunctionReturn(PETSC_SUCCESS);
}
