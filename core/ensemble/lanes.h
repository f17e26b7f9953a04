// Integrates a block of members at once, one in each vector lane, on steps that suit them all.
// Only the common case is done here: what is left over goes to km_solve.
#ifndef KERMACK_ENSEMBLE_LANES_H
#define KERMACK_ENSEMBLE_LANES_H

#include "ensemble/block.h"

typedef struct km_lane_plan km_lane_plan; // immutable
typedef struct km_lanes km_lanes;         // one thread's workspace

// Leaves `made` NULL for a scenario that lanes cannot do rightly, or would not do faster.
km_status km_lane_plan_new(km_context *ctx, const km_ensemble *ensemble,
                           const km_scenario *scenario, const km_lane_plan **made);

km_lanes *km_lanes_new(km_context *ctx, const km_lane_plan *plan);

// `done` receives the members that reached the end. The others were stiff, or met trouble.
km_status km_lanes_run(km_lanes *lanes, const km_member_block *block, km_lane_set *done,
                       km_ensemble_work *work);

#endif
