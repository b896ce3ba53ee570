/* One Jacobian serves all stages of a step, whose own B and K may differ from it by large factors. A scaling for each stage makes up for most
   of that: of the residual's rows if the mass varies, and else of the correction's entries if the stiffness does. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

static PetscErrorCode CompareStage(Newton s, PetscInt term, PetscInt plane)
{
  Window             w     = s->window;
  const PetscInt     step  = (w->layout.mine.firstplane + plane) / s->nodes;
  const State        state = WindowGetState(w, plane);
  const PetscScalar *R;

  PetscFunctionBegin;
  ProblemSetAhead(s->problem, step, w->t[step]);
  PetscCall(VecGetArrayRead(s->R, &R));
  if (ProblemHasTransient(s->problem)) PetscCall(ProblemEquation(s->problem, state.t, state.u, state.udot, s->work[0]));
  PetscCall(WeightsCompareStage(s->weights, term, state, ProblemHasTransient(s->problem) ? s->work[0] : PLANE(R, plane, s->n),
                                PLANE(s->scaling.ratios, plane, s->n)));
  PetscCall(VecRestoreArrayRead(s->R, &R));
  ProblemSetAhead(s->problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of count stages in one step, the first, the middle and the last are compared, and a parabola gives the others. */
static PetscErrorCode CompareStep(Newton s, PetscInt term, PetscInt first, PetscInt count)
{
  const PetscInt   n = s->n, at[] = {0, (count - 1) / 2, count - 1};
  const PetscReal *c      = &s->window->radau->point[(s->window->layout.mine.firstplane + first) % s->nodes + 1];
  PetscReal       *ratios = PLANE(s->scaling.ratios, first, n);

  PetscFunctionBegin;
  for (int j = 0; j < 3; j++)
    if (!j || at[j] > at[j - 1]) PetscCall(CompareStage(s, term, first + at[j]));
  for (PetscInt k = 1; k < count - 1; k++) {
    PetscReal weight[3];

    for (int j = 0; j < 3 && k != at[1]; j++)
      weight[j] =
          (c[k] - c[at[(j + 1) % 3]]) / (c[at[j]] - c[at[(j + 1) % 3]]) * (c[k] - c[at[(j + 2) % 3]]) / (c[at[j]] - c[at[(j + 2) % 3]]);
    for (PetscInt i = 0; i < n && k != at[1]; i++) {
      const PetscReal a = ratios[i], b = ratios[at[1] * n + i], e = ratios[at[2] * n + i];

      ratios[k * n + i] = PetscMax(weight[0] * a + weight[1] * b + weight[2] * e, PetscMin(b, k < at[1] ? a : e));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the ratios of all stages, and gives the largest distance of one from 1. */
static PetscErrorCode CompareStages(Newton s, PetscInt term, PetscReal *spread)
{
  Window w = s->window;

  PetscFunctionBegin;
  for (PetscInt k = 0, count; k < w->mine; k += count) {
    count = PetscMin(s->nodes - (w->layout.mine.firstplane + k) % s->nodes, w->mine - k);
    PetscCall(CompareStep(s, term, k, count));
  }
  *spread = 0;
  for (PetscReal *r = s->scaling.ratios; r < PLANE(s->scaling.ratios, w->mine, s->n); r++) {
    *r      = PetscClipInterval(*r, 1 / MAX_SCALING, MAX_SCALING);
    *spread = PetscMax(*spread, PetscAbsReal(*r - 1));
  }
  PetscCall(ReduceInPlace(w->layout.grid.all, spread, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ScalingRestart(Newton s, PetscBool anew)
{
  s->scaling.active = PETSC_FALSE;
  if (anew) s->scaling.constantmass = s->jacobian->identitymass;
  s->scaling.term = s->scaling.constantmass ? TERM_STIFFNESS : TERM_MASS;
}

/* A scaled correction would not meet a constraint that couples unknowns, nor stay out of a null space. A term that does not vary is not
   compared again under this Jacobian. */
PetscErrorCode ScalingMeasure(Newton s)
{
  const Jacobian *J = s->jacobian;
  Scaling        *c = &s->scaling;

  PetscFunctionBegin;
  c->active = PETSC_FALSE;
  if (!J->bounded || J->null || J->noise > 0 || J->secondorder) PetscFunctionReturn(PETSC_SUCCESS);
  if (!c->ratios) PetscCall(PetscMalloc1((size_t)s->window->layout.mine.planes * s->n + 1, &c->ratios));
  while (!c->active && c->term <= TERM_STIFFNESS) {
    PetscBool stiff  = PETSC_TRUE;
    PetscReal spread = 0;

    if (c->term == TERM_STIFFNESS) PetscCall(WeightsHaveStiffRows(s->weights, &stiff));
    if (!stiff) break;
    PetscCall(CompareStages(s, c->term, &spread));
    PetscCall(PetscInfo(NULL, "The %s of the stages is off by up to %g\n", c->term == TERM_MASS ? "mass" : "stiffness", (double)spread));
    if (c->term == TERM_MASS) c->constantmass = (PetscBool)(spread < LINEAR_NOISE);
    c->active = (PetscBool)(spread > LOOSEST_RTOL);
    if (!c->active) c->term++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mass of a transient variable stands within the time derivative, and so acts on the correction. */
PetscErrorCode ScalingApply(Newton s, Vec V)
{
  const PetscBool rows = (PetscBool)(s->scaling.term == TERM_MASS && !ProblemHasTransient(s->problem));
  PetscScalar    *v;

  PetscFunctionBegin;
  if (!s->scaling.active || rows != (V == s->R)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArray(V, &v));
  for (PetscInt i = 0; i < s->window->mine * s->n; i++) v[i] /= s->scaling.ratios[i];
  PetscCall(VecRestoreArray(V, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}
