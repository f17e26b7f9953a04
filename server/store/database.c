#include "store/database.h"

#include "base/log.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_CONNECTIONS = 6 };
static const double reconnect_seconds = 0.5, quiet_seconds = 5;

static const char full_detail[] = "The server's storage is full, so nothing was stored.";

struct km_store {
    const km_driver *driver;
    const char *address;
    km_bell changed, closed;
    pthread_t listener;
    pthread_mutex_t writer, lock;
    pthread_cond_t returned;
    km_connection *idle;
    size_t lent;
    double next_complaint;
};

// One use of a connection.
typedef struct session {
    km_store *store;
    km_connection *connection;
    const km_statement *statements;
    size_t count;
    int flags;
    const char *const *migrations;
    km_rows *rows;
    bool committing;
    char message[sizeof((km_connection *)0)->message];
} session;

#define SQL_TRY(call)                                                                              \
    do {                                                                                           \
        km_sql_outcome tried = (call);                                                             \
        if (tried != KM_SQL_DONE)                                                                  \
            return tried;                                                                          \
    } while (0)

km_sql_value km_sql_integer(int64_t integer) {
    return (km_sql_value){KM_SQL_INTEGER, integer};
}

km_sql_value km_sql_text(const char *text) {
    return (km_sql_value){text ? KM_SQL_TEXT : KM_SQL_NULL,
                          .bytes = {text, text ? strlen(text) : 0}};
}

km_sql_value km_sql_bytes(km_bytes bytes) {
    return (km_sql_value){KM_SQL_BYTES, .bytes = bytes};
}

static void clear_rows(void *self) {
    km_rows *rows = self;
    for (size_t i = 0; i < rows->cell_count; i++)
        free((char *)rows->cells[i].bytes.data);
    free(rows->cells);
    *rows = (km_rows){0};
}

static void disconnect(session *self) {
    if (self->connection)
        self->store->driver->close(self->connection);
    free(self->connection);
    self->connection = NULL;
}

// Does `work`, on a new connection if need be, and rolls back if it fails.
static km_sql_outcome attempt(session *self, km_sql_outcome (*work)(session *)) {
    const km_driver *driver = self->store->driver;
    km_sql_outcome outcome = KM_SQL_DONE;
    if (!self->connection) {
        self->connection = calloc(1, driver->connection_size);
        outcome =
            self->connection ? driver->open(self->connection, self->store->address) : KM_SQL_FAILED;
    }
    bool open = outcome == KM_SQL_DONE;
    if (open && (outcome = work(self)) == KM_SQL_DONE)
        return outcome;
    snprintf(self->message, sizeof self->message, "%s",
             self->connection ? self->connection->message : "out of memory");
    if (!open || outcome == KM_SQL_LOST ||
        driver->script(self->connection, "ROLLBACK") == KM_SQL_LOST)
        disconnect(self);
    return outcome;
}

static km_connection *borrow(km_store *store) {
    pthread_mutex_lock(&store->lock);
    while (store->lent == MAX_CONNECTIONS)
        pthread_cond_wait(&store->returned, &store->lock);
    store->lent++;
    km_connection *connection = store->idle;
    if (connection)
        store->idle = connection->next;
    pthread_mutex_unlock(&store->lock);
    return connection;
}

static void give_back(km_store *store, km_connection *connection) {
    pthread_mutex_lock(&store->lock);
    if (connection) {
        connection->next = store->idle;
        store->idle = connection;
    }
    store->lent--;
    pthread_cond_signal(&store->returned);
    pthread_mutex_unlock(&store->lock);
}

static km_sql_outcome perform(session *self, km_sql_outcome (*work)(session *)) {
    self->connection = borrow(self->store);
    bool reused = self->connection != NULL;
    km_sql_outcome outcome = attempt(self, work);
    // An idle connection may predate a restart of the database. A lost commit may have landed.
    if (outcome == KM_SQL_LOST && reused && !self->committing) {
        clear_rows(self->rows);
        outcome = attempt(self, work);
    }
    give_back(self->store, self->connection);
    return outcome;
}

// The cause goes to the log, once in a while, and not to the client.
static km_status report(km_context *ctx, const session *self, km_sql_outcome outcome) {
    km_store *store = self->store;
    pthread_mutex_lock(&store->lock);
    bool due = km_now() >= store->next_complaint;
    if (due)
        store->next_complaint = km_now() + quiet_seconds;
    pthread_mutex_unlock(&store->lock);
    if (due)
        KM_LOG(KM_LOG_ERROR, "store_failed", {"detail", self->message});
    return km_fail(ctx, KM_UNAVAILABLE, NULL, "%s",
                   outcome == KM_SQL_FULL
                       ? full_detail
                       : "The server cannot reach its database. Try again shortly.");
}

bool km_store_was_full(km_context *ctx) {
    return strcmp(km_context_error(ctx)->detail, full_detail) == 0;
}

static km_status conclude(km_context *ctx, const session *self, km_sql_outcome outcome,
                          km_table *table) {
    km_rows *rows = km_own(ctx, self->rows, clear_rows, self->rows->bytes);
    if (outcome != KM_SQL_DONE)
        return report(ctx, self, outcome);
    if (table)
        *table = (km_table){rows->cells, rows->columns ? rows->cell_count / rows->columns : 0,
                            rows->columns};
    return KM_OK;
}

static km_sql_outcome run_query(session *self) {
    return self->store->driver->execute(self->connection, self->statements, self->rows);
}

km_status km_database_query(km_store *store, km_context *ctx, km_statement query, km_table *table) {
    session self = {store, .statements = &query, .rows = KM_NEW(ctx, km_rows, 1)};
    return conclude(ctx, &self, perform(&self, run_query), table);
}

static km_sql_outcome run_transaction(session *self) {
    const km_driver *driver = self->store->driver;
    km_connection *connection = self->connection;
    SQL_TRY(driver->script(connection, self->flags & KM_DURABLE ? driver->begin_durable
                                                                : driver->begin_relaxed));
    SQL_TRY(run_query(self));
    if (!self->rows->cell_count)
        return driver->script(connection, "ROLLBACK");
    for (size_t i = 1; i < self->count; i++)
        SQL_TRY(driver->execute(connection, &self->statements[i], &(km_rows){0}));
    if (self->flags & KM_ANNOUNCE && driver->announce)
        SQL_TRY(driver->script(connection, driver->announce));
    self->committing = true;
    return driver->script(connection, "COMMIT");
}

km_status km_database_change(km_store *store, km_context *ctx, int flags,
                             const km_statement *statements, size_t count, km_table *table) {
    session self = {store, NULL, statements, count, flags, .rows = KM_NEW(ctx, km_rows, 1)};
    // SQLite's own wait for its lock is a series of sleeps.
    if (store->driver->single_writer)
        pthread_mutex_lock(&store->writer);
    km_sql_outcome outcome = perform(&self, run_transaction);
    if (store->driver->single_writer)
        pthread_mutex_unlock(&store->writer);
    KM_TRY(conclude(ctx, &self, outcome, table));
    if (!self.rows->cell_count)
        return KM_NOT_FOUND;
    if (flags & KM_ANNOUNCE)
        km_bell_ring(&store->changed);
    return KM_OK;
}

static km_sql_outcome migrate(session *self) {
    const km_driver *driver = self->store->driver;
    km_connection *connection = self->connection;
    SQL_TRY(driver->script(connection, driver->begin_migration));
    SQL_TRY(driver->script(connection,
                           "CREATE TABLE IF NOT EXISTS kermack_schema (version BIGINT NOT NULL)"));
    SQL_TRY(driver->execute(connection,
                            &(km_statement){"SELECT coalesce(max(version), 0) FROM kermack_schema"},
                            self->rows));
    int64_t found = self->rows->cells[0].integer, known = 0;
    for (; self->migrations[known]; known++) {
        if (known < found)
            continue;
        km_statement note = {"INSERT INTO kermack_schema VALUES ($1)", {km_sql_integer(known + 1)}};
        SQL_TRY(driver->script(connection, self->migrations[known]));
        SQL_TRY(driver->execute(connection, &note, &(km_rows){0}));
    }
    if (found <= known)
        return driver->script(connection, "COMMIT");
    snprintf(connection->message, sizeof connection->message,
             "a newer Kermack wrote it, with schema version %lld; this one knows up to %lld",
             (long long)found, (long long)known);
    return KM_SQL_FAILED;
}

static km_sql_outcome relay_announcement(session *self) {
    bool heard = false;
    SQL_TRY(self->store->driver->listen(self->connection, &heard));
    if (heard)
        km_bell_ring(&self->store->changed);
    return KM_SQL_DONE;
}

static void *relay_announcements(void *store) {
    session self = {store};
    unsigned long heard = 0;
    for (double pause = 0; !km_bell_wait(&self.store->closed, &heard, pause);)
        pause = attempt(&self, relay_announcement) == KM_SQL_DONE ? 0 : reconnect_seconds;
    disconnect(&self);
    return NULL;
}

static void stop_listener(void *self) {
    km_store *store = self;
    km_bell_ring(&store->closed);
    pthread_join(store->listener, NULL);
}

static void close_idle(void *store) {
    for (session self = {store}; (self.connection = self.store->idle); disconnect(&self))
        self.store->idle = self.connection->next;
}

km_status km_database_open(km_context *ctx, const km_driver *driver, const char *address,
                           const char *const *migrations, km_store **opened) {
    km_store *store = *opened = KM_NEW(ctx, km_store, 1);
    *store = (km_store){driver,
                        address,
                        KM_BELL,
                        KM_BELL,
                        .writer = PTHREAD_MUTEX_INITIALIZER,
                        .lock = PTHREAD_MUTEX_INITIALIZER,
                        .returned = PTHREAD_COND_INITIALIZER};
    km_own(ctx, store, close_idle, 0);
    km_rows version = {0};
    session self = {store, .migrations = migrations, .rows = &version};
    km_sql_outcome outcome = perform(&self, migrate);
    clear_rows(&version);
    if (outcome != KM_SQL_DONE)
        return km_fail(ctx, KM_UNAVAILABLE, NULL, "Cannot use the database: %s.", self.message);
    if (driver->listen) {
        KM_TRY(km_thread_start(ctx, &store->listener, relay_announcements, store));
        km_own(ctx, store, stop_listener, 0);
    }
    return KM_OK;
}

km_bell *km_store_bell(km_store *store) {
    return &store->changed;
}
