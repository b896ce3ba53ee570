#pragma once

#include "ts/impls/paradiag/sensitivity/sensitivity.h"
#include "ts/impls/paradiag/sensitivity/thresholds.h"

/* Of a step of the forward solve */
typedef struct {
  PetscReal    t, h;       /* its exact start and size */
  PetscReal    resolution; /* the longest time without a sample, or 0 if the step was fixed */
  PetscReal    tolerance;  /* of its iteration */
  PetscInt     length;     /* of its window's layout */
  PetscBool    restarts;   /* its start need not fit the equations */
  PetscBool    begins;     /* a window does */
  PetscScalar *start;      /* NULL where the trajectory can give it */
} Record;

/* A node of a step, or a sample of a second rule that has a point at the step's start and none further apart than the resolution */
typedef struct {
  State     state;                /* of the forward solve; holds until the next point */
  PetscBool node;                 /* or else a sample */
  PetscReal share;                /* of the step that lies before it */
  PetscReal weight;               /* in its rule, times the step size */
  PetscReal value[MAX_NODES + 1]; /* of the Lagrange polynomials of the start and the nodes */
  PetscReal slope[MAX_NODES + 1]; /* of the same, in time */
  PetscReal test[MAX_NODES + 1];  /* of the Lagrange polynomials of the nodes alone, each over the weight of its node */
} Point;

/* Integrals by the nodes, and two estimates of their errors: the samples less the nodes, for the integrand and for its first moment */
typedef struct {
  PetscInt     width; /* how many integrals */
  PetscScalar *value; /* of the integrands at one point, times its weight */
  PetscScalar *total; /* what they add to */
  PetscScalar *sums;  /* for each of some slots: the integrals, then each estimate */
} Quadrature;

/* What has been learnt of the pieces that a quantity needs */
typedef struct {
  PetscReal longest; /* in the last step, or 0 if that was left whole */
  PetscBool failed;  /* the window has been tried whole, and no step has been cut since */
  PetscReal peak[2]; /* of the quantity, in the units and without them */
} History;

/* The linear systems of one window, for some directions or costs. Each of those is a column of the arrays. */
typedef struct {
  Window     window;   /* gives the states */
  TimeLayout layout;   /* that the arrays are made for */
  PetscInt   count;    /* of the columns */
  size_t     stride;   /* from one column of stages to the next */
  Mat (*terms)[2];     /* B and K of each of this rank's stages, then of a sample */
  LinearSystem system; /* refers to those, and to the next three */
  PetscReal   *mass;   /* see LinearSystem */
  PetscReal   *whole;  /* see LinearSystem */
  PetscReal   *units;  /* see LinearSystem */
  PetscReal   *slow;   /* is zero for an unknown without a time derivative */
  PetscReal   *sizes;  /* two for each column, by which its solves are measured */
  Halo        *halos;  /* of each column of x */
  PetscScalar *r;      /* right-hand sides, and then residuals */
  PetscScalar *x;      /* the solutions, followed by as many columns of their estimated errors */
  PetscScalar *start;  /* a plane for each column, where it enters the window */
  PetscScalar *ends;   /* such planes for where it leaves, for the error there, and for the mean error */
  PetscScalar *planes; /* two planes for each column, to work in */
} Linearized;

struct SensitivityData {
  TS           ts;
  Problem      problem;
  LinearSolver linear;
  Window       forward; /* borrowed */
  Window       piece;   /* of one step */
  TimeGrid     grid;
  PetscInt     n; /* the length of a plane */
  PlaneVec     views[2];
  PetscScalar *state;   /* two planes for a point */
  PetscScalar *product; /* two planes to work in */
  PetscInt     nodes;   /* that the next has room for */
  PetscScalar *steps;   /* the planes of a step, and then of a piece */

  Record  *records;  /* of the steps that the trajectory holds */
  PetscInt recorded; /* how many */
  PetscInt room;     /* for them */
  Record   last;     /* of the last step, even without a trajectory */
  PetscInt number;   /* of that step */

  Linearized C;        /* of the tangent or the adjoint, whichever came last */
  Record     now;      /* of the step in hand */
  PetscInt   ahead;    /* how far the first step in hand is beyond the TS's step number */
  PetscReal  rtol;     /* for one piece */
  PetscReal  atol;     /* for one piece, and for quantities of size one */
  PetscInt   baseline; /* the fewest rounds that a solve has taken with the frozen Jacobian */
  PetscInt   excess;   /* the rounds beyond that, which count towards a new one */
  Quadrature gains;    /* of the parameters' gradients, or of the integrals' sensitivities */

  struct {
    Window           window; /* collects the stages */
    History          history;
    PetscInt         first;      /* step of the window */
    PetscInt         waiting;    /* its steps that are still to come */
    PetscInt         end;        /* the step that the application's gradients belong to */
    PetscObjectState state;      /* of those, when the window began */
    PetscInt         parameters; /* that this rank holds */
    PetscScalar     *lambda;     /* the gradients as far as the pieces have come */
    PetscScalar     *mu;         /* the same for the parameters */
    PetscScalar     *tangents;   /* at this rank's stages, for a second-order adjoint */
  } adjoint;

  struct {
    History      history;
    PetscInt     count;             /* of the directions */
    PetscInt     window;            /* that was seen last */
    PetscInt     next;              /* its step from which the solutions hold, or 0 */
    Mat          stages[MAX_NODES]; /* see TangentGetStages() */
    Mat          before[2];         /* the sensitivities and those of the integrals, before the last step */
    PetscScalar *gradients;         /* of the cost integrands at one point */
  } tangent;

  struct {
    History    history;
    Quadrature sums;
    Vec        before; /* the last step */
  } integral;
};

/* Solves over a piece, and gives its error in tolerances: 0 at a fixed step, and infinity after a failure. */
typedef PetscErrorCode TryFn(Sensitivity s, const Step *piece, PetscReal *error);

/* Accepts what has been tried. */
typedef PetscErrorCode AcceptFn(Sensitivity s);

/* control.c. Takes the tolerances for a step with this record and end. */
PetscErrorCode SetControl(Sensitivity s, const Record *record, const PetscScalar u[]);

/* Gives the nodes of a step, and from index M on its samples, until it returns false. */
PetscBool GetPoint(Sensitivity s, const Radau *radau, PetscReal t, PetscReal h, const PetscScalar *const values[], PetscInt index,
                   Point *point);

/* Covers a step with pieces that each meet the tolerance. */
PetscErrorCode Subdivide(Sensitivity s, const Step *step, PetscBool backwards, TryFn *try, AcceptFn *accept, History *history,
                         PetscBool *solved);

/* Whether to try a window whole, before its steps one by one */
static inline PetscBool SolvesWhole(Sensitivity s, Window window, const History *history)
{
  return (PetscBool)(s->now.resolution == 0 || (window->layout.steps > 1 && !history->failed && history->longest == 0));
}

/* Sets everything to zero. */
PetscErrorCode QuadratureStart(Quadrature *q, PetscInt slots, PetscInt width);

/* Adds values at a point, and sets them to zero. With change, they are what the estimated error of the solution changes at a node. */
void QuadratureAdd(Quadrature *q, PetscInt slot, const Point *point, PetscBool change, PetscScalar value[]);

/* Adds a slot to the totals, and raises the error to that of the slot. */
PetscErrorCode QuadratureFinish(Sensitivity s, Quadrature *q, PetscInt slot, PetscReal *error);

/* Sums the ends of C over the time ranks, and raises the error to theirs. */
PetscErrorCode JudgeEnds(Sensitivity s, PetscBool dual, History *history, PetscReal *error);

/* linearized.c. Puts a piece into its window. */
PetscErrorCode LoadPiece(Sensitivity s, const Step *piece);

/* Gives the linear solver a frozen Jacobian for a window, unless the one that it has will do. */
PetscErrorCode FitMatrix(Sensitivity s, Window window, PetscBool transposed);

/* Takes the true Jacobian of a window, and sets count columns to zero. */
PetscErrorCode Linearize(Sensitivity s, Window window, PetscBool transposed, PetscInt count);
PetscErrorCode LinearizedReset(Linearized *C);

/* GetPoint() for a step of that window in which this rank has a stage. The callbacks will see that step. */
PetscBool VisitPoint(Sensitivity s, PetscInt step, PetscInt index, Point *point);

/* Solves some columns, or with errors for their errors, unless a solve has failed. The residuals are left with their signs changed. */
PetscErrorCode SolveColumns(Sensitivity s, PetscInt first, PetscInt count, PetscBool errors, PetscBool *solved);

/* One of this rank's stages in a column of C's r or x */
static inline PetscScalar *Stage(const Linearized *C, PetscScalar columns[], PetscInt column, PetscInt plane)
{
  return PLANE(columns + column * C->stride, plane, C->layout.mine.rows);
}

/* records.c. Fails if there is no such record. */
PetscErrorCode GetRecord(Sensitivity s, PetscInt step, const Record **record);

/* The start of the TS's present step, going backwards */
PetscErrorCode ReadStart(Sensitivity s, const Vec stages[], const Step *last, PetscScalar start[]);
