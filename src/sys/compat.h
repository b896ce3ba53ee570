/* Every difference between the supported PETSc releases. */
#pragma once

#include <paradiag.h>
#include <petsc/private/dmimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsc/private/snesimpl.h>
#include <petsc/private/tsimpl.h>

#if PETSC_VERSION_LT(3, 18, 0)
  #error "paradiag needs PETSc 3.18 or later"
#endif
#if !defined(PETSC_USE_REAL_DOUBLE) || defined(PETSC_HAVE_MPIUNI)
  #error "paradiag needs a double-precision PETSc with MPI"
#endif

/* A KSP with these values is taken to have been left alone */
#define KSP_DEFAULT_RTOL   1e-5
#define KSP_DEFAULT_MAX_IT 10000

/* PETSc does not record whether a TS was given this tolerance or left alone */
#define TS_DEFAULT_TOLERANCE 1e-4

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
  #define PETSC_INT_MAX PETSC_MAX_INT
#endif
#if PETSC_VERSION_LT(3, 22, 0)
  #define PETSC_CURRENT PETSC_DEFAULT
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *OptionItems;
  #define TSGetEvaluationTimes TSGetTimeSpan
#else
typedef PetscOptionItems OptionItems;
#endif

#if PETSC_VERSION_GE(3, 26, 0)
  #define KSPSetDiagonalScale(ksp, scale) PETSC_SUCCESS /* a KSP no longer scales */
#endif

#if PETSC_VERSION_LT(3, 25, 0)
  #define SNESDomainErrorFlag(snes) ((snes)->domainerror)
  #define TIME_STEP_OPTION          "-ts_dt"
#else
  #define SNESDomainErrorFlag(snes) ((snes)->functiondomainerror)
  #define TIME_STEP_OPTION          "-ts_time_step"
#endif

#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscScalar EventValue;
  #define EventIndicator(event) ((event)->eventhandler)
#else
typedef PetscReal        EventValue;
  #define EventIndicator(event) ((event)->indicator)
#endif

static inline PetscBool TSIsLocatingEvent(TS ts)
{
#if PETSC_VERSION_LT(3, 21, 0)
  return (PetscBool)(ts->event && ts->event->status != TSEVENT_NONE);
#else
  return (PetscBool)(ts->event && ts->event->processing);
#endif
}

static inline PetscBool TSMayResize(PETSC_UNUSED TS ts)
{
#if PETSC_VERSION_LT(3, 20, 0)
  return PETSC_FALSE;
#else
  return ts->resizesetup ? PETSC_TRUE : PETSC_FALSE;
#endif
}

/* TSResize() calls TSReset() in the middle of a solve. */
static inline PetscBool TSIsResizing(PETSC_UNUSED TS ts)
{
#if PETSC_VERSION_LT(3, 20, 0)
  return PETSC_FALSE;
#else
  return ts->resizetransferobjs ? PETSC_TRUE : PETSC_FALSE;
#endif
}

/* Since 3.21, TSSolve() needs each step to say how near it must end to an output time. TSAdaptChoose() does, where it is called. */
static inline void TSSetOutputTolerance(PETSC_UNUSED TS ts, PETSC_UNUSED PetscReal h)
{
#if PETSC_VERSION_GE(3, 23, 0)
  if (ts->eval_times) ts->eval_times->worktol = ts->eval_times->reltol * h + ts->eval_times->abstol;
#elif PETSC_VERSION_GE(3, 21, 0)
  if (ts->tspan) ts->tspan->worktol = ts->tspan->reltol * h + ts->tspan->abstol;
#endif
}

static inline PetscInt TSStepsLeft(TS ts)
{
#if PETSC_VERSION_LT(3, 24, 0)
  return ts->max_steps - ts->steps;
#else
  return PetscMin(ts->max_steps - ts->steps, ts->run_steps - PetscMax(ts->steps - ts->start_step, 0));
#endif
}

/* PETSc's own names for these types differ between releases. */
typedef struct {
  PetscErrorCode (*ifunction)(TS, PetscReal, Vec, Vec, Vec, void *);
  PetscErrorCode (*rhsfunction)(TS, PetscReal, Vec, Vec, void *);
  PetscErrorCode (*ijacobian)(TS, PetscReal, Vec, Vec, PetscReal, Mat, Mat, void *);
  PetscErrorCode (*rhsjacobian)(TS, PetscReal, Vec, Mat, Mat, void *);
  PetscErrorCode (*i2function)(TS, PetscReal, Vec, Vec, Vec, Vec, void *);
  PetscErrorCode (*i2jacobian)(TS, PetscReal, Vec, Vec, Vec, PetscReal, PetscReal, Mat, Mat, void *);
  PetscErrorCode (*snesfunction)(SNES, Vec, Vec, void *);
  PetscErrorCode (*snesjacobian)(SNES, Vec, Mat, Mat, void *);
} Callbacks;

#if PETSC_VERSION_LT(3, 22, 0)
typedef size_t SegBufferSize;
#else
typedef PetscCount SegBufferSize;
#endif
