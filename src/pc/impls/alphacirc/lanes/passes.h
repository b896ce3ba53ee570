/* The passes over lane vectors, for a file that defines Real, the WIDTH of a vector register in those, the REGISTERS of a row, which
   values of the pencil go with them, and SWAPPED(), which exchanges the real and the imaginary parts. */
#pragma once

#include "pc/impls/alphacirc/lanes/lanes.h"

typedef Real Register __attribute__((vector_size(WIDTH * sizeof(Real)), aligned(sizeof(Real)), may_alias));
typedef __typeof__((Register){0} > 0) Bits;

/* A complex number for each lane, laid out for TIMES() */
typedef struct {
  Register re[REGISTERS], im[REGISTERS];
} Factor;

#define TIMES(a, q, x) ((a).re[q] * (x) + (a).im[q] * SWAPPED(x))
#define PARTS          ((size_t)REGISTERS * WIDTH)

KERNEL void Spread(const Complex a[], Factor *factor)
{
  for (size_t k = 0; k < PARTS; k++) {
    factor->re[k / WIDTH][k % WIDTH] = (Real)creal(a[k / 2]);
    factor->im[k / WIDTH][k % WIDTH] = (Real)(k % 2 ? cimag(a[k / 2]) : -cimag(a[k / 2]));
  }
}

KERNEL void Store(const Register sum[], PetscReal to[])
{
  for (size_t k = 0; k < PARTS; k++) to[k] = sum[k / WIDTH][k % WIDTH];
}

SIMD_KERNEL static void Gather(PetscInt rows, PetscReal factor, const PetscReal scale[], PetscReal *const planes[], void *vector)
{
  const PetscReal *from[PARTS];
  Real            *y = (Real *)vector;

  for (size_t k = 0; k < PARTS; k++) from[k] = planes[k];
#pragma GCC ivdep
  for (size_t i = 0; i < (size_t)rows; i++)
    for (size_t k = 0; k < PARTS; k++) y[i * PARTS + k] = (Real)(factor * scale[i] * from[k][i * REALS_PER_SCALAR]);
}

SIMD_KERNEL static void Scatter(PetscInt rows, PetscReal factor, const PetscReal scale[], const void *vector, PetscReal *const planes[])
{
  PetscReal  *to[PARTS];
  const Real *x = (const Real *)vector;

  for (size_t k = 0; k < PARTS; k++) to[k] = planes[k];
#pragma GCC ivdep
  for (size_t i = 0; i < (size_t)rows; i++)
    for (size_t k = 0; k < PARTS; k++) to[k][i * REALS_PER_SCALAR] = factor * scale[i] * x[i * PARTS + k];
}

/* Row i of the product with the pencil */
KERNEL void MultiplyRow(PetscBool lumped, const Pencil *p, const Factor *shift, const Register x[], size_t i, Register product[])
{
  Register     stiff[REGISTERS] = {{0}}, heavy[REGISTERS] = {{0}};
  const size_t end = p->start[i + 1];

  for (size_t k = p->start[i]; k < end; k++) {
    const Register *row = x + (size_t)p->column[k] * REGISTERS;

    for (int q = 0; q < REGISTERS; q++) stiff[q] += p->STIFFNESS[k] * row[q];
    for (int q = 0; q < REGISTERS && !lumped; q++) heavy[q] += p->MASS[k] * row[q];
  }
  for (int q = 0; q < REGISTERS; q++) {
    if (lumped) heavy[q] = p->MASS[i] * x[i * REGISTERS + q];
    product[q] = stiff[q] + TIMES(*shift, q, heavy[q]);
  }
}

KERNEL void MultiplyRows(PetscBool lumped, const LaneSystem *system, const Register x[], Register y[], const Register u[], Sums *sums)
{
  const Pencil p                   = *system->pencil; /* a copy, which the stores cannot alias */
  Register     straight[REGISTERS] = {{0}}, crossed[REGISTERS] = {{0}}, square[REGISTERS] = {{0}}, product[REGISTERS];
  Factor       shift;

  Spread(system->shift, &shift);
  for (size_t i = 0; i < (size_t)p.rows; i++) {
    MultiplyRow(lumped, &p, &shift, x, i, product);
    for (int q = 0; q < REGISTERS; q++) {
      const Register other = u[i * REGISTERS + q];

      y[i * REGISTERS + q] = product[q];
      straight[q] += other * product[q];
      crossed[q] += other * SWAPPED(product[q]);
      square[q] += product[q] * product[q];
    }
  }
  Store(straight, sums->straight);
  Store(crossed, sums->crossed);
  Store(square, sums->square);
}

SIMD_KERNEL static void Multiply(const LaneSystem *system, const void *x, void *y, const void *u, Sums *sums)
{
  if (system->pencil->lumped) MultiplyRows(PETSC_TRUE, system, x, y, u, sums);
  else MultiplyRows(PETSC_FALSE, system, x, y, u, sums);
}

/* with is 0 for no u, 1 if that is y, and else 2. Squares order as their bits do, and integers compare faster. */
KERNEL void SubtractRows(int with, const LaneSystem *system, const Complex a[], const Register x[], Register y[], const Register u[],
                         Sums *sums)
{
  const PetscReal *weight              = system->weight;
  Register         straight[REGISTERS] = {{0}}, crossed[REGISTERS] = {{0}}, square[REGISTERS] = {{0}}, largest[REGISTERS] = {{0}};
  Factor           factor;

  Spread(a, &factor);
  for (size_t i = 0, rows = system->pencil->rows; i < rows; i++)
    for (int q = 0; q < REGISTERS; q++) {
      const Register rest = y[i * REGISTERS + q] - TIMES(factor, q, x[i * REGISTERS + q]), size = rest * rest;
      const Register weighted = size * (Real)(weight[i] * weight[i]), other = *(with == 2 ? &u[i * REGISTERS + q] : &rest);
      const Bits     larger = (Bits)weighted > (Bits)largest[q];

      y[i * REGISTERS + q] = rest;
      if (with == 2) straight[q] += other * rest;
      if (with) crossed[q] += other * SWAPPED(rest);
      square[q] += size;
      largest[q] = (Register)((larger & (Bits)weighted) | (~larger & (Bits)largest[q]));
    }
  Store(with == 1 ? square : straight, sums->straight);
  Store(crossed, sums->crossed);
  Store(square, sums->square);
  Store(largest, sums->largest);
}

SIMD_KERNEL static void Subtract(const LaneSystem *system, const Complex a[], const void *x, void *y, const void *u, Sums *sums)
{
  if (!u) SubtractRows(0, system, a, x, y, u, sums);
  else if (u == y) SubtractRows(1, system, a, x, y, u, sums);
  else SubtractRows(2, system, a, x, y, u, sums);
}

SIMD_KERNEL static void Advance(const LaneSystem *system, const Complex a[], const Complex b[], const void *z, void *p, void *x)
{
  Factor step, kept;

  Spread(a, &step);
  Spread(b, &kept);
  for (size_t i = 0, end = (size_t)system->pencil->rows * REGISTERS; i < end; i += REGISTERS)
    for (int q = 0; q < REGISTERS; q++) {
      const Register direction = ((Register *)p)[i + q];

      ((Register *)x)[i + q] += TIMES(step, q, direction);
      ((Register *)p)[i + q] = ((const Register *)z)[i + q] + TIMES(kept, q, direction);
    }
}

SIMD_KERNEL static void Combine(const LaneSystem *system, const Complex a[], void *y, const Complex b[], const void *u, const Complex c[],
                                const void *v)
{
  Factor f[3];

  Spread(a, &f[0]);
  Spread(b, &f[1]);
  Spread(c, &f[2]);
  for (size_t i = 0, end = (size_t)system->pencil->rows * REGISTERS; i < end; i += REGISTERS)
    for (int q = 0; q < REGISTERS; q++) {
      const Register old = ((Register *)y)[i + q], first = ((const Register *)u)[i + q], second = ((const Register *)v)[i + q];

      ((Register *)y)[i + q] = TIMES(f[0], q, old) + TIMES(f[1], q, first) + TIMES(f[2], q, second);
    }
}

#define PASSES                                                                                                                             \
  {                                                                                                                                        \
    PARTS / 2, PARTS * sizeof(Real), Gather, Scatter, Multiply, Subtract, Advance, Combine                                                 \
  }
