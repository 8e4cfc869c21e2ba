/* The sparse-Bayes model's dictionaries as operators. modern/inference/bayes_rows.py makes the
 * tables.
 *
 * The components of an increment are rotated so that an absorptive line of frequency ω reads
 * cas(ω·x) at each of the 2^d signed times x. A *row* is one such time. Since
 * cas a · cas b = cos(a − b) + sin(a + b), one transform of the variances gives every covariance.
 *
 * Amplitude maps are the 3 absorptive dictionaries, then the 2^d phases of the fourth. */
#pragma once
#include "dense.h"
#include "hartley.h"

#define ABSORPTIVE 3

typedef struct {
    Grid grid;
    const double *ramp;      /* cos and sin of the first-point delay's phase, for each frequency */
    long groups, order;      /* the rows form `groups` independent systems of this order */
    const int32_t *cell;     /* of each row's time on the grid */
    const int32_t *quadrant; /* bit j is set where its time j is negative */
    const int32_t *lags;     /* cells of x − x' and x + x', over each group's lower triangle */
    const quad *envelope;    /* of each dictionary at each row; 0 for rows that are padding */
} Rows;

typedef struct {
    const Rows *rows;
    octet *table, *spare, *work;
} Lines;

INLINE long count(const Rows *rows) { return rows->groups * rows->order; }
INLINE int phases(const Rows *rows) { return 1 << rows->grid.dimensions; }
INLINE double quad_sum(quad x) { return x[0] + x[1] + x[2] + x[3]; }

INLINE long lines_bytes(const Rows *rows) {
    return (2 * rows->grid.size + hartley_work(&rows->grid)) * sizeof(octet);
}

INLINE Lines lines_in(const Rows *rows, void *memory) {
    octet *table = memory;
    return (Lines){rows, table, table + rows->grid.size, table + 2 * rows->grid.size};
}

/* A line turned by 90° in the dimensions `phase` reads ±cas(ω·x) if they are even in number, and
 * ±cas(−ω·x) if odd. This is the sign. */
INLINE double turned(int phase, int quadrant) {
    const int turns = __builtin_popcount(phase) - 2 * __builtin_popcount(phase & quadrant);
    return (turns + 4) & 2 ? -1 : 1;
}

/* The value at f of the map whose plain transform is the delayed transform of `map`. */
INLINE double delayed(const Rows *rows, const float *map, long f, int odd) {
    const long g = rows->grid.mirror[f];
    const double *here = rows->ramp + 2 * f, *there = rows->ramp + 2 * g;
    return odd ? map[g] * there[0] - map[f] * here[1] : map[f] * here[0] + map[g] * there[1];
}

/* Transform 4 variance maps (or none) and 3 absorptive amplitude maps. Gives the signal of each of
 * those dictionaries at the rows, and leaves cosine and sine tables for `covariance`. */
static inline void synthesise(Lines *lines, const float *variance, const float *amplitude,
                              quad *signal) {
    const Rows *rows = lines->rows;
    const long size = rows->grid.size;
    octet *table = lines->table;
    for (long f = 0; f < size; f++) {
        quad re = {0}, im = {0};
        if (variance) UNROLLED
        for (int k = 0; k < 4; k++)
            re[k] = variance[k * size + f];
        UNROLLED
        for (int k = 0; k < ABSORPTIVE; k++)
            im[k] = delayed(rows, amplitude + k * size, f, 0);
        table[f].re = re, table[f].im = im;
    }
    hartley(&rows->grid, table, lines->work);
    for (long r = 0; r < count(rows); r++)
        signal[r] = table[rows->cell[r]].im * rows->envelope[r];
    for (long f = 0; variance && f < size; f++) {
        const long g = rows->grid.mirror[f];
        if (g < f) continue;
        const quad cosine = 0.5 * (table[f].re + table[g].re), sine = table[f].re - cosine;
        table[f].re = table[g].re = cosine, table[f].im = sine, table[g].im = -sine;
    }
}

/* The signal of the fourth dictionary, from its 2^d amplitude maps. */
static inline void synthesise_phases(Lines *lines, const float *amplitude, quad *signal) {
    const Rows *rows = lines->rows;
    const long size = rows->grid.size;
    memset(lines->spare, 0, size * sizeof(octet));
    for (int p = 0; p < phases(rows); p++)
        for (long f = 0; f < size; f++)
            lines->spare[f].lane[p] = delayed(rows, amplitude + p * size, f, __builtin_parity(p));
    hartley(&rows->grid, lines->spare, lines->work);
    for (long r = 0; r < count(rows); r++) {
        double sum = 0;
        for (int p = 0; p < phases(rows); p++)
            sum += turned(p, rows->quadrant[r]) * lines->spare[rows->cell[r]].lane[p];
        signal[r][ABSORPTIVE] = sum * rows->envelope[r][ABSORPTIVE];
    }
}

/* Visit a group's lower triangle. Lines of any phase correlate only equal and opposite quadrants.
 */
#define FOR_PAIRS(rows, group, ...)                                                                \
    {                                                                                              \
        const long n = rows->order;                                                                \
        const int all = phases(rows) - 1;                                                          \
        const int32_t *lag = rows->lags + group * n * (n + 1), *side = rows->quadrant + group * n; \
        const quad *envelope = rows->envelope + group * n;                                         \
        quad share[8];                                                                             \
        for (int k = 0; k <= all; k++)                                                             \
            share[k] = (quad){1, 1, 1, k ? 0 : all + 1};                                           \
        for (long i = 0; i < n; i++)                                                               \
            for (long j = 0; j <= i; j++, lag += 2) {                                              \
                const quad both = envelope[i] * envelope[j];                                       \
                const quad by_cosine = both * share[side[i] ^ side[j]];                            \
                const quad by_sine = both * share[side[i] ^ side[j] ^ all];                        \
                __VA_ARGS__                                                                        \
            }                                                                                      \
    }

/* The lower triangle of factor · A Γ Aᵀ for one group. */
static inline void covariance(const Rows *rows, const octet *table, long group, double factor,
                              double *out) {
    FOR_PAIRS(rows, group, {
        out[i * n + j] =
            factor * quad_sum(table[lag[0]].re * by_cosine + table[lag[1]].im * by_sine);
    })
}

/* Add one group's symmetric matrix to the lag sums from which `analyse` makes diag(Aᵀ M A). */
static inline void collect(const Rows *rows, octet *sums, long group, const double *matrix){
    FOR_PAIRS(rows, group,
              {
                  const double value = matrix[i * n + j] * (i == j ? 1 : 2);
                  sums[lag[0]].re += value * by_cosine;
                  sums[lag[1]].im += value * by_sine;
              })}

/* The adjoint of the delay, for one lane of a transformed table. */
INLINE float undelayed(const Rows *rows, const octet *table, long f, int lane, int odd) {
    const double here = table[f].lane[lane], there = table[rows->grid.mirror[f]].lane[lane];
    const double *ramp = rows->ramp + 2 * f;
    return odd ? there * ramp[0] - here * ramp[1] : here * ramp[0] + there * ramp[1];
}

/* Turn the lag sums in `spare` into 4 maps of diag(Aᵀ M A), and `dual` into 3 maps of Aᵀ dual. */
static inline void analyse(Lines *lines, const double *dual, float *diagonal, float *correlation) {
    const Rows *rows = lines->rows;
    const long size = rows->grid.size;
    octet *sums = lines->spare;
    for (long f = 0; f < size; f++) {
        const long g = rows->grid.mirror[f];
        if (g < f) continue;
        const quad even = 0.5 * (sums[f].re + sums[g].re), odd = 0.5 * (sums[f].im - sums[g].im);
        sums[f].re = even + odd, sums[g].re = even - odd, sums[f].im = sums[g].im = (quad){0};
    }
    for (long r = 0; r < count(rows); r++)
        sums[rows->cell[r]].im += dual[r] * rows->envelope[r];
    hartley(&rows->grid, sums, lines->work);
    for (long f = 0; f < size; f++) {
        UNROLLED
        for (int k = 0; k < 4; k++)
            diagonal[k * size + f] = sums[f].lane[k];
        UNROLLED
        for (int k = 0; k < ABSORPTIVE; k++)
            correlation[k * size + f] = undelayed(rows, sums, f, 4 + k, 0);
    }
}

/* The 2^d maps of Aᵀ dual for the fourth dictionary. */
static inline void analyse_phases(Lines *lines, const double *dual, float *correlation) {
    const Rows *rows = lines->rows;
    const long size = rows->grid.size;
    memset(lines->spare, 0, size * sizeof(octet));
    for (long r = 0; r < count(rows); r++)
        for (int p = 0; p < phases(rows); p++)
            lines->spare[rows->cell[r]].lane[p] +=
                turned(p, rows->quadrant[r]) * dual[r] * rows->envelope[r][ABSORPTIVE];
    hartley(&rows->grid, lines->spare, lines->work);
    for (long f = 0; f < size; f++)
        for (int p = 0; p < phases(rows); p++)
            correlation[p * size + f] = undelayed(rows, lines->spare, f, p, __builtin_parity(p));
}
