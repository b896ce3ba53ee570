/* Groups the unknowns of a spatial system into fields, whose members have like units and share their round-off. */
#pragma once

#include "sys/compat.h"

typedef struct FieldsData *Fields;

#define ANY_KIND (-1) /* may join a field of any kind */
#define NO_KIND  (-2) /* stays alone */

/* Unknowns of one kind share a field if a row of the AIJ matrix K has coefficients of like size for them. Without K each kind, of which
   there are then no more than unknowns, is one field. Collective. */
PetscErrorCode FieldsCreate(PetscLayout layout, const PetscInt kind[], Mat K, Fields *fields);
PetscErrorCode FieldsDestroy(Fields *fields);

/* Replaces each of this rank's values, which must not be negative, by the largest of its field. Collective. */
PetscErrorCode FieldsSpread(Fields fields, PetscReal values[]);
