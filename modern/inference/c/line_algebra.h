/* The small dense linear algebra of line_fit.c. */
#pragma once
#include "line_shapes.h"

#define WIDE (LANES / 2) /* doubles in a vector */
typedef double doubles __attribute__((vector_size(4 * LANES), aligned(8)));
#define ROW(pointer) (*(doubles *)(pointer))

INLINE double inner(const double *a, const double *b, intp count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (intp i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Adds `factor` times `from` to `to`. */
INLINE void add_row(double *restrict to, const double *restrict from, double factor, intp count) {
    for (intp i = 0; i < count; i++)
        to[i] += factor * from[i];
}

/* The sums of the lanes of four vectors. */
INLINE void four_totals(const floats *x, float *sums) {
    typedef float four __attribute__((vector_size(16), aligned(4)));
    typedef int32_t index __attribute__((vector_size(16)));
    four parts[4] = {0};
    for (int k = 0; k < 4; k++)
        for (int lane = 0; lane < LANES; lane += 4)
            parts[k] += *(const four *)((const float *)(x + k) + lane);
    const four low = SHUFFLE(index, parts[0], parts[1], 0, 1, 4, 5) +
                     SHUFFLE(index, parts[0], parts[1], 2, 3, 6, 7);
    const four high = SHUFFLE(index, parts[2], parts[3], 0, 1, 4, 5) +
                      SHUFFLE(index, parts[2], parts[3], 2, 3, 6, 7);
    *(four *)sums = SHUFFLE(index, low, high, 0, 2, 4, 6) + SHUFFLE(index, low, high, 1, 3, 5, 7);
}

/* Writes the products (count, count) of the rows of `a` with those of `b`, which must be symmetric.
 * Rows of one value are not padded. */
static inline void products(const float *a, const float *b, intp count, intp length, double *out) {
    enum { DOWN = REGISTERS / 8 };
    for (intp i = 0; length == 1 && i < count * count; i++)
        out[i] = a[i / count] * b[i % count];
    for (intp i = 0; length > 1 && i < count; i += DOWN)
        for (intp j = 0; j < least(i + DOWN, count); j += 4) {
            floats sums[DOWN][4] = {0};
            const float *one[DOWN], *other[4];
            for (int k = 0; k < DOWN; k++)
                one[k] = a + least(i + k, count - 1) * length;
            for (int k = 0; k < 4; k++)
                other[k] = b + least(j + k, count - 1) * length;
            for (intp m = 0; m < length; m += LANES)
                UNROLLED
            for (int e = 0; e < 4 * DOWN; e++)
                sums[e / 4][e % 4] += AT(one[e / 4] + m) * AT(other[e % 4] + m);
            for (intp k = 0; k < least(DOWN, count - i); k++) {
                float totals[4];
                four_totals(sums[k], totals);
                for (intp l = 0; l < least(4, i + k + 1 - j); l++)
                    out[(i + k) * count + j + l] = out[(j + l) * count + i + k] = totals[l];
            }
        }
}

/* The doubles from one row of a factor to the next. */
INLINE intp pitch_of(intp n) { return round_up(n, 2 * WIDE); }

/* Turns the upper triangle of a matrix into Cholesky's factor, with the reciprocals of its diagonal
 * and zeros below it. Rounding cannot make a pivot negative. */
static inline void factorise(double *a, intp n) {
    const intp pitch = pitch_of(n);
    for (intp i = 0; i < n; i++) {
        double *row = a + i * pitch;
        const double first = row[i];
        memset(row + n, 0, (pitch - n) * sizeof(double));
        memset(row, 0, i * sizeof(double));
        for (intp j = i - i % (2 * WIDE); j < n; j += 2 * WIDE) {
            doubles sums[4] = {ROW(row + j), ROW(row + j + WIDE)};
            const double *from = a + i % 2 * pitch;
            if (i % 2) sums[2] -= a[i] * ROW(a + j), sums[3] -= a[i] * ROW(a + j + WIDE);
            for (; from < row; from += 2 * pitch)
                UNROLLED
            for (int e = 0; e < 4; e++)
                sums[e] -= from[e / 2 * pitch + i] * ROW(from + e / 2 * pitch + j + e % 2 * WIDE);
            ROW(row + j) = sums[0] + sums[2], ROW(row + j + WIDE) = sums[1] + sums[3];
        }
        const double scale = 1 / sqrt(row[i] > 1e-9 * first ? row[i] : fabs(first) + 1e-30);
        memset(row + i - i % (2 * WIDE), 0, i % (2 * WIDE) * sizeof(double));
        for (intp j = i - i % WIDE; j < pitch; j += WIDE)
            ROW(row + j) *= scale;
        row[i] = scale;
    }
}

/* Solves the first of the factor's two triangular systems in place, for `count` rows of `pitch_of`
 * doubles that are 0 before `first`. */
static inline void forward(const double *factor, intp n, double *b, intp count, intp first) {
    const intp pitch = pitch_of(n);
    for (intp i = first; i < n; i++) {
        const double *row = factor + i * pitch;
        for (double *own = b; own < b + count * pitch; own += pitch) {
            const double x = own[i] * row[i];
            for (intp j = i - i % WIDE; j < n; j += WIDE)
                ROW(own + j) -= x * ROW(row + j);
            own[i] = x;
        }
    }
}

static inline void solve(const double *factor, intp n, double *b) {
    forward(factor, n, b, 1, 0);
    for (intp i = n - 1; i >= 0; i--) {
        const double *row = factor + i * pitch_of(n);
        b[i] = (b[i] - inner(row + i + 1, b + i + 1, n - i - 1)) * row[i];
    }
}
