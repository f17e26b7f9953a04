#include "store/queue.h"

#include "store/database.h"

#include <stdio.h>

#define LEASED "WHERE id = $1 AND lease = $2 RETURNING id"
#define REQUEUE                                                                                    \
    "UPDATE kermack_jobs SET status = 'queued', lease = NULL, progress = 0, started = NULL"
#define EXPIRED "SELECT number FROM kermack_jobs WHERE status = 'running' AND lease_end < {now}"

static km_sql_value milliseconds(double seconds) {
    return km_sql_integer((int64_t)(1000 * seconds));
}

km_status km_queue_claim(km_store *store, km_context *ctx, double seconds, bool suspects_too,
                         km_lease *lease) {
    km_new_token(lease->token);
    km_statement claim = {
        "UPDATE kermack_jobs SET status = 'running', attempts = attempts + 1, started = {now}, "
        "lease = $1, lease_end = {now} + $2 WHERE number = (SELECT number FROM kermack_jobs "
        "WHERE status = 'queued' AND attempts < $3 ORDER BY number LIMIT 1 {skip_locked}) "
        "RETURNING id, kind, attempts",
        {km_sql_text(lease->token), milliseconds(seconds),
         km_sql_integer(suspects_too ? INT64_MAX : KM_SUSPECT_DEATHS)}};
    km_table table;
    KM_TRY(km_database_change(store, ctx, 0, &claim, 1, &table));
    snprintf(lease->job, sizeof lease->job, "%s", table.cells[0].bytes.data);
    snprintf(lease->kind, sizeof lease->kind, "%s", table.cells[1].bytes.data);
    lease->attempt = (int)table.cells[2].integer;
    return KM_OK;
}

km_status km_queue_inputs(km_store *store, km_context *ctx, const km_lease *lease,
                          km_job_input **inputs, size_t *count) {
    km_statement query = {"SELECT kind, name, content FROM kermack_job_inputs WHERE job = $1",
                          {km_sql_text(lease->job)}};
    km_table table;
    KM_TRY(km_database_query(store, ctx, query, &table));
    *inputs = KM_NEW(ctx, km_job_input, table.count);
    *count = table.count;
    for (size_t i = 0; i < table.count; i++) {
        const km_sql_value *row = table.cells + i * table.columns;
        (*inputs)[i] = (km_job_input){row[0].bytes.data, row[1].bytes.data, row[2].bytes};
    }
    return table.count ? KM_OK : KM_NOT_FOUND;
}

km_status km_queue_renew(km_store *store, km_context *ctx, const km_lease *lease, double seconds,
                         int progress) {
    km_statement renewal = {"UPDATE kermack_jobs SET lease_end = {now} + $3, progress = $4 " LEASED,
                            {km_sql_text(lease->job), km_sql_text(lease->token),
                             milliseconds(seconds), km_sql_integer(progress)}};
    return km_database_change(store, ctx, 0, &renewal, 1, NULL);
}

km_status km_queue_finish(km_store *store, km_context *ctx, const km_lease *lease, km_reply result,
                          km_bytes error) {
    km_sql_value job = km_sql_text(lease->job);
    const km_statement statements[] = {
        {"UPDATE kermack_jobs SET status = $3, http_status = $4, error = $5, finished = {now}, "
         "lease = NULL, progress = CASE $3 WHEN 'succeeded' THEN 1000 ELSE progress END " LEASED,
         {job, km_sql_text(lease->token), km_sql_text(error.size ? "failed" : "succeeded"),
          km_sql_integer(result.http_status), km_sql_bytes(error)}},
        {"DELETE FROM kermack_job_inputs WHERE job = $1", {job}},
        {"INSERT INTO kermack_job_results VALUES ($1, $2)", {job, km_sql_bytes(result.body)}},
    };
    return km_database_change(store, ctx, KM_DURABLE | KM_ANNOUNCE, statements,
                              KM_COUNT(statements), NULL);
}

km_status km_queue_release(km_store *store, km_context *ctx, const km_lease *lease) {
    km_statement release = {REQUEUE ", attempts = attempts - 1 " LEASED,
                            {km_sql_text(lease->job), km_sql_text(lease->token)}};
    return km_database_change(store, ctx, KM_ANNOUNCE, &release, 1, NULL);
}

km_status km_queue_recover(km_store *store, km_context *ctx, size_t attempts, km_reply abandoned) {
    km_sql_value limit = km_sql_integer((int64_t)attempts);
    const km_statement changes[] = {
        {REQUEUE " WHERE number IN (" EXPIRED " AND attempts < $1 {skip_locked}) RETURNING id",
         {limit}},
        {"UPDATE kermack_jobs SET status = 'failed', lease = NULL, finished = {now}, http_status = "
         "$2, "
         "error = $3 WHERE number IN (" EXPIRED " AND attempts >= $1 {skip_locked}) RETURNING id",
         {limit, km_sql_integer(abandoned.http_status), km_sql_bytes(abandoned.body)}},
    };
    for (size_t i = 0; i < KM_COUNT(changes); i++) {
        km_status status =
            km_database_change(store, ctx, KM_DURABLE | KM_ANNOUNCE, &changes[i], 1, NULL);
        if (status != KM_OK && status != KM_NOT_FOUND)
            return status;
    }
    return KM_OK;
}

km_status km_queue_purge(km_store *store, km_context *ctx, double seconds) {
    km_statement purge = {
        "DELETE FROM kermack_jobs WHERE number IN (SELECT number FROM kermack_jobs "
        "WHERE finished < {now} - $1 LIMIT 50 {skip_locked}) RETURNING id",
        {milliseconds(seconds)}};
    return km_database_change(store, ctx, 0, &purge, 1, NULL);
}

km_status km_queue_length(km_store *store, km_context *ctx, size_t *queued) {
    km_table table;
    KM_TRY(km_database_query(
        store, ctx, (km_statement){"SELECT count(*) FROM kermack_jobs WHERE status = 'queued'"},
        &table));
    *queued = (size_t)table.cells[0].integer;
    return KM_OK;
}
