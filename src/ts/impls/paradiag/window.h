/* Solves the collocation equations of a run of steps. Knows nothing of how they are served. */
#pragma once

#include "mat/collocation.h"
#include "pc/impls/alphacirc/alphacirc.h"
#include "sys/planes.h"

#define SAME_STEP_SIZE 1e-7 /* sizes this close share their blocks: the residual still uses each as it is */

typedef struct {
  PetscReal rtol, atol;
  PetscInt  maxit;
  PetscBool rtolchosen; /* error control sets its own tolerance otherwise */
  PetscBool newton, monitor;
} WindowSettings;

/* Maxima over space, for one stage */
typedef struct {
  PetscReal error;    /* the residual, scaled to the change that it would cause over one step */
  PetscReal roundoff; /* the residual, scaled to the perturbation of the stage that could explain it */
  PetscReal size, correction;
} StageNorms;

/* B = dF/du' and K = dF/du, frozen at one state */
typedef struct {
  PetscReal    t, h, shift, scale; /* scale is that of the state, for finite differences */
  PetscScalar *u, *udot, *f, *work;
  Vec          state;
  Mat          terms[2], pterms[2];
  Mat          borrowed;                     /* the matrix of the application's PC, if that serves the blocks */
  PetscReal   *mass, *stiffness;             /* absolute row sums */
  PetscReal   *errorweight, *roundoffweight; /* for StageNorms */
  PetscBool    differenced;
  PetscBool    fresh; /* evaluated for the window in hand */
} Jacobian;

/* Parts of the solution that may have units of their own */
typedef struct {
  PetscInt   count, *of;   /* the field of each row */
  PetscReal *size, *limit; /* of each field; the limit is on its scaled residual */
  PetscReal *error;        /* the largest scaled residual of each field */
  PetscReal *reach;        /* of each field above zero, then of each below */
  PetscBool *noisy;        /* the field's function has shown round-off that its Jacobian does not explain */
  Vec        probe, response;
  PetscBool  anyminor; /* some field has a limit */
} Fields;

typedef struct {
  TS                    ts;
  const WindowSettings *settings;
  const Radau          *radau;
  TimeGrid              grid;
  PetscInt              size, firstrow, n; /* of the spatial vector */
  PlaneVec              u, udot, f;        /* arguments of the callbacks */
  PetscScalar          *start, *slope, *scratch;
  PetscReal             startsize;
  Jacobian              jacobian;
  Fields                fields;

  KSP       ksp;
  PC        pc;
  SNES      newton;
  PetscBool onesweep, ownrtol, borrowspc;
  struct {
    PetscReal rtol;
    PetscInt  maxit;
  } tuned; /* what we set ourselves, to tell it from the user's choice */

  /* The shape can be longer than the active steps: a short window pads its residual with zeros and keeps the blocks. */
  TimeLayout  layout;
  Halo        halo;
  Mat         matrix;
  Vec         U, R, correction;
  PetscInt    active;
  PetscReal   h, *t, *dt;
  StageNorms *norms;
  PetscReal  *scale, *tolerance; /* of each step */

  PetscReal  errorcontrol;     /* the absolute tolerance that error control needs, or 0 */
  PetscReal  largest;          /* size of the solution so far */
  PetscReal  rate;             /* of the iteration, where nonlinearity rather than the linear solve limits it */
  PetscInt64 baseline, excess; /* applications for a window with a new Jacobian, and those spent beyond that since */
  PetscInt64 applications;     /* of the preconditioner, in the last window */
  PetscInt   number;
  PetscBool  domainerror, beganfresh, estimated;
} Window;

typedef enum {
  JACOBIAN_KEEP,  /* unless it has become slow */
  JACOBIAN_RENEW, /* at the first guess */
  JACOBIAN_NEWTON /* at every iterate, with Newton steps and a line search */
} JacobianPolicy;

/* window.c */
PetscErrorCode WindowSetUp(Window *w);
PetscErrorCode WindowReshape(Window *w, PetscInt steps);
PetscErrorCode WindowReset(Window *w);

/* The nodes of one step, on every time rank */
PetscErrorCode WindowFetchStep(Window *w, PetscInt step, PetscScalar values[]);

/* residual.c */
PetscErrorCode WindowFunction(Window *w, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[]);
PetscErrorCode WindowResidual(Window *w, Vec U, Vec R, StageNorms norms[]);

/* Also ends the active steps before the first that is not finite. */
PetscErrorCode WindowMeasure(Window *w);

/* Whether a converged step still solves its equations, as the application states them now */
PetscErrorCode WindowStepHolds(Window *w, PetscInt step, PetscReal t, PetscReal h, const PetscScalar values[], PetscBool *holds);

/* jacobian.c */
PetscErrorCode JacobianUpdate(Window *w, PetscBool *changed);
PetscErrorCode JacobianDestroy(Jacobian *jacobian);

/* linearize.c: new matrices from the application, at the Jacobian's state */
PetscErrorCode Linearize(Window *w, Mat terms[], Mat pterms[]);
PetscErrorCode SNESTSFormFunction_ParaDiag(SNES snes, Vec U, Vec F, TS ts);
PetscErrorCode SNESTSFormJacobian_ParaDiag(SNES snes, Vec U, Mat A, Mat P, TS ts);

/* differences.c */
PetscErrorCode DifferenceTermCreate(Window *w, PetscInt term, Mat *A);
PetscErrorCode DifferencesRebase(Window *w);

/* correct.c: one correction of U from R; it fails if a linear solve does. */
PetscErrorCode WindowCreateKSP(Window *w, const char prefix[]);
PetscErrorCode WindowTuneKSP(Window *w);
PetscErrorCode WindowCorrect(Window *w, PetscBool newton, PetscReal reduction, PetscBool *done);

/* converge.c */
typedef struct {
  PetscInt  iteration;
  PetscReal first, previous, residual; /* sums of the steps' scaled residuals */
  PetscReal correction;
  PetscReal reduction, contraction, rate; /* in the last iteration: of the residual, of the correction, and the worse of the two */
  PetscReal lag;                          /* the residual of the small fields over its limit, once the rest has converged */
  PetscInt  converged;                    /* leading steps */
  PetscBool finished;
  PetscBool doubtful; /* all steps pass, unless the Jacobian is far too large */
  PetscBool verified; /* it is not */
} Convergence;

void ConvergenceStart(Window *w, Convergence *c);
void ConvergenceAdvance(Window *w, Convergence *c);
void ConvergenceJudge(Window *w, Convergence *c);
void ConvergenceKeepLeading(Window *w, const Convergence *c);

/* verify.c: whether the function responds to a perturbation about as strongly as the Jacobian says, in every row whose residual matters */
PetscErrorCode ConvergenceVerify(Window *w, Convergence *c);

/* fields.c: takes back what the tests above have passed, if a small field lags */
PetscErrorCode FieldsSetUp(Window *w);
PetscErrorCode FieldsJudge(Window *w, Convergence *c);
PetscErrorCode FieldsDestroy(Fields *fields);

/* After FieldsJudge() has found a lag: forgives round-off in the fields known to be noisy, or, to learn which they are, in any. */
void FieldsAllowNoise(Window *w, PetscBool learn, Convergence *c);

/* Of one stage's residual, on this rank */
PetscReal FieldsLag(const Window *w, const PetscScalar r[]);

/* iterate.c: from the guess in U. On return the active steps are those that converged, which may be none. */
PetscErrorCode WindowIterate(Window *w, JacobianPolicy policy);

static inline PetscBool WindowHasBlocksFor(const Window *w, PetscReal h)
{
  return (PetscBool)(w->matrix && PetscAbsReal(w->jacobian.h - h) <= SAME_STEP_SIZE * h);
}

static inline PetscInt WindowActiveStages(const Window *w)
{
  return PetscClipInterval(w->active * w->radau->nodes - w->layout.mine.firstplane, 0, w->layout.mine.planes);
}

static inline PetscReal WindowStageTime(const Window *w, PetscInt stage)
{
  return w->t[stage / w->radau->nodes] + w->dt[stage / w->radau->nodes] * w->radau->point[stage % w->radau->nodes + 1];
}
