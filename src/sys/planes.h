/* Kernels on planes. A plane is this rank's part of one spatial vector; an all-at-once vector is a stack of planes. */
#pragma once

#include "sys/compat.h"

/* The transforms in time have real coefficients, so they treat a complex entry as two reals. */
#define REALS_PER_SCALAR (PetscDefined(USE_COMPLEX) ? 2 : 1)

/* Compiles a kernel for AVX2 with FMA as well, chosen when the library is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
  #define SIMD_KERNEL __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
  #define SIMD_KERNEL
#endif

/* Inlining lets each caller fix some arguments, and use its own instruction set. */
#define KERNEL static inline __attribute__((always_inline))

typedef PetscReal Quad __attribute__((vector_size(4 * sizeof(PetscReal)), aligned(sizeof(PetscReal)), may_alias));

#define PLANE(stack, index, n) ((stack) + (size_t)(index) * (size_t)(n))

/* Within a factor of 1.5 of the modulus, without its square root */
static inline PetscReal Magnitude(PetscScalar x)
{
  return PetscDefined(USE_COMPLEX) ? PetscAbsReal(PetscRealPart(x)) + PetscAbsReal(PetscImaginaryPart(x)) : PetscAbsReal(PetscRealPart(x));
}

/* out = a x + b y */
void PlanesAdd(PetscInt n, PetscReal a, const PetscScalar x[], PetscReal b, const PetscScalar y[], PetscScalar out[]);

/* out = sum of weight[j] in[j]; out may be one of the inputs */
void PlanesCombine(PetscInt n, PetscInt count, const PetscReal weight[], const PetscScalar *const in[], PetscScalar out[]);

/* out[i] = sum of matrix[i][j] in[j], for a row-major matrix; no output may be an input */
void PlanesMultiply(PetscInt n, PetscInt outputs, PetscInt inputs, const PetscReal matrix[], const PetscScalar *const in[],
                    PetscScalar *const out[]);

/* The largest magnitude, or infinity if an entry is not finite */
PetscReal PlaneMax(PetscInt n, const PetscScalar x[]);

/* PlaneMax() of x times the weights */
PetscReal PlaneWeightedMax(PetscInt n, const PetscScalar x[], const PetscReal weight[]);

/* With e = scale |x|, the maxima of e, of e times the weights, and of what exceeds the floor times the weights */
void PlaneFlooredMax(PetscInt n, const PetscScalar x[], const PetscReal scale[], const PetscReal floor[], const PetscReal weight[],
                     PetscReal max[3]);

/* x -= dx; gives PlaneMax() of the new x and of dx */
void PlaneSubtract(PetscInt n, PetscScalar x[], const PetscScalar dx[], PetscReal *xmax, PetscReal *dxmax);

/* out = x / y, for positive numbers; gives the largest. */
PetscReal PlaneDivide(PetscInt n, const PetscReal x[], const PetscReal y[], PetscReal out[]);

/* Shows a plane as a Vec of a given kind, without a copy where that kind allows it. */
typedef struct {
  Vec          vec;
  PetscScalar *plane;
  PetscBool    copies, writable;
} PlaneVec;

PetscErrorCode PlaneVecCreate(Vec model, PlaneVec *view);
PetscErrorCode PlaneVecCreateForMat(Mat model, PlaneVec *view);
PetscErrorCode PlaneVecRead(PlaneVec *view, const PetscScalar plane[]);
PetscErrorCode PlaneVecWrite(PlaneVec *view, PetscScalar plane[]);
PetscErrorCode PlaneVecRelease(PlaneVec *view);
PetscErrorCode PlaneVecDestroy(PlaneVec *view);

/* y = A x or the transposed product, through two views of A's kind */
PetscErrorCode PlaneMatMultOrTranspose(Mat A, PetscBool transpose, PlaneVec views[2], const PetscScalar x[], PetscScalar y[]);

static inline PetscErrorCode PlaneMatMult(Mat A, PlaneVec views[2], const PetscScalar x[], PetscScalar y[])
{
  return PlaneMatMultOrTranspose(A, PETSC_FALSE, views, x, y);
}

PetscErrorCode VecCopyFromPlane(const PetscScalar plane[], Vec vec);
PetscErrorCode VecCopyToPlane(Vec vec, PetscScalar plane[]);
