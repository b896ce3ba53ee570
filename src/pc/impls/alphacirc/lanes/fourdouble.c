#include "pc/impls/alphacirc/lanes/lanes.h"

typedef PetscReal Real;

#define WIDTH      4
#define REGISTERS  2
#define STIFFNESS  stiffness
#define MASS       mass
#define SWAPPED(x) ((Register){(x)[1], (x)[0], (x)[3], (x)[2]})

#include "pc/impls/alphacirc/lanes/passes.h"

const LanePasses FourDoubleLanes = PASSES;
