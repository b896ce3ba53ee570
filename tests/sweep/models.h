/* Each function draws a cell of one kind. Apart from pulses, no feature in time is shorter than a fiftieth of the span. */
#pragma once
#include "cell.h"

/* The coefficients of ModelSmooth() and of the models that build on it. */
enum {
  MASS,
  RATE,
  TARGET,
  SOURCE,
  CUBIC,
  ROW,
  DECAY,
  MEMORY
};

static inline Profile Constant(double a)
{
  return (Profile){.shape = PROFILE_CONSTANT, .a = a};
}

typedef Cell Model(Random *random);

Model ModelSmooth, ModelCoefficientJump, ModelCoefficientDrift, ModelMassJump, ModelMassDrift, ModelRowScale, ModelPenalty;
Model ModelNonlinearMass, ModelDiode, ModelArrhenius, ModelSwitch, ModelKinetics, ModelOscillator, ModelIndex1, ModelIndex2;
Model ModelPulse, ModelKink, ModelIntegral, ModelControl;
