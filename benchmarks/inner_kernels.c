static const char help[] =
    "Prints the bytes a second that each hot kernel moves, and what y += a x moves on as much data. -ldu adds the direct solve.\n";

#include "block.h"
#include "pc/impls/alphacirc/blocks/batched/cycle.h"
#include "pc/impls/alphacirc/blocks/batched/passes.h"

#define REPETITIONS 20
#define NODES       8

/* held is what the kernel works on, and moved counts twice what it both reads and writes. */
static PetscErrorCode Print(const char name[], double held, double moved, double seconds)
{
  const PetscInt n = (PetscInt)(held / 2 / sizeof(PetscScalar));
  PetscScalar   *x;
  double         plain;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(2 * (size_t)n, &x));
  PetscCall(PetscArrayzero(x, 2 * (size_t)n));
  TIME(plain, REPETITIONS, PlanesAdd(n, 1, x, 2, x + n, x));
  PetscCall(PetscFree(x));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "KERNEL %s: %.3e %.3e %.3e\n", name, held, moved / seconds, 1.5 * held / plain));
  PetscFunctionReturn(0);
}

static PetscErrorCode TimeLanes(const Mat terms[2])
{
  const Complex a[MAX_LANES] = {1e-9, 1e-9, 1e-9, 1e-9};
  Cycle         cycle        = {0};
  Pencil        p;
  Sums          sums;
  Row          *x;
  float        *weight;
  double        seconds;

  PetscFunctionBeginUser;
  PetscCall(PencilCreate(terms[TERM_MASS], terms[TERM_STIFFNESS], &p));
  PencilRound(&p);
  PetscCall(CycleSetFinest(&cycle, &p, &p, NULL));
  PetscCall(PetscCalloc2(3 * (size_t)p.rows + 64, &x, p.rows, &weight));
  Row             *first = (Row *)Aligned((PetscReal *)x), *second = first + p.rows + 18, *third = second + p.rows + 18;
  const LaneSystem s      = {.pencil = &p, .folded = &p, .weight = weight, .shift = {SHIFT, SHIFT, SHIFT, SHIFT}};
  const double     vector = (double)p.rows * sizeof(Row), matrix = 8.0 * (double)(p.start[p.rows] + p.rows);

  for (PetscInt i = 0; i < p.rows; i++) first[i] = second[i] = third[i] = (Row){1, 2, 3, 4, 5, 6, 7, 8};
  TIME(seconds, REPETITIONS, LanesMultiply(&s, first, second, first, &sums));
  PetscCall(Print("product with four blocks", 2 * vector + matrix, 2 * vector + matrix, seconds));
  TIME(seconds, REPETITIONS, LanesSubtract(&s, a, first, second, second, &sums));
  PetscCall(Print("residual update and norms", 2 * vector, 3 * vector, seconds));
  TIME(seconds, REPETITIONS, LanesAdvance(&s, a, a, first, second, third));
  PetscCall(Print("solution and direction update", 3 * vector, 5 * vector, seconds));
  CycleSetShifts(&cycle, s.shift, PETSC_TRUE);
  TIME(seconds, REPETITIONS, PetscCall(CycleApply(&cycle, first, second)));
  PetscCall(Print("solve with incomplete factors", 3 * vector + matrix, 6 * vector + 2 * matrix, seconds));
  PetscCall(PetscFree2(x, weight));
  PetscCall(CycleDestroy(&cycle));
  PetscCall(PencilDestroy(&p));
  PetscFunctionReturn(0);
}

static PetscErrorCode TimeTransform(PetscInt n)
{
  const PetscReal matrix[NODES * NODES] = {1};
  const double    bytes                 = 2.0 * NODES * (double)n * sizeof(PetscScalar);
  PetscScalar    *storage, *planes[2 * NODES];
  double          seconds;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(2 * (size_t)NODES * n, &storage));
  PetscCall(PetscArrayzero(storage, 2 * (size_t)NODES * n));
  for (int k = 0; k < 2 * NODES; k++) planes[k] = PLANE(storage, k, n);
  TIME(seconds, REPETITIONS, PlanesMultiply(n, NODES, NODES, matrix, (const PetscScalar *const *)planes, planes + NODES));
  PetscCall(Print("transform across 8 nodes", bytes, bytes, seconds));
  PetscCall(PetscFree(storage));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  double    seconds[3] = {0}, bytes = 0;
  PetscBool direct;
  PetscInt  n;
  Mat       terms[2] = {NULL, NULL};
  Csr       csr[2];

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(CreateTerms(terms, csr));
  PetscCall(MatGetSize(terms[0], &n, NULL));
  PetscCall(TimeLanes(terms));
  PetscCall(TimeTransform(n));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ldu", &direct));
  if (direct) PetscCall(TimeLDU(terms, csr, seconds, &bytes));
  if (direct) PetscCall(Print("triangular solves", bytes / 2, bytes, seconds[2]));
  PetscCall(MatsReplace(2, NULL, terms));
  PetscCall(PetscFinalize());
  return 0;
}
