/* Problems with events or a bound, and their closed forms. */
#pragma once
#include "cell.h"

#define MAX_EVENTS     128
#define MAX_INDICATORS 2

typedef enum {
  SCENE_OSCILLATOR, /* the indicators are an oscillator's distances from levels */
  SCENE_CLOCK,      /* they are those of a cosine of the time, which the state does not follow */
  SCENE_BALL,       /* an event reverses the velocity */
  SCENE_THERMOSTAT  /* an event changes a coefficient, and the indicator */
} SceneType;

typedef struct {
  int    indicator;
  double t;
  double slope; /* of the indicator, which turns an error in time into one of the state */
} Event;

typedef struct {
  SceneType type;
  int       indicators;            /* their number */
  int       direction;             /* of the crossings that count, as PETSc takes it */
  double    level[MAX_INDICATORS]; /* where the indicators vanish, or the thermostat switches */
  double    frequency, phase;      /* of the cosine */
  double    restitution;           /* of the ball */

  Event  events[MAX_EVENTS]; /* the true events, in order for each indicator */
  int    count;              /* of events */
  double end[MAX_UNKNOWNS];  /* the true final state */
  double size[MAX_UNKNOWNS]; /* the size to which rtol refers there */
} Scene;

/* A grazing indicator passes its level by little, but by 300 tolerances at least. */
void SceneDraw(Random *random, SceneType type, bool grazing, double tolerance, Scene *scene, Cell *cell);

double SceneIndicator(const Scene *scene, const Cell *cell, int indicator, double t, const double u[]);

/* What an event does to the coefficients and the state. */
void SceneAct(const Scene *scene, Cell *cell, double u[]);

/* Draws u' = a sine, whose integral passes the upper bound that is returned by 300 to 10,000 tolerances. */
double TouchDraw(Random *random, double tolerance, Cell *cell);

double TouchSolution(const Cell *cell, double bound, double t);
