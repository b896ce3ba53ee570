/* A run is a family and a seed. They decide the problem, how the program states it, the options, and the right answer. */
#pragma once
#include <stdio.h>
#include "events.h"
#include "models.h"
#include "reference.h"

#define MAX_OUTPUTS 200
#define PARAMETERS  3 /* of a gradient: the control, the rate, and the initial value, all in the cells of the first class */

typedef enum {
  TASK_SOLVE,       /* the final value, and in a monitored run that of every step */
  TASK_INTERPOLATE, /* values within every step as well */
  TASK_PHASES,      /* a TSSolve() for each time between the jumps, which the program makes itself by changing a constant */
  TASK_OUTPUTS,     /* the values at given times */
  TASK_EVENTS,
  TASK_BOUND,
  TASK_INTEGRAL, /* the last unknown of the cell is left to a quadrature TS */
  TASK_ADJOINT,
  TASK_TANGENT,
  TASK_INTERRUPT, /* a callback raises one error, and the program solves again */
  TASK_ERROR      /* a callback keeps raising an error */
} Task;

typedef enum {
  FORM_IMPLICIT,
  FORM_RHS,
  FORM_IMEX
} Form;

typedef enum {
  JACOBIAN_EXACT,
  JACOBIAN_SCALED,   /* dF/du is off by a factor */
  JACOBIAN_DIAGONAL, /* dF/du has only its diagonal */
  JACOBIAN_FROZEN,   /* it is that of the start */
  JACOBIAN_COLORED,
  JACOBIAN_OPERATOR, /* -snes_mf_operator */
  JACOBIAN_MISSING   /* there is no matrix; in IMEX form, none for the right-hand side */
} Jacobian;

typedef enum {
  CALLBACK_FUNCTION,
  CALLBACK_JACOBIAN,
  CALLBACK_MONITOR,
  CALLBACK_PRE_STEP,
  CALLBACK_POST_STEP,
  CALLBACKS
} Callback;

/* What a family does to its model. */
typedef enum {
  TWIST_NONE,
  TWIST_UNITS,
  TWIST_NOISE,
  TWIST_JACOBIAN,
  TWIST_IMEX,
  TWIST_LINE,         /* a periodic line of some hundred cells */
  TWIST_GRID,         /* a periodic plane or solid of over 2000 unknowns */
  TWIST_MANUFACTURED, /* such a grid, forced to follow a solution that differs at random from cell to cell */
  TWIST_GRAZING
} Twist;

typedef struct {
  const char *name;
  const char *kind;
  int         runs; /* in a whole sweep */
  Task        task;
  Model      *model; /* NULL draws one */
  Twist       twist;
  SceneType   scene;
} Family;

extern const Family Families[]; /* the last has no name */

typedef struct {
  const Family *family;
  int           redrawn; /* draws before this one that were ill-conditioned, or too hard for the reference */

  Ring   ring;
  int    dimensions, side[3]; /* of the grid; a single cell has none */
  int    cells;
  double diffusion; /* between two neighbours */
  Scene  scene;
  double bound;
  double outputs[MAX_OUTPUTS + 1]; /* times, from 0 to 1 */
  int    intervals;                /* between them */

  Form     form;
  Jacobian jacobian;
  double   jacobian_factor;
  double   noise;              /* relative to the typical size of an unknown */
  double   unit[MAX_UNKNOWNS]; /* the program's unknown is so many times the cell's */
  double   row[MAX_UNKNOWNS];  /* and its equation */
  double   span;               /* and its time */
  bool     monitored;
  bool     dmda;     /* a line of cells has a DMDA */
  Callback faulty;   /* the callback that raises errors */
  double   fault_at; /* the share of its calls, or for a lasting error in the function of the span, after which it does */
  bool     resume;   /* after the error, in place of starting again */
  bool     restarts; /* TSRestartStep() follows a change of a coefficient, as steppers with a history need */

  Tolerance tolerance;
  bool      vector_atol; /* else the least of the absolute tolerances serves for all */
  int       steps;       /* equal ones, or 0 for error control */
  double    window_rtol; /* of equal steps, or 0 for the default */
  double    first_step;
  int       nodes, window; /* 0 for the default */
  bool      dsp;
  bool      interpolate; /* to the final time */
  bool      patient;     /* rejections and failed steps are unlimited */

  Reference reference;
  double    gradient[PARAMETERS];
} Draw;

void DrawCreate(const Family *family, int seed, Draw *draw);

/* Makes the right answer of equal steps that of backward Euler. Where there is none, any answer is right. */
void DrawUseOneNode(Draw *draw);

void DrawDestroy(Draw *draw);
void DrawView(const Draw *draw, FILE *file);

/* Of a line of cells, which are then not coupled, only every third has a bound that matters. */
static inline double DrawBound(const Draw *draw, int cell)
{
  return cell % 3 ? 10 : draw->bound;
}

/* The manufactured solution in a cell is 1 plus a random combination of two shapes in time. */
typedef struct {
  double value[2], slope[2];
} Shapes;

Shapes DrawShapes(const Draw *draw, double t);

static inline double Combine(int cell, const double shapes[2])
{
  const uint64_t bits = Scramble(cell + 1);

  return 0.3 * (shapes[0] * ((double)(bits & 0xffff) / 0x8000 - 1) + shapes[1] * ((double)(bits >> 48) / 0x8000 - 1));
}
