// The intervals of time on which the direct method works.
#ifndef KERMACK_CONTROL_DIRECT_MESH_H
#define KERMACK_CONTROL_DIRECT_MESH_H

#include "control/direct/program.h"

// A time that must be a node: something jumps or bends there, a period begins, or an event fires.
typedef struct km_mark {
    double time;
    size_t event; // counted from 1, or 0
} km_mark;

typedef struct km_marks {
    km_mark *at; // in the order of time, and of the events at one time
    size_t count, capacity;
} km_marks;

// Every mark from the start to the latest end.
km_status km_find_marks(km_context *ctx, const km_standard *standard, km_marks *marks);

// Times are those for a horizon at the last node. If the horizon moves, within its range, the
// nodes after `anchor` move in proportion.
typedef struct km_mesh {
    size_t count;   // of intervals
    double *times;  // of the nodes
    size_t *events; // for each interval: 0, or the event that it stands for, having no length
    double anchor, end_min, end_max;
} km_mesh;

// About `count` even intervals up to `end`, and a node at each mark. A free horizon may move only
// between the marks on either side, so that none moves; unless the mesh is `loose`.
km_mesh km_mesh_new(km_context *ctx, const km_control_problem *problem, km_marks marks, double end,
                    size_t count, bool loose);

// Each interval cut into so many even pieces.
km_mesh km_mesh_split(km_context *ctx, const km_mesh *mesh, const size_t *pieces);

// What the tapes and the collocation equations must know of an interval.
typedef struct km_span {
    km_pack clock[KM_CLOCKS];
    const km_block *tableau;
} km_span;

// The part of an interval between two shares of its length.
void km_mesh_span(const km_mesh *mesh, size_t interval, double from, double to, km_span *span);

double km_mesh_time(const km_mesh *mesh, size_t node, double end);
double km_mesh_share(const km_mesh *mesh, size_t interval); // of the whole length

// Which of a held input's periods an interval lies in.
double km_mesh_period(const km_mesh *mesh, size_t interval, double period);

#endif
