#ifndef KERMACK_SERVER_HTTP_JOBS_H
#define KERMACK_SERVER_HTTP_JOBS_H

#include "http/exchange.h"

// The context owns the document.
json_t *km_job_json(km_context *ctx, const km_job *job);

// The job that the request's path names.
km_status km_job_of(km_context *ctx, km_exchange *exchange, km_job *job);

#endif
