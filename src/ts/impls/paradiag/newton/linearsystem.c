/* Solves a linear system with the true Jacobian of a window: by the KSP's corrections, and by Newton-Krylov steps where those are slow. */
#include "sys/planes.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/linearimpl.h"

/* A sensitivity may be read in the units of each unknown or as a plain number, so every norm is taken both ways. Residuals and solutions
   are scaled to the quantity that passes from step to step, each row by its own terms in its own stage. */
typedef struct {
  PetscReal residual[2];   /* bounds the error, if the system says so */
  PetscReal damped[2];     /* of the residual over the row's stiffness too, which leaves no more than round-off in any row */
  PetscReal correction[2]; /* the last one */
  PetscReal solution[2];   /* so far */
} Norms;

typedef struct {
  const LinearSystem *system;
  PetscInt            n, mine; /* rows of a plane, and this rank's stages in use */
  PetscBool           dual;    /* the system is transposed */
  PetscReal          *weights; /* planes: one for the block solves, its inverse for the Krylov method, and six for the norms */
  Vec                *vectors; /* the right-hand side, the solution, the residual, the correction, and one to spoil */
} Solve;

/* For each of the norms of a stage, the weights in the units; the plain ones follow. */
SIMD_KERNEL static void SetStageWeights(const Solve *s, PetscInt plane, PetscReal weights[restrict])
{
  const PetscInt   n     = s->n;
  const PetscReal *units = s->system->units, *mass = PLANE(s->system->mass, plane, n), *whole = PLANE(s->system->whole, plane, n);

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal unit = s->dual ? units[i] : 1 / units[i], scale = s->dual ? mass[i] : 1,
                    plain[] = {scale / mass[i], scale / whole[i], scale};

    for (PetscInt j = 0; j < 3; j++) {
      PLANE(weights, 2 * j, n)[i]     = plain[j] * unit;
      PLANE(weights, 2 * j + 1, n)[i] = plain[j];
    }
  }
}

static PetscErrorCode Measure(LinearSolver c, const Solve *s, Norms *norms)
{
  PetscReal         *weights = PLANE(s->weights, 2, s->n), *all[] = {norms->residual, norms->damped, norms->correction, norms->solution};
  const PetscScalar *v[4];

  PetscFunctionBegin;
  *norms = (Norms){0};
  for (int j = 1; j < 4; j++) PetscCall(VecGetArrayRead(s->vectors[j], &v[j]));
  const PetscScalar *const of[] = {v[2], v[2], v[3], v[1]};

  for (PetscInt k = 0; k < s->mine; k++) {
    if (!k || !s->system->constant) SetStageWeights(s, k, weights);
    for (int j = 0; j < 8; j++) {
      const PetscReal largest = PlaneWeightedMax(s->n, PLANE(of[j / 2], k, s->n), PLANE(weights, j < 6 ? j : j - 2, s->n));

      all[j / 2][j % 2] = PetscMax(all[j / 2][j % 2], largest);
    }
  }
  for (int j = 1; j < 4; j++) PetscCall(VecRestoreArrayRead(s->vectors[j], &v[j]));
  PetscCall(ReduceInPlace(c->comm, norms, sizeof(*norms) / sizeof(PetscReal), MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Relative(const PetscReal norms[2], const PetscReal size[2])
{
  return norms[1] > 0 ? PetscMax(norms[0] / size[0], norms[1] / size[1]) : 0;
}

static PetscErrorCode GetWeights(void *solve, PetscReal weights[])
{
  return PetscArraycpy(weights, ((Solve *)solve)->weights, ((Solve *)solve)->n);
}

/* They are those of the first stage, since all time ranks must have the same. The plane after them gets their inverses. */
static PetscErrorCode SetWeights(LinearSolver c, Solve *s, const PetscReal size[2])
{
  const LinearSystem *system = s->system;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n && s->mine; i++)
    s->weights[i] =
        s->dual ? PetscMax(system->units[i] * (size[1] / size[0]), 1) : PetscMax(size[1] / size[0] / system->units[i], 1) / system->mass[i];
  PetscCall(Broadcast(c->layout.grid.time, s->weights, s->n, MPIU_REAL, TimeLayoutOwner(&c->layout, 0)));
  for (PetscInt i = 0; i < s->n; i++) s->weights[s->n + i] = 1 / s->weights[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solution is never measured against more than its right-hand side, since one that has blown up would excuse any residual. */
static PetscErrorCode Iterate(LinearSolver c, Solve *s, PetscReal size[2], PetscBool *solved)
{
  const LinearSystem *system    = s->system;
  const PetscReal     least[]   = {size[0], size[1]};
  const PetscReal     tolerance = system->tolerance, allowed = tolerance / (PetscReal)system->stages.active;
  Vec                 b = s->vectors[0], x = s->vectors[1], r = s->vectors[2], correction = s->vectors[3], spoilt = s->vectors[4];
  const NewtonSystem  krylov = {.stages = s->mine, .unknowns = s->weights, .rows = s->weights + s->n, .offset = r};
  PetscReal           change = INFINITY, gain = system->constant ? 0 : LOOSEST_RTOL;
  PetscInt            steps = 0; /* 1 + the Newton-Krylov steps, once they have taken over */
  Norms               first, now;

  PetscFunctionBegin;
  PetscCall(VecCopy(b, r));
  PetscCall(Measure(c, s, &first));
  if (least[1] == 0) PetscCall(PetscArraycpy(size, first.residual, 2));
  PetscReal residual = Relative(first.residual, size);
  PetscBool done     = (PetscBool)(residual < INFINITY);

  *solved = (PetscBool)(residual <= (system->bounded ? allowed : 0) ||
                        first.residual[1] < 1 / (PETSC_MAX_REAL * PETSC_MACHINE_EPSILON * tolerance));
  if (*solved || !done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SetWeights(c, s, first.residual));
  PetscCall(LinearSolverBegin(c, first.residual[1], first.residual[1], c->controlled, (Outlook){0, system->remaining}));
  LinearSolverSetNorm(c, GetWeights, s, system->bounded, 0);
  for (PetscInt sweep = 1; sweep <= MAX_LINEAR_ITS && !*solved; sweep++) {
    const PetscReal before = change, wanted = PetscMin(PetscMax(allowed / residual, gain) / 3, LOOSEST_RTOL);

    PetscCall(VecCopy(r, spoilt));
    PetscCall(LinearSolverSolve(c, steps ? &krylov : NULL, steps ? 0 : wanted, spoilt, correction, &done));
    if (!done) break;
    PetscCall(VecAXPY(x, 1, correction));
    PetscCall(MatMult(c->matrix, x, r));
    PetscCall(VecAYPX(r, -1, b));
    PetscCall(Measure(c, s, &now));
    if (!(now.solution[1] < INFINITY)) break;
    for (int k = 0; k < 2; k++) size[k] = PetscMax(least[k], s->dual ? first.residual[k] : PetscMin(first.residual[k], now.solution[k]));
    if (!system->constant) gain = Relative(now.residual, size) / residual;
    residual             = Relative(now.residual, size);
    change               = Relative(now.correction, size);
    const PetscReal rate = change / before;
    /* A frozen Jacobian that is far too stiff makes every correction small, so the residual must bear them out */
    const PetscBool fast    = (PetscBool)(rate < CLOSING_IN);
    const PetscBool settled = (PetscBool)(sweep > 1 && (change <= tolerance || (sweep > 2 && fast && 3 * change * rate <= tolerance)) &&
                                          Relative(now.damped, size) <= PetscMax(tolerance, TIGHTEST_RTOL * LINEAR_NOISE));
    /* Nothing improves on a residual that is the round-off of its rows, however far a DAE of higher index amplifies that */
    const PetscBool exhausted = (PetscBool)(!fast && Relative(now.damped, size) <= 100 * PETSC_MACHINE_EPSILON);

    *solved = (PetscBool)((system->bounded && residual <= allowed) || settled || exhausted);
    if (*solved || (fast && !steps)) continue;
    if (!steps) PetscCall(PetscInfo(c->parent, "Corrections of a linear system shrink by only %g: taking Krylov steps\n", (double)rate));
    if (++steps <= 2 || fast) continue;
    *solved = (PetscBool)(PetscMax(change, Relative(now.damped, size)) <= LINEAR_NOISE);
    if (*solved) PetscCall(PetscInfo(c->parent, "Corrections of a linear system stall at %g: taken for round-off\n", (double)change));
    if (rate >= 1) break;
  }
  if (!*solved)
    PetscCall(PetscInfo(c->parent, "A linear system is not solved: residual %g, correction %g\n", (double)residual, (double)change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverSolveSystem(LinearSolver c, const LinearSystem *system, PetscScalar r[], PetscScalar x[], PetscReal size[2],
                                       PetscBool *solved)
{
  const Box            box   = c->layout.mine;
  const AlphaCircHints hints = c->hints;
  Solve s = {system,         box.rows, PetscClipInterval(system->stages.active * c->layout.nodes - box.firstplane, 0, box.planes),
             hints.reversed, NULL,     NULL};
  Vec   model;

  PetscFunctionBegin;
  PetscCall(VecCreateMPI(c->comm, box.planes * s.n, PETSC_DETERMINE, &model));
  PetscCall(VecDuplicateVecs(model, 5, &s.vectors));
  PetscCall(VecDestroy(&model));
  PetscCall(PetscMalloc1(8 * (size_t)s.n + 1, &s.weights));
  PetscCall(VecCopyFromPlane(r, s.vectors[0]));
  for (int j = 1; j < 4; j += 2) PetscCall(VecZeroEntries(s.vectors[j]));
  PetscCall(MatCollocationSetStageTerms(c->matrix, &system->stages));
  const PetscErrorCode ierr = Iterate(c, &s, size, solved);

  /* Neither the matrix nor the PC may keep an address of this call, even after an error */
  c->hints = hints;
  PassHints(c, hints.reduction);
  PetscCall(MatCollocationSetStageTerms(c->matrix, NULL));
  PetscCall(VecCopyToPlane(s.vectors[1], x));
  PetscCall(VecCopyToPlane(s.vectors[2], r));
  PetscCall(VecDestroyVecs(5, &s.vectors));
  PetscCall(PetscFree(s.weights));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}
