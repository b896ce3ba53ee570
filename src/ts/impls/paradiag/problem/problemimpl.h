#pragma once

#include "mat/colored.h"
#include "mat/fields.h"
#include "sys/phases.h"
#include "ts/impls/paradiag/problem/problem.h"

#define MAX_DENSE_ROWS 500    /* for a Jacobian by differences when its pattern is unknown */
#define MAX_ODE_ROWS   100    /* a system without a DM and with no more is taken for an ODE, whose unknowns may all differ in units */
#define UNDERFLOW      1e-290 /* smaller numbers lose their digits to it, once multiplied by the round-off */

typedef enum {
  SOURCE_APPLICATION,
  SOURCE_PATTERN, /* differences on the pattern of the application's matrix */
  SOURCE_FULL     /* differences of every entry */
} JacobianSource;

/* What the magnitudes of the entries of B and K say of each row */
typedef struct {
  Mat        terms[2];         /* the magnitudes, or NULL without entries */
  PetscReal *mass, *stiffness; /* row sums */
  PetscReal *own;              /* the row's stiffness in its own unknown; negative if it does not determine that */
  PetscReal *multiplier;       /* not zero for an unknown of index 2 or more, such as a pressure */
  PetscBool  lumped, regular;  /* B is diagonal; it is well-conditioned where it is not zero */
  Fields     fields;
} Structure;

/* Planes of reals, which tolerances.c explains */
typedef struct {
  PetscReal *rtol, *atol, *peak, *size, *reach, *scale, *floor, *self, *absolute, *stepfloor, *weight, *work;
  PetscReal  spread;
} Scales;

/* What lasts only until TSReset() */
typedef struct {
  PetscLayout    layout;
  PetscInt       n;
  PlaneVec       u, udot, f, product[2];
  Vec            rate, argument;
  State          base;                       /* of the Jacobian */
  PetscScalar   *baseu, *baseudot, *basef;   /* its planes, and the function there */
  PetscReal     *typical, *typicalrow;       /* see ProblemGetTypicalSizes() */
  PetscScalar   *work, *moved[2], *response; /* for whoever is running */
  Jacobian       jacobian;
  JacobianSource source;
  Colored        colored;
  Mat            borrowed; /* the matrix of the application's PC, if that serves the blocks */
  Structure      structure;
  Scales         scales;
} Space;

struct ProblemData {
  TS                     ts;
  const ProblemSettings *settings;
  Callbacks              callbacks;
  Space                  space;
  fenv_t                 traps;
  PetscBool              holding, domainerror, warned;
  TSConvergedReason      reason; /* of the TS, while a callback runs */
  PetscReal              step;

  PetscContainer handle;  /* on the TS while its SNES calls back */
  State          through; /* the slope of a call through the SNES is udot + shift (U - u) */
  PetscReal      shift;
  PetscBool      reached;

  char      pctype[64]; /* of the application, when it was last read */
  PetscBool fromoptions, pcchosen, kspchosen, describesblocks, borrowspc;
};

/* function.c: around each call of the application */
PetscErrorCode CallbackBegin(Problem p, PetscReal t, Phase *outer);
PetscErrorCode CallbackEnd(Problem p, Phase outer, TSConvergedReason *reason);
PetscErrorCode EnterSNES(Problem p, State state, PetscReal shift);
PetscErrorCode LeaveSNES(Problem p);

/* callbacks.c: the terms stay NULL where the application has no entries, and the source changes if it has no callback. */
PetscErrorCode TermsFromApplication(Problem p, Mat terms[], Mat pterms[]);
PetscErrorCode PrepareBorrowedPC(Problem p);
PetscErrorCode RestoreRHSJacobian(TS ts);

/* differences.c */
PetscErrorCode TermsByDifferences(Problem p, JacobianSource source, Mat pattern, Mat terms[]);
PetscErrorCode TermsWithoutEntries(Problem p, Mat terms[]);

/* Leaves a small random change of the sizes given in work, and what it does to the function, whose value is f, in response. */
PetscErrorCode ProbeFunction(Problem p, State state, const PetscReal size[], const PetscScalar f[], PetscInt seed);

/* structure.c */
PetscErrorCode StructureUpdate(Problem p, const Mat entries[2], PetscBool anew);
PetscErrorCode StructureReach(Problem p, PetscReal shift, PetscReal stiffness, const PetscReal size[], PetscReal rows[]);

/* tolerances.c */
PetscErrorCode SetTypicalSizes(Problem p);
