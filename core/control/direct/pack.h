// The three-stage Radau IIA collocation rule (order 5, L-stable; Hairer and Wanner 1996), and the
// short vector that holds one quantity at every point of an interval.
#ifndef KERMACK_CONTROL_DIRECT_PACK_H
#define KERMACK_CONTROL_DIRECT_PACK_H

#include <stddef.h>

// Points 0 to 2 are the collocation points, of which the last is the interval's end.
enum { KM_END_POINT = 2, KM_START_POINT = 3, KM_COLLOCATED = 3, KM_POINTS = 4 };

// Packs are never passed by value, since how that is done depends on the instruction set.
typedef double km_pack
    __attribute__((vector_size(KM_POINTS * sizeof(double)), aligned(sizeof(double)), may_alias));

// A matrix over the collocation points. Its products are 0 at the start point.
typedef struct km_block {
    km_pack column[KM_COLLOCATED];
} km_block;

#define KM_PACK_OF(value) ((km_pack){(value), (value), (value), (value)})
#define KM_PACK_SUM(pack) (((pack)[0] + (pack)[2]) + ((pack)[1] + (pack)[3]))
#define KM_BLOCK_TIMES(block, pack)                                                                \
    ((block).column[0] * (pack)[0] + (block).column[1] * (pack)[1] + (block).column[2] * (pack)[2])

#define KM_ROOT_6 2.449489742783178098
// Where the points lie in an interval of length 1, and their weights in an integral.
#define KM_POINT_PLACES ((km_pack){(4 - KM_ROOT_6) / 10, (4 + KM_ROOT_6) / 10, 1, 0})
#define KM_POINT_WEIGHTS ((km_pack){(16 - KM_ROOT_6) / 36, (16 + KM_ROOT_6) / 36, 1.0 / 9, 0})

// For the small helpers of a KM_VECTORISED function, so that they take on its instruction set.
#define KM_INLINE __attribute__((always_inline)) static inline

KM_INLINE void km_block_transposed_times(const km_block *block, const km_pack *pack,
                                         km_pack *result) {
    km_pack a = block->column[0] * *pack, b = block->column[1] * *pack,
            c = block->column[2] * *pack;
    *result = (km_pack){a[0] + a[1] + a[2], b[0] + b[1] + b[2], c[0] + c[1] + c[2], 0};
}

// Rows of numbers are padded with zeros to whole packs.
KM_INLINE size_t km_padded(size_t count) {
    return (count + KM_POINTS - 1) / KM_POINTS * KM_POINTS;
}

KM_INLINE void km_row_add(double *row, double factor, const double *other, size_t count) {
    for (size_t i = 0; i < count; i += KM_POINTS)
        *(km_pack *)(row + i) += factor * *(const km_pack *)(other + i);
}

KM_INLINE double km_row_dot(const double *row, const double *other, size_t count) {
    km_pack sum = {0};
    for (size_t i = 0; i < count; i += KM_POINTS)
        sum += *(const km_pack *)(row + i) * *(const km_pack *)(other + i);
    return KM_PACK_SUM(sum);
}

#endif
