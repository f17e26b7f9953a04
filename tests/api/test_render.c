// Tables and pictures of results that are written out here, so that each figure is known.
#include "result/render.h"
#include "support/support.h"

#include <stdlib.h>
#include <string.h>

static void release_json(void *json) {
    json_decref(json);
}

static km_doc *result_of(const char *text) {
    char *copy = km_format(test_ctx, "%s", text);
    for (char *quote = strchr(copy, '\''); quote; quote = strchr(quote, '\''))
        *quote = '"';
    json_error_t error;
    json_t *json = json_loads(copy, 0, &error);
    ck_assert_msg(json, "%s", error.text);
    km_own(test_ctx, json, release_json, 0);
    return km_doc_from_json(km_doc_new(test_ctx), "result", json);
}

static const char *csv_of(const char *route, const char *result) {
    km_text out = {.ctx = test_ctx};
    assert_ok(km_render_csv(route, result_of(result), &out));
    return out.data;
}

static const char *picture_of(const char *route, const km_doc *result) {
    km_text out = {.ctx = test_ctx};
    assert_ok(km_render_svg(route, result, &out));
    ck_assert_msg(!strstr(out.data, "nan") && !strstr(out.data, "inf"), "%.2000s", out.data);
    return out.data;
}

static const char *svg_of(const char *route, const char *result) {
    return picture_of(route, result_of(result));
}

static size_t occurrences(const char *text, const char *part) {
    size_t count = 0;
    for (text = strstr(text, part); text; text = strstr(text + 1, part))
        count++;
    return count;
}

static const char *find(const char *text, const char *part) {
    const char *found = strstr(text, part);
    ck_assert_msg(found, "no %s", part);
    return found;
}

START_TEST(a_run_has_a_row_for_each_time) {
    ck_assert_str_eq(csv_of("simulate", "{'time': [0, 0.5], 'dates': ['2020-01-01', '2020-01-01'],"
                                        "'series': {'S[a, b]': [0.1, 2.5], 'time': [null, 3]},"
                                        "'probes': {'town': {'I': [7, 8]}}}"),
                     "time,date,\"S[a, b]\",time_2,town.I\n"
                     "0,2020-01-01,0.1,,7\n"
                     "0.5,2020-01-01,2.5,3,8\n");
}
END_TEST

START_TEST(text_in_a_table_is_never_a_formula) {
    ck_assert_str_eq(csv_of("observations", "{'time': [1], 'series': {'=1+1': [-2], ' @x': [3],"
                                            "'say \\'hi\\'\\n': [4], 'β': [5]}}"),
                     "\xEF\xBB\xBF"
                     "time,'=1+1,\"' @x\",\"say \"\"hi\"\"\n\",β\n1,-2,3,4,5\n");
}
END_TEST

START_TEST(snapshots_have_a_row_for_each_cell) {
    ck_assert_str_eq(csv_of("simulate", "{'fields': {'time': [0, 9], 'x': [1, 3], 'y': [5, 7],"
                                        "'values': {'I': [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]}}}"),
                     "time,x,y,I\n0,1,5,1\n0,1,7,2\n0,3,5,3\n0,3,7,4\n"
                     "9,1,5,5\n9,1,7,6\n9,3,5,7\n9,3,7,8\n");
    ck_assert_str_eq(csv_of("sentinel", "{'control': {'time': [2], 'x': [1], 'y': [3, 4],"
                                        "'z': [5, 6], 'values': [[[[10, 11], [12, 13]]]]}}"),
                     "time,x,y,z,control\n2,1,3,5,10\n2,1,3,6,11\n2,1,4,5,12\n2,1,4,6,13\n");
}
END_TEST

START_TEST(a_fit_says_which_rows_it_saw) {
    ck_assert_str_eq(
        csv_of("fit", "{'time': [1, 2, 3], 'last_fitted': 1, 'last_observed': 2,"
                      "'observed': {'n': [5, 6, null]}, 'fitted': {'n': [4, 7, 9]},"
                      "'residuals': {'n': [1, -1, null]}, 'bands': {'n': {'lower': [3, 5, 6],"
                      "'upper': [5, 9, 12], 'prediction_lower': [0, 1, 2],"
                      "'prediction_upper': [8, 13, 16]}}}"),
        "time,series,stage,observed,fitted,residual,lower,upper,prediction_lower,prediction_upper\n"
        "1,n,fitted,5,4,1,3,5,0,8\n2,n,held_out,6,7,-1,5,9,1,13\n3,n,forecast,,9,,6,12,2,16\n");
}
END_TEST

START_TEST(the_other_tables_are_tidy) {
    ck_assert_str_eq(csv_of("ensemble", "{'time': [0], 'quantiles': [0.9, 0.025], 'scenarios': {"
                                        "'a': {'series': {'I': {'mean': [2], 'sd': [1],"
                                        "'quantiles': [[4], [0]]}}}}}"),
                     "time,scenario,series,mean,sd,q0.9,q0.025\n0,a,I,2,1,4,0\n");
    ck_assert_str_eq(csv_of("control", "{'time': [0], 'controls': {'u': [1]}, 'series': {'I': [2]},"
                                       "'baseline': {'series': {'I': [3]}},"
                                       "'adjoint': {'I': [4]}}"),
                     "time,u,I,baseline.I,adjoint.I\n0,1,2,3,4\n");
    ck_assert_str_eq(csv_of("linear/control", "{'time': [0, 1, 2], 'controls': [[1, -1], [0, 3]]}"),
                     "time,end,u1,u2\n0,1,1,0\n1,2,-1,3\n");
    ck_assert_str_eq(csv_of("linear/analyze", "{'eigenvalues': [{'re': -1, 'im': 2}]}"),
                     "re,im\n-1,2\n");
    ck_assert_str_eq(csv_of("analyze", "{'r0': 2, 'equilibria': [{'kind': 'endemic', 'stability':"
                                       "'stable', 'state': {'I': 5, 'D': null},"
                                       "'eigenvalues': [{'re': -0.5, 'im': 0}]}]}"),
                     "kind,stability,growth_rate,r0,I,D\nendemic,stable,-0.5,2,5,\n");
    ck_assert_str_eq(csv_of("analyze", "{'equilibria': []}"), "kind,stability,growth_rate,r0\n");
    ck_assert_str_eq(csv_of("bifurcation", "{'parameter': 'v', 'branches': [{'kind': 'other',"
                                           "'values': [1, 2], 'stability': [null, 'stable'],"
                                           "'growth_rate': [null, -3], 'series': {'x': [4, 5]}}]}"),
                     "branch,kind,v,stability,growth_rate,x\n"
                     "0,other,1,,,4\n0,other,2,stable,-3,5\n");
}
END_TEST

START_TEST(text_in_a_picture_stays_text) {
    find(svg_of("observations", "{'time': [0, 1], 'series': {'<b>&\\u0001\\uffff': [1, 2]}}"),
         ">&#60;b&#62;&#38;  </text>");
}
END_TEST

static const char *tick_label(const char *label) {
    return km_format(test_ctx, "\"end\" fill=\"#5b6675\">%s<", label);
}

// The height on the page of the grid line that carries a label.
static double height_of_tick(const char *svg, const char *label) {
    const char *text = find(svg, tick_label(label));
    while (strncmp(text, "<path d=\"M", 10) != 0)
        text--;
    return strtod(find(text + 10, " "), NULL);
}

START_TEST(a_value_is_drawn_at_its_tick) {
    const char *svg = svg_of("observations", "{'time': [0, 1], 'series': {'n': [40000, 100000]}}");
    const char *dot = find(svg, "cy=\"");
    assert_near(strtod(dot + 4, NULL), height_of_tick(svg, "40k"), 0, 0.051);
    assert_near(strtod(find(dot + 1, "cy=\"") + 4, NULL), height_of_tick(svg, "100k"), 0, 0.051);
}
END_TEST

START_TEST(a_long_series_keeps_its_spike_in_a_small_picture) {
    enum { COUNT = 200000 };
    double *time = KM_NEW(test_ctx, double, COUNT);
    double *values = KM_NEW(test_ctx, double, COUNT);
    for (int i = 0; i < COUNT; i++) {
        time[i] = i;
        values[i] = i == 77777 ? 50 : i % 2;
    }
    km_doc *result = km_doc_new(test_ctx);
    km_doc_numbers(result, "time", time, COUNT);
    km_doc_numbers(km_doc_object(result, "series"), "I", values, COUNT);
    const char *svg = picture_of("simulate", result);
    ck_assert_uint_lt(strlen(svg), 100000);
    const char *curve = find(find(svg, tick_label("50")), "fill=\"none\"");
    find(curve, km_format(test_ctx, " %.1fL", height_of_tick(svg, "50")));
}
END_TEST

START_TEST(dates_label_the_axis) {
    find(svg_of("simulate", "{'time': [10, 40], 'dates': ['2020-12-20', '2021-01-19'],"
                            "'series': {'I': [1, 2]}}"),
         ">3 Jan<");
    find(svg_of("simulate", "{'time': [10, 200], 'dates': ['2020-12-20', '2021-06-28'],"
                            "'series': {'I': [1, 2]}}"),
         ">Jan 2021<");
}
END_TEST

START_TEST(series_of_unlike_size_get_panels_of_their_own) {
    const char *alike = "{'time': [0, 1], 'series': {'a': [0, 9], 'b': [0, 1]}}";
    const char *apart = "{'time': [0, 1], 'series': {'a': [0, 9000], 'b': [0, 1]}}";
    ck_assert_uint_eq(occurrences(svg_of("simulate", alike), tick_label("0")), 1);
    ck_assert_uint_eq(occurrences(svg_of("simulate", apart), tick_label("0")), 2);
}
END_TEST

START_TEST(any_numbers_can_be_drawn) {
    static const char *const lists[] = {
        "0, 0",           "5, 5",       "-1.7e308, 1.7e308", "1.7e308, 1.7e308",      "0, 5e-324",
        "1e-300, 2e-300", "null, null", "null, 1",           "1, 1.0000000000000002", "3"};
    for (size_t x = 0; x < KM_COUNT(lists); x++)
        for (size_t y = 0; y < KM_COUNT(lists); y++)
            svg_of("simulate", km_format(test_ctx,
                                         "{'time': [%s], 'dates': ['9999-12-30'], 'series': "
                                         "{'I': [%s]}, 'fields': {'time': [0], 'x': [1], "
                                         "'y': [1, 3], 'values': {'I': [[[%s]]]}}}",
                                         lists[x], lists[y], lists[y]));
}
END_TEST

START_TEST(a_picture_names_its_warnings) {
    find(svg_of("simulate", "{'time': [0], 'series': {'I': [1]}, 'warnings': ["
                            "{'code': 'negative'}, {'code': 'negative'}, {'code': 'b'}]}"),
         ">Warnings: negative, b.<");
}
END_TEST

// A job stored by another release may lack any member.
START_TEST(an_empty_result_harms_no_route) {
    for (size_t i = 0; km_route_name(i); i++) {
        km_text out = {.ctx = test_ctx};
        km_status table = km_render_csv(km_route_name(i), result_of("{}"), &out);
        km_status picture = km_render_svg(km_route_name(i), result_of("{}"), &out);
        ck_assert(table == KM_OK || table == KM_INVALID_REQUEST);
        ck_assert(picture == KM_OK || picture == KM_INVALID_REQUEST);
    }
    km_text out = {.ctx = test_ctx};
    ck_assert_int_eq(km_render_svg("validate", result_of("{}"), &out), KM_INVALID_REQUEST);
}
END_TEST

KM_SUITE(render, &a_run_has_a_row_for_each_time, &text_in_a_table_is_never_a_formula,
         &snapshots_have_a_row_for_each_cell, &a_fit_says_which_rows_it_saw,
         &the_other_tables_are_tidy, &text_in_a_picture_stays_text, &a_value_is_drawn_at_its_tick,
         &a_long_series_keeps_its_spike_in_a_small_picture, &dates_label_the_axis,
         &series_of_unlike_size_get_panels_of_their_own, &any_numbers_can_be_drawn,
         &a_picture_names_its_warnings, &an_empty_result_harms_no_route)
