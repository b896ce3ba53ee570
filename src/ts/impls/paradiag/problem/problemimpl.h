#pragma once

#include "sys/phases.h"
#include "ts/impls/paradiag/problem/colored.h"
#include "ts/impls/paradiag/problem/problem.h"
#include "ts/impls/paradiag/problem/thresholds.h"
#include <fenv.h>

/* In the order in which they are tried */
typedef enum {
  SOURCE_APPLICATION,
  SOURCE_PATTERN, /* differences on the pattern of the application's matrix */
  SOURCE_FULL     /* differences of every entry */
} JacobianSource;

/* A state, and the function there */
typedef struct {
  State              state;
  const PetscScalar *f;
} Base;

/* What the application has given of its Jacobian. The receiver owns the references to the terms, which are AIJ or NULL. */
typedef struct {
  Mat       terms[2];    /* B and K */
  Mat       pterms[2];   /* the same of the preconditioner's matrix, if that is another */
  PetscBool differences; /* are wanted instead */
  Mat       pattern;     /* for those; NULL for every entry */
  PetscBool partial;     /* the terms are known to lack a part */
  PetscBool matrixfree;  /* entries serve products only while they fit the function */
} Offer;

struct ProblemData {
  TS                     ts;         /* borrowed */
  const ProblemSettings *settings;   /* borrowed */
  Callbacks              callbacks;  /* as of the present step */
  PetscLayout            rows;       /* of the TS's solution */
  PetscLayout            layout;     /* of a plane, which in second-order form holds the velocity too */
  Weights                weights;    /* owned */
  PlaneVec               u, udot, f; /* show planes to the callbacks */
  Vec                    rate;       /* u' - G, for TSARKIMEX's reading */
  Vec                    argument;   /* of a callback that may go on reading it */
  PetscReal              span[2];    /* of the present solve */

  PetscBool         calling;     /* a callback is running */
  TSConvergedReason reason;      /* of the TS before it */
  PetscReal         step;        /* of the TS before it */
  PetscBool         domainerror; /* see ProblemTakeDomainError() */
  PetscBool         holding;     /* traps are suspended */
  fenv_t            traps;       /* as they were before that */
  struct {
    PetscInt  steps;
    PetscReal t; /* changes places with the TS's time while a callback runs */
  } ahead;       /* see ProblemSetAhead() */
  struct {
    PetscErrorCode code;     /* zero if there is none */
    PetscBool      handling; /* our handler is on PETSc's stack */
    char           message[512];
  } caught; /* the last error of the function at an iterate */

  Jacobian       jacobian;   /* the present one */
  Base           base;       /* at which it was taken */
  PetscScalar   *planes;     /* room for that base, for the function at another, and for the work planes */
  PetscScalar   *work[4];    /* for whoever is running */
  PlaneVec       product[2]; /* show two planes to a term */
  JacobianSource source;     /* of the terms */
  PetscBool      misfit;     /* under -snes_mf_operator, the entries have been seen not to fit the function */
  MPI_Comm       copies;     /* that share the next differences of K */
  Colored        colored;    /* the colouring for differences from that source */
  Mat            identity;   /* made once */
  Mat            mass[2];    /* the last B of the application's two matrices, which usually holds for good */
  State          state;      /* that the Jacobian's callbacks are given */
  PetscBool      lend;       /* the application's PC serves the blocks */
  Mat            borrowed;   /* the matrix of that PC */
  PetscBool      warned;     /* of TSARKIMEX's reading */

  struct {
    PlaneVec v;             /* shows the velocity to the callbacks */
    DM       dm;            /* an empty one, since the application's knows half of a plane */
    Mat      pattern;       /* of the first-order system, for differences */
    Vec      tolerances[2]; /* the TS's vectors, for both halves */
  } second;                 /* in use if the DM is there */

  PetscScalar *conserved; /* two planes, if there is a transient variable */
  PetscReal    stride;    /* of a difference that gives its slope */

  PetscContainer handle;  /* on the TS while its SNES calls back */
  State          through; /* the slope of a call through the SNES is udot + shift (U - u) */
  PetscReal      shift;   /* of that call */
  Vec            slope;   /* holds it */
  PetscBool      reached; /* the SNES has called back */
};

/* Whether F = u' - G */
static inline PetscBool HasIdentityMass(Problem p)
{
  return (PetscBool)(!p->callbacks.ifunction && p->callbacks.snesfunction == SNESTSFormFunction && !p->conserved && !p->second.dm);
}

/* Stand around each call of the application. */
PetscErrorCode CallbackBegin(Problem p, PetscReal t, Phase *outer);
PetscErrorCode CallbackEnd(Problem p, Phase outer, TSConvergedReason *reason);

/* Stand around each call of the application's SNES. */
PetscErrorCode EnterSNES(Problem p, State state, PetscReal shift);
PetscErrorCode LeaveSNES(Problem p);

/* Gives a state the slope that the application's callbacks take, which is that of its transient variable if it has one. */
PetscErrorCode ConvertSlope(Problem p, State *state);

typedef PetscErrorCode (*Evaluation)(Problem p, State state, PetscScalar f[]);

/* Turns an error that the arguments have caused into a domain error. */
PetscErrorCode CallCatching(Problem p, Evaluation call, State state, PetscScalar f[]);

/* Calls the application for its Jacobian. */
PetscErrorCode OfferJacobian(Problem p, Base base, Offer *offer);

/* The shift at which the Jacobian is taken first */
PetscReal LowShift(Problem p);

/* The ratio of two shifts that keeps the derivative by the highest slope from being lost in J, the Jacobian at the lower one */
PetscErrorCode ChooseShiftRatio(Problem p, Mat J, PetscReal low, const PetscScalar change[], const PetscScalar response[],
                                PetscReal *ratio);

/* Changes the slope at a base at random, and leaves that change and the function's response in the first two work planes. */
PetscErrorCode ProbeMass(Problem p, Base base, PetscInt seed);

/* Whether a matrix gives that response */
PetscErrorCode MassHolds(Problem p, Mat B, Base base, PetscBool *holds);

/* Undoes what TSComputeIJacobian() has done to the application's matrix for the right-hand side. */
PetscErrorCode RestoreRHSJacobian(TS ts);

/* Gives the application's PC the matrix of a typical block. */
PetscErrorCode PrepareBorrowedPC(Problem p);

/* A new reference, not to be changed */
PetscErrorCode GetIdentity(Problem p, Mat *identity);

/* B and K by coloured differences */
PetscErrorCode TermsByDifferences(Problem p, Base base, JacobianSource source, Mat pattern, Mat terms[]);

/* B and K as shells that difference the function at the problem's base */
PetscErrorCode TermsWithoutEntries(Problem p, Mat terms[]);

PetscErrorCode SecondOrderSetUp(Problem p);
PetscErrorCode SecondOrderReset(Problem p);

/* Finds u in place in the problem's vector. */
PetscErrorCode SecondOrderFunction(Problem p, PetscReal t, const PetscScalar w[], const PetscScalar wdot[], PetscScalar f[]);

/* Replaces one of the TS's two vectors of tolerances by one for a whole plane. */
PetscErrorCode SecondOrderTolerance(Problem p, int which, Vec *tolerance);

/* shift^2 M + shift C + K */
PetscErrorCode SecondOrderShifted(Problem p, PetscReal shift, Mat *A);

/* Completes an offer that describes the application's own matrices, which its callback fills if given. */
PetscErrorCode SecondOrderOffer(Problem p, Base base, PetscBool given, Offer *offer);
