// Jobs as their owners see them.
#ifndef KERMACK_SERVER_STORE_JOBS_H
#define KERMACK_SERVER_STORE_JOBS_H

#include "store/resources.h"

#include <stdint.h>

enum { KM_TOKEN_SIZE = 33 }; // 128 random bits in hexadecimal, and a NUL
void km_new_token(char token[KM_TOKEN_SIZE]);

typedef enum km_job_status {
    KM_JOB_QUEUED,
    KM_JOB_RUNNING,
    KM_JOB_SUCCEEDED,
    KM_JOB_FAILED,
    KM_JOB_CANCELLED,
    KM_JOB_STATUSES,
} km_job_status;

extern const char *const km_job_status_names[KM_JOB_STATUSES];
km_job_status km_job_status_named(const char *name); // KM_JOB_STATUSES if there is none

typedef struct km_job {
    int64_t number; // rises with each job
    const char *id, *kind;
    km_job_status status;
    int progress, attempts;             // progress is in thousandths
    int64_t created, started, finished; // milliseconds since 1970, or 0
    const char *fingerprint;            // of a request that came with an idempotency key
    unsigned http_status;               // of the result
    km_bytes error;                     // a failed job's problem, without its best point
} km_job;

bool km_job_has_ended(const km_job *job);

// A job's request, or a model or dataset that it names.
typedef struct km_job_input {
    const char *kind, *name;
    km_bytes content;
} km_job_input;

typedef struct km_submission {
    const char *kind;
    const char *idempotency_key, *fingerprint; // may be NULL
    const km_job_input *inputs;
    size_t input_count;
    size_t queue_limit; // for this owner
} km_submission;

// KM_NOT_FOUND, and no job, if the queue is full or the idempotency key is taken.
km_status km_job_submit(const km_account *account, km_context *ctx, const km_submission *submission,
                        km_job *job);

km_status km_job_find(const km_account *account, km_context *ctx, const char *id, km_job *job);
km_status km_job_find_by_key(const km_account *account, km_context *ctx, const char *key,
                             km_job *job);

// Fills `jobs` with up to `*count` numbered below `before`, newest first, and sets `*count`.
// `status` may be NULL.
km_status km_job_list(const km_account *account, km_context *ctx, const char *status,
                      int64_t before, km_job *jobs, size_t *count);

// The result of a job that succeeded, or the whole problem of one that failed.
km_status km_job_result(const km_account *account, km_context *ctx, const km_job *job,
                        km_bytes *result);
km_status km_job_result_size(const km_account *account, km_context *ctx, const km_job *job,
                             size_t *size);

// Leaves a job that has ended as it is.
km_status km_job_cancel(const km_account *account, km_context *ctx, const char *id, km_job *job);
km_status km_job_delete(const km_account *account, km_context *ctx, const char *id);

#endif
