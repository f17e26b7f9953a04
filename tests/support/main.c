// Runs the suites of one test program, or the one named by its argument.
#include "support/support.h"
#include "support/threads.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_SUITES = 256, MAX_CONTEXTS = 64, PATIENCE_SECONDS = 600 };

km_context *test_ctx;

static struct {
    const char *name;
    const TTest **const *tests;
} suites[MAX_SUITES];
static size_t suite_count;

static km_context *contexts[MAX_CONTEXTS];
static size_t context_count;
km_host test_host;

void test_register(const char *name, const TTest **const *tests) {
    suites[suite_count].name = name;
    suites[suite_count++].tests = tests;
}

static void new_context(void) {
    ck_assert_uint_lt(context_count, MAX_CONTEXTS);
    test_ctx = contexts[context_count++] = km_context_new(&test_host);
}

static void set_up(void) {
    test_host = (km_host){0};
    new_context();
}

static void tear_down(void) {
    while (context_count)
        km_context_free(contexts[--context_count]);
}

void test_use_workers(size_t workers) {
    test_host.share = test_share;
    test_host.workers = workers;
    new_context();
}

int main(int argc, char **argv) {
    km_api_start();
    SRunner *runner = srunner_create(NULL);
    for (size_t i = 0; i < suite_count; i++) {
        if (argc > 1 && strcmp(argv[1], suites[i].name) != 0)
            continue;
        Suite *suite = suite_create(suites[i].name);
        TCase *cases = tcase_create(suites[i].name);
        tcase_set_timeout(cases, PATIENCE_SECONDS);
        tcase_add_checked_fixture(cases, set_up, tear_down);
        for (const TTest **const *test = suites[i].tests; *test; test++)
            tcase_add_test(cases, **test);
        suite_add_tcase(suite, cases);
        srunner_add_suite(runner, suite);
    }
    srunner_run_all(runner, CK_ENV);
    bool passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
    srunner_free(runner);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
