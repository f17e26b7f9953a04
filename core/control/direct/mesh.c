#include "control/direct/mesh.h"

#include <math.h>
#include <stdlib.h>

// Times closer than this share of the horizon are one.
#define SAME_TIME 1e-9

// An interval's ends are read this share of the horizon inside it, on the right side of any jump.
#define INSET 1e-11

static const km_block radau = {{
    {(88 - 7 * KM_ROOT_6) / 360, (296 + 169 * KM_ROOT_6) / 1800, (16 - KM_ROOT_6) / 36},
    {(296 - 169 * KM_ROOT_6) / 1800, (88 + 7 * KM_ROOT_6) / 360, (16 + KM_ROOT_6) / 36},
    {(-2 + 3 * KM_ROOT_6) / 225, (-2 - 3 * KM_ROOT_6) / 225, 1.0 / 9},
}};

// The first point keeps the state before an event, and the others add the jump computed there.
static const km_block jump = {{{0, 1, 1}}};

static km_status add_mark(km_context *ctx, km_marks *marks, km_mark mark, const char *pointer) {
    if (marks->count >= KM_MAX_CONTROL_INTERVALS)
        return km_fail(ctx, KM_OVER_LIMIT, pointer,
                       "Periods, events and switches cut the time into more than %d pieces.",
                       KM_MAX_CONTROL_INTERVALS);
    marks->at = km_grow(ctx, marks->at, &marks->capacity, marks->count + 1, sizeof mark);
    marks->at[marks->count++] = mark;
    return KM_OK;
}

static km_status mark_event(km_context *ctx, const km_standard *standard, size_t index,
                            km_marks *marks) {
    const km_system *system = &standard->system;
    const km_event *event = &system->events[index];
    double start = standard->problem->start, end = standard->problem->end_max;
    km_node nodes[] = {event->at, event->every, event->until};
    double timing[] = {start, INFINITY, INFINITY};
    for (size_t k = 0; k < KM_COUNT(nodes); k++)
        if (nodes[k] != KM_NO_NODE)
            timing[k] = *km_evaluate(ctx, system->graph, KM_NODES(nodes[k]), system->parameters,
                                     standard->values);
    double at = timing[0], every = timing[1], margin = SAME_TIME * (end - start);
    if (!(every > 0))
        return km_fail(ctx, KM_INVALID_REQUEST, event->pointer, "\"every\" must be above 0.");
    double turn = fmax(0, ceil((start - margin - at) / every));
    for (size_t k = 0;; k++) {
        double time = turn + (double)k > 0 ? at + (turn + (double)k) * every : at;
        if (!(time >= start - margin && time <= fmin(timing[2], end) + margin))
            return KM_OK;
        KM_TRY(add_mark(ctx, marks, (km_mark){time, index + 1}, event->pointer));
    }
}

static km_status mark_periods(km_context *ctx, const km_control_problem *problem, size_t index,
                              km_marks *marks) {
    const km_control *control = &problem->controls[index];
    for (size_t c = 0; c < index; c++)
        if (problem->controls[c].period == control->period)
            return KM_OK;
    for (size_t k = 1; control->period > 0; k++) {
        double time = problem->start + (double)k * control->period;
        if (time >= problem->end_max)
            break;
        KM_TRY(add_mark(ctx, marks, (km_mark){time}, control->pointer));
    }
    return KM_OK;
}

static int compare_marks(const void *first, const void *second) {
    const km_mark *a = first, *b = second;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->event > b->event) - (a->event < b->event);
}

// Switches that depend on the controls are not at fixed times, so the controls count as states.
static km_status mark_breaks(km_context *ctx, const km_standard *standard, km_marks *marks) {
    km_graph *graph = standard->system.graph;
    km_nodes roots = KM_NODES(standard->running), moving = {0};
    km_nodes_append(ctx, &roots, standard->constraints);
    km_nodes_append(ctx, &roots, standard->system.derivatives);
    for (size_t c = 0; c < standard->controls.count; c++)
        km_nodes_push(ctx, &moving, km_symbol(graph, "control", KM_USES_STATE));
    roots = km_substitute(ctx, graph, roots, standard->controls, moving);
    double *breaks = NULL;
    size_t count = 0;
    KM_TRY(km_find_breaks(ctx, &standard->system, roots, standard->values, standard->problem->start,
                          standard->problem->end_max, &breaks, &count));
    for (size_t k = 0; k < count; k++)
        KM_TRY(add_mark(ctx, marks, (km_mark){breaks[k]}, NULL));
    return KM_OK;
}

km_status km_find_marks(km_context *ctx, const km_standard *standard, km_marks *marks) {
    *marks = (km_marks){0};
    if (standard->uses & (KM_USES_JUMP | KM_USES_KINK))
        KM_TRY(mark_breaks(ctx, standard, marks));
    for (size_t e = 0; e < standard->system.event_count; e++)
        KM_TRY(mark_event(ctx, standard, e, marks));
    for (size_t c = 0; c < standard->problem->control_count; c++)
        KM_TRY(mark_periods(ctx, standard->problem, c, marks));
    if (marks->count > 1)
        qsort(marks->at, marks->count, sizeof(km_mark), compare_marks);
    return KM_OK;
}

static km_mesh mesh_with_room(km_context *ctx, size_t room, double start) {
    km_mesh mesh = {.times = KM_NEW(ctx, double, room + 1), .events = KM_NEW(ctx, size_t, room)};
    mesh.times[0] = start;
    return mesh;
}

static void extend(km_mesh *mesh, double time, size_t pieces, size_t event) {
    double from = mesh->times[mesh->count];
    for (size_t k = 1; k <= pieces; k++) {
        mesh->events[mesh->count++] = event;
        mesh->times[mesh->count] =
            k == pieces ? time : from + (time - from) * (double)k / (double)pieces;
    }
}

static void extend_evenly(km_mesh *mesh, double time, double step, double margin) {
    double length = time - mesh->times[mesh->count];
    if (length > margin)
        extend(mesh, time, (size_t)fmax(1, round(length / step)), 0);
}

static void confine_horizon(km_mesh *mesh, km_marks marks, double end, double margin) {
    for (const km_mark *mark = marks.at; mark && mark < marks.at + marks.count; mark++) {
        if (mark->time < end - margin)
            mesh->anchor = fmax(mesh->anchor, mark->time);
        else if (mark->time < mesh->end_max + margin)
            mesh->end_max = fmax(end, fmin(mesh->end_max, mark->time));
    }
    mesh->end_min = fmin(end, fmax(mesh->end_min, mesh->anchor + 100 * margin));
}

km_mesh km_mesh_new(km_context *ctx, const km_control_problem *problem, km_marks marks, double end,
                    size_t count, bool loose) {
    km_mesh mesh = mesh_with_room(ctx, count + 2 * marks.count + 2, problem->start);
    mesh.anchor = problem->start;
    mesh.end_min = problem->end_min;
    mesh.end_max = problem->end_max;
    double step = (end - problem->start) / (double)count;
    double margin = SAME_TIME * (end - problem->start);
    double latest = problem->end_min < problem->end_max ? end - margin : end + margin;
    for (size_t k = 0; k < marks.count && marks.at[k].time <= latest; k++) {
        km_mark mark = marks.at[k];
        extend_evenly(&mesh, mark.time < end - margin ? mark.time : end, step, margin);
        if (mark.event)
            extend(&mesh, mesh.times[mesh.count], 1, mark.event);
    }
    extend_evenly(&mesh, end, step, margin);
    if (!loose)
        confine_horizon(&mesh, marks, end, margin);
    return mesh;
}

km_mesh km_mesh_split(km_context *ctx, const km_mesh *mesh, const size_t *pieces) {
    size_t count = 0;
    for (size_t k = 0; k < mesh->count; k++)
        count += pieces[k];
    km_mesh split = mesh_with_room(ctx, count, mesh->times[0]);
    split.anchor = mesh->anchor;
    split.end_min = mesh->end_min;
    split.end_max = mesh->end_max;
    for (size_t k = 0; k < mesh->count; k++)
        extend(&split, mesh->times[k + 1], pieces[k], mesh->events[k]);
    return split;
}

// How far a node moves for each unit that the horizon does.
static double stretch_at(const km_mesh *mesh, size_t node) {
    if (mesh->end_min == mesh->end_max)
        return 0;
    return fmax(0, mesh->times[node] - mesh->anchor) / (mesh->times[mesh->count] - mesh->anchor);
}

double km_mesh_time(const km_mesh *mesh, size_t node, double end) {
    double stretch = stretch_at(mesh, node);
    return stretch == 1 ? end : mesh->times[node] + stretch * (end - mesh->times[mesh->count]);
}

double km_mesh_share(const km_mesh *mesh, size_t interval) {
    const double *times = mesh->times;
    return (times[interval + 1] - times[interval]) / (times[mesh->count] - times[0]);
}

double km_mesh_period(const km_mesh *mesh, size_t interval, double period) {
    double length = mesh->times[mesh->count] - mesh->times[0], margin = 2 * SAME_TIME * length;
    return floor(fmin(mesh->times[interval] - mesh->times[0] + margin, length - margin) / period);
}

void km_mesh_span(const km_mesh *mesh, size_t interval, double from, double to, km_span *span) {
    double start = mesh->times[0], end = mesh->times[mesh->count];
    double inset = INSET * (end - start) + 1e-15 * fmax(fabs(start), fabs(end));
    double stretch = stretch_at(mesh, interval), growth = stretch_at(mesh, interval + 1) - stretch;
    double step = mesh->times[interval + 1] - mesh->times[interval] - growth * end;
    size_t event = mesh->events[interval];
    km_pack places = from + (to - from) * KM_POINT_PLACES;
    km_pack insets = event ? KM_PACK_OF(inset) : (km_pack){0, 0, -inset, inset};

    km_pack *clock = span->clock;
    clock[KM_CLOCK_TIME] = (mesh->times[interval] - stretch * end) + step * places + insets;
    clock[KM_CLOCK_TIME_STRETCH] = stretch + growth * places;
    clock[KM_CLOCK_STEP] = KM_PACK_OF(step * (to - from));
    clock[KM_CLOCK_STEP_STRETCH] = KM_PACK_OF(growth * (to - from));
    clock[KM_CLOCK_LAST] = (km_pack){0, 0, interval + 1 == mesh->count && to == 1, 0};
    clock[KM_CLOCK_EVENT] = KM_PACK_OF((double)event);
    span->tableau = event ? &jump : &radau;
}
