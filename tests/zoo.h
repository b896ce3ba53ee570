/* Small stiff ODEs and DAEs, each hard in a way of its own. They are written in complex arithmetic, which gives exact derivatives. */
#pragma once

#include "oracle.h"
#include <complex.h>

#define ZOO_SIZE 8

typedef long double _Complex Wide;

/* a is the system's parameter */
typedef void Equations(long double a, long double t, const Wide u[], const Wide v[], Wide f[]);

typedef struct {
  const char *name;
  PetscInt    n;
  Equations  *f;
  PetscReal   a, end, start[ZOO_SIZE];
  void (*exact)(long double a, long double t, long double u[]);
} System;

/* A density of size a that feeds a fraction and is fed by it */
static void Units(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + (u[0] + a) / 10 - a * u[1] / 100;
  f[1] = v[1] - 25 * (1 + u[0] / a - u[1] * u[1]);
}

/* A trace of size a that decays into a bulk of size 1 */
static void Trace(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + u[0] - u[1];
  f[1] = v[1] + u[1] + 9 * u[1] * u[1] / a - a;
}

/* A rectifier whose coupling capacitor a has no path to ground */
static void Capacitor(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = a * (v[0] - v[1]) + (u[0] - 2 * sinl(300 * t)) / 500;
  f[1] = a * (v[1] - v[0]) + u[1] / 2e4 + 1e-11 * (cexpl(u[1] / 0.03) - 1);
}

/* Two nodes that a conductance of a ties together, and whose sum is slow and nonlinear */
static void Tied(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + a * (u[0] - u[1]) + u[0] * u[0] * u[0];
  f[1] = v[1] + a * (u[1] - u[0]) - cosl(3 * t);
}

/* A trace that stays 1e-15 of the two whose difference feeds it */
static void Cancel(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + u[0] * u[0];
  f[1] = v[1] + u[1] * (u[1] + 1e-15);
  f[2] = v[2] + u[2] - (u[0] - u[1]);
}

static void Robertson(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  const Wide first = 0.04 * u[0] - 1e4 * u[1] * u[2], second = 3e7 * u[1] * u[1];

  f[0] = v[0] + first;
  f[1] = v[1] - first + second;
  f[2] = a != 0 ? v[2] - second : u[0] + u[1] + u[2] - 1;
}

static void Hires(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  const Wide bound  = 280 * u[5] * u[7];
  const Wide rate[] = {0.0007 - 1.71 * u[0] + 0.43 * u[1] + 8.32 * u[2],
                       1.71 * u[0] - 8.75 * u[1],
                       0.43 * u[3] + 0.035 * u[4] - 10.03 * u[2],
                       8.32 * u[1] + 1.71 * u[2] - 1.12 * u[3],
                       0.43 * (u[5] + u[6]) - 1.745 * u[4],
                       0.69 * (u[3] + u[6]) + 1.71 * u[4] - 0.43 * u[5] - bound,
                       bound - 1.81 * u[6],
                       1.81 * u[6] - bound};

  for (int i = 0; i < 8; i++) f[i] = v[i] - rate[i];
}

/* Its steps have a second root, near -1 */
static void Riccati(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] - a * (1 - u[0] * u[0]);
}

static void Bistable(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + a * u[0] * (u[0] - 0.3) * (u[0] - 1);
}

/* A stiff unknown that follows an input, beside a slow one; algebraic if its mass a is 0 */
static void Follower(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = a * (v[0] - cosl(t)) + 1e7 * (u[0] - sinl(t));
  f[1] = v[1] + u[1] / 1000;
}

static void FollowerExact(long double a, long double t, long double u[])
{
  u[0] = sinl(t);
  u[1] = expl(-t / 1000);
}

/* The constraint holds z = x^2, and starts far from it */
static void Inconsistent(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + u[1];
  f[1] = cexpl(a * u[1]) - cexpl(a * u[0] * u[0]);
}

static void InconsistentExact(long double a, long double t, long double u[])
{
  u[0] = 1 / (1 + t);
  u[1] = u[0] * u[0];
}

/* An algebraic input, and a forcing, that switch on at time a */
static void Switch(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = u[0] - (t > a);
  f[1] = v[1] + u[1] - u[0];
  f[2] = v[2] - (t > 2 * a);
}

static void SwitchExact(long double a, long double t, long double u[])
{
  u[0] = 1;
  u[1] = 1 - expl(a - t);
  u[2] = t - 2 * a;
}

/* A point on the unit circle, pushed along it, whose constraint has index a */
static void Circle(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] - u[2];
  f[1] = v[1] - u[3];
  f[2] = v[2] + u[4] * u[0] + u[1];
  f[3] = v[3] + u[4] * u[1] - u[0];
  f[4] = a == 2 ? u[0] * u[2] + u[1] * u[3] : u[0] * u[0] + u[1] * u[1] - 1;
}

static void CircleExact(long double a, long double t, long double u[])
{
  const long double angle = t + t * t / 2, values[] = {cosl(angle), sinl(angle), -(1 + t) * sinl(angle), (1 + t) * cosl(angle), NAN};

  for (int i = 0; i < 5; i++) u[i] = values[i];
}

/* A multiplier that is zero throughout, so that all its digits are round-off */
static void Idle(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + u[0] / 3 + u[2];
  f[1] = v[1] + u[1] / 3 - 0.7 * u[2];
  f[2] = u[0] - 0.7 * u[1];
}

static void IdleExact(long double a, long double t, long double u[])
{
  u[0] = 0.7 * expl(-t / 3);
  u[1] = expl(-t / 3);
  u[2] = NAN;
}

/* The second species underflows */
static void Vanish(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + u[0];
  f[1] = v[1] + a * u[1];
}

static void VanishExact(long double a, long double t, long double u[])
{
  u[0] = expl(-t);
  u[1] = a * t > 600 ? NAN : expl(-a * t);
}

/* Decays to far below the round-off of its function */
static void Leak(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] + a * (cimagl(u[0]) != 0 ? cexpl(u[0]) - 1 : exp((double)creall(u[0])) - 1);
}

static void LeakExact(long double a, long double t, long double u[])
{
  u[0] = -log1pl(expm1l(-1) * expl(-a * t));
}

/* Follows 2 + sin t, from which any error grows at the rate a, give or take the nonlinearity */
static void Unstable(long double a, long double t, const Wide u[], const Wide v[], Wide f[])
{
  f[0] = v[0] - cosl(t) - a * (u[0] - 2 - sinl(t)) * (u[0] + 20) / 22;
}

static const System zoo[] = {{"units", 2, Units, 1e19, 2, {0, 0}, NULL},
                             {"trace", 2, Trace, 1e-20, 2, {1, 0}, NULL},
                             {"capacitor", 2, Capacitor, 0.05, 0.01, {0, 0}, NULL},
                             {"tied", 2, Tied, 1e11, 2, {1, 1}, NULL},
                             {"cancel", 3, Cancel, 0, 2, {1, 1, 0}, NULL},
                             {"robertson", 3, Robertson, 1, 40, {1, 0, 0}, NULL},
                             {"hires", 8, Hires, 0, 300, {1, 0, 0, 0, 0, 0, 0, 0.0057}, NULL},
                             {"riccati", 1, Riccati, 100, 2, {0}, NULL},
                             {"bistable", 1, Bistable, 100, 2, {2}, NULL},
                             {"follower", 2, Follower, 1, 20, {0, 1}, FollowerExact},
                             {"inconsistent", 2, Inconsistent, 1, 2, {1, -1}, InconsistentExact},
                             {"switch", 3, Switch, 0.6, 2, {0, 0, 0}, SwitchExact},
                             {"circle", 5, Circle, 2, 2, {1, 0, 0, 1, 0}, CircleExact},
                             {"idle", 3, Idle, 0, 2, {0.7, 1, 0}, IdleExact},
                             {"vanish", 2, Vanish, 300, 3, {1, 1}, VanishExact},
                             {"unstable", 1, Unstable, 5, 2, {2}, NULL},
                             {"leak", 1, Leak, 20, 3, {1}, LeakExact}};

/* Column j of shift dF/du' + dF/du */
static inline void ZooColumn(const System *s, long double t, const Wide u[], const Wide v[], PetscInt j, long double ofu, long double ofv,
                             long double column[])
{
  const long double step = 1e-400L;
  Wide              x[ZOO_SIZE], y[ZOO_SIZE], f[ZOO_SIZE];

  for (PetscInt i = 0; i < s->n; i++) {
    x[i] = u[i] + (i == j ? ofu * step * I : 0);
    y[i] = v[i] + (i == j ? ofv * step * I : 0);
  }
  s->f(s->a, t, x, y, f);
  for (PetscInt i = 0; i < s->n; i++) column[i] = cimagl(f[i]) / step;
}

#define ZOO_STAGES (ZOO_SIZE * ORACLE_NODES)

/* Gaussian elimination on the rows of [A b], each pivot chosen against its row's largest entry; leaves the solution in the last column. */
static inline void ZooSolve(PetscInt N, long double A[][ZOO_STAGES + 1])
{
  for (PetscInt k = 0; k < N; k++) {
    PetscInt    best = k;
    long double most = 0;

    for (PetscInt i = k; i < N; i++) {
      long double largest = 0;

      for (PetscInt j = k; j < N; j++) largest = fmaxl(largest, fabsl(A[i][j]));
      if (fabsl(A[i][k]) > most * largest) most = fabsl(A[best = i][k]) / largest;
    }
    for (PetscInt j = N; j >= k; j--) {
      const long double entry = A[best][j], pivot = A[best][k];

      A[best][j] = A[k][j];
      A[k][j]    = entry / pivot;
    }
    for (PetscInt i = 0; i < N; i++)
      for (PetscInt j = N; i != k && j >= k; j--) A[i][j] -= A[i][k] * A[k][j];
  }
}

/* One step of Radau IIA, on the root that is reached by growing the step slowly from nothing, with Newton's method for the slopes */
static inline void ZooStep(const System *s, const Tableau *rk, long double t, long double step, PetscInt parts, long double u[])
{
  static long double A[ZOO_STAGES][ZOO_STAGES + 1];
  const PetscInt     n = s->n, M = rk->nodes, N = n * M;
  long double        moves[ZOO_STAGES] = {0}, column[ZOO_SIZE]; /* the slopes times the step */

  for (PetscInt part = parts; part >= -3; part--)
    for (int iteration = 0; iteration < 3; iteration++) {
      const long double h = step * powl(0.8L, PetscMax(part, 0));

      for (PetscInt m = 0; m < M; m++) {
        Wide x[ZOO_SIZE], v[ZOO_SIZE], f[ZOO_SIZE];

        for (PetscInt i = 0; i < n; i++) {
          x[i] = u[i];
          v[i] = moves[m * n + i] / h;
          for (PetscInt q = 0; q < M; q++) x[i] += rk->Q[m][q] * moves[q * n + i];
        }
        s->f(s->a, t + h * rk->c[m], x, v, f);
        for (PetscInt k = 0; k < N; k++) {
          ZooColumn(s, t + h * rk->c[m], x, v, k % n, rk->Q[m][k / n], k / n == m ? 1 / h : 0, column);
          for (PetscInt i = 0; i < n; i++) A[m * n + i][k] = column[i];
        }
        for (PetscInt i = 0; i < n; i++) A[m * n + i][N] = creall(f[i]);
      }
      ZooSolve(N, A);
      for (PetscInt k = 0; k < N; k++) moves[k] -= A[k][N];
    }
  for (PetscInt k = 0; k < N; k++) u[k % n] += rk->Q[M - 1][k / n] * moves[k];
}
