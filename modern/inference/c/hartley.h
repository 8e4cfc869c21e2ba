/* The Hartley transform H(l) = Σ x(f) cas(2π f·l/F), cas = cos + sin, of eight real arrays at once.
 *
 * The eight ride through one complex FFT, four as its real and four as its imaginary parts, so the
 * vector lanes are full along any axis and nothing is transposed. Lengths are 2^a 3^b 5^c. */
#pragma once
#include "vector.h"

typedef union {
    struct {
        quad re, im;
    };
    double lane[8];
} octet;

typedef struct {
    long dimensions, shape[3], size;
    const double *roots;   /* exp(2πi k/F) of each axis in turn, as (cos, sin) */
    const int32_t *mirror; /* the cell of -f */
} Grid;

INLINE octet plus(octet a, octet b) { return (octet){{a.re + b.re, a.im + b.im}}; }
INLINE octet minus(octet a, octet b) { return (octet){{a.re - b.re, a.im - b.im}}; }
INLINE octet scaled(octet a, double x) { return (octet){{a.re * x, a.im * x}}; }
INLINE octet times_i(octet a, double x) { return (octet){{-a.im * x, a.re * x}}; }

INLINE void butterfly(octet *a, const int radix) {
    if (radix == 2) {
        octet difference = minus(a[0], a[1]);
        a[0] = plus(a[0], a[1]), a[1] = difference;
    } else if (radix == 3) {
        octet sum = plus(a[1], a[2]), even = minus(a[0], scaled(sum, 0.5));
        octet odd = times_i(minus(a[1], a[2]), 0.86602540378443864676);
        a[0] = plus(a[0], sum), a[1] = plus(even, odd), a[2] = minus(even, odd);
    } else if (radix == 4) {
        octet s02 = plus(a[0], a[2]), d02 = minus(a[0], a[2]);
        octet s13 = plus(a[1], a[3]), d13 = times_i(minus(a[1], a[3]), 1);
        a[0] = plus(s02, s13), a[1] = plus(d02, d13), a[2] = minus(s02, s13),
        a[3] = minus(d02, d13);
    } else {
        const double c1 = 0.30901699437494742410, c2 = -0.80901699437494742410;
        const double s1 = 0.95105651629515357212, s2 = 0.58778525229247312917;
        octet s14 = plus(a[1], a[4]), d14 = minus(a[1], a[4]);
        octet s23 = plus(a[2], a[3]), d23 = minus(a[2], a[3]);
        octet even1 = plus(a[0], plus(scaled(s14, c1), scaled(s23, c2)));
        octet even2 = plus(a[0], plus(scaled(s14, c2), scaled(s23, c1)));
        octet odd1 = plus(times_i(d14, s1), times_i(d23, s2));
        octet odd2 = minus(times_i(d14, s2), times_i(d23, s1));
        a[0] = plus(a[0], plus(s14, s23));
        a[1] = plus(even1, odd1), a[4] = minus(even1, odd1);
        a[2] = plus(even2, odd2), a[3] = minus(even2, odd2);
    }
}

/* One Stockham pass: `done` interleaved transforms of length `n` become `done * radix` shorter
 * ones. */
INLINE void pass(const octet *from, long from_step, octet *to, long to_step, long n, long done,
                 const double *roots, const int radix) {
    const long rest = n / radix;
    for (long p = 0; p < rest; p++)
        for (long q = 0; q < done; q++) {
            octet a[5];
            UNROLLED
            for (int k = 0; k < radix; k++)
                a[k] = from[(q + done * (p + k * rest)) * from_step];
            butterfly(a, radix);
            UNROLLED
            for (int k = 0; k < radix; k++) {
                const double *w = roots + 2 * p * k * done;
                if (k && rest > 1) a[k] = plus(scaled(a[k], w[0]), times_i(a[k], w[1]));
                octet *out = to + (q + done * (radix * p + k)) * to_step;
                out->re = a[k].re, out->im = a[k].im;
            }
        }
}

/* `work` holds two lines. The first pass gathers the line, and the last puts it back. */
static void line_fft(octet *line, long step, long length, const double *roots, octet *work) {
    const octet *from = line;
    for (long n = length, done = 1, side = 0; n > 1; side ^= 1) {
        const int radix = n % 4 == 0 ? 4 : n % 2 == 0 ? 2 : n % 3 == 0 ? 3 : 5;
        octet *to = n == radix ? line : work + side * length;
        const long from_step = from == line ? step : 1, to_step = to == line ? step : 1;
        if (radix == 4) pass(from, from_step, to, to_step, n, done, roots, 4);
        if (radix == 2) pass(from, from_step, to, to_step, n, done, roots, 2);
        if (radix == 3) pass(from, from_step, to, to_step, n, done, roots, 3);
        if (radix == 5) pass(from, from_step, to, to_step, n, done, roots, 5);
        from = to, n /= radix, done *= radix;
    }
}

INLINE long hartley_work(const Grid *grid) {
    return 2 * (grid->shape[0] + grid->shape[1] + grid->shape[2]);
}

static void hartley(const Grid *grid, octet *data, octet *work) {
    const double *roots = grid->roots;
    for (long axis = 0, step = grid->size; axis < grid->dimensions; axis++) {
        const long n = grid->shape[axis];
        step /= n;
        for (long start = 0; start < grid->size; start += n * step)
            for (long i = 0; i < step; i++)
                line_fft(data + start + i, step, n, roots, work);
        roots += 2 * n;
    }
    for (long f = 0; f < grid->size; f++) {
        const long g = grid->mirror[f];
        if (g < f) continue;
        const octet even = scaled(plus(data[f], data[g]), 0.5);
        const octet odd = times_i(minus(data[f], data[g]), -0.5);
        data[f] = plus(even, odd), data[g] = minus(even, odd);
    }
}
