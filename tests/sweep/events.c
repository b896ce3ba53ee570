#include "events.h"
#include "models.h"

#define MARGIN 0.005 /* an event this near to an end of the span could rightly fall outside it */

static void Rotation(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = -c[RATE] * u[1];
  e->f[1] = c[RATE] * u[0];
}

static void Fall(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = u[1];
  e->f[1] = -c[SOURCE];
}

static void Heating(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = c[SOURCE] + c[RATE] * (c[TARGET] - u[0]);
}

/* Returns whether the event is clear of the ends. */
static bool Expect(Scene *scene, int indicator, double t, double slope)
{
  if (t > 0 && t < 1) scene->events[scene->count++] = (Event){indicator, t, slope};
  return fabs(t) > MARGIN && fabs(t - 1) > MARGIN;
}

/* Both directions count, since the handler of PETSc 3.18 invents events, under any stepper, at crossings in an unwanted direction. */
static bool DrawCosine(Random *r, bool grazing, double tolerance, Scene *scene, Cell *cell)
{
  const double frequency = 2 * M_PI * LogUniform(r, 1, scene->type == SCENE_CLOCK ? 20 : 8), phase = Uniform(r, 0, 2 * M_PI);
  bool         clear = true;

  scene->frequency  = frequency;
  scene->phase      = phase;
  scene->indicators = Integer(r, 1, MAX_INDICATORS);

  for (int k = 0; k < scene->indicators; k++) {
    const double depth = fmin(300 * tolerance, 0.3);

    scene->level[k]    = grazing && !k ? 1 - LogUniform(r, fmax(depth, 1e-4), fmax(depth, 0.1)) : Uniform(r, -0.7, 0.7);
    const double angle = acos(scene->level[k]);

    for (int turn = 0; 2 * M_PI * (turn - 2) < frequency; turn++)
      for (int side = -1; side <= 1; side += 2)
        clear &= Expect(scene, k, (2 * M_PI * turn + side * angle - phase) / frequency, frequency * sin(angle));
  }
  if (scene->type == SCENE_CLOCK) {
    *cell         = (Cell){.name = "clock", .equations = Heating, .n = 1, .start = {1}, .c = {[RATE] = Constant(Uniform(r, 0, 2))}};
    scene->end[0] = exp(-cell->c[RATE].a);
  } else {
    *cell =
        (Cell){.name = "oscillator", .equations = Rotation, .n = 2, .start = {cos(phase), sin(phase)}, .c = {[RATE] = Constant(frequency)}};
    scene->end[0] = cos(frequency + phase);
    scene->end[1] = sin(frequency + phase);
  }
  return clear;
}

/* The ball is dropped from a height of 1, and bounces at least a twentieth as high until the end. */
static bool DrawBall(Random *r, Scene *scene, Cell *cell)
{
  const double fall = LogUniform(r, 0.05, 0.6), gravity = 2 / (fall * fall);
  double       t = fall, speed = gravity * fall, last = 0;

  *cell              = (Cell){.name = "ball", .equations = Fall, .n = 2, .start = {1, 0}, .c = {[SOURCE] = Constant(gravity)}};
  scene->direction   = Chance(r, 0.7) ? -1 : 0;
  scene->restitution = Uniform(r, 0.5, 1);
  scene->size[0] = scene->size[1] = gravity * fall;
  while (Expect(scene, 0, t, gravity * fall) && speed > 0.25 * gravity * fall) {
    if (t > 1) {
      scene->end[0]  = (1 - last) * (speed - gravity * (1 - last) / 2);
      scene->end[1]  = speed - gravity * (1 - last);
      scene->size[1] = gravity;
      return true;
    }
    speed *= scene->restitution;
    last = t;
    t += 2 * speed / gravity;
  }
  return false;
}

/* The temperature starts at 1, and tends to 2 with the heating on and to 0 with it off. */
static bool DrawThermostat(Random *r, Scene *scene, Cell *cell)
{
  const double rate = Uniform(r, 1, 8);
  double       t = 0, u = 1;

  *cell = (Cell){.name = "thermostat", .equations = Heating, .n = 1, .start = {1}, .c = {[RATE] = Constant(rate), [TARGET] = Constant(2)}};
  scene->level[0] = Uniform(r, 0.5, 0.8);
  scene->level[1] = Uniform(r, 1.2, 1.5);
  for (int on = 1;; on = !on) {
    const double next = t + log((u - 2 * on) / (scene->level[on] - 2 * on)) / rate;

    if (!Expect(scene, 0, next, rate / 2)) return false;
    scene->end[0] = 2 * on + (u - 2 * on) * exp(-rate * (1 - t));
    if (next > 1) return true;
    t = next;
    u = scene->level[on];
  }
}

void SceneDraw(Random *r, SceneType type, bool grazing, double tolerance, Scene *scene, Cell *cell)
{
  for (bool clear = false; !clear || !scene->count;) {
    *scene = (Scene){.type = type, .indicators = 1, .size = {1, 1}};
    clear  = type == SCENE_BALL         ? DrawBall(r, scene, cell)
             : type == SCENE_THERMOSTAT ? DrawThermostat(r, scene, cell)
                                        : DrawCosine(r, grazing, tolerance, scene, cell);
  }
}

double SceneIndicator(const Scene *scene, const Cell *cell, int indicator, double t, const double u[])
{
  if (scene->type == SCENE_CLOCK) return cos(scene->frequency * t + scene->phase) - scene->level[indicator];
  return u[0] - scene->level[scene->type == SCENE_THERMOSTAT ? cell->c[TARGET].a > 0 : indicator];
}

void SceneAct(const Scene *scene, Cell *cell, double u[])
{
  if (scene->type == SCENE_THERMOSTAT) cell->c[TARGET].a = 2 - cell->c[TARGET].a;
  if (scene->type != SCENE_BALL) return;
  u[0] = 0;
  u[1] *= -scene->restitution;
}

/* Without the bound, the solution is 1 - cos(2 pi t / period). */
double TouchDraw(Random *r, double tolerance, Cell *cell)
{
  const double period = Uniform(r, 0.3, 1.8);

  *cell = (Cell){.name = "touch", .equations = Heating, .n = 1, .c = {[SOURCE] = {PROFILE_SINE, 0, 2 * M_PI / period, 0, period}}};
  return 2 - fmin(2 * tolerance * LogUniform(r, 300, 1e4), 0.7);
}

double TouchSolution(const Cell *cell, double bound, double t)
{
  const double angle = 2 * M_PI * t / cell->c[SOURCE].width;

  return 1 - cos(angle) - fmax(1 - cos(fmin(angle, M_PI)) - bound, 0);
}
