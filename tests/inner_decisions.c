static const char help[] = "Drives the pure decisions of the iteration and of the adaptor with made-up numbers.\n";

#include "cases.h"
#include "ts/impls/paradiag/adapt/controller.h"
#include "ts/impls/paradiag/newton/progress.h"

#define EXPECT(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Expected %s", #condition)
#define DRAWS             1000

static PetscReal LogUniform(PetscRandom random, PetscReal low, PetscReal high)
{
  PetscReal x;

  PetscCallAbort(PETSC_COMM_SELF, PetscRandomGetValueReal(random, &x));
  return low * PetscPowReal(high / low, x);
}

/* An iteration whose corrections are first times rate^k, up to its failure or its first new Jacobian */
static NewtonReason Contract(Progress *p, PetscReal first, PetscReal rate)
{
  Norms before = {0}, now = {.correction = first, .change = first, .excess = first};

  ProgressRestart(p);
  for (;;) {
    ProgressRecord(p, now, before);
    if (p->corrections > 1 && CorrectionsPass(now.change, p->rate, now.excess * rate)) return NEWTON_CONVERGED;
    if (ProgressFailure(p) || ProgressRenewal(p)) return ProgressFailure(p);
    before = now;
    now    = (Norms){.correction = rate * now.correction, .change = rate * now.change, .excess = rate * now.excess};
  }
}

static PetscErrorCode CheckStopping(PetscRandom random)
{
  PetscFunctionBeginUser;
  for (int k = 0; k < DRAWS; k++) {
    const PetscReal change = LogUniform(random, 1e-3, 1e6), rate = LogUniform(random, 1e-6, 0.5);

    /* The corrections to come are a geometric series */
    EXPECT(CorrectionsPass(change, rate, 0) == (change * rate / (1 - rate) <= 1));
    EXPECT(!CorrectionsPass(change, rate, 1.01));
    EXPECT(!CorrectionsPass(1.01 + change, 1, 0));
  }
  EXPECT(ResidualPasses((Norms){.bound = 0.5, .change = 1e3}, (Norms){.bound = 1e3}));
  EXPECT(!ResidualPasses((Norms){.bound = 0.5, .change = 1e4}, (Norms){.bound = 1e3})); /* the error is ten times the residual */
  EXPECT(!ResidualPasses((Norms){.bound = 1e-9, .change = 0}, (Norms){.bound = 1e-9})); /* tiny, but it has not moved */
  EXPECT(!ResidualPasses((Norms){.bound = NAN}, (Norms){.bound = 1}) && !CorrectionsPass(NAN, 0.1, 0) && !CorrectionsPass(0, 0.1, NAN));
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckProgress(void)
{
  const Progress step = {.monotone = PETSC_TRUE, .maxit = 50, .price = 5, .fresh = PETSC_TRUE};
  Progress       p    = step;

  PetscFunctionBeginUser;
  EXPECT(Contract(&p, 1e6, 1e-2) == NEWTON_CONVERGED && p.iterations == 4);
  p = step;
  EXPECT(Contract(&p, 1e6, 2) == NEWTON_DIVERGED_GROWTH && p.iterations == 2);
  p = step;
  EXPECT(Contract(&p, 1e6, 1) == NEWTON_DIVERGED_STALL);
  p = step;
  EXPECT(Contract(&p, 1e6, 0.7) == NEWTON_ITERATING && ProgressRenewal(&p) && p.iterations == 2);
  p       = step;
  p.price = 1e3; /* a Jacobian so dear that the slow iteration is cheaper */
  EXPECT(Contract(&p, 1e6, 0.7) == NEWTON_CONVERGED);
  p       = step;
  p.price = 1e3;
  EXPECT(Contract(&p, 1e12, 0.7) == NEWTON_DIVERGED_ITS && p.iterations == 50);
  p       = step;
  p.fresh = PETSC_FALSE;
  EXPECT(Contract(&p, 1e6, 1) == NEWTON_ITERATING && ProgressRenewal(&p));
  p          = step;
  p.onestage = PETSC_TRUE;
  EXPECT(Contract(&p, 1e6, 2) == NEWTON_ITERATING && ProgressRenewal(&p));
  p          = step;
  p.monotone = PETSC_FALSE; /* the corrections of a window may grow for a while */
  EXPECT(Contract(&p, 1e6, 2) == NEWTON_DIVERGED_STALL);
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckSizes(PetscRandom random)
{
  PetscFunctionBeginUser;
  for (int k = 0; k < DRAWS; k++) {
    const PetscReal error = LogUniform(random, 1e-2, 1e6), distance = LogUniform(random, 1e-3, 1e3), h = LogUniform(random, 1e-3, 1e3);
    const PetscInt  order = 2 + k % 8;
    const PetscReal equal = EqualSteps(distance, h, 0.01), steps = distance / equal;
    const Judgement before = {0, 1, order, error, error};

    EXPECT(PetscAbsReal(error * PetscPowRealInt(ElementaryFactor(error, order, 1), order) - 1) < 1e-12);
    EXPECT(equal <= 1.01 * h && PetscAbsReal(steps - PetscFloorReal(steps + 0.5)) < 1e-9 && (steps - 1) * h < distance);
    /* An estimate that follows its order is no surprise and shows no trend */
    EXPECT(!IsSurprise(before, h, error * PetscPowRealInt(h, order)));
    EXPECT(TrendFactor(before, (Judgement){1, h, order, 0, error * PetscPowRealInt(h, order)}) > 1 - 1e-12);
    EXPECT(IsSurprise(before, 1, 1e3 * error) && TrendFactor(before, (Judgement){1, 1, order, 0, 2 * error}) < 1);
    EXPECT(Optimism(LogUniform(random, 1e-14, 1), 1) == 1 && Optimism(1e-3, order) <= Optimism(1e-6, order));
  }
  PetscFunctionReturn(0);
}

/* An error of first order, as at a kink, is brought within the tolerance in a few tries. Only one that does not fall is a jump's. */
static PetscErrorCode CheckTrouble(void)
{
  Trouble   trouble = {0};
  PetscReal h       = 1;
  PetscInt  tries   = 0;

  PetscFunctionBeginUser;
  for (; 1e6 * h > 1; tries++) {
    const PetscReal most = TroubleAdd(&trouble, (Judgement){5, h, 9, 1e6 * h, 1e6 * h}, PETSC_FALSE);

    EXPECT(trouble.kink == (tries > 0) && IsInTrouble(&trouble, 5 + h / 2) && !IsInTrouble(&trouble, 5 + h));
    h *= PetscMin(most, ElementaryFactor(1e6 * h, 9, 0.9));
  }
  EXPECT(tries <= 4 && !IsAtJump(&trouble, 5, h));
  for (tries = 0, h = 1; !IsAtJump(&trouble, 7, h) && tries < 9; tries++)
    h *= fmin(TroubleAdd(&trouble, (Judgement){7, h, 9, 1e6, 1e6}, PETSC_FALSE), ElementaryFactor(1e6, 9, 0.9));
  EXPECT(tries <= 3 && !IsAtJump(&trouble, 7, 0.1) && !IsAtJump(&trouble, 9, h));
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckDeadBand(void)
{
  DeadBand band    = {0};
  PetscInt windows = 1;

  PetscFunctionBeginUser;
  EXPECT(DeadBandApply(&band, 1, 0.97, 10, PETSC_FALSE) == 1 && DeadBandApply(&band, 1, 0.5, 10, PETSC_FALSE) == 0.5);
  EXPECT(DeadBandApply(&band, 1, 2, 10, PETSC_FALSE) == 2);
  band = (DeadBand){0};
  while (DeadBandApply(&band, 1, 1.25, 10, PETSC_FALSE) == 1) windows++;
  EXPECT(windows == 40); /* which have each lost a quarter */
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckLength(void)
{
  Length   length = {0};
  PetscInt wasted = 0;

  PetscFunctionBeginUser;
  LengthRecord(&length, 1, 16);
  EXPECT(length.limit == 0);       /* one interruption says nothing */
  for (int k = 0; k < 1000; k++) { /* an application that changes something after every second step */
    const PetscInt computed = length.limit ? length.limit : 16, used = PetscMin(computed, 2);

    LengthRecord(&length, used, computed);
    wasted += computed - used;
  }
  EXPECT(wasted < 100);
  for (int k = 0; k < 100; k++) LengthRecord(&length, length.limit, length.limit);
  EXPECT(length.limit >= 16);
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckRate(void)
{
  Rate rate = {0};

  PetscFunctionBeginUser;
  EXPECT(RateOf(rate) == 0);
  RateAdd(&rate, 0.1, PETSC_TRUE);
  RateAdd(&rate, 0.4, PETSC_FALSE);
  EXPECT(PetscAbsReal(RateOf(rate) - 0.2) < 1e-12);
  rate = (Rate){0};
  RateAdd(&rate, 0.8, PETSC_TRUE);
  RateAdd(&rate, 1e-4, PETSC_FALSE);
  EXPECT(RateOf(rate) == 0.4);
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckNodes(void)
{
  const NodesOutlook smooth = {.nodes = 6, .ranks = 1, .tolerance = 1e-8, .estimate = 20, .decay = 0.05, .convergent = 100};
  NodesOutlook       slow   = smooth, shared;

  PetscFunctionBeginUser;
  EXPECT(NodesStep(smooth, 4) < NodesStep(smooth, 6) && NodesStep(smooth, 6) < NodesStep(smooth, 8));
  EXPECT(NodesAdvantage(smooth, 8) > 0 && NodesAdvantage(smooth, 4) < 0);
  /* Where the iteration limits the step, nodes cost work and gain nothing, unless each has a rank */
  slow.estimate   = 1e-6;
  slow.convergent = 1;
  shared          = slow;
  shared.ranks    = 8;
  EXPECT(NodesAdvantage(slow, 4) > 0 && NodesAdvantage(slow, 8) < 0 && NodesAdvantage(shared, 4) < 0);
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  PetscRandom random;

  PetscFunctionBeginUser;
  PetscCall(PetscRandomCreate(PETSC_COMM_SELF, &random));
  PetscCall(CheckStopping(random));
  PetscCall(CheckProgress());
  PetscCall(CheckSizes(random));
  PetscCall(CheckTrouble());
  PetscCall(CheckDeadBand());
  PetscCall(CheckLength());
  PetscCall(CheckRate());
  PetscCall(CheckNodes());
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT every decision was as expected\n"));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
