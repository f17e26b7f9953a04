// Where a mesh is too coarse.
#ifndef KERMACK_CONTROL_INDIRECT_ACCURACY_H
#define KERMACK_CONTROL_INDIRECT_ACCURACY_H

#include "control/indirect/passes.h"

// Each raises `pieces`, which has an entry for each step, where its part of the path needs a finer
// mesh. `strictness` is 1 at first, and larger if the check has refused a result.
void km_mark_states(const km_passes *passes, double strictness, size_t *pieces);

// `curved` says, by knot and control, whether the Hamiltonian is strictly convex there. Elsewhere a
// control is followed closely only where it meets a bound, as a singular arc has no sharp optimum.
// NULL says that it is everywhere.
void km_mark_controls(const km_path *path, const bool *curved, size_t *pieces);

// The largest size that a control has on the path.
double km_control_size(const km_path *path, size_t control);

#endif
