/* The arithmetic of inner iterations, whose vectors are scaled to about one: no traps, and no slow subnormal numbers. */
#pragma once

#include <fenv.h>
#if defined(__SSE2__)
  #include <xmmintrin.h>
#endif

typedef fenv_t FloatMode;

static inline void FloatModeBegin(FloatMode *outer)
{
  (void)feholdexcept(outer);
#if defined(__SSE2__)
  _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
#endif
}

static inline void FloatModeEnd(const FloatMode *outer)
{
  (void)fesetenv(outer);
}
