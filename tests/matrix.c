static const char help[] = "Checks the matrix of MatCreateParaDiag(), its copies, and PCALPHACIRC on it at sizes beyond a dense solve.\n";

#include "cases.h"

#define ALPHA 0.1

typedef struct {
  PetscInt n, nodes, steps;
  Mat      K, A;
  Vec      x, b; /* b = A x as A was created */
} System;

static PetscErrorCode CreateMatrix(const System *s, PetscReal h, Mat *A)
{
  return MatCreateParaDiag(NULL, s->K, h, s->nodes, s->steps, A);
}

static PetscErrorCode SystemCreate(System *s)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  *s = (System){.n = 9, .nodes = 2, .steps = 4};
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &s->n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-nodes", &s->nodes, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &s->steps, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, s->n, s->n, 1, NULL, 0, NULL, &s->K));
  PetscCall(MatGetOwnershipRange(s->K, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(MatSetValue(s->K, i, i, (PetscReal)(1 + i % 7), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(s->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(s->K, MAT_FINAL_ASSEMBLY));
  PetscCall(CreateMatrix(s, 0.1, &s->A));
  PetscCall(MatCreateVecs(s->A, &s->x, &s->b));
  PetscCall(VecSetRandom(s->x, NULL));
  PetscCall(MatMult(s->A, s->x, s->b));
  PetscFunctionReturn(0);
}

/* Overwrites y. */
static PetscErrorCode PrintError(Vec y, Vec expected)
{
  PetscReal error, size;

  PetscFunctionBeginUser;
  PetscCall(VecAXPY(y, -1, expected));
  PetscCall(VecNorm(y, NORM_2, &error));
  PetscCall(VecNorm(expected, NORM_2, &size));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e\n", (double)(error / size)));
  PetscFunctionReturn(0);
}

/* Solves with A, or applies its preconditioner once, to b; the result must be x. */
static PetscErrorCode Solve(const System *s, Mat A, KSPType type)
{
  KSP ksp;
  PC  pc;
  Vec y;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(s->x, &y));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, type));
  PetscCall(KSPSetTolerances(ksp, 1e-13, 0, PETSC_DEFAULT, 12));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCALPHACIRC));
  PetscCall(PCAlphaCircSetAlpha(pc, 1, (PetscReal[]){ALPHA}));
  PetscCall(KSPSolve(ksp, s->b, y));
  PetscCall(PrintError(y, s->x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(0);
}

/* The circulant is A with alpha times its lower block in the top right corner. */
static PetscErrorCode Circulant(System *s)
{
  IS *rows;
  Mat below;
  Vec last, first;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(s->steps, &rows));
  PetscCall(MatNestGetISs(s->A, rows, NULL));
  PetscCall(MatNestGetSubMat(s->A, 1, 0, &below));
  PetscCall(VecGetSubVector(s->x, rows[s->steps - 1], &last));
  PetscCall(VecDuplicate(last, &first));
  PetscCall(MatMult(below, last, first));
  PetscCall(VecRestoreSubVector(s->x, rows[s->steps - 1], &last));
  PetscCall(VecISAXPY(s->b, rows[0], ALPHA, first));
  PetscCall(VecDestroy(&first));
  PetscCall(PetscFree(rows));
  PetscCall(Solve(s, s->A, KSPPREONLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode OutliveDuplicate(System *s)
{
  Mat copy;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(s->A, MAT_COPY_VALUES, &copy));
  PetscCall(MatDestroy(&copy));
  PetscCall(Solve(s, s->A, KSPGMRES));
  PetscFunctionReturn(0);
}

/* The copy keeps its values, whatever becomes of the original and of K. */
static PetscErrorCode SolveWithCopy(System *s, Mat *copy)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&s->A));
  PetscCall(MatScale(s->K, 2));
  PetscCall(Solve(s, *copy, KSPGMRES));
  PetscCall(MatDestroy(copy));
  PetscFunctionReturn(0);
}

static PetscErrorCode OutliveOriginal(System *s)
{
  Mat copy, second;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(s->A, MAT_COPY_VALUES, &copy));
  PetscCall(MatConvert(copy, MATSAME, MAT_INITIAL_MATRIX, &second));
  PetscCall(MatDestroy(&copy));
  PetscCall(SolveWithCopy(s, &second));
  PetscFunctionReturn(0);
}

static PetscErrorCode Copy(System *s)
{
  Mat copy;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-copy_steps", &s->steps, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-copy_nodes", &s->nodes, NULL));
  PetscCall(CreateMatrix(s, 0.7, &copy));
  PetscCall(MatCopy(s->A, copy, SAME_NONZERO_PATTERN));
  PetscCall(SolveWithCopy(s, &copy));
  PetscFunctionReturn(0);
}

static PetscErrorCode DuplicateBlock(System *s)
{
  Mat block, copy;
  Vec x, y, expected;

  PetscFunctionBeginUser;
  PetscCall(MatNestGetSubMat(s->A, 0, 0, &block));
  PetscCall(MatCreateVecs(block, &x, &y));
  PetscCall(VecDuplicate(y, &expected));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(block, x, expected));
  PetscCall(MatDuplicate(block, MAT_COPY_VALUES, &copy));
  PetscCall(MatDestroy(&s->A));
  PetscCall(MatMult(copy, x, y));
  PetscCall(PrintError(y, expected));
  PetscCall(MatDestroy(&copy));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&expected));
  PetscFunctionReturn(0);
}

/* This and the next two must end in an error. */
static PetscErrorCode DuplicateEmpty(System *s)
{
  Mat copy;

  return MatDuplicate(s->A, MAT_DO_NOT_COPY_VALUES, &copy);
}

static PetscErrorCode Scale(System *s)
{
  return MatScale(s->A, 2);
}

static PetscErrorCode Shift(System *s)
{
  return MatShift(s->A, 2);
}

static PetscErrorCode Run(void)
{
  const char *const names[] = {"circulant", "outlive_duplicate", "outlive_original", "copy", "block", "empty", "scale", "shift"};
  PetscErrorCode (*const scenarios[])(System *) = {Circulant,      OutliveDuplicate, OutliveOriginal, Copy,
                                                   DuplicateBlock, DuplicateEmpty,   Scale,           Shift};
  PetscInt scenario                             = 0;
  System   s;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-scenario", names, PETSC_STATIC_ARRAY_LENGTH(names), &scenario, NULL));
  PetscCall(SystemCreate(&s));
  PetscCall(scenarios[scenario](&s));
  PetscCall(MatDestroy(&s.K));
  PetscCall(MatDestroy(&s.A));
  PetscCall(VecDestroy(&s.x));
  PetscCall(VecDestroy(&s.b));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
