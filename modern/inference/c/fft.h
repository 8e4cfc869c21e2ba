/* The complex FFT Σ x(f) exp(2πi f·l/F), of as many arrays as a `point` holds values.
 *
 * The including file defines that type: with members `re` and `im` if it defines SPLIT_POINT, and
 * else with the arithmetic below. Lengths are 2^a 3^b 5^c. */
#pragma once

#ifdef SPLIT_POINT
INLINE point plus(point a, point b) { return (point){a.re + b.re, a.im + b.im}; }
INLINE point minus(point a, point b) { return (point){a.re - b.re, a.im - b.im}; }
INLINE point scaled(point a, real x) { return (point){a.re * x, a.im * x}; }
INLINE point times_i(point a, real x) { return (point){-a.im * x, a.re * x}; }
INLINE void put(point *to, point a) { to->re = a.re, to->im = a.im; }
#endif

INLINE void butterfly(point *a, const int radix) {
    if (radix == 2) {
        point difference = minus(a[0], a[1]);
        a[0] = plus(a[0], a[1]), a[1] = difference;
    } else if (radix == 3) {
        point sum = plus(a[1], a[2]), even = minus(a[0], scaled(sum, 0.5));
        point odd = times_i(minus(a[1], a[2]), 0.86602540378443864676);
        a[0] = plus(a[0], sum), a[1] = plus(even, odd), a[2] = minus(even, odd);
    } else if (radix == 4) {
        point s02 = plus(a[0], a[2]), d02 = minus(a[0], a[2]);
        point s13 = plus(a[1], a[3]), d13 = times_i(minus(a[1], a[3]), 1);
        a[0] = plus(s02, s13), a[1] = plus(d02, d13), a[2] = minus(s02, s13),
        a[3] = minus(d02, d13);
    } else {
        const real c1 = 0.30901699437494742410, c2 = -0.80901699437494742410;
        const real s1 = 0.95105651629515357212, s2 = 0.58778525229247312917;
        point s14 = plus(a[1], a[4]), d14 = minus(a[1], a[4]);
        point s23 = plus(a[2], a[3]), d23 = minus(a[2], a[3]);
        point even1 = plus(a[0], plus(scaled(s14, c1), scaled(s23, c2)));
        point even2 = plus(a[0], plus(scaled(s14, c2), scaled(s23, c1)));
        point odd1 = plus(times_i(d14, s1), times_i(d23, s2));
        point odd2 = minus(times_i(d14, s2), times_i(d23, s1));
        a[0] = plus(a[0], plus(s14, s23));
        a[1] = plus(even1, odd1), a[4] = minus(even1, odd1);
        a[2] = plus(even2, odd2), a[3] = minus(even2, odd2);
    }
}

/* One Stockham pass: `done` interleaved transforms of length `n` become `done * radix` shorter
 * ones, in each of `batch` adjacent lines. */
INLINE void pass(const point *from, intp from_step, point *to, intp to_step, intp n, intp done,
                 const real *roots, const int radix, const intp batch) {
    const intp rest = n / radix, apart = done * rest * from_step, onward = done * to_step;
    for (intp p = 0; p < rest; p++, to += (radix - 1) * onward) {
        real cosine[5], sine[5];
        UNROLLED
        for (int k = 1; k < radix; k++)
            cosine[k] = roots[2 * p * k * done], sine[k] = roots[2 * p * k * done + 1];
        for (intp q = 0; q < done; q++, from += from_step, to += to_step)
            for (intp b = 0; b < batch; b++) {
                point a[5];
                UNROLLED
                for (int k = 0; k < radix; k++)
                    a[k] = from[k * apart + b];
                butterfly(a, radix);
                UNROLLED
                for (int k = 0; k < radix; k++) {
                    if (k && p) a[k] = plus(scaled(a[k], cosine[k]), times_i(a[k], sine[k]));
                    put(to + k * onward + b, a[k]);
                }
            }
    }
}

/* `work` holds two batches of lines. The first pass gathers them, and the last puts them back. */
INLINE void lines_fft(point *line, intp step, intp length, const real *roots, point *work,
                      const intp batch) {
    const point *from = line;
    for (intp n = length, done = 1, side = 0; n > 1; side ^= 1) {
        const int radix = n % 4 == 0 ? 4 : n % 2 == 0 ? 2 : n % 3 == 0 ? 3 : 5;
        point *to = n == radix ? line : work + side * length * batch;
        const intp from_step = from == line ? step : batch, to_step = to == line ? step : batch;
        if (radix == 4) pass(from, from_step, to, to_step, n, done, roots, 4, batch);
        if (radix == 2) pass(from, from_step, to, to_step, n, done, roots, 2, batch);
        if (radix == 3) pass(from, from_step, to, to_step, n, done, roots, 3, batch);
        if (radix == 5) pass(from, from_step, to, to_step, n, done, roots, 5, batch);
        from = to, n /= radix, done *= radix;
    }
}
