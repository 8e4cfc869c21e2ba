/* The tables of modern/inference/bayes/rows.py, and the exact solve's entry points.
 *
 * The components of an increment are rotated so that an absorptive line of frequency ω reads
 * cas(ω·x) at each of the 2^d signed times x. A *row* is one such time, and bit j of its number is
 * set where its time j is negative.
 *
 * Amplitude maps are the 3 absorptive dictionaries, then the 2^d phases of the fourth. */
#pragma once
#include "vector.h"

#define ABSORPTIVE 3

typedef struct {
    intp dimensions, shape[3], size;
    const double *roots;   /* exp(2πi k/F) of each axis in turn, as (cos, sin) */
    const int32_t *mirror; /* the cell of -f */
} Grid;

typedef struct {
    Grid grid;
    const double *ramp;     /* cos and sin of the first-point delay's phase; null without a delay */
    intp groups, order;     /* the rows form `groups` independent systems of this order */
    const int32_t *cell;    /* of each row's time on the grid */
    const int32_t *lags;    /* cells of x − x', in the order of FOR_PAIRS (lines.h) */
    const double *envelope; /* of the 4 dictionaries at each row; 0 for rows that are padding */
} Rows;

INLINE intp count(const Rows *rows) { return rows->groups * rows->order; }
INLINE int phases(const Rows *rows) { return 1 << rows->grid.dimensions; }
INLINE intp amplitudes(const Rows *rows) { return (ABSORPTIVE + phases(rows)) * rows->grid.size; }

/* Each cell f with its mirror image g, once. */
#define FOR_MIRRORED(grid, f, g)                                                                   \
    for (intp f = 0, g; f < (grid)->size; f++)                                                     \
        if ((g = (grid)->mirror[f]) >= f)

/* One column's prior and noise variance, and what the solve makes of them (posterior.h). Without
 * `s`, it gives only q. */
typedef struct {
    const double *y;
    const float *variance, *mean;
    float noise, *q, *s, *fit;
} Column;

/* `memory` holds `posterior_bytes`. The single-precision solve returns 0 if rounding spoiled it. */
intp posterior_bytes(const Rows *rows);
void posterior_double(const Rows *rows, const Column *column, void *memory);
int posterior_single(const Rows *rows, const Column *column, void *memory);

/* The same for up to LANES columns of small systems, with a bit for each that rounding did not
 * spoil. `memory` holds `narrow_bytes`. Larger systems, side by side, would outgrow the cache. */
INLINE int is_narrow(const Rows *rows) {
    return rows->grid.dimensions == 1 && rows->groups == 1 && rows->order <= 128 &&
           LANES <= rows->grid.size && rows->grid.size <= 2048;
}
intp narrow_bytes(const Rows *rows);
int posterior_narrow(const Rows *rows, const Column *columns, intp number, void *memory);

/* The signal of amplitude maps at the rows. `memory` holds `signal_bytes`. */
intp signal_bytes(const Rows *rows);
void signal_at(const Rows *rows, const float *amplitude, float *out, void *memory);
