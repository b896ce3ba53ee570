#include "reference.h"
#include <stdlib.h>
#include <string.h>

#define MAX_POINTS  20000 /* a problem that needs more is too costly for the sweep */
#define EXACT_NODES 4
#define EXACT_SHARE 1e-3  /* the local error of the exact solution, in tolerances */
#define MIN_STEP    1e-14 /* a transient faster than this is stepped over, as Radau IIA damps it */
#define MAX_STEP    0.02
#define FAIR        12 /* the most tolerances by which the disturbed solution may differ */
#define KICKS       4
#define DELAY       10 /* the tolerances, as a share of the span, by which a front may be early or late */
#define MAX_DELAY   1e-3

typedef struct {
  double c[MAX_NODES];            /* the nodes */
  double D[MAX_NODES][MAX_NODES]; /* the derivative at the nodes of a polynomial that starts at zero */
} Radau;

/* The nodes are the roots of this difference of Legendre polynomials. */
static long double NodePolynomial(int m, long double c)
{
  long double before = 1, last = 2 * c - 1;

  for (int k = 1; k < m; k++) {
    const long double next = ((2 * k + 1) * (2 * c - 1) * last - k * before) / (k + 1);

    before = last;
    last   = next;
  }
  return last - before;
}

static const Radau *RadauGet(int m)
{
  static Radau tables[MAX_NODES + 1];
  Radau       *radau            = &tables[m];
  long double  x[MAX_NODES + 1] = {0}, product[MAX_NODES + 1];

  if (radau->c[0] > 0) return radau;
  for (int k = 0, found = 0; found < m - 1; k++) {
    long double low = k / 997.0L, high = (k + 1) / 997.0L;

    if (NodePolynomial(m, low) * NodePolynomial(m, high) > 0) continue;
    for (int it = 0; it < 64; it++) *(NodePolynomial(m, low) * NodePolynomial(m, (low + high) / 2) > 0 ? &low : &high) = (low + high) / 2;
    x[++found] = low;
  }
  x[m] = 1;
  for (int i = 0; i <= m; i++) {
    product[i] = 1;
    for (int j = 0; j <= m; j++) product[i] *= i == j ? 1 : x[i] - x[j];
  }
  for (int i = 1; i <= m; i++) {
    long double diagonal = 0;

    for (int j = 0; j <= m; j++) {
      if (j == i) continue;
      diagonal += 1 / (x[i] - x[j]);
      if (j) radau->D[i - 1][j - 1] = (double)(product[i] / product[j] / (x[i] - x[j]));
    }
    radau->D[i - 1][i - 1] = (double)diagonal;
    radau->c[i - 1]        = (double)x[i];
  }
  return radau;
}

/* Gaussian elimination with scaled partial pivoting. The last column is the right-hand side, and becomes the solution. */
static void Eliminate(int n, double A[][n + 1])
{
  for (int i = 0; i < n; i++) {
    double largest = 0;

    for (int j = 0; j < n; j++) largest = fabs(A[i][j]) > largest ? fabs(A[i][j]) : largest;
    largest = 1 / largest;
    for (int j = 0; j <= n; j++) A[i][j] *= largest;
  }
  for (int k = 0; k < n; k++) {
    int pivot = k;

    for (int i = k; i < n; i++) pivot = fabs(A[i][k]) > fabs(A[pivot][k]) ? i : pivot;
    for (int j = k; j <= n && pivot != k; j++) {
      const double entry = A[k][j];

      A[k][j]     = A[pivot][j];
      A[pivot][j] = entry;
    }
    for (int i = k + 1; i < n; i++) {
      const double factor = A[i][k] / A[k][k];

      if (factor != 0)
        for (int j = k + 1; j <= n; j++) A[i][j] -= factor * A[k][j];
    }
  }
  for (int i = n - 1; i >= 0; i--) {
    for (int j = i + 1; j < n; j++) A[i][n] -= A[i][j] * A[j][n];
    A[i][n] /= A[i][i];
  }
}

static int Unknowns(const Ring *ring)
{
  return ring->classes * ring->cell[0].n;
}

/* The tolerance of unknown i at this value. */
static double Weight(const Reference *ref, int i, double value)
{
  const Cell *cell = ref->ring->cell;

  return cell->multiplier[i % cell->n] ? INFINITY : ref->tolerance.atol[i % cell->n] + ref->tolerance.rtol * fabs(value);
}

/* Unlike fmax(), this keeps a NaN. */
static double Worse(double a, double b)
{
  return a > b || isnan(a) ? a : b;
}

/* Fills the rows of stage s in Newton's system for the increments Z over u, and returns the branch that the stage is on. */
static int StageRows(const Ring *ring, int m, int s, double t, double h, const double u[], double Z[][MAX_RING], double *rows)
{
  const Radau *radau = RadauGet(m);
  const int    n = Unknowns(ring), width = ring->cell[0].n, all = m * n;
  double(*A)[all + 1] = (double(*)[all + 1]) rows;
  double v[MAX_RING] = {0}, vdot[MAX_RING] = {0}, c[MAX_COEFFICIENTS];
  int    branch = 0;

  for (int i = 0; i < n; i++) {
    v[i] = u[i] + Z[s][i];
    for (int q = 0; q < m; q++) vdot[i] += radau->D[s][q] * Z[q][i] / h;
  }
  for (int k = 0, first = 0; k < ring->classes; k++, first += width) {
    const int     left = (first + n - width) % n, right = (first + width) % n;
    Linearization cell;

    CellCoefficients(&ring->cell[k], t, c);
    CellEvaluate(&ring->cell[k], c, v + first, vdot + first, ring->diffusion * (v[left] - 2 * v[first] + v[right]), PART_BOTH, true, &cell);
    branch = 3 * branch + cell.branch;
    for (int i = 0; i < width; i++) {
      double *row = A[s * n + first + i];

      row[all] = cell.F[i];
      for (int j = 0; j < width; j++) {
        for (int q = 0; q < m; q++) row[q * n + first + j] = cell.B[i][j] * radau->D[s][q] / h;
        row[s * n + first + j] += cell.K[i][j];
      }
      if (i) continue;
      row[s * n + left] -= ring->diffusion;
      row[s * n + right] -= ring->diffusion;
      row[s * n + first] += 2 * ring->diffusion;
    }
  }
  return branch;
}

typedef struct {
  int              nodes;
  double           share;      /* the accuracy of Newton's method, in tolerances */
  int              iterations; /* its limit */
  const Reference *guess;      /* a solution that gives the first iterate, or NULL for a constant one */
  int              branch;     /* on return: that of the last stage */
  bool             switched;   /* set if a stage is on another branch than the one before it */
} Stepper;

/* Advances the point to the time end. Returns whether Newton's method converged. */
static bool Step(const Reference *ref, Stepper *stepper, Point *point, double end)
{
  const int    m = stepper->nodes, n = Unknowns(ref->ring), all = m * n;
  const double h                      = end - point->t;
  double       Z[MAX_NODES][MAX_RING] = {{0}}, t[MAX_NODES], A[all][all + 1];
  int          branches[MAX_NODES];

  for (int s = 0; s < m; s++) {
    t[s] = s == m - 1 ? end : fmax(point->t + h * RadauGet(m)->c[s], nextafter(point->t, 2));
    if (!stepper->guess) continue;
    ReferenceValue(stepper->guess, t[s], Z[s]);
    for (int i = 0; i < n; i++) Z[s][i] -= point->u[i];
  }
  for (int it = 0; it < stepper->iterations; it++) {
    double change = 0, leap = 1;

    memset(A, 0, sizeof(A));
    for (int s = 0; s < m; s++) branches[s] = StageRows(ref->ring, m, s, t[s], h, point->u, Z, &A[0][0]);
    Eliminate(all, A);
    for (int k = 0; k < all; k++) {
      const Cell  *cell = ref->ring->cell;
      const int    i    = k % n;
      const double size = fabs(point->u[i]) + fabs(Z[k / n][i]);

      change = Worse(change, fabs(A[k][all]) / (stepper->share * Weight(ref, i, size) + 1e-14 * size));
      if (!cell->multiplier[i % cell->n]) leap = fmax(leap, 2 * fabs(A[k][all]) / (CellSize(cell, i % cell->n) + size));
    }
    if (!isfinite(change)) return false;
    for (int k = 0; k < all; k++) Z[k / n][k % n] -= A[k][all] / leap;
    if (change > 1) continue;
    for (int s = 0; s < m; s++) {
      stepper->switched |= branches[s] != stepper->branch;
      stepper->branch = branches[s];
    }
    for (int i = 0; i < n; i++) point->u[i] += Z[m - 1][i];
    point->t = end;
    return true;
  }
  return false;
}

static double NextBreak(const Ring *ring, double t)
{
  double next = 1;

  for (int k = 0; k < ring->classes; k++)
    for (int j = 0; j < MAX_COEFFICIENTS; j++) next = fmin(next, ProfileNextBreak(&ring->cell[k].c[j], t));
  return next;
}

static Point *Start(Reference *ref)
{
  const Ring *ring = ref->ring;

  ref->points = malloc(sizeof(Point) * MAX_POINTS);
  if (!ref->points) abort();
  ref->points[0] = (Point){0};
  ref->count     = 1;
  for (int i = 0; i < Unknowns(ring); i++) ref->points[0].u[i] = ring->cell[i / ring->cell[0].n].start[i % ring->cell[0].n];
  return ref->points;
}

/* Disturbs the point by one tolerance if its kick is due. Neighbours move in opposite directions every other time. */
static void Kick(const Reference *ref, Point *point, int *kicks)
{
  if (*kicks >= KICKS || point->t * KICKS < *kicks) return;
  for (int i = 0; i < Unknowns(ref->ring); i++) {
    const double weight = Weight(ref, i, point->u[i]);

    if (isfinite(weight)) point->u[i] += i & *kicks & 1 ? -weight : weight;
  }
  ++*kicks;
}

/* Controls the error by step doubling. Steps end on the breaks of the coefficients, and close in on each change of the branch. */
static bool Integrate(Reference *ref, int nodes, double share, bool disturbed)
{
  const double switch_step = fmax(MIN_STEP, share * fmax(ref->tolerance.rtol, ref->tolerance.atol[0]) / 100);
  Point        point       = *Start(ref);
  double       h           = 1e-6;
  int          kicks = disturbed ? 0 : KICKS, branch = 0;

  for (int attempt = 1; attempt < MAX_POINTS / 2 && point.t < 1; attempt++) {
    Kick(ref, &point, &kicks);
    const double next = NextBreak(ref->ring, point.t), end = point.t + 1.01 * h + MIN_STEP / 2 > next ? next : point.t + h;
    const bool   shortest = end - point.t < 2 * MIN_STEP;
    Stepper      stepper  = {nodes, share, shortest ? 200 : 12, NULL, branch, false};
    Point        whole = point, half = point, halves;
    double       error  = 0;
    bool         solved = Step(ref, &stepper, &half, shortest ? end : (point.t + end) / 2);

    halves = half;
    solved = solved && (shortest || Step(ref, &stepper, &halves, end));
    if (solved && stepper.switched && end - point.t > 2 * switch_step && point.t > 0) solved = false;
    if (solved && !shortest) {
      solved = Step(ref, &stepper, &whole, end);
      for (int i = 0; i < Unknowns(ref->ring); i++)
        error = fmax(error, fabs(whole.u[i] - halves.u[i]) / (share * Weight(ref, i, halves.u[i]) + 1e-14 * fabs(halves.u[i])));
    }
    if (!solved && shortest) return false;
    h = (end - point.t) * (solved ? fmin(fmax(0.8 * pow(error + 1e-10, -1.0 / (nodes + 2)), 0.1), stepper.switched ? 100 : 3) : 0.25);
    h = fmin(fmax(h, MIN_STEP), MAX_STEP);
    if (!solved || error > 1) continue;
    if (!shortest) ref->points[ref->count++] = half;
    ref->points[ref->count++] = point = halves;
    branch                            = stepper.branch;
  }
  return point.t >= 1;
}

static bool TakeEqualSteps(Reference *ref, int nodes, const Reference *guess, bool disturbed)
{
  Stepper stepper = {nodes, 1e-2, 300, guess, 0, false};
  Point   point   = *Start(ref);

  for (int step = 1, kicks = disturbed ? 0 : KICKS; step <= ref->steps; step++) {
    Kick(ref, &point, &kicks);
    if (!Step(ref, &stepper, &point, (double)step / ref->steps)) return false;
    ref->points[ref->count++] = point;
  }
  return true;
}

static void FindLeastSizes(Reference *ref)
{
  for (int i = 0; i < Unknowns(ref->ring); i++) {
    double low = INFINITY, high = -INFINITY;

    for (int k = 0; k < ref->count; k++) low = fmin(low, ref->points[k].u[i]), high = fmax(high, ref->points[k].u[i]);
    ref->least[i] = low < -Weight(ref, i, 0) && high > Weight(ref, i, 0) ? fmax(-low, high) : 0;
  }
}

bool ReferenceCompute(Reference *ref, const Ring *ring, Tolerance tolerance, int steps, int nodes)
{
  Reference disturbed = *ref = (Reference){.ring = ring, .tolerance = tolerance, .steps = steps};
  bool      fair;

  if (steps) {
    /* Long steps can have several roots. The one near the true solution must be the one that a constant guess leads to. */
    Reference rough = {.ring = ring, .tolerance = tolerance};

    fair = Integrate(&rough, EXACT_NODES, 1e-5 / tolerance.rtol, false) && TakeEqualSteps(ref, nodes, &rough, false) &&
           TakeEqualSteps(&disturbed, nodes, NULL, true);
    ReferenceFree(&rough);
  } else fair = Integrate(ref, EXACT_NODES, EXACT_SHARE, false) && Integrate(&disturbed, 3, 0.1, true);
  if (fair) FindLeastSizes(ref);
  for (int k = disturbed.count - 1; fair && k > 0; k -= steps ? 1 : 4)
    fair = ReferenceError(ref, disturbed.points[k].t, disturbed.points[k].u, ring->classes, NULL) <= FAIR;
  ReferenceFree(&disturbed);
  return fair;
}

/* The last point that is not after t. */
static int Locate(const Reference *ref, double t)
{
  int low = 0;

  if (ref->steps) return (int)lround(fmin(t, 1) * ref->steps);
  for (int high = ref->count; high - low > 1;) *(ref->points[(low + high) / 2].t <= t ? &low : &high) = (low + high) / 2;
  return low;
}

/* A very short step from a jump has huge slopes, whose round-off stays in the algebraic unknowns of a floating capacitor. Each further step
   damps that, so such a stretch is cut into four, of which the first three may stop at their noise. */
void ReferenceValue(const Reference *ref, double t, double u[])
{
  Point        point = ref->points[Locate(ref, t)];
  const double span = t - point.t, noisiest = 1e-3 / fmax(ref->tolerance.rtol, ref->tolerance.atol[0]);

  for (int left = span > MIN_STEP && span < 1e-6 ? 3 : 0; !ref->steps && span > 0 && left >= 0; left--) {
    Stepper stepper = {EXACT_NODES, 10 * EXACT_SHARE, 200, NULL, 0, false};

    while (!Step(ref, &stepper, &point, t - left * span / 4) && left && stepper.share < noisiest) stepper.share *= 100;
  }
  memcpy(u, point.u, sizeof(point.u));
}

/* How far u lies outside the range from low to high. */
static double Outside(const Reference *ref, const double low[], const double high[], const double u[], int cells, const int classes[])
{
  const int width = ref->ring->cell[0].n;
  double    error = 0;

  for (int k = 0; k < cells * width; k++) {
    const int i = classes ? classes[k / width] * width + k % width : k;

    error = Worse(error, Worse(low[i] - u[k], u[k] - high[i]) / Weight(ref, i, fmax(fmax(-low[i], high[i]), ref->least[i])));
  }
  return isnan(error) ? INFINITY : error;
}

double ReferenceError(const Reference *ref, double t, const double u[], int cells, const int classes[])
{
  const double delay = fmin(DELAY * fmax(ref->tolerance.rtol, ref->tolerance.atol[0]), MAX_DELAY);
  double       low[MAX_RING], high[MAX_RING], early[MAX_RING], late[MAX_RING];

  ReferenceValue(ref, t, low);
  memcpy(high, low, sizeof(low));
  const double error = Outside(ref, low, high, u, cells, classes);

  if (error <= DELAY || ref->steps || t + delay > 1) return error;
  ReferenceValue(ref, fmax(t - delay, 0), early);
  ReferenceValue(ref, t + delay, late);
  for (int i = 0; i < Unknowns(ref->ring); i++) {
    low[i]  = fmin(low[i], fmin(early[i], late[i]));
    high[i] = fmax(high[i], fmax(early[i], late[i]));
    for (int k = Locate(ref, t - delay) + 1; k < ref->count && ref->points[k].t < t + delay; k++) {
      low[i]  = fmin(low[i], ref->points[k].u[i]);
      high[i] = fmax(high[i], ref->points[k].u[i]);
    }
  }
  return fmax(DELAY, Outside(ref, low, high, u, cells, classes));
}

void ReferenceFree(Reference *ref)
{
  free(ref->points);
  ref->points = NULL;
}

bool ReferenceEnd(const Ring *ring, int steps, int nodes, double u[])
{
  Reference  ref   = {.ring = ring, .tolerance = {1e-12, {1e-12, 1e-12, 1e-12, 1e-12}}, .steps = steps};
  const bool found = steps ? TakeEqualSteps(&ref, nodes, NULL, false) : Integrate(&ref, EXACT_NODES + 1, 1, false);

  memcpy(u, ref.points[ref.count - 1].u, sizeof(ref.points->u));
  ReferenceFree(&ref);
  return found;
}
