/* Chooses a fill-reducing ordering by counting the fill of each candidate. */
#include "pc/impls/alphacirc/blocks/ldu/ldu.h"

static PetscErrorCode BuildGraph(PetscInt n, PetscInt nterms, const Csr terms[], Elimination *e)
{
  PetscInt *fill, used = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n + 1, &e->start));
  PetscCall(PetscCalloc1(n + 1, &fill));
  for (PetscInt t = 0; t < nterms; t++)
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt k = terms[t].start[i]; k < terms[t].start[i + 1]; k++) {
        e->start[i + 1]++;
        e->start[terms[t].column[k] + 1]++;
      }
  for (PetscInt i = 0; i < n; i++) e->start[i + 1] += e->start[i] + 1;
  PetscCall(PetscMalloc1(e->start[n], &e->adjacent));
  for (PetscInt i = 0; i < n; i++) e->adjacent[e->start[i] + fill[i]++] = i;
  for (PetscInt t = 0; t < nterms; t++)
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt k = terms[t].start[i]; k < terms[t].start[i + 1]; k++) {
        const PetscInt j = terms[t].column[k];

        e->adjacent[e->start[i] + fill[i]++] = j;
        e->adjacent[e->start[j] + fill[j]++] = i;
      }
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(PetscSortRemoveDupsInt(&fill[i], e->adjacent + e->start[i]));
    PetscCall(PetscArraymove(e->adjacent + used, e->adjacent + e->start[i], fill[i]));
    e->start[i] = used;
    used += fill[i];
  }
  e->start[n] = used;
  PetscCall(PetscFree(fill));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Row i of the factor is the union of the paths in the elimination tree from its entries up to i. Gives up beyond maxflops. */
static PetscReal CountFill(PetscInt n, const Elimination *e, const PetscInt order[], PetscReal maxflops, PetscInt parent[],
                           PetscInt count[], PetscInt position[], PetscInt visited[])
{
  PetscInt64 flops = 0;

  for (PetscInt i = 0; i < n; i++) position[order[i]] = i;
  for (PetscInt i = 0; i < n; i++) {
    parent[i]  = n;
    count[i]   = 1;
    visited[i] = i;
    for (PetscInt k = e->start[order[i]]; k < e->start[order[i] + 1]; k++)
      for (PetscInt j = position[e->adjacent[k]]; j < i && visited[j] != i; j = parent[j]) {
        visited[j] = i;
        flops += 2 * (PetscInt64)count[j]++;
        if (parent[j] == n) parent[j] = i;
      }
    if ((PetscReal)flops > maxflops) return INFINITY;
  }
  return (PetscReal)flops;
}

/* Renumbers so that every subtree is contiguous, which changes no fill but brings the columns of a supernode together. */
static void Postorder(PetscInt n, const PetscInt order[], const PetscInt parent[], const PetscInt count[], Elimination *e, PetscInt label[],
                      PetscInt end[])
{
  for (PetscInt i = 0; i <= n; i++) label[i] = 1;
  for (PetscInt i = 0; i < n; i++) label[parent[i]] += label[i];
  end[n] = label[n] = n;
  for (PetscInt i = n - 1; i >= 0; i--) {
    const PetscInt subtree = label[i];

    end[i] = label[i] = end[parent[i]] - 1;
    end[parent[i]] -= subtree;
    e->order[label[i]]  = order[i];
    e->parent[label[i]] = label[parent[i]];
    e->count[label[i]]  = count[i];
  }
}

PetscErrorCode EliminationCreate(PetscInt n, PetscInt nterms, const Csr terms[], PetscReal maxflops, Elimination *e)
{
  const MatOrderingType candidates[] = {MATORDERINGND, MATORDERINGAMD, MATORDERINGMETISND};
  PetscInt             *parent, *count, *work[2];
  PetscScalar          *values;
  PetscFunctionList     available;
  Mat                   graph;

  PetscFunctionBegin;
  *e = (Elimination){.flops = INFINITY};
  PetscCall(BuildGraph(n, nterms, terms, e));
  PetscCall(PetscMalloc3(n, &e->order, n, &e->parent, n, &e->count));
  PetscCall(PetscCalloc5(n, &parent, n, &count, n + 1, &work[0], n + 1, &work[1], e->start[n], &values));
  PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, n, n, e->start, e->adjacent, values, &graph));
  PetscCall(MatGetOrderingList(&available));
  for (size_t c = 0; c < PETSC_STATIC_ARRAY_LENGTH(candidates); c++) {
    PetscErrorCode (*known)(void) = NULL;
    const PetscInt *order;
    PetscReal       flops;
    IS              rows, columns;

    PetscCall(PetscFunctionListFind(available, candidates[c], &known));
    /* METIS coarsens the graph again and again, which pays only for a factor that costs more than that */
    if (!known || (c == 2 && FLOP_COST * e->flops < COARSENING_COST * (PetscReal)e->start[n])) continue;
    PetscCall(MatGetOrdering(graph, candidates[c], &rows, &columns));
    PetscCall(ISGetIndices(rows, &order));
    flops = CountFill(n, e, order, PetscMin(maxflops, e->flops), parent, count, work[0], work[1]);
    if (flops < e->flops) {
      e->flops = flops;
      e->name  = candidates[c];
      Postorder(n, order, parent, count, e, work[0], work[1]);
    }
    PetscCall(ISRestoreIndices(rows, &order));
    PetscCall(ISDestroy(&rows));
    PetscCall(ISDestroy(&columns));
  }
  PetscCall(MatDestroy(&graph));
  PetscCall(PetscFree5(parent, count, work[0], work[1], values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EliminationDestroy(Elimination *e)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(e->order, e->parent, e->count));
  PetscCall(PetscFree(e->start));
  PetscCall(PetscFree(e->adjacent));
  PetscFunctionReturn(PETSC_SUCCESS);
}
