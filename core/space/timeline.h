// The times at which a run must stop, because the system jumps or bends there.
#ifndef KERMACK_SPACE_TIMELINE_H
#define KERMACK_SPACE_TIMELINE_H

#include "space/medium.h"

typedef struct km_time_mark {
    double time;
    size_t event; // that fires then, or KM_NONE
} km_time_mark;

// By time, and then in the order of the events. The last mark is the end.
typedef struct km_timeline {
    km_time_mark *marks;
    size_t count, capacity;
} km_timeline;

// Marks the schedules and switches in time, the events, what delays repeat of them, and pulses.
km_status km_timeline_of(const km_medium *medium, double start, double end, km_timeline *timeline);

#endif
