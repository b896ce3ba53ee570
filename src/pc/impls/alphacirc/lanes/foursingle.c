#include "pc/impls/alphacirc/lanes/lanes.h"

typedef float Real;

#define WIDTH      8
#define REGISTERS  1
#define STIFFNESS  shortstiffness
#define MASS       shortmass
#define SWAPPED(x) ((Register){(x)[1], (x)[0], (x)[3], (x)[2], (x)[5], (x)[4], (x)[7], (x)[6]})

#include "pc/impls/alphacirc/lanes/passes.h"

const LanePasses FourSingleLanes = PASSES;
