/* The decisions of the adaptor, as functions of plain numbers */
#pragma once

#include "sys/compat.h"

/* A step's size, and what was found of it */
typedef struct {
  PetscReal t, h;     /* h is 0 if there is none */
  PetscInt  order;    /* of the estimate */
  PetscReal estimate; /* in tolerances */
  PetscReal error;    /* what that is taken to mean for the step's end */
} Judgement;

/* The stretch of time in which steps have been rejected or have failed */
typedef struct {
  PetscReal end;     /* of the first such step */
  PetscReal longest; /* its size, or that of the last whose estimate was far lower; 0 if there has been none */
  PetscReal level;   /* the first finite estimate from that step on */
  Judgement latest;  /* the last such step */
  PetscBool kink;    /* that one is taken to hold a kink */
} Trouble;

/* Holds the size, since a new one needs new blocks */
typedef struct {
  PetscReal lowest;   /* of the sizes wished for in this period */
  PetscInt  count;    /* windows in this period */
  PetscInt  patience; /* windows in a period, which doubles whenever a growth has to be taken back */
  PetscReal forgone;  /* the windows that holding has cost */
  PetscBool grown;    /* the last change was upwards */
} DeadBand;

/* How long a window may be. It shrinks after trouble, and grows again ever more slowly if that keeps failing. */
typedef struct {
  PetscInt  limit;    /* or 0 for none */
  PetscInt  streak;   /* whole windows since it changed */
  PetscInt  patience; /* whole windows before it doubles */
  PetscBool grown;    /* it has just doubled */
  PetscBool cutshort; /* the last window has wasted half of its steps */
} Length;

/* The factor by which the estimate of a smooth step exceeds the error at its end */
PetscReal Optimism(PetscReal tolerance, PetscInt nodes);

/* Whether an estimate is far above what the step before predicts */
PetscBool IsSurprise(Judgement before, PetscReal h, PetscReal estimate);

/* The factor on the size that would just meet the tolerance, times the safety factor */
PetscReal ElementaryFactor(PetscReal error, PetscInt order, PetscReal safety);

/* Gustafsson's rule: a further factor, since a step that has had to shrink for the same error will have to again */
PetscReal TrendFactor(Judgement before, Judgement now);

/* That time can still resolve at t */
PetscReal ShortestStep(PetscReal t);

/* Whether a step from t starts before the end of the latest trouble */
PetscBool IsInTrouble(const Trouble *trouble, PetscReal t);

/* Whether a step of h from t is so much shorter than the first that failed here, or than t, that it must be at a jump */
PetscBool IsAtJump(const Trouble *trouble, PetscReal t, PetscReal h);

/* Adds a step that was rejected, or that failed if its error is infinite. Returns the most that the next attempt may be of it. */
PetscReal TroubleAdd(Trouble *trouble, Judgement step, PetscBool surprise);

/* The next size, for the present one and a wish. A change costs price windows. With urgent, nothing is waited for. */
PetscReal DeadBandApply(DeadBand *band, PetscReal h, PetscReal wish, PetscReal price, PetscBool urgent);

/* The size near h that cuts a distance into equal steps, stretched by at most this share of a step in all */
PetscReal EqualSteps(PetscReal distance, PetscReal h, PetscReal stretch);

void LengthShorten(Length *length, PetscInt steps);

/* Adds a window of which some steps were of use. */
void LengthRecord(Length *length, PetscInt used, PetscInt computed);

/* The most nodes that a tolerance is worth, where a new size costs this many rounds and so many blocks can be solved at once */
PetscInt NodesCeiling(PetscReal tolerance, PetscReal price, PetscInt groups);

/* What a step says of other numbers of nodes */
typedef struct {
  PetscInt  nodes;      /* that it has */
  PetscInt  ranks;      /* that share its stages */
  PetscReal tolerance;  /* of the TS */
  PetscReal estimate;   /* of its error */
  PetscReal decay;      /* of the terms of its series with each degree, and so of that estimate with each node */
  PetscReal convergent; /* how many times longer the iteration allows it to be */
  PetscReal rate;       /* of that iteration */
} NodesOutlook;

/* How many times longer a step with these nodes could be */
PetscReal NodesStep(NodesOutlook outlook, PetscInt nodes);

/* The logarithm of the factor by which such steps would need less work */
PetscReal NodesAdvantage(NodesOutlook outlook, PetscInt nodes);
