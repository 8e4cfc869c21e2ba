/* The Hartley transform H(l) = Σ x(f) cas(2π f·l/F), cas = cos + sin, of eight real arrays at once.
 *
 * The eight ride through one complex FFT, four as its real and four as its imaginary parts, so the
 * vector lanes are full along any axis and nothing is transposed. */
#pragma once
#include "real.h"
#include "rows.h"

#if WIDE >= 8
typedef real eight VECTOR(8);
typedef real_index eight_index VECTOR(8);
#endif

typedef union {
    struct {
        quad re, im;
    };
    real lane[8];
} octet;

/* An octet in registers: one if it fits, else its two halves. */
#if WIDE >= 8
typedef eight point;
INLINE point plus(point a, point b) { return a + b; }
INLINE point minus(point a, point b) { return a - b; }
INLINE point scaled(point a, real x) { return a * x; }
INLINE point times_i(point a, real x) {
    const point signs = {-1, -1, -1, -1, 1, 1, 1, 1};
    return SHUFFLE(eight_index, a, a, 4, 5, 6, 7, 0, 1, 2, 3) * (signs * x);
}
INLINE void put(point *to, point a) { *to = a; }
#else
typedef struct {
    quad re, im;
} point;
#define SPLIT_POINT
#endif

#include "fft.h"

#define BATCH 16 /* lines of a slow axis that go together; fewer would fight for cache sets */

/* In octets. */
INLINE intp hartley_work(const Grid *grid) {
    const intp lines = 2 * (grid->dimensions > 1 ? BATCH : 1) + 1;
    return lines * (grid->shape[0] + grid->shape[1] + grid->shape[2]);
}

static void hartley(const Grid *grid, octet *octets, octet *scratch) {
    point *data = (point *)octets;
    const double *exact = grid->roots;
    for (intp axis = 0, step = grid->size; axis < grid->dimensions; axis++) {
        const intp n = grid->shape[axis];
        point *work = (point *)scratch + n;
        real *roots = (real *)scratch;
        for (intp k = 0; k < 2 * n; k++)
            roots[k] = *exact++;
        step /= n;
        for (intp start = 0; start < grid->size; start += n * step)
            if (step == 1)
                lines_fft(data + start, 1, n, roots, work, 1);
            else
                for (intp i = 0; i < step; i += BATCH)
                    lines_fft(data + start + i, step, n, roots, work, least(BATCH, step - i));
    }
    FOR_MIRRORED(grid, f, g) {
        const point even = scaled(plus(data[f], data[g]), 0.5);
        const point odd = times_i(minus(data[f], data[g]), -0.5);
        put(data + f, plus(even, odd)), put(data + g, minus(even, odd));
    }
}
