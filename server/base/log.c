#include "base/log.h"

#include "base/thread.h"

#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { BATCH_SIZE = 1 << 18, LINE_SIZE = 4096, LONGEST_TEXT = 600, LONGEST_FIELD = 700 };
static const double batch_seconds = 0.01;

static struct {
    atomic_int level;
    atomic_size_t dropped;
    pthread_t writer;
    pthread_mutex_t lock;
    pthread_cond_t filled;
    bool stopping;
    size_t size, filling;
    char batches[2][BATCH_SIZE];
} logger = {.lock = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER};

static void write_all(const char *data, size_t size) {
    for (ssize_t written; size && (written = write(STDERR_FILENO, data, size)) > 0;) {
        data += written;
        size -= (size_t)written;
    }
}

static void *write_batches(void *unused) {
    for (bool stopping = false; !stopping;) {
        km_sleep(batch_seconds);
        pthread_mutex_lock(&logger.lock);
        while (!logger.size && !logger.stopping)
            pthread_cond_wait(&logger.filled, &logger.lock);
        const char *batch = logger.batches[logger.filling];
        size_t size = logger.size;
        logger.filling ^= 1;
        logger.size = 0;
        stopping = logger.stopping;
        pthread_mutex_unlock(&logger.lock);
        write_all(batch, size);
    }
    return unused;
}

static void stop(void *unused) {
    (void)unused;
    atomic_store(&logger.level, KM_LOG_NONE);
    pthread_mutex_lock(&logger.lock);
    logger.stopping = true;
    pthread_cond_signal(&logger.filled);
    pthread_mutex_unlock(&logger.lock);
    // The writer may be stuck on a pipe that nobody reads.
    pthread_timedjoin_np(logger.writer, NULL, &(struct timespec){.tv_sec = time(NULL) + 2});
}

km_status km_log_start(km_context *ctx, km_log_level level) {
    KM_TRY(km_thread_start(ctx, &logger.writer, write_batches, NULL));
    atomic_store(&logger.level, (int)level);
    km_own(ctx, &logger, stop, 0);
    return KM_OK;
}

const char *km_timestamp(char text[KM_TIMESTAMP_SIZE], long long milliseconds) {
    time_t seconds = (time_t)(milliseconds / 1000);
    struct tm parts;
    size_t size =
        strftime(text, KM_TIMESTAMP_SIZE, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
    snprintf(text + size, KM_TIMESTAMP_SIZE - size, ".%03dZ", (int)(milliseconds % 1000));
    return text;
}

// Only printable ASCII passes, so a client's text can neither forge a line nor break its JSON.
static char *put_text(char *out, const char *text) {
    const char *end = out + LONGEST_TEXT;
    *out++ = '"';
    for (const unsigned char *at = (const unsigned char *)text; *at && out < end; at++) {
        if (*at == '"' || *at == '\\')
            *out++ = '\\';
        if (*at < ' ' || *at > '~')
            out += sprintf(out, "\\u%04x", *at);
        else
            *out++ = (char)*at;
    }
    *out++ = '"';
    return out;
}

static char *put_field(char *out, const km_log_field *field) {
    out = stpcpy(stpcpy(stpcpy(out, ",\""), field->key), "\":");
    return field->text ? put_text(out, field->text) : out + sprintf(out, "%.12g", field->number);
}

static void append(const char *line, size_t size) {
    pthread_mutex_lock(&logger.lock);
    if (logger.size + size <= BATCH_SIZE) {
        memcpy(logger.batches[logger.filling] + logger.size, line, size);
        logger.size += size;
        pthread_cond_signal(&logger.filled);
    } else {
        atomic_fetch_add(&logger.dropped, 1);
    }
    pthread_mutex_unlock(&logger.lock);
}

void km_log(km_log_level level, const char *event, const km_log_field *fields) {
    if ((int)level > atomic_load(&logger.level))
        return;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    char line[LINE_SIZE], stamp[KM_TIMESTAMP_SIZE];
    km_timestamp(stamp, 1000LL * now.tv_sec + now.tv_nsec / 1000000);
    char *out = put_text(stpcpy(line, "{\"time\":"), stamp);
    out = put_field(out, &(km_log_field){"level", level == KM_LOG_ERROR ? "error" : "info"});
    out = put_field(out, &(km_log_field){"event", event});
    for (; fields->key && out + LONGEST_FIELD < line + sizeof line; fields++)
        out = put_field(out, fields);
    out = stpcpy(out, "}\n");
    append(line, (size_t)(out - line));
}

size_t km_log_dropped(void) {
    return atomic_load(&logger.dropped);
}
