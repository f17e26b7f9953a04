// Counts and times of requests, by endpoint, for Prometheus.
#ifndef KERMACK_SERVER_HTTP_METRICS_H
#define KERMACK_SERVER_HTTP_METRICS_H

#include "http/router.h"

typedef struct km_metrics km_metrics;

km_metrics *km_metrics_new(km_context *ctx, const km_router *router);

// `endpoint` is NULL for a request that matched none.
void km_metrics_record(km_metrics *metrics, const km_endpoint *endpoint, unsigned status,
                       double seconds);

#endif
