/* Seeded random numbers, by SplitMix64. C leaves the order of arguments and initialisers open, so no statement draws twice. */
#pragma once
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct {
  uint64_t state;
} Random;

static inline uint64_t Scramble(uint64_t z)
{
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
  return z ^ (z >> 31);
}

static inline double Uniform(Random *random, double low, double high)
{
  random->state += 0x9e3779b97f4a7c15U;
  return low + (high - low) * (double)(Scramble(random->state) >> 11) * 0x1p-53;
}

static inline double LogUniform(Random *random, double low, double high)
{
  return exp(Uniform(random, log(low), log(high)));
}

static inline bool Chance(Random *random, double probability)
{
  return Uniform(random, 0, 1) < probability;
}

/* An integer from low to high, both included. */
static inline int Integer(Random *random, int low, int high)
{
  return low + (int)Uniform(random, 0, high - low + 1);
}
