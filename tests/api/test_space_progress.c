// What a job needs of the routes in space: progress, and a stop when it is cancelled.
#include "support/support.h"

#include <string.h>

static const char *const requests[][2] = {
    {"simulate", "{\"model\": \"sir\", \"initial\": {\"I\": \"x < 1\"}, \"time\": {\"end\": 50},"
                 " \"space\": {\"size\": [10], \"cells\": [40], \"diffusion\": 1}}"},
    {"sentinel", "{\"space\": {\"size\": [1], \"cells\": [40]}, \"diffusion\": 0.1, \"time\": "
                 "{\"end\": 1}, \"source\": 1, \"observed\": 0,"
                 " \"observatory\": {\"min\": [0.1], \"max\": [0.9]}, \"control_region\": "
                 "{\"min\": [0.3], \"max\": [0.7]}}"},
};

typedef struct job {
    double cancel_past, latest;
    atomic_bool cancelled;
} job;

static void note_progress(void *self, double fraction) {
    job *watched = self;
    ck_assert_double_ge(fraction, watched->latest);
    watched->latest = fraction;
    watched->cancelled = fraction > watched->cancel_past;
}

static km_status run_as(job *watched, size_t index) {
    km_context *ctx = km_context_new(
        &(km_host){.cancelled = &watched->cancelled, .progress = note_progress, .self = watched});
    km_request request = {km_route_find(requests[index][0]),
                          {requests[index][1], strlen(requests[index][1])}};
    km_status outcome = km_api_answer(ctx, &request).outcome;
    km_context_free(ctx);
    return outcome;
}

START_TEST(progress_rises_to_the_end) {
    for (size_t i = 0; i < KM_COUNT(requests); i++) {
        job watched = {.cancel_past = INFINITY};
        ck_assert_int_eq(run_as(&watched, i), KM_OK);
        assert_near(watched.latest, 1, 0.01, 0);
    }
}
END_TEST

START_TEST(a_cancelled_run_stops_where_it_is) {
    for (size_t i = 0; i < KM_COUNT(requests); i++) {
        job watched = {.cancel_past = 0.3};
        ck_assert_int_eq(run_as(&watched, i), KM_CANCELLED);
        ck_assert_double_lt(watched.latest, 0.6);
    }
}
END_TEST

KM_SUITE(space_progress, &progress_rises_to_the_end, &a_cancelled_run_stops_where_it_is)
