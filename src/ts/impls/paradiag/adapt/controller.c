#include "ts/impls/paradiag/adapt/controller.h"
#include "mat/timelayout.h"
#include "ts/impls/paradiag/adapt/thresholds.h"

/* The estimates are of order M + 1, and the end of a smooth step is of order 2M; RADAU scales its tolerance likewise. */
PetscReal Optimism(PetscReal tolerance, PetscInt nodes)
{
  return PetscClipInterval(OPTIMISM_SCALE * PetscPowReal(tolerance, (PetscReal)(1 - nodes) / (PetscReal)(2 * nodes)), 1, MAX_OPTIMISM);
}

/* The order holds for short steps only, so a step that has grown is allowed two more. */
PetscBool IsSurprise(Judgement before, PetscReal h, PetscReal estimate)
{
  return (PetscBool)(before.h > 0 && estimate > 1 &&
                     estimate > SURPRISE * before.estimate * PetscPowRealInt(PetscMax(h / before.h, 1), before.order + 2));
}

/* An error within that of the iteration may be nothing else, and must not keep a cautious user's step from growing. */
PetscReal ElementaryFactor(PetscReal error, PetscInt order, PetscReal safety)
{
  const PetscReal factor = safety * PetscPowReal(PetscMax(error, PetscSqr(PETSC_MACHINE_EPSILON)), -1 / (PetscReal)order);

  return error < FAINT ? PetscMax(factor, WORTH_GROWING) : factor;
}

PetscReal TrendFactor(Judgement before, Judgement now)
{
  if (before.h == 0 || before.order != now.order || now.error <= FAINT) return 1;
  return PetscMin(now.h / before.h * PetscPowReal(PetscMax(before.error, FAINT) / now.error, 1 / (PetscReal)now.order), 1);
}

PetscReal ShortestStep(PetscReal t)
{
  return 4 * PETSC_MACHINE_EPSILON * PetscAbsReal(t);
}

PetscBool IsInTrouble(const Trouble *trouble, PetscReal t)
{
  return (PetscBool)(t >= trouble->latest.t && t < trouble->latest.t + trouble->latest.h);
}

PetscBool IsAtJump(const Trouble *trouble, PetscReal t, PetscReal h)
{
  return (PetscBool)((t >= trouble->latest.t && t < trouble->end && h <= 2 * JUMP * trouble->longest) || h * JUMP <= ShortestStep(t));
}

/* At a kink or a jump the error falls more slowly than its order says, or not at all, and the rejections would run out. So a second
   rejection goes by the order that the two have shown. */
PetscReal TroubleAdd(Trouble *trouble, Judgement step, PetscBool surprise)
{
  const Judgement before = trouble->latest;
  const PetscBool again  = (PetscBool)(trouble->longest > 0 && step.t >= before.t && step.t < trouble->end);
  PetscReal       most   = 1;

  if (again && step.t == before.t && step.h < before.h && step.error + before.error < INFINITY) {
    const PetscReal order = PetscLogReal(step.estimate / before.estimate) / PetscLogReal(step.h / before.h);

    most = PetscMax(order > 0.5 ? PetscPowReal(0.5 / step.error, 1 / order) : 0, PetscSqrtReal(JUMP));
  }
  if (!again) *trouble = (Trouble){.end = step.t + step.h, .longest = step.h, .level = INFINITY};
  if (step.estimate < PetscSqrtReal(JUMP) * trouble->level) { /* an error that still falls is a kink's, and not a jump's */
    if (trouble->level < INFINITY) trouble->longest = step.h;
    trouble->level = step.estimate;
  }
  trouble->latest = step;
  /* The first may just have been far too long, and then it predicts the second */
  trouble->kink =
      (PetscBool)(surprise || (again && (trouble->kink ||
                                         !(step.estimate < SURPRISE * before.estimate * PetscPowRealInt(step.h / before.h, step.order) &&
                                           before.error < INFINITY))));
  return most;
}

PetscReal DeadBandApply(DeadBand *band, PetscReal h, PetscReal wish, PetscReal price, PetscBool urgent)
{
  const PetscInt most = (PetscInt)PetscClipInterval(price, 1, MAX_PATIENCE);

  if (wish < WORTH_SHRINKING * h) {
    *band = (DeadBand){.patience = band->grown ? PetscMin(2 * PetscMax(band->patience, 1), most) : band->patience};
    return wish;
  }
  band->lowest = band->count++ && !urgent ? PetscMin(band->lowest, wish) : wish;
  if (band->count < band->patience && !urgent) return h;
  const PetscReal size = band->lowest;

  band->forgone += (PetscReal)band->count * PetscMax(size / h - 1, 0);
  band->count = 0;
  if (size < WORTH_GROWING * h && band->forgone < price) return h;
  *band = (DeadBand){.patience = band->grown ? band->patience / 2 : band->patience, .grown = (PetscBool)(size > h)};
  return size;
}

PetscReal EqualSteps(PetscReal distance, PetscReal h, PetscReal stretch)
{
  const PetscReal steps = PetscCeilReal(distance / h - stretch);

  return steps < 1 / PETSC_SQRT_MACHINE_EPSILON ? distance / PetscMax(steps, 1) : h;
}

void LengthShorten(Length *length, PetscInt steps)
{
  length->patience = length->grown ? PetscMin(2 * length->patience, MAX_PATIENCE) : PetscMax(length->patience, 1);
  length->limit    = PetscMax(steps, 1);
  length->streak   = 0;
  length->grown    = PETSC_FALSE;
}

/* One interruption says nothing, but repeated ones waste the steps that are computed beyond them. */
void LengthRecord(Length *length, PetscInt used, PetscInt computed)
{
  const PetscBool cutshort = (PetscBool)(2 * used <= computed);

  if (cutshort && length->cutshort) LengthShorten(length, used);
  length->cutshort = (PetscBool)(cutshort || (length->cutshort && length->limit && !length->grown));
  if (used < computed || !length->limit) return;
  if (length->grown) length->patience = PetscMax(length->patience / 2, 1);
  length->grown = (PetscBool)(++length->streak > length->patience);
  if (!length->grown) return;
  length->limit  = PetscMin(2 * length->limit, MAX_STEPS);
  length->streak = length->patience;
}

/* About three more than the digits, and an even number, since a real block leaves half a rank or lane idle. Idle ranks make nodes free. */
PetscInt NodesCeiling(PetscReal tolerance, PetscReal price, PetscInt groups)
{
  const PetscReal digits = -PetscLog10Real(tolerance);
  const PetscInt  pairs  = price > COSTLY_STEP ? (digits < 5.25 ? 2 : 4) : (PetscInt)(digits / 2 + 1.9);

  return 2 * PetscClipInterval(PetscMax(pairs, groups), 2, 4);
}

PetscReal NodesStep(NodesOutlook o, PetscInt nodes)
{
  const PetscReal error = o.estimate * PetscPowRealInt(o.decay, nodes - o.nodes) / Optimism(o.tolerance, nodes);

  return PetscMin(PetscPowReal(PetscMax(error, PETSC_MACHINE_EPSILON), -1 / (PetscReal)(nodes + 1)), o.convergent);
}

/* A step costs its stages on one rank and about one more, times its rounds. The rate of those grows in proportion to the step. */
static PetscReal WorkPerTime(NodesOutlook o, PetscInt nodes)
{
  const PetscReal step = NodesStep(o, nodes), stages = PetscCeilReal((PetscReal)nodes / (PetscReal)o.ranks);

  return (stages + 1) / step / -PetscLogReal(PetscClipInterval(o.rate * step, FAINT, BEST_RATE));
}

/* At one tolerance, more nodes also leave a smaller error, which is worth about their square root. No step counts for more than half of a
   change. */
PetscReal NodesAdvantage(NodesOutlook o, PetscInt nodes)
{
  const PetscReal gain = WorkPerTime(o, o.nodes) / WorkPerTime(o, nodes) * PetscSqrtReal((PetscReal)nodes / (PetscReal)o.nodes);

  return PetscClipInterval(PetscLogReal(gain), -PRESSURE / 2, PRESSURE / 2);
}
