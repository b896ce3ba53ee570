#include "profile.h"
#include <math.h>

const char *const ProfileShapes[] = {"constant", "sine", "triangle", "rectified", "jump", "box", "hat", "bump", "ramp", "sigmoid"};

double ProfileValue(const Profile *p, double t)
{
  if (p->shape == PROFILE_CONSTANT) return p->a;
  if (p->shape == PROFILE_JUMP) return t > p->start ? p->b : p->a;

  const double x = (t - p->start) / p->width, clipped = fmin(fmax(x, 0), 1);

  switch (p->shape) {
  case PROFILE_SINE:
    return p->a + p->b * sin(2 * M_PI * x);
  case PROFILE_TRIANGLE:
    return p->a + p->b * (1 - 4 * fabs(x - 0.25 - round(x - 0.25)));
  case PROFILE_RECTIFIED:
    return p->a + p->b * fabs(sin(2 * M_PI * x));
  case PROFILE_BOX:
    return t > p->start && t <= p->start + p->width ? p->b : p->a;
  case PROFILE_HAT:
    return p->a + (p->b - p->a) * (1 - fabs(2 * clipped - 1));
  case PROFILE_BUMP:
    return p->a + (p->b - p->a) * (1 - cos(2 * M_PI * clipped)) / 2;
  case PROFILE_RAMP:
    return p->a * pow(p->b / p->a, clipped);
  default:
    return p->a * pow(p->b / p->a, (1 + tanh(x)) / 2);
  }
}

double ProfileNextBreak(const Profile *p, double t)
{
  switch (p->shape) {
  case PROFILE_CONSTANT:
  case PROFILE_SINE:
  case PROFILE_SIGMOID:
    return INFINITY;
  case PROFILE_JUMP:
    return t < p->start ? p->start : INFINITY;
  case PROFILE_TRIANGLE:
  case PROFILE_RECTIFIED:
    for (int quarter = (int)floor(4 * (t - p->start) / p->width);; quarter++)
      if (p->start + quarter * p->width / 4 > t) return p->start + quarter * p->width / 4;
  default:
    for (int half = 0; half <= 2; half++)
      if (p->start + half * p->width / 2 > t) return p->start + half * p->width / 2;
    return INFINITY;
  }
}
