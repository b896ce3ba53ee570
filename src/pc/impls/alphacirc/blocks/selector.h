/* Chooses the method that solves the blocks. It iterates cheaply until that has cost what a better method's set-up would have, and gives
   way where a method fails. Its state is the same on all ranks. */
#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"
#include "pc/impls/alphacirc/blocks/costs.h"

typedef struct {
  PC           owner;        /* for PetscInfo(); NULL until the selector has started */
  BlockRequest request;      /* constant from then on */
  BlockPlan    plan;         /* the present choice */
  char         reason[160];  /* for that choice */
  unsigned     allowed;      /* the request's methods, less those that have been ruled out */
  BlockMethod  next;         /* what to try if the present application runs out of iterations */
  BlockSizes   sizes;        /* for the cost model */
  PetscBool    aligned;      /* every method must stay on the application's communicator */
  PetscBool    nearnull;     /* iterative methods must, because K has a near null space */
  PetscReal    applications; /* so far */
  PetscReal    served;       /* applications since factors were last due */
  PetscReal    h;            /* the step for which they were due */
  PetscReal    saved;        /* what factors would have saved over the iterations so far */
  PetscReal    spent;        /* what an application by iterations has cost at that step, or would have at least */
  PetscReal    budget;       /* the iterations that each solve of the present application may take */
  PetscReal    ilupace;      /* iterations a digit that ILU has last needed at least; 0 if it has not been tried */
  PetscReal    caution;      /* multiplies that before a return to iterations, and doubles with each */
} Selector;

/* Makes the request and the first plan. Batched solves start unasked only if iterable says that the caller corrects their errors. */
PetscErrorCode SelectorStart(Selector *s, PC owner, BlockSources sources, const AllAtOnce *system, PetscBool iterable);

/* Before the blocks of a new step size, or of new terms, are set up. They should serve for reuses applications; 0 if that is unknown. */
PetscErrorCode SelectorNewMatrix(Selector *s, PetscReal h, PetscBool newterms, PetscReal reuses);

/* After the back end has taken new terms, in so many groups. Says whether it should go on to set the blocks up. */
BlockStatus SelectorLearn(Selector *s, const BlockFacts *facts, const TimeLayout *layout, PetscInt groups);

/* The iterations that each batched solve of the next application may take. The last two arguments are those of AlphaCircHints. */
PetscReal SelectorBudget(Selector *s, const BlockFacts *facts, PetscReal rtol, PetscReal reuses, PetscReal remaining);

/* After an application whose batched solves have taken so many iterations on average */
void SelectorCharge(Selector *s, PetscReal iterations);

/* Moves on after a status that is not BLOCKS_READY. If no method is left, gives the cause and a remedy, and otherwise NULL. */
PetscErrorCode SelectorRecover(Selector *s, BlockStatus status, const char **trouble);

/* What the blocks of a new matrix cost, in applications */
PetscReal SelectorSetUpCost(const Selector *s);
