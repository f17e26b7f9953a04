#include "request/json.h"
#include "support/support.h"

#include <string.h>

static void check_glossary(json_t *model, const char *section) {
    json_t *names = json_object_get(model, section);
    for (void *it = json_object_iter(names); it; it = json_object_iter_next(names, it)) {
        const char *key = json_object_iter_key(it);
        int length = (int)strcspn(key, "[");
        ck_assert_str_ne(text_at(model, "/glossary/%.*s/meaning", length, key), "");
        ck_assert_str_ne(text_at(model, "/glossary/%.*s/unit", length, key), "");
    }
}

START_TEST(every_model_explains_its_names_and_runs_without_a_doubt) {
    size_t count = 0;
    for (const km_builtin *entry = km_builtins(KM_RESOURCE_MODEL); entry->name; entry++, count++) {
        km_json model;
        assert_ok(km_json_parse(test_ctx, entry->content, &model));
        ck_assert_str_eq(text_at(model.value, "/name"), entry->name);
        ck_assert_str_ne(text_at(model.value, "/description"), "");
        check_glossary(model.value, "compartments");
        check_glossary(model.value, "parameters");
        check_glossary(model.value, "variables");
        json_t *result =
            test_post("simulate", "{'model': '%s', 'time': {'end': 365}}", entry->name);
        ck_assert_msg(!json_array_size(json_at(result, "/warnings")), "%s has a warning",
                      entry->name);
    }
    ck_assert_uint_ge(count, 16);
}
END_TEST

START_TEST(italy_agrees_with_scipy) {
    json_t *result = test_post(
        "simulate",
        "{'model': 'seiqrdp', 'time': {'end': 90}, 'outputs': {'cases': 'incidence(detection)'}}");
    assert_near(number_at(result, "/series/Q/90"), 2280721.85879, 1e-7, 0);
    assert_near(number_at(result, "/series/R/58"), 285961.478271, 1e-7, 0);
    assert_near(number_at(result, "/series/cases/1"), 724.924956446, 1e-7, 0);
    assert_near(number_at(result, "/series/cases/90"), 155173.558483, 1e-7, 0);
}
END_TEST

START_TEST(an_unknown_name_gets_a_suggestion) {
    test_refused("simulate", "not_found", "Did you mean \"seiqrdp\"",
                 "{'model': 'seiqdrp', 'time': {'end': 1}}");
}
END_TEST

KM_SUITE(catalog, &every_model_explains_its_names_and_runs_without_a_doubt,
         &italy_agrees_with_scipy, &an_unknown_name_gets_a_suggestion)
