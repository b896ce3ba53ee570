/* Follows the event indicators along a step's polynomial. PETSc's handler sees only their values at the ends of a step, so the step must end
   where the first one is zero, within the event's tolerance. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

/* What any indicator does in a piece of the step */
typedef struct {
  int crosses;  /* it ends up on the other side of zero */
  int bends;    /* so much, for its distance from zero, that it might cross unseen */
  int vanishes; /* at the piece's end, having been away from zero */
  int returns;  /* it crosses, and was zero at the step's start */
  int leaves;   /* zero for the first time */
} Course;

static PetscErrorCode Indicate(Adaptor a, const Step *step, PetscReal share, Vec U, EventValue values[])
{
  PetscFunctionBegin;
  StepEvaluate(step, a->window->n, share, a->work[0]);
  PetscCall(VecCopyFromPlane(a->work[0], U));
  PetscCall(ProblemIndicators(a->problem, step->t + share * step->h, U, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* g has the indicators at the step's start, where each was last away from zero, and at the piece's start, middle and end. */
static Course Follow(TSEvent event, EventValue *const g[5])
{
  Course course = {0};

  for (PetscInt i = 0; i < event->nevents; i++) {
    const PetscReal zero = event->vtol[i], side = PetscSign(PetscRealPart(g[1][i]));
    const PetscReal start = PetscRealPart(g[2][i]), middle = PetscRealPart(g[3][i]), end = PetscRealPart(g[4][i]);
    const PetscReal nearest = PetscMin(PetscAbsReal(middle), PetscMin(PetscAbsReal(start), PetscAbsReal(end)));
    const int       crosses = side != 0 && (side * middle <= -zero / 2 || side * end <= -zero / 2);

    course.crosses |= crosses;
    course.bends |= PetscAbsReal(middle - (start + end) / 2) > PetscMax(nearest / 4, zero);
    course.vanishes |= side != 0 && PetscAbsReal(end) < zero / 2;
    course.returns |= crosses && PetscAbsReal(PetscRealPart(g[0][i])) < zero;
    course.leaves |= side == 0 && PetscAbsReal(end) >= zero;
  }
  return course;
}

/* Marches through the step in pieces, which are halved until no indicator crosses or bends in them. An indicator that starts at zero must
   be seen away from it before it returns, or the handler takes the two events for one. */
PetscErrorCode FindEvent(Adaptor a, const Step *step, PetscReal *share)
{
  TSEvent         event   = a->ts->event;
  const PetscInt  count   = event->nevents;
  const PetscReal longest = PetscMin(1 / (PetscReal)step->radau->nodes, 2 * ProblemResolution(a->problem) / step->h);
  const PetscReal least   = 2 * PETSC_MACHINE_EPSILON * PetscMax(PetscAbsReal(step->t) / step->h, 1);
  PetscReal       reached = 0, piece = longest, left = 0;
  PetscBool       crossed = PETSC_FALSE;
  EventValue     *g[5];
  Vec             U;

  PetscFunctionBegin;
  PetscCall(PetscMalloc5(count, &g[0], count, &g[1], count, &g[2], count, &g[3], count, &g[4]));
  PetscCall(VecDuplicate(a->ts->vec_sol, &U));
  PetscCall(Indicate(a, step, 0, U, g[0]));
  PetscCall(PetscArraycpy(g[2], g[0], count));
  for (PetscInt i = 0; i < count; i++) g[1][i] = PetscAbsReal(PetscRealPart(g[0][i])) < event->vtol[i] ? 0 : g[0][i];
  for (*share = 1; reached < *share;) {
    const PetscReal end = PetscMin(reached + piece, 1);

    PetscCall(Indicate(a, step, (reached + end) / 2, U, g[3]));
    PetscCall(Indicate(a, step, end, U, g[4]));
    Course course = Follow(event, g);

    PetscCall(ReduceInPlace(a->window->layout.grid.all, &course, sizeof(course) / sizeof(int), MPI_INT, MPI_MAX));
    if (course.crosses) crossed = PETSC_TRUE;
    if (course.returns && left > 0) *share = left;
    else if ((course.crosses || course.bends) && piece > least) piece = (end - reached) / 2;
    else {
      if (course.crosses || (crossed && course.vanishes)) *share = end;
      if (course.leaves) left = end;
      for (PetscInt i = 0; i < count; i++) g[1][i] = PetscAbsReal(PetscRealPart(g[4][i])) < event->vtol[i] ? g[1][i] : g[4][i];
      PetscCall(PetscArraycpy(g[2], g[4], count));
      reached = end;
      piece   = PetscMin(crossed ? piece : 2 * piece, longest);
    }
  }
  PetscCall(VecDestroy(&U));
  PetscCall(PetscFree5(g[0], g[1], g[2], g[3], g[4]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
