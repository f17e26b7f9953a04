// One attempt at a claimed job: load it, compute it, and store what came of it.
#ifndef KERMACK_SERVER_JOBS_ATTEMPT_H
#define KERMACK_SERVER_JOBS_ATTEMPT_H

#include "base/pool.h"
#include "base/settings.h"
#include "store/queue.h"

typedef struct km_attempt {
    km_store *store;
    const km_settings *settings;
    km_lease lease;
    km_loan loan;
    atomic_bool stop; // the lease is lost, or the process is ending
} km_attempt;

// Returns KM_JOB_SUCCEEDED or KM_JOB_FAILED, or KM_JOB_CANCELLED if this attempt stored nothing.
km_job_status km_attempt_run(km_attempt *attempt);
const char *km_attempt_outcome_name(km_job_status outcome);

#endif
