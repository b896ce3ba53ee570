#include "draw.h"
#include <string.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof(*(array))))

const Family Families[] = {
    {.name = "coefficient-jump", .kind = "acceptance", .runs = 320, .model = ModelCoefficientJump},
    {.name = "coefficient-drift", .kind = "acceptance", .runs = 320, .model = ModelCoefficientDrift},
    {.name = "mass-jump", .kind = "acceptance", .runs = 320, .model = ModelMassJump},
    {.name = "mass-drift", .kind = "acceptance", .runs = 320, .model = ModelMassDrift},
    {.name = "row-scale", .kind = "acceptance", .runs = 240, .model = ModelRowScale},
    {.name = "penalty", .kind = "acceptance", .runs = 320, .model = ModelPenalty},
    {.name = "nonlinear-mass", .kind = "acceptance", .runs = 280, .model = ModelNonlinearMass},
    {.name = "diode", .kind = "acceptance", .runs = 320, .model = ModelDiode},
    {.name = "arrhenius", .kind = "acceptance", .runs = 240, .model = ModelArrhenius},
    {.name = "switch", .kind = "acceptance", .runs = 320, .model = ModelSwitch},
    {.name = "kinetics", .kind = "acceptance", .runs = 240, .model = ModelKinetics},
    {.name = "oscillator", .kind = "acceptance", .runs = 120, .model = ModelOscillator},
    {.name = "index-1", .kind = "acceptance", .runs = 280, .model = ModelIndex1},
    {.name = "index-2", .kind = "acceptance", .runs = 240, .model = ModelIndex2},
    {.name = "phases", .kind = "acceptance", .runs = 200, .task = TASK_PHASES},
    {.name = "units", .kind = "acceptance", .runs = 320, .twist = TWIST_UNITS},
    {.name = "noise", .kind = "acceptance", .runs = 240, .twist = TWIST_NOISE},
    {.name = "jacobian", .kind = "acceptance", .runs = 320, .twist = TWIST_JACOBIAN},
    {.name = "imex", .kind = "acceptance", .runs = 160, .twist = TWIST_IMEX},
    {.name = "line", .kind = "acceptance", .runs = 80, .twist = TWIST_LINE},
    {.name = "grid", .kind = "acceptance", .runs = 30, .twist = TWIST_GRID},
    {.name = "manufactured", .kind = "acceptance", .runs = 20, .twist = TWIST_MANUFACTURED},
    {.name = "interrupt", .kind = "recovery", .runs = 300, .task = TASK_INTERRUPT},
    {.name = "lasting-error", .kind = "recovery", .runs = 150, .task = TASK_ERROR},
    {.name = "crossings", .kind = "events", .runs = 250, .task = TASK_EVENTS, .scene = SCENE_OSCILLATOR},
    {.name = "grazing", .kind = "events", .runs = 250, .task = TASK_EVENTS, .scene = SCENE_OSCILLATOR, .twist = TWIST_GRAZING},
    {.name = "clock", .kind = "events", .runs = 150, .task = TASK_EVENTS, .scene = SCENE_CLOCK},
    {.name = "ball", .kind = "events", .runs = 200, .task = TASK_EVENTS, .scene = SCENE_BALL},
    {.name = "thermostat", .kind = "events", .runs = 150, .task = TASK_EVENTS, .scene = SCENE_THERMOSTAT},
    {.name = "pulse", .kind = "pulses", .runs = 1000, .model = ModelPulse},
    {.name = "kink", .kind = "kinks", .runs = 200, .task = TASK_INTERPOLATE, .model = ModelKink},
    {.name = "output-times", .kind = "outputs", .runs = 200, .task = TASK_OUTPUTS},
    {.name = "touch", .kind = "bounds", .runs = 200, .task = TASK_BOUND},
    {.name = "line-touch", .kind = "bounds", .runs = 30, .task = TASK_BOUND, .twist = TWIST_LINE},
    {.name = "integral", .kind = "integrals", .runs = 1000, .task = TASK_INTEGRAL, .model = ModelIntegral},
    {.name = "adjoint", .kind = "gradients", .runs = 600, .task = TASK_ADJOINT, .model = ModelControl},
    {.name = "tangent", .kind = "gradients", .runs = 400, .task = TASK_TANGENT, .model = ModelControl},
    {.name = "grid-adjoint", .kind = "gradients", .runs = 10, .task = TASK_ADJOINT, .model = ModelControl, .twist = TWIST_GRID},
    {.name = "grid-tangent", .kind = "gradients", .runs = 4, .task = TASK_TANGENT, .model = ModelControl, .twist = TWIST_GRID},
    {0},
};

static bool IsLarge(const Family *family)
{
  return family->twist == TWIST_GRID || family->twist == TWIST_MANUFACTURED;
}

static bool HasGradient(const Family *family)
{
  return family->task == TASK_ADJOINT || family->task == TASK_TANGENT;
}

/* Noise and errors go on mild models, so that a failure has one cause. A manufactured solution needs dissipative ones. */
static Model *DrawModel(Random *r, const Family *family)
{
  Model *const mild[]        = {ModelSmooth, ModelSmooth, ModelIndex1, ModelOscillator};
  Model *const jumping[]     = {ModelCoefficientJump, ModelMassJump, ModelPenalty};
  Model *const dissipative[] = {ModelCoefficientJump, ModelCoefficientDrift, ModelMassJump, ModelMassDrift, ModelPenalty};
  Model *const diffusing[]   = {ModelNonlinearMass, ModelDiode, ModelArrhenius, ModelSwitch, ModelIndex1};
  Model *const others[]      = {ModelSmooth, ModelKinetics, ModelOscillator, ModelIndex2};

  if (family->model) return family->model;
  if (family->task == TASK_PHASES) return jumping[Integer(r, 0, COUNT(jumping) - 1)];
  if (family->twist == TWIST_NOISE || family->task != TASK_SOLVE) return mild[Integer(r, 0, COUNT(mild) - 1)];
  if (family->twist == TWIST_MANUFACTURED || Chance(r, family->twist >= TWIST_LINE ? 0.6 : 0.3))
    return dissipative[Integer(r, 0, COUNT(dissipative) - 1)];
  if (family->twist >= TWIST_LINE || Chance(r, 0.55)) return diffusing[Integer(r, 0, COUNT(diffusing) - 1)];
  return others[Integer(r, 0, COUNT(others) - 1)];
}

/* Every side is a multiple of the number of classes, and a cell's class is the sum of its coordinates modulo that number. */
static void DrawGrid(Random *r, Model *model, Draw *d)
{
  const int sides[2][2][3] = {{{48, 42, 1}, {12, 12, 18}}, {{36, 30, 1}, {12, 6, 18}}};
  Ring     *ring           = &d->ring;

  while (d->family->twist == TWIST_MANUFACTURED && ring->cell[0].n > 1) ring->cell[0] = model(r);
  ring->classes = Chance(r, 0.7) ? 2 : 3;
  for (int k = 1; k < ring->classes; k++) {
    do ring->cell[k] = model(r);
    while (ring->cell[k].equations != ring->cell[0].equations || ring->cell[k].n != ring->cell[0].n);
  }
  d->dimensions = IsLarge(d->family) ? Integer(r, 2, 3) : 1;
  if (IsLarge(d->family)) memcpy(d->side, sides[ring->cell[0].n - 1][d->dimensions - 2], sizeof(d->side));
  else d->side[0] = 6 * Integer(r, 10, 30);
  d->cells        = d->side[0] * d->side[1] * d->side[2];
  d->diffusion    = LogUniform(r, 0.1, 1000);
  ring->diffusion = d->dimensions * d->diffusion;
}

static void DrawStepping(Random *r, Draw *d)
{
  const Family *family    = d->family;
  const int     windows[] = {1, 2, 3, 4, 5, 8, 8, 12, 16, 24, 32};
  const double  tolerance = LogUniform(r, IsLarge(family) || family->task == TASK_BOUND ? 1e-7 : 1e-9, 1e-3), mix = Uniform(r, 0, 1);
  const bool    may_fix = (family->task == TASK_SOLVE && family->model != ModelPulse) || family->task >= TASK_ADJOINT;

  d->tolerance   = (Tolerance){mix < 0.1 ? 0 : tolerance, {tolerance * (mix < 0.65 ? 1 : LogUniform(r, 1e-5, 1))}};
  d->window      = Chance(r, 0.35) ? 0 : windows[Integer(r, 0, IsLarge(family) ? 6 : COUNT(windows) - 1)];
  d->nodes       = Chance(r, 0.6) ? 0 : Integer(r, tolerance > 1e-5 ? 2 : 3, 8);
  d->first_step  = LogUniform(r, family->task == TASK_EVENTS ? 1e-4 : 1e-6, 0.1);
  d->dsp         = Chance(r, 0.15);
  d->interpolate = Chance(r, 0.2) && family->task == TASK_SOLVE;
  d->patient     = Chance(r, 0.7);
  d->monitored   = Chance(r, 0.5) && !HasGradient(family) && family->task != TASK_EVENTS && family->task != TASK_INTEGRAL;
  if (!may_fix || Chance(r, 0.8)) return;
  d->steps       = Integer(r, 8, IsLarge(family) ? 24 : 64);
  d->first_step  = 1.0 / d->steps;
  d->nodes       = Chance(r, 0.5) ? 3 : Integer(r, family->twist == TWIST_MANUFACTURED ? 2 : 1, 6);
  d->window_rtol = Chance(r, 0.6) ? 0 : LogUniform(r, 1e-9, 1e-5);
  d->interpolate = d->dsp = false;
  d->tolerance.rtol       = fmax(d->window_rtol, 1e-9);
  d->tolerance.atol[0]    = d->tolerance.rtol / 1000;
}

static void DrawProgram(Random *r, Draw *d)
{
  const Family *family = d->family;
  const Cell   *cell   = d->ring.cell;

  d->form = cell->implicit || Chance(r, 0.55) ? FORM_IMPLICIT : FORM_RHS;
  if (family->twist == TWIST_IMEX || (Chance(r, 0.1) && !HasGradient(family) && family->task != TASK_INTEGRAL)) d->form = FORM_IMEX;
  d->span        = Chance(r, 0.6) || family->task == TASK_EVENTS ? 1 : LogUniform(r, 0.01, 1000);
  d->vector_atol = Chance(r, cell->multiplier[2] || cell->size[1] > 0 ? 0.6 : 0.1);
  for (int i = MAX_UNKNOWNS - 1; i >= 0; i--) {
    d->unit[i] = d->row[i] = 1;
    d->tolerance.atol[i]   = d->tolerance.atol[0] * CellSize(cell, i);
  }
  if (HasGradient(family) && Chance(r, 0.3)) d->unit[0] = d->unit[1] = LogUniform(r, 1e-8, 1e8);
  if (family->twist == TWIST_UNITS) {
    for (int i = 0; i < cell->n; i++) {
      d->unit[i] = LogUniform(r, 1e-12, 1e12);
      d->row[i]  = LogUniform(r, 1e-12, 1e12);
    }
    d->span        = LogUniform(r, 1e-9, 1e9);
    d->vector_atol = true;
  }
  if (!d->tolerance.rtol && cell->size[1] > 0) d->vector_atol = true;
  if (family->twist == TWIST_NOISE) d->noise = fmin(d->tolerance.atol[0], 1e-5) * LogUniform(r, 1e-4, 0.1);
  if (family->twist == TWIST_JACOBIAN) d->jacobian = Integer(r, JACOBIAN_SCALED, JACOBIAN_MISSING);
  if (family->twist == TWIST_IMEX && Chance(r, 0.4)) d->jacobian = JACOBIAN_MISSING;
  if (d->jacobian == JACOBIAN_COLORED && d->form == FORM_IMEX) d->form = FORM_IMPLICIT;
  d->jacobian_factor = LogUniform(r, 0.3, 10);
  d->faulty          = Chance(r, 0.4) ? CALLBACK_FUNCTION : Integer(r, CALLBACK_JACOBIAN, CALLBACK_POST_STEP);
  d->fault_at        = Uniform(r, 0, 0.95);
  d->resume          = Chance(r, 0.5);
  d->restarts        = Chance(r, 0.6);
  if (family->task >= TASK_INTERRUPT && d->faulty == CALLBACK_MONITOR) d->monitored = true;
}

static void DrawOutputs(Random *r, Draw *d)
{
  const bool equal = Chance(r, 0.6);

  d->intervals = (int)LogUniform(r, 2, MAX_OUTPUTS);
  for (int k = 1; k <= d->intervals; k++) d->outputs[k] = equal ? k : d->outputs[k - 1] + LogUniform(r, 0.01, 1);
  for (int k = 1; k <= d->intervals; k++) d->outputs[k] /= d->outputs[d->intervals];
}

/* The cost is the mean of the cells' last unknowns at the end. Its gradient comes from central differences of fourth order. */
static bool Differentiate(Draw *d)
{
  const double step = 1e-3, weights[] = {1, -8, 0, 8, -1};
  const int    n = d->ring.cell[0].n;

  for (int p = 0; p < PARAMETERS; p++) {
    d->gradient[p] = 0;
    for (int k = 0; k < COUNT(weights); k++) {
      Ring   ring = d->ring;
      Cell  *cell = ring.cell;
      double u[MAX_RING];

      if (!weights[k]) continue;
      if (p == 0) cell->c[SOURCE].b += (k - 2) * step / cell->c[SOURCE].width;
      else *(p == 1 ? &cell->c[RATE].a : &cell->start[0]) += (k - 2) * step;
      if (!ReferenceEnd(&ring, d->steps, d->nodes, u)) return false;
      for (int j = 1; j <= ring.classes; j++) d->gradient[p] += weights[k] * u[j * n - 1] / (12 * step * ring.classes);
    }
  }
  return true;
}

/* Returns whether the draw is fair. */
static bool Attempt(Random *r, Draw *d)
{
  const Family *family = d->family;
  Model        *model  = DrawModel(r, family);

  DrawStepping(r, d);
  const double tolerance = d->tolerance.rtol + d->tolerance.atol[0];

  if (family->task == TASK_EVENTS) SceneDraw(r, family->scene, family->twist == TWIST_GRAZING, tolerance, &d->scene, d->ring.cell);
  else if (family->task == TASK_BOUND) d->bound = TouchDraw(r, tolerance, d->ring.cell);
  else d->ring.cell[0] = model(r);
  if (family->twist == TWIST_LINE && family->task == TASK_BOUND) {
    d->dimensions = 1;
    d->cells = d->side[0] = Integer(r, 4, 40);
  } else if (family->twist == TWIST_LINE || IsLarge(family)) DrawGrid(r, model, d);
  d->dmda = d->dimensions == 1 && Chance(r, 0.6);
  if (family->task == TASK_OUTPUTS) DrawOutputs(r, d);
  DrawProgram(r, d);
  if (family->task == TASK_EVENTS || family->task == TASK_BOUND || family->twist == TWIST_MANUFACTURED) return true;
  return ReferenceCompute(&d->reference, &d->ring, d->tolerance, d->steps, d->nodes) && (!HasGradient(family) || Differentiate(d));
}

void DrawCreate(const Family *family, int seed, Draw *d)
{
  Random random = {Scramble(seed)};

  for (const char *letter = family->name; *letter; letter++) random.state = Scramble(random.state + *letter);
  for (int redrawn = 0;; redrawn++) {
    *d = (Draw){.family = family, .redrawn = redrawn, .ring.classes = 1, .side = {1, 1, 1}, .cells = 1};
    if (Attempt(&random, d)) return;
    DrawDestroy(d);
  }
}

void DrawUseOneNode(Draw *d)
{
  Reference euler = {0};

  if (!d->steps) return;
  d->nodes = 1;
  if (d->family->twist != TWIST_MANUFACTURED && ReferenceCompute(&euler, &d->ring, d->tolerance, d->steps, 1) &&
      (!HasGradient(d->family) || Differentiate(d))) {
    ReferenceFree(&d->reference);
    d->reference = euler;
    return;
  }
  ReferenceFree(&euler);
  for (int i = 0; i < MAX_UNKNOWNS; i++) d->tolerance.atol[i] = d->reference.tolerance.atol[i] = INFINITY;
}

void DrawDestroy(Draw *d)
{
  ReferenceFree(&d->reference);
}

/* Equal steps get polynomials, which collocation with two nodes or more reproduces exactly. */
Shapes DrawShapes(const Draw *d, double t)
{
  if (d->steps) return (Shapes){{1 - 2 * t, t * t}, {-2, 2 * t}};
  return (Shapes){{sin(7 * t), cos(3 * t)}, {7 * cos(7 * t), -3 * sin(3 * t)}};
}

void DrawView(const Draw *d, FILE *file)
{
  const char *const forms[] = {"implicit", "right-hand side", "IMEX"}, *const callbacks[] = {"function", "Jacobian", "monitor", "pre-step",
                                                                                             "post-step"};
  const char *const jacobians[] = {"exact", "scaled", "diagonal", "frozen", "coloured", "matrix-free", "missing"};
  const Task        task        = d->family->task;

  fprintf(file, "%s: %s form, %s Jacobian, span %g, noise %g%s\n", d->ring.cell[0].name, forms[d->form], jacobians[d->jacobian], d->span,
          d->noise, d->monitored ? ", monitored" : "");
  if (d->dimensions)
    fprintf(file, "  grid %d x %d x %d, diffusion %g%s\n", d->side[0], d->side[1], d->side[2], d->diffusion, d->dmda ? ", on a DMDA" : "");
  for (int i = 0; i < d->ring.cell[0].n; i++)
    fprintf(file, "  u[%d]: unit %g, row factor %g, judged by rtol %g and atol %g\n", i, d->unit[i], d->row[i], d->tolerance.rtol,
            d->tolerance.atol[i]);
  for (const Cell *cell = d->ring.cell; cell < d->ring.cell + d->ring.classes; cell++) {
    fprintf(file, "  start");
    for (int i = 0; i < cell->n; i++) fprintf(file, " %g", cell->start[i]);
    for (int k = 0; k < MAX_COEFFICIENTS; k++) {
      const Profile *p = &cell->c[k];

      if (p->shape) fprintf(file, ", c[%d] %s(a %g, b %g, start %g, width %g)", k, ProfileShapes[p->shape], p->a, p->b, p->start, p->width);
      else if (p->a) fprintf(file, ", c[%d] %g", k, p->a);
    }
    fprintf(file, "\n");
  }
  fprintf(file, "  first step %g of the span%s\n", d->first_step, d->vector_atol && !d->steps ? ", a vector of absolute tolerances" : "");
  if (d->patient && !d->steps) fprintf(file, "  unlimited rejections and failed solves\n");
  if (task == TASK_OUTPUTS) fprintf(file, "  %d output times\n", d->intervals);
  if (task == TASK_BOUND) fprintf(file, "  upper bound %.10g\n", d->bound);
  if (task >= TASK_INTERRUPT)
    fprintf(file, "  the %s fails at %g%s\n", callbacks[d->faulty], d->fault_at,
            task == TASK_ERROR ? ""
            : d->resume        ? ", and the solve resumes"
                               : ", and the solve starts again");
  for (const Event *e = d->scene.events; e < d->scene.events + d->scene.count; e++)
    fprintf(file, "  event %d is due at %.10g\n", e->indicator, e->t);
}
