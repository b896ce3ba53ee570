#include "pc/impls/alphacirc/lanes/kernels.h"

const Passes NarrowPasses = PASSES;
