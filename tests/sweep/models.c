#include "models.h"

/* Up to three periods, in a random phase. */
static Profile Sine(Random *r, double mean, double amplitude)
{
  Profile p = {PROFILE_SINE, mean, amplitude, 0, LogUniform(r, 0.35, 3)};

  p.start = Uniform(r, 0, p.width);
  return p;
}

/* A change over up to 30 orders, in either direction. One end is of order one, or the range straddles it. */
static Profile Change(Random *r, ProfileShape shape, bool above_one)
{
  const double orders = Uniform(r, 1, 30), anchor = Uniform(r, -1, 1);
  double       low = anchor;
  Profile      p   = {.shape = shape};

  if (!above_one) low -= Chance(r, 0.6) ? orders : Uniform(r, 0, orders);
  const bool rises = Chance(r, 0.4);

  p.a     = pow(10, rises ? low : low + orders);
  p.b     = pow(10, rises ? low + orders : low);
  p.start = Uniform(r, 0.05, 0.7);
  p.width = shape == PROFILE_SIGMOID ? LogUniform(r, 0.005, 0.3) : Uniform(r, 0.05, 0.5);
  if (shape == PROFILE_RAMP && Chance(r, 0.5)) p.start = 0, p.width = 1;
  return p;
}

static Profile Jump(Random *r, bool above_one)
{
  return Change(r, Chance(r, 0.6) ? PROFILE_JUMP : PROFILE_BOX, above_one);
}

static Profile Drift(Random *r, bool above_one)
{
  return Change(r, Chance(r, 0.5) ? PROFILE_RAMP : PROFILE_SIGMOID, above_one);
}

/* u[0] relaxes to a target. The second unknown, if there is one, remembers errors that the first one forgets. */
static void Relaxation(const double c[], const Dual u[], Terms *e)
{
  const Dual gap = u[0] - c[TARGET];

  e->mass[0][0] = c[ROW] * c[MASS];
  e->f[0]       = -c[ROW] * c[RATE] * gap * (1 + c[CUBIC] * gap * gap);
  e->g[0]       = c[ROW] * (c[SOURCE] - c[DECAY] * u[0]);
  if (c[MEMORY] > 0) e->f[1] = c[MEMORY] * (u[0] - u[1]);
}

Cell ModelSmooth(Random *r)
{
  Cell cell = {.name = "relaxation", .equations = Relaxation, .n = Integer(r, 1, 2)};

  cell.c[MASS] = cell.c[ROW] = Constant(1);
  cell.c[RATE]               = Constant(LogUniform(r, 0.5, 20));
  cell.c[TARGET]             = Chance(r, 0.3) ? Constant(Integer(r, 0, 1)) : Sine(r, 1, 0.5);
  if (Chance(r, 0.5)) cell.c[SOURCE] = Sine(r, 0.5, 1);
  if (Chance(r, 0.4)) cell.c[CUBIC] = Constant(LogUniform(r, 0.1, 10));
  if (Chance(r, 0.5)) cell.c[DECAY] = Constant(Uniform(r, 0.2, 3));
  if (cell.n == 2) cell.c[MEMORY] = Constant(Uniform(r, 0.5, 3));
  cell.start[0] = Chance(r, 0.3) ? ProfileValue(&cell.c[TARGET], 0) : Uniform(r, 0.2, 2);
  cell.start[1] = 1;
  return cell;
}

Cell ModelCoefficientJump(Random *r)
{
  Cell cell = ModelSmooth(r);

  cell.c[RATE] = Jump(r, Chance(r, 0.7));
  return cell;
}

Cell ModelCoefficientDrift(Random *r)
{
  Cell cell = ModelSmooth(r);

  cell.c[RATE] = Drift(r, Chance(r, 0.7));
  return cell;
}

Cell ModelMassJump(Random *r)
{
  Cell cell = ModelSmooth(r);

  cell.c[MASS] = Jump(r, Chance(r, 0.5));
  return cell;
}

Cell ModelMassDrift(Random *r)
{
  Cell cell = ModelSmooth(r);

  cell.c[MASS] = Drift(r, Chance(r, 0.5));
  return cell;
}

/* A factor on a whole equation changes nothing but its residual. */
Cell ModelRowScale(Random *r)
{
  Cell       cell      = ModelSmooth(r);
  const bool above_one = Chance(r, 0.5);

  cell.c[ROW]   = Chance(r, 0.5) ? Jump(r, above_one) : Drift(r, above_one);
  cell.implicit = true;
  return cell;
}

/* A damped spring, whose velocity u[0] a penalty holds. */
static void HeldSpring(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = -c[RATE] * (u[0] - c[TARGET]);
  e->g[0] = c[SOURCE] - c[DECAY] * u[0] - c[MEMORY] * u[1];
  e->f[1] = c[MEMORY] * u[0];
}

Cell ModelPenalty(Random *r)
{
  Cell cell = ModelSmooth(r);

  cell.c[RATE] = Jump(r, true);
  if (cell.c[RATE].a < cell.c[RATE].b) cell.c[RATE].a = 0;
  else cell.c[RATE].b = 0;
  cell.c[CUBIC] = Constant(0);
  cell.c[DECAY] = Constant(Uniform(r, 0.5, 5));
  if (Chance(r, 0.5)) cell.c[TARGET] = Constant(cell.start[0]);
  if (cell.n == 2 && Chance(r, 0.6)) {
    cell.name      = "held spring";
    cell.equations = HeldSpring;
    cell.c[MEMORY] = Constant(Uniform(r, 2, 12));
  }
  return cell;
}

static void ExponentialMass(const double c[], const Dual u[], Terms *e)
{
  Relaxation(c, u, e);
  e->mass[0][0] = Exp(c[MASS] * (u[0] - 1));
}

/* A heat capacity with a latent heat at 1. */
static void LatentHeat(const double c[], const Dual u[], Terms *e)
{
  Relaxation(c, u, e);
  e->mass[0][0] = 1 + c[MASS] * Inverse(1 + 200 * (u[0] - 1) * (u[0] - 1));
}

static void CoupledMass(const double c[], const Dual u[], Terms *e)
{
  Relaxation(c, u, e);
  e->mass[0][0] = 1 + c[MASS] * u[1] * u[1];
  e->mass[1][1] = 1 + u[0] * u[0];
  e->mass[0][1] = e->mass[1][0] = u[0] * Inverse(1 + u[0] * u[0]);
}

Cell ModelNonlinearMass(Random *r)
{
  Cell cell = ModelSmooth(r);

  cell.c[MASS] = Constant(LogUniform(r, 1, 60));
  if (cell.n == 2 && Chance(r, 0.5)) {
    cell.name      = "coupled mass";
    cell.equations = CoupledMass;
    cell.implicit  = true;
  } else if (Chance(r, 0.4)) {
    cell.name      = "latent heat";
    cell.equations = LatentHeat;
  } else {
    cell.name      = "exponential mass";
    cell.equations = ExponentialMass;
    if (Chance(r, 0.5)) cell.c[MASS].a *= -1;
  }
  return cell;
}

enum {
  SUPPLY,
  SATURATION,
  THERMAL,
  LOAD,
  SERIES
};

static Dual Diode(const double c[], Dual voltage)
{
  return c[SATURATION] * (Exp(voltage / c[THERMAL]) - 1);
}

static void PeakDetector(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = Diode(c, c[SUPPLY] - u[0]);
  e->g[0] = -c[LOAD] * u[0];
}

static void Clipper(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = Diode(c, -u[0]) - Diode(c, u[0]);
  e->g[0] = c[SERIES] * (c[SUPPLY] - u[0]);
}

/* The node u[1] between the resistor and the diode has no capacitance. */
static void Rectifier(const double c[], const Dual u[], Terms *e)
{
  const Dual current = Diode(c, u[1] - u[0]);

  e->f[0]       = current;
  e->g[0]       = -c[LOAD] * u[0];
  e->mass[1][1] = 0;
  e->f[1]       = c[SERIES] * (c[SUPPLY] - u[1]) - current;
}

Cell ModelDiode(Random *r)
{
  const Cell kinds[] = {{.name = "peak detector", .equations = PeakDetector, .n = 1},
                        {.name = "clipper", .equations = Clipper, .n = 1},
                        {.name = "rectifier", .equations = Rectifier, .n = 2, .implicit = true}};
  Cell       cell    = kinds[Chance(r, 0.5) ? 0 : Integer(r, 1, 2)];

  cell.c[SUPPLY]       = (Profile){PROFILE_SINE, 0, Uniform(r, 1, 10), 0, 0};
  cell.c[SUPPLY].width = Uniform(r, 0.4, 1.5);
  cell.c[SATURATION]   = Constant(LogUniform(r, 1e-12, 1e-2));
  cell.c[THERMAL]      = Constant(Uniform(r, 0.025, 0.06));
  cell.c[LOAD]         = Constant(LogUniform(r, 0.1, 10));
  cell.c[SERIES]       = Constant(LogUniform(r, 10, 1e4));
  return cell;
}

enum {
  FREQUENCY,
  ACTIVATION,
  HEAT,
  COOLING,
  AMBIENT,
  FEED
};

/* A stirred reactor, with the temperature u[0] and the fuel u[1]. */
static void Reactor(const double c[], const Dual u[], Terms *e)
{
  const Dual rate = c[FREQUENCY] * u[1] * Exp(c[ACTIVATION] * (1 - Inverse(u[0])));

  e->f[0] = c[HEAT] * rate;
  e->g[0] = c[COOLING] * (c[AMBIENT] - u[0]);
  e->f[1] = -rate;
  e->g[1] = c[FEED] * (1 - u[1]);
}

Cell ModelArrhenius(Random *r)
{
  Cell cell = {.name = "reactor", .equations = Reactor, .n = 2, .start = {1, 1}};

  cell.c[FREQUENCY]  = Constant(LogUniform(r, 0.1, 10));
  cell.c[ACTIVATION] = Constant(LogUniform(r, 5, 60));
  cell.c[HEAT]       = Constant(LogUniform(r, 0.02, 1));
  cell.c[COOLING]    = Constant(LogUniform(r, 1, 100));
  cell.c[AMBIENT]    = Sine(r, 1.1, Uniform(r, 0, 0.5));
  if (Chance(r, 0.7)) cell.c[FEED] = Constant(LogUniform(r, 0.5, 10));
  return cell;
}

enum {
  INPUT,
  GAIN,
  LEVEL,
  LEAK
};

static Dual Clip(Dual z, double level, int *branch)
{
  *branch = (creal(z) > level) - (creal(z) < -level);
  return *branch ? *branch * level : z;
}

static void SlewLimiter(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = Clip(c[GAIN] * (c[INPUT] - u[0]), 10 * c[LEVEL], &e->branch);
}

static void Backlash(const double c[], const Dual u[], Terms *e)
{
  e->f[0] = c[GAIN] * (c[INPUT] - u[0] - Clip(c[INPUT] - u[0], c[LEVEL], &e->branch));
  e->g[0] = -c[LEAK] * u[0];
}

static void CheckValve(const double c[], const Dual u[], Terms *e)
{
  e->branch = c[INPUT] > creal(u[0]);
  e->f[0]   = e->branch * c[GAIN] * (c[INPUT] - u[0]);
  e->g[0]   = -c[LEAK] * u[0];
}

/* The clock u[1] throws a switch, so that the function jumps with the state. */
static void Relay(const double c[], const Dual u[], Terms *e)
{
  e->branch = creal(u[1]) < c[LEVEL];
  e->f[0]   = (e->branch ? c[GAIN] : 1) * (c[INPUT] - u[0]);
  e->f[1]   = -c[LEAK] * u[1];
}

static void Minmod(const double c[], const Dual u[], Terms *e)
{
  const Dual left = c[INPUT] - u[0], right = u[0] - u[1];

  e->branch        = creal(left) * creal(right) <= 0 ? 0 : 1 + (fabs(creal(left)) < fabs(creal(right)));
  const Dual slope = e->branch == 2 ? left : e->branch * right;

  e->f[0] = 10 * c[LEAK] * (left - slope / 2);
  e->f[1] = 10 * c[LEAK] * (right + slope / 2);
}

Cell ModelSwitch(Random *r)
{
  const Cell kinds[] = {{.name = "slew limiter", .equations = SlewLimiter, .n = 1},
                        {.name = "backlash", .equations = Backlash, .n = 1},
                        {.name = "check valve", .equations = CheckValve, .n = 1},
                        {.name = "relay", .equations = Relay, .n = 2},
                        {.name = "minmod", .equations = Minmod, .n = 2}};
  Cell       cell    = kinds[Integer(r, 0, 4)];

  cell.c[INPUT] = Sine(r, 0.3, 1);
  cell.c[GAIN]  = Constant(LogUniform(r, 10, Chance(r, 0.5) ? 1e4 : 1e12));
  cell.c[LEVEL] = Constant(Uniform(r, 0.2, 0.7));
  cell.c[LEAK]  = Constant(Uniform(r, 0.5, 3));
  cell.start[0] = Uniform(r, -0.5, 1);
  cell.start[1] = 1;
  return cell;
}

static void Robertson(const double c[], const Dual u[], Terms *e)
{
  const Dual first = c[0] * u[0], second = c[1] * u[1] * u[1], third = c[2] * u[1] * u[2];

  e->f[0] = third - first;
  e->f[1] = first - second - third;
  e->f[2] = second;
}

static void RobertsonConserved(const double c[], const Dual u[], Terms *e)
{
  Robertson(c, u, e);
  e->mass[2][2] = 0;
  e->f[2]       = 1 - u[0] - u[1] - u[2];
}

/* Substrate, enzyme, complex and product. */
static void Enzyme(const double c[], const Dual u[], Terms *e)
{
  const Dual binding = c[0] * u[0] * u[1] - c[1] * u[2], release = c[2] * u[2];

  e->f[0] = -binding;
  e->f[1] = release - binding;
  e->f[2] = binding - release;
  e->f[3] = release;
}

Cell ModelKinetics(Random *r)
{
  if (Chance(r, 0.35)) {
    const double enzyme = LogUniform(r, 1e-8, 0.1), michaelis = LogUniform(r, 0.02, 2);
    Cell         cell = {.name = "enzyme", .equations = Enzyme, .n = 4, .start = {1, enzyme}, .size = {1, enzyme, enzyme, 1}};

    cell.c[2] = Constant(Uniform(r, 0.5, 3) / enzyme);
    cell.c[1] = Constant(cell.c[2].a * LogUniform(r, 0.1, 100));
    cell.c[0] = Constant((cell.c[1].a + cell.c[2].a) / michaelis);
    return cell;
  }
  const double span = LogUniform(r, 1, 1e7), rates[] = {0.04, 3e7, 1e4};
  Cell         cell = {.name = "Robertson", .equations = Robertson, .n = 3, .start = {1}, .size = {1, 1e-5, 1}};

  for (int k = 0; k < 3; k++) cell.c[k] = Constant(span * rates[k] * LogUniform(r, 0.5, 2));
  if (Chance(r, 0.3)) {
    cell.name      = "Robertson with conservation";
    cell.equations = RobertsonConserved;
    cell.implicit  = true;
  }
  return cell;
}

static void VanDerPol(const double c[], const Dual u[], Terms *e)
{
  e->mass[0][0] = c[1];
  e->f[0]       = c[0] * (u[0] - u[0] * u[0] * u[0] / 3 - u[1]);
  e->f[1]       = 0;
  e->g[1]       = c[0] * u[0];
}

static void Brusselator(const double c[], const Dual u[], Terms *e)
{
  const Dual conversion = u[0] * u[0] * u[1] - c[1] * u[0];

  e->f[0] = c[0] * conversion;
  e->g[0] = c[0] * (1 - u[0]);
  e->f[1] = -c[0] * conversion;
}

Cell ModelOscillator(Random *r)
{
  Cell cell = {.name = "Brusselator", .equations = Brusselator, .n = 2, .start = {2, Uniform(r, 0.5, 3)}};

  cell.c[0] = Constant(Uniform(r, 2, 12));
  cell.c[1] = Constant(Uniform(r, 1, 4));
  if (Chance(r, 0.5)) {
    cell.name      = "van der Pol";
    cell.equations = VanDerPol;
    cell.c[0].a /= 4;
    cell.c[1] = Constant(LogUniform(r, 1e-5, 1));
  }
  return cell;
}

enum {
  DRIVE,
  STIFFNESS,
  CURVATURE,
  WEIGHT,
  FORCE
};

static void SemiExplicit(const double c[], const Dual u[], Terms *e)
{
  e->f[0]       = c[STIFFNESS] * (u[1] - u[0]);
  e->g[0]       = c[FORCE];
  e->mass[1][1] = 0;
  e->f[1]       = c[WEIGHT] * (c[DRIVE] + u[0] / 2 - u[1] - c[CURVATURE] * u[1] * u[1] * u[1]);
}

/* A capacitor between two nodes gives a singular mass matrix without a zero row. */
static void FloatingCapacitor(const double c[], const Dual u[], Terms *e)
{
  e->mass[0][0] = e->mass[1][1] = 1 / c[STIFFNESS];
  e->mass[0][1] = e->mass[1][0] = -1 / c[STIFFNESS];
  e->f[0]                       = c[DRIVE] - u[0];
  e->f[1]                       = -u[1] - c[CURVATURE] * u[1] * u[1] * u[1];
}

/* The multiplier u[2] keeps two velocities on a moving curve. */
static void Constrained(const double c[], const Dual u[], Terms *e)
{
  e->f[0]       = u[2] - c[STIFFNESS] * u[0];
  e->g[0]       = c[FORCE];
  e->f[1]       = u[2] - u[1];
  e->mass[2][2] = 0;
  e->f[2]       = c[WEIGHT] * (c[DRIVE] - u[0] - u[1] - c[CURVATURE] * u[1] * u[1] * u[1]);
}

/* The start, at zero, is consistent. */
static Cell Dae(Random *r, Cell cell)
{
  cell.implicit     = true;
  cell.c[DRIVE]     = (Profile){PROFILE_SINE, 0, 1, 0, LogUniform(r, 0.35, 3)};
  cell.c[STIFFNESS] = Constant(LogUniform(r, 0.5, Chance(r, 0.7) ? 50 : 1e6));
  cell.c[WEIGHT]    = Constant(Chance(r, 0.6) ? 1 : LogUniform(r, 1e-10, 1e10));
  cell.c[FORCE]     = Sine(r, 0, 2);
  if (Chance(r, 0.6)) cell.c[CURVATURE] = Constant(LogUniform(r, 0.1, 10));
  if (Chance(r, 0.2)) cell.c[WEIGHT] = Drift(r, false);
  return cell;
}

Cell ModelIndex1(Random *r)
{
  const Cell kinds[] = {{.name = "semi-explicit", .equations = SemiExplicit, .n = 2},
                        {.name = "floating capacitor", .equations = FloatingCapacitor, .n = 2}};
  Cell       cell    = Dae(r, kinds[Chance(r, 0.4)]);

  if (Chance(r, 0.2)) cell.start[1] = Uniform(r, -1, 1);
  if (Chance(r, 0.2)) cell.c[DRIVE] = (Profile){PROFILE_JUMP, 0, 1, Uniform(r, 0.1, 0.8), 0};
  return cell;
}

Cell ModelIndex2(Random *r)
{
  Cell cell = Dae(r, (Cell){.name = "constrained", .equations = Constrained, .n = 3, .multiplier = {false, false, true}});

  cell.start[2] = (2 * M_PI / cell.c[DRIVE].width - ProfileValue(&cell.c[FORCE], 0)) / 2;
  return cell;
}

/* A system at rest, or one that moves slowly, is hit by a pulse a little wider than a hundredth of the span. */
Cell ModelPulse(Random *r)
{
  Cell    cell  = ModelSmooth(r);
  Profile pulse = {.shape = PROFILE_BOX + Integer(r, 0, 2)};

  pulse.width    = LogUniform(r, 0.0105, 0.05);
  pulse.start    = Uniform(r, 0.02, 0.93);
  pulse.b        = LogUniform(r, 0.05, 2) / pulse.width;
  cell.c[RATE]   = Constant(LogUniform(r, 0.1, 3));
  cell.c[SOURCE] = pulse;
  if (Chance(r, 0.2)) {
    cell.c[SOURCE] = Constant(0);
    cell.c[DECAY]  = pulse;
  } else if (Chance(r, 0.5)) {
    cell.c[TARGET] = Constant(cell.start[0]);
    cell.c[DECAY]  = Constant(0);
  }
  return cell;
}

/* The target or the source has kinks. Without a mass, the solution has them too. */
Cell ModelKink(Random *r)
{
  Cell    cell = ModelSmooth(r);
  Profile wave = Sine(r, 1, 0.5);

  wave.shape                               = Chance(r, 0.6) ? PROFILE_TRIANGLE : PROFILE_RECTIFIED;
  cell.c[Chance(r, 0.7) ? TARGET : SOURCE] = wave;
  if (Chance(r, 0.4)) cell.c[RATE] = Constant(LogUniform(r, 20, 1e8));
  if (cell.c[RATE].a > 1000) cell.start[0] = ProfileValue(&cell.c[TARGET], 0);
  if (Chance(r, 0.2)) {
    cell.c[MASS] = cell.c[DECAY] = cell.c[SOURCE] = Constant(0);
    cell.c[TARGET]                                = wave;
    cell.start[0]                                 = ProfileValue(&wave, 0);
    cell.implicit                                 = true;
  }
  return cell;
}

/* The second unknown is the integral of a cost. MEMORY is the level from which the cost counts, and ROW its weight. */
static void Cost(const double c[], const Dual u[], Terms *e, int power)
{
  const Dual gap = u[0] - c[TARGET], excess = u[0] - c[MEMORY];

  e->f[0]   = -c[RATE] * gap * (1 + c[CUBIC] * gap * gap);
  e->g[0]   = c[SOURCE] - c[DECAY] * u[0];
  e->branch = creal(excess) > 0;
  e->f[1]   = c[ROW] * (power == 1 ? (2 * e->branch - 1) * excess : e->branch * (power ? excess * excess : 1));
}

static void TimeAbove(const double c[], const Dual u[], Terms *e)
{
  Cost(c, u, e, 0);
}

static void Distance(const double c[], const Dual u[], Terms *e)
{
  Cost(c, u, e, 1);
}

static void SquaredExcess(const double c[], const Dual u[], Terms *e)
{
  Cost(c, u, e, 2);
}

Cell ModelIntegral(Random *r)
{
  const Cell kinds[] = {{.name = "time above a level", .equations = TimeAbove},
                        {.name = "distance from a level", .equations = Distance},
                        {.name = "squared excess", .equations = SquaredExcess}};
  const int  kind    = Integer(r, 0, 2);
  Cell       cell    = ModelSmooth(r);

  cell.name      = kinds[kind].name;
  cell.equations = kinds[kind].equations;
  cell.n         = 2;
  cell.start[1]  = 0;
  cell.c[MEMORY] = Constant(Uniform(r, 0.4, 1.2));
  if (Chance(r, 0.3)) {
    cell.c[ROW]       = (Profile){.shape = PROFILE_BOX + Integer(r, 0, 2)};
    cell.c[ROW].width = LogUniform(r, 0.0105, 0.4);
    cell.c[ROW].start = Uniform(r, 0, 1 - cell.c[ROW].width);
    cell.c[ROW].b     = 1 / cell.c[ROW].width;
    cell.c[MEMORY]    = Constant(-1);
  } else if (Chance(r, 0.3)) cell.c[ROW] = (Profile){PROFILE_SINE, 1, 1, 0, LogUniform(r, 0.04, 0.5)};
  return cell;
}

/* SOURCE is a control of narrow support, which is often zero, as at the start of an optimisation. */
Cell ModelControl(Random *r)
{
  Cell    cell    = ModelSmooth(r);
  Profile control = {.shape = PROFILE_BOX + Integer(r, 0, 2)};

  control.width  = LogUniform(r, 0.0105, 0.4);
  control.start  = Uniform(r, 0, 1 - control.width);
  control.b      = Chance(r, 0.6) ? 0 : Uniform(r, -0.5, 0.5) / control.width;
  cell.c[SOURCE] = control;
  cell.c[RATE]   = Constant(LogUniform(r, 0.3, 4));
  if (Chance(r, 0.3)) cell.c[MASS] = Constant(Uniform(r, 0.5, 2));
  if (cell.n == 2 && Chance(r, 0.4)) {
    cell.name      = "held spring";
    cell.equations = HeldSpring;
  }
  return cell;
}
