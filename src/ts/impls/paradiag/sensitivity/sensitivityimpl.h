#pragma once

#include "ts/impls/paradiag/sensitivity/sensitivity.h"

/* The matrix C of a window's stage equations, with the true B and K of each stage, or its transpose */
typedef struct {
  Window     window;
  PetscBool  transposed;
  TimeLayout layout; /* that the rest is made for */
  Halo       halo;
  Mat (*terms)[2];
  PlaneVec     views[2];
  PetscScalar *work, *zero, *masses; /* the last are the products with the transposes of B */
  PetscScalar *entry;                /* what the last transposed product adds to the start, on the first stage's owner */
  Vec          model;
} Linearized;

/* Of a step of the forward solve */
typedef struct {
  PetscReal    t, h;
  PetscInt     length; /* of its window's layout */
  PetscBool    begins; /* its window does, or the application has moved the solution */
  PetscScalar *start;  /* NULL where the trajectory can give it */
} Record;

struct SensitivityData {
  TS           ts;
  Problem      problem;
  LinearSolver linear;
  TimeGrid     grid;
  PetscInt     n;
  PetscReal    rate; /* of the last iteration on a linear system */

  Record  *records;
  PetscInt recorded, room;

  struct {
    Linearized       C;
    Mat              terms[2], pterms[2]; /* the transposes in the linear solver's matrix, */
    PetscInt64       serial;              /* while it has this number */
    PetscReal        h;
    PetscInt         baseline, excess; /* rounds, as for the forward solve */
    PetscInt         first, waiting;   /* the window's first step, and how many of its steps are still to come */
    PetscObjectState state;            /* of the gradients, when it began */
    PetscScalar     *tangents;         /* at this rank's stages, for a second-order adjoint */
  } adjoint;

  struct {
    Linearized C;
    Vec       *solutions;
    PetscInt   count, window, next; /* the solutions hold this window from this step on */
    Mat        stages[MAX_NODES], start, integral;
  } tangent;
};

/* linearized.c. The stages must have been shared, and the TS's step number must be that of the step with this index. */
PetscErrorCode LinearizedUpdate(Problem problem, PetscInt index, Linearized *C);
PetscErrorCode LinearizedMultiply(Linearized *C, Vec x, Vec y);
PetscErrorCode LinearizedMultiplyMass(Linearized *C, PetscInt plane, const PetscScalar x[], PetscScalar y[]);
PetscErrorCode LinearizedReset(Linearized *C);

/* The state at one of this rank's stages, which also tells the callbacks its step. It holds until the next call. */
State VisitStage(Problem problem, const Linearized *C, PetscInt index, PetscInt plane);

/* The plane of each of some vectors at one of this rank's stages. Vectors on the host keep their arrays. */
PetscErrorCode GetPlanes(PetscInt count, const Vec vectors[], PetscInt plane, PetscInt n, PetscScalar *planes[]);

/* linear.c: replaces a right-hand side by its solution, with the linear solver's matrix as the preconditioner. */
PetscErrorCode SolveLinearized(Sensitivity s, Linearized *C, Vec x, PetscBool *solved);

/* records.c */
PetscErrorCode GetRecord(Sensitivity s, PetscInt step, const Record **record);
PetscErrorCode DropRecords(Sensitivity s, PetscInt from);
PetscErrorCode ReadStart(Sensitivity s, const Vec stages[], const Step *last, PetscScalar start[]);
