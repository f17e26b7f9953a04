#include "base/pool.h"

#include "base/thread.h"

#include <sys/resource.h>
#include <unistd.h>

typedef struct offer {
    void (*help)(void *);
    void *work;
    size_t wanted, helping;
    struct offer *next;
} offer;

struct km_pool {
    km_pool_options options;
    pthread_t *threads;
    size_t thread_count;
    pthread_mutex_t lock;
    pthread_cond_t work_came, help_ended;
    km_task *first, **end;
    offer *offers;
    size_t waiting, running, helping;
    bool stopping;
};

// These three are entered and left with the lock held.
static bool run_task(km_pool *pool) {
    km_task *task = pool->first;
    if (!task || pool->running == pool->options.slots)
        return false;
    pool->first = task->next;
    if (!pool->first)
        pool->end = &pool->first;
    pool->waiting--;
    pool->running++;
    pthread_mutex_unlock(&pool->lock);
    task->run(task);
    pthread_mutex_lock(&pool->lock);
    pool->running--;
    return true;
}

static offer *open_offer(const km_pool *pool) {
    size_t cores = pool->options.cores;
    if (pool->running + pool->helping >= cores || pool->helping + 1 >= cores)
        return NULL;
    offer *open = pool->offers;
    while (open && !open->wanted)
        open = open->next;
    return open;
}

static bool give_help(km_pool *pool) {
    offer *taken = open_offer(pool);
    if (!taken)
        return false;
    taken->wanted--;
    taken->helping++;
    pool->helping++;
    pthread_mutex_unlock(&pool->lock);
    taken->help(taken->work);
    pthread_mutex_lock(&pool->lock);
    pool->helping--;
    if (--taken->helping == 0)
        pthread_cond_broadcast(&pool->help_ended);
    return true;
}

static void *work(void *self) {
    km_pool *pool = self;
    // On Linux a priority belongs to a thread.
    id_t thread = (id_t)gettid();
    if (pool->options.niceness)
        setpriority(PRIO_PROCESS, thread,
                    getpriority(PRIO_PROCESS, thread) + pool->options.niceness);
    pthread_mutex_lock(&pool->lock);
    for (;;) {
        if (run_task(pool) || give_help(pool))
            continue;
        if (pool->stopping)
            break;
        pthread_cond_wait(&pool->work_came, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static void stop(void *self) {
    km_pool *pool = self;
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work_came);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
}

km_status km_pool_start(km_context *ctx, km_pool_options options, km_pool **started) {
    // Helpers stay until their loop ends, so they must not take the threads of the slots.
    size_t threads = options.slots + (options.cores ? options.cores - 1 : 0);
    km_pool *pool = *started = KM_NEW(ctx, km_pool, 1);
    *pool = (km_pool){.options = options,
                      .threads = KM_NEW(ctx, pthread_t, threads),
                      .lock = PTHREAD_MUTEX_INITIALIZER,
                      .work_came = PTHREAD_COND_INITIALIZER,
                      .help_ended = PTHREAD_COND_INITIALIZER,
                      .end = &pool->first};
    km_own(ctx, pool, stop, 0);
    for (; pool->thread_count < threads; pool->thread_count++)
        KM_TRY(km_thread_start(ctx, &pool->threads[pool->thread_count], work, pool));
    return KM_OK;
}

bool km_pool_submit(km_pool *pool, km_task *task) {
    pthread_mutex_lock(&pool->lock);
    size_t ahead = pool->running + pool->waiting;
    bool accepted = ahead < pool->options.slots + pool->options.queue_limit;
    if (accepted) {
        task->next = NULL;
        *pool->end = task;
        pool->end = &task->next;
        pool->waiting++;
    }
    pthread_mutex_unlock(&pool->lock);
    // With every slot spoken for, the thread that frees one takes the task.
    if (ahead < pool->options.slots)
        pthread_cond_signal(&pool->work_came);
    return accepted;
}

km_pool_load km_pool_measure(km_pool *pool) {
    pthread_mutex_lock(&pool->lock);
    km_pool_load load = {pool->running, pool->waiting};
    pthread_mutex_unlock(&pool->lock);
    return load;
}

static void share(void *self, void (*help)(void *), void *shared, size_t extra) {
    km_pool *pool = ((km_loan *)self)->pool;
    pthread_mutex_lock(&pool->lock);
    offer mine = {help, shared, .wanted = extra, .next = pool->offers};
    pool->offers = &mine;
    if (open_offer(pool))
        pthread_cond_broadcast(&pool->work_came);
    pthread_mutex_unlock(&pool->lock);

    help(shared);

    pthread_mutex_lock(&pool->lock);
    offer **link = &pool->offers;
    while (*link != &mine)
        link = &(*link)->next;
    *link = mine.next;
    while (mine.helping)
        pthread_cond_wait(&pool->help_ended, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}

static void note_progress(void *self, double fraction) {
    atomic_int *progress = &((km_loan *)self)->progress;
    int reached = (int)(1000 * fraction), known = atomic_load(progress);
    while (known < reached && !atomic_compare_exchange_weak(progress, &known, reached))
        continue;
}

km_context *km_pool_context(km_loan *loan, km_host host) {
    host.self = loan;
    host.progress = note_progress;
    host.share = share;
    host.workers = loan->pool->options.cores;
    return km_context_new(&host);
}
