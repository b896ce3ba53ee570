#include "pc/impls/alphacirc/alphacircimpl.h"

PetscErrorCode AlphaCircViewSummary(PC pc, PetscViewer viewer)
{
  PC_AlphaCirc     *ac     = (PC_AlphaCirc *)pc->data;
  const Spectrum   *first  = &ac->circulants[0].spectrum;
  const BlockCounts counts = ac->state.blocks;
  char              solver[128];

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  alpha schedule: %s\n", PCAlphaCircSchedules[ac->settings.schedule]));
  if (ac->movedto > 0)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  alpha moved from %g to %g, away from a defective value\n", (double)ac->movedfrom,
                                     (double)ac->movedto));
  if (first->nmodes && ac->solver.data) {
    PetscCall(ac->solver.ops->describe(&ac->solver, solver, sizeof(solver)));
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "  steps=%" PetscInt_FMT ", nodes=%" PetscInt_FMT ", blocks=%" PetscInt_FMT ", groups=%d, transform=%s\n",
        ac->system.layout.steps, ac->system.layout.nodes, first->nshifts, ac->groups.count, ac->transform.name));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  rows of a block=%" PetscInt_FMT ", last alpha=%g, condition number across the nodes=%.3g\n",
                                     ac->system.size, (double)ac->state.alpha, (double)first->condition));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  block solver: %s\n", solver));
    PetscCall(PetscViewerASCIIPrintf(viewer, "    chosen because %s\n", ac->selector.reason));
    PetscCall(PetscViewerASCIIPrintf(viewer, "    block type: %s%s\n", ac->solver.ops->name, ac->settings.blocktype ? "" : " (auto)"));
  }
  if (!ac->state.applications) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of block solves=%" PetscInt64_FMT "\n", counts.solves));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of block setups=%" PetscInt64_FMT "\n", counts.setups));
  if (counts.iterations)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of block iterations=%" PetscInt64_FMT "\n", counts.iterations));
  if (counts.failures)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of failed block solves=%" PetscInt64_FMT "\n", counts.failures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCView_AlphaCirc(PC pc, PetscViewer viewer)
{
  PC_AlphaCirc *ac = (PC_AlphaCirc *)pc->data;
  Circulant    *c  = &ac->circulants[0];
  PetscViewer   group;
  PetscBool     ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AlphaCircViewSummary(pc, viewer));
  if (!c->ready || c->failed || !ac->solver.ops->view) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  solver of the first block:\n"));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (ac->groups.count == 1) PetscCall(ac->solver.ops->view(&ac->solver, &c->blocks[0], viewer));
  else {
    PetscCall(PetscViewerGetSubViewer(viewer, ac->groups.comm, &group));
    if (!ac->groups.index) PetscCall(ac->solver.ops->view(&ac->solver, &c->blocks[0], group));
    PetscCall(PetscViewerRestoreSubViewer(viewer, ac->groups.comm, &group));
  }
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
