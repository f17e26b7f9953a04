// Expressions that the stepper derives from a model's reactions.
#ifndef KERMACK_SPACE_REACTION_H
#define KERMACK_SPACE_REACTION_H

#include "space/medium.h"

// The states after an Euler step of length `step`.
km_nodes km_reaction_explicit(const km_medium *medium, km_node step);

// The same for the linearly implicit step, u + (1 - step J)⁻¹ step f. Empty if the elimination
// would be too large.
km_nodes km_reaction_implicit(const km_medium *medium, const km_sparse *jacobian, km_node step);

// Two estimates from the Jacobian: the fastest rate of decay, and of growth.
enum { KM_PACE_DECAY, KM_PACE_GROWTH, KM_PACES };
km_nodes km_reaction_paces(const km_medium *medium, const km_sparse *jacobian);

// A number that changes whenever one of the roots' jumps, or kinks too, takes another branch. Those
// that depend on time alone or position alone are left out. KM_ZERO if there is none.
km_node km_branch_signature(const km_medium *medium, km_nodes roots, bool with_kinks);

#endif
