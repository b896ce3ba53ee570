/* Finds the time at which the application's data jump, by bisection at a fixed state. That takes no solve. One step then ends just before
   the jump and a short one starts from it. Steps that closed in on it instead would be so short that the round-off of their slopes could
   exceed the tolerance. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

typedef struct {
  PetscScalar *u, *slope; /* the fixed state */
  PetscReal    time[3];   /* the two ends of the interval, and its middle */
  PetscScalar *f[3];      /* the function at each */
  PetscReal   *weight;    /* of each row: one over its change in the whole step, or zero if that does not matter */
} Search;

static void SetRowWeights(Adaptor a, const Search *s)
{
  const RowWeights rows = WeightsOfStep(ProblemGetWeights(a->problem), 0, a->window->n, s->u, s->u);

  for (PetscInt i = 0; i < a->window->n; i++) {
    const PetscReal change = Magnitude(s->f[0][i] - s->f[2][i]) + Magnitude(s->f[1][i] - s->f[2][i]);

    s->weight[i] = change * rows.scale[i] * rows.weight[i] > 1 ? 1 / change : 0;
  }
}

/* Keeps the half in which some row changes more, down to two adjacent times. Continuous rows soon change far less than in the whole step. */
static PetscErrorCode Bisect(Adaptor a, Search *s, PetscBool *found)
{
  PetscFunctionBegin;
  *found = PETSC_TRUE;
  for (int k = 0; k < 2; k++) PetscCall(ProblemFunction(a->problem, s->time[k], s->u, s->slope, s->f[k], NULL));
  for (PetscInt level = 0; *found; level++) {
    PetscScalar *middle = s->f[2];
    PetscReal    change[2];

    s->time[2] = (s->time[0] + s->time[1]) / 2;
    if (s->time[2] == s->time[0] || s->time[2] == s->time[1]) break;
    PetscCall(ProblemFunction(a->problem, s->time[2], s->u, s->slope, middle, NULL));
    if (!level) SetRowWeights(a, s);
    for (int k = 0; k < 2; k++) {
      PlanesAdd(a->window->n, 1, s->f[k], -1, middle, a->work[0]);
      change[k] = PlaneWeightedMax(a->window->n, a->work[0], s->weight);
    }
    PetscCall(ReduceInPlace(a->window->layout.grid.all, change, 2, MPIU_REAL, MPI_MAX));
    const int moved = change[0] > change[1];

    *found         = (PetscBool)(FEATURE * change[1 - moved] > 1 && change[0] + change[1] < INFINITY);
    s->time[moved] = s->time[2];
    s->f[2]        = s->f[moved];
    s->f[moved]    = middle;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AimAtJump(Adaptor a, PetscReal *next)
{
  const PetscReal t = a->trouble.latest.t, h = a->trouble.latest.h;
  const PetscInt  n = a->window->n;
  Search          s = {.time = {StepJustAfterStart(t, h), t + h}, .f = {a->work[1], a->work[2], a->work[3]}};
  PetscBool       found;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(n, &s.u, n, &s.slope, n, &s.weight));
  PetscCall(ProblemReadState(a->problem, s.u));
  const PetscErrorCode ierr = Bisect(a, &s, &found);

  PetscCall(PetscFree3(s.u, s.slope, s.weight));
  PetscCall(ierr);
  if (!found || s.time[0] - t < PetscMax(ShortestStep(t), a->ts->adapt->dt_min)) PetscFunctionReturn(PETSC_SUCCESS);
  *next = s.time[0] - t;
  if (t + *next > s.time[0]) *next = nextafter(*next, 0);
  a->jump = t + *next;
  PetscCall(PetscInfo(a->adapt, "The function jumps at time %.17g: ending a step there\n", (double)a->jump));
  PetscCall(AdaptorShortenWindow(a, 1, "only a first step can cross a jump"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
