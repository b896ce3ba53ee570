/* How many nodes a step has. More nodes allow a longer step, until its iteration converges too slowly; so the nodes follow whichever of
   the two limits binds. */
#include "ts/impls/paradiag/adapt/adaptimpl.h"

#define FEWEST_NODES 4
#define BEST_RATE    0.2  /* a longer step, whose rate grows in proportion, costs as many rounds for each unit of time, and may fail */
#define COSTLY_STEP  8    /* rounds, for the blocks of a new step size */
#define PRESSURE     0.7  /* about the logarithm of what two nodes gain in the step */
#define HEADROOM     1.35 /* by which the iteration must allow a longer step than the error does, for more nodes to be of use */

/* About three more than the digits, and an even number, since a real block leaves half a rank or lane idle. Where each step size costs
   factors, fewer are cheaper at a loose tolerance. Idle ranks make nodes free. */
static PetscErrorCode Ceiling(Adaptor c, PetscInt *ceiling)
{
  const PetscReal digits = -PetscLog10Real(ProblemTolerance(c->problem));
  const PetscInt  pairs  = NewtonStepCost(c->solver) > COSTLY_STEP ? (digits < 5.25 ? 2 : 4) : (PetscInt)(digits / 2 + 1.9);
  PetscInt        groups;

  PetscFunctionBegin;
  PetscCall(UsefulGroups(c->ts, c->window->layout.grid, &groups));
  *ceiling = PetscClipInterval(2 * PetscMax(pairs, groups), 4, MAX_CHOSEN_NODES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorChooseNodes(Adaptor c, PetscInt given)
{
  const PetscInt was = c->nodes.count;
  PetscBool      controls, first = (PetscBool)!c->nodes.ceiling;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(c->problem, &controls));
  c->nodes.ceiling = 0;
  c->nodes.given   = (PetscBool)(given != PETSC_DECIDE);
  c->nodes.count   = given != PETSC_DECIDE ? given : DEFAULT_NODES;
  if (given != PETSC_DECIDE || !controls) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Ceiling(c, &c->nodes.ceiling));
  c->nodes.count = first ? c->nodes.ceiling : was;
  if (!first && c->ts->trajectory) PetscFunctionReturn(PETSC_SUCCESS); /* it stores one number of stages */
  if (PetscAbsReal(c->nodes.pressure) > PRESSURE) {
    c->nodes.count += c->nodes.pressure > 0 ? 2 : -2;
    c->nodes.pressure = 0;
  }
  c->nodes.count = PetscClipInterval(c->nodes.count, FEWEST_NODES, c->nodes.ceiling);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt AdaptorGetNodes(Adaptor c)
{
  return c->nodes.count;
}

PetscBool AdaptorChoosesNodes(Adaptor c)
{
  return (PetscBool)(c && c->nodes.ceiling);
}

/* An old Jacobian may be all that slows the iteration, and then the step only stops growing. Nodes are given up faster than taken. */
void ReviewOrder(Adaptor c, PetscInt index, PetscReal *next)
{
  const PetscReal converges = c->ts->time_step * PetscMax(BEST_RATE / PetscMax(c->rate, PETSC_SMALL), c->fresh ? 0.5 : 1);

  if (index + 1 < c->window->active) return;
  c->nodes.windows[c->window->radau->nodes]++;
  c->nodes.pressure += PetscClipInterval(PetscLogReal(converges / HEADROOM / *next), -PRESSURE / 1.5, PRESSURE / 4);
  if (c->window->active == 1) *next = PetscMin(*next, PetscMax(converges, c->ts->adapt->dt_min));
}

PetscErrorCode AdaptorViewNodes(Adaptor c, PetscViewer viewer)
{
  char   counts[256] = "";
  size_t used        = 0;

  PetscFunctionBegin;
  if (!c->nodes.ceiling) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt m = 1; m <= MAX_NODES; m++) {
    if (!c->nodes.windows[m]) continue;
    PetscCall(PetscSNPrintf(counts + used, sizeof(counts) - used, "%s %" PetscInt_FMT " in %" PetscInt_FMT, used ? "," : "", m,
                            c->nodes.windows[m]));
    PetscCall(PetscStrlen(counts, &used));
  }
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "    up to %" PetscInt_FMT " nodes for the tolerance and the ranks, and fewer where steps converge slowly\n",
      c->nodes.ceiling));
  if (used) PetscCall(PetscViewerASCIIPrintf(viewer, "    nodes used:%s windows\n", counts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
