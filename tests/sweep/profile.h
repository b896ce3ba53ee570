/* Coefficients as functions of time. Every problem spans the times from 0 to 1. */
#pragma once

typedef enum {
  PROFILE_CONSTANT,  /* a */
  PROFILE_SINE,      /* a + b sin(2 pi (t - start) / width) */
  PROFILE_TRIANGLE,  /* the triangle wave with the peaks of that sine */
  PROFILE_RECTIFIED, /* the absolute value of that sine's second term, plus a */
  PROFILE_JUMP,      /* a up to start, then b */
  PROFILE_BOX,       /* b for a time of width after start, else a */
  PROFILE_HAT,       /* from a to b and back in that time, linearly */
  PROFILE_BUMP,      /* the same as a raised cosine */
  PROFILE_RAMP,      /* from a to b in that time, with a linear logarithm */
  PROFILE_SIGMOID    /* from a to b around start, with a hyperbolic tangent as the logarithm */
} ProfileShape;

typedef struct {
  ProfileShape shape;
  double       a, b, start, width;
} Profile;

extern const char *const ProfileShapes[];

double ProfileValue(const Profile *profile, double t);

/* The first jump or kink after t, or infinity. */
double ProfileNextBreak(const Profile *profile, double t);
