#define WIDE
#include "pc/impls/alphacirc/lanes/kernels.h"

const Passes WidePasses = PASSES;
