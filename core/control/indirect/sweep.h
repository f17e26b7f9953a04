// The forward-backward sweep, with its mesh refined as it goes.
#ifndef KERMACK_CONTROL_INDIRECT_SWEEP_H
#define KERMACK_CONTROL_INDIRECT_SWEEP_H

#include "control/indirect/descent.h"

size_t km_first_steps(const km_control_problem *problem);

// Gives the path of `passes` a mesh that suits the guess, and makes both passes.
km_status km_sweep_begin(km_passes *passes, km_hamiltonian *hamiltonian, const km_guess *guess);

// Optimises and refines in turn until the mesh suits the states, and the controls too if asked.
km_status km_sweep_converge(km_descent *descent, double strictness, bool follow_controls,
                            size_t *refinements);

#endif
