/* Small dense matrices in double precision: row-major, their order a multiple of BLOCK. */
#pragma once
#include "vector.h"

#define BLOCK 8
#define WIDE (LANES / 2)
#define DOUBLES(pointer) (*(doubles *)(pointer))

/* c[i][j] -= Σ a[k][i] b[k][j] over `depth` rows, for the BLOCK rows of c from i and j < `until`.
 */
INLINE void subtract_products(double *c, const double *a, const double *b, long n, long depth,
                              long i, long until) {
    for (long j = 0; j < until; j += WIDE) {
        doubles sum[BLOCK];
        UNROLLED
        for (int r = 0; r < BLOCK; r++)
            sum[r] = DOUBLES(c + (i + r) * n + j);
        for (long k = 0; k < depth; k++) {
            const doubles right = DOUBLES(b + k * n + j);
            UNROLLED
            for (int r = 0; r < BLOCK; r++)
                sum[r] -= a[k * n + i + r] * right;
        }
        UNROLLED
        for (int r = 0; r < BLOCK; r++)
            DOUBLES(c + (i + r) * n + j) = sum[r];
    }
}

/* c -= aᵀ b */
static inline void subtract_product(double *c, const double *a, const double *b, long n) {
    for (long i = 0; i < n; i += BLOCK)
        subtract_products(c, a, b, n, n, i, n);
}

static inline void multiply(double *out, const double *symmetric, const double *x, long n) {
    for (long i = 0; i < n; i++) {
        doubles sum = {0};
        for (long j = 0; j < n; j += WIDE)
            sum += DOUBLES(symmetric + i * n + j) * DOUBLES(x + j);
        out[i] = 0;
        for (int k = 0; k < WIDE; k++)
            out[i] += sum[k];
    }
}

static inline void mirror_lower(double *a, long n, double factor) {
    for (long i = 0; i < n; i++)
        for (long j = 0; j <= i; j++)
            a[j * n + i] = a[i * n + j] *= factor;
}

/* Invert a positive definite matrix, given its lower triangle, by sweeping BLOCK pivots at a time.
 * Each pivot block goes through its Cholesky factor: its explicit inverse would lose twice the
 * digits. `panel` holds BLOCK rows. */
static inline void invert(double *a, long n, double *panel) {
    for (long p = 0; p < n; p += BLOCK) {
        double root[BLOCK][BLOCK]; /* the diagonal holds reciprocals */
        for (int i = 0; i < BLOCK; i++)
            for (int j = 0; j <= i; j++) {
                double sum = a[(p + i) * n + p + j];
                for (int k = 0; k < j; k++)
                    sum -= root[i][k] * root[j][k];
                root[i][j] = i == j ? 1 / sqrt(sum) : sum * root[j][j];
            }
        for (int k = 0; k < BLOCK; k++) {
            memcpy(panel + k * n, a + (p + k) * n, p * sizeof *a);
            for (int j = 0; j < BLOCK; j++)
                panel[k * n + p + j] = -(double)(j == k);
        }
        for (long i = p + BLOCK; i < n; i++)
            for (int k = 0; k < BLOCK; k++)
                panel[k * n + i] = a[i * n + p + k];

        for (long j = 0; j < n; j += WIDE) {
            doubles u[BLOCK];
            UNROLLED
            for (int i = 0; i < BLOCK; i++) {
                u[i] = DOUBLES(panel + i * n + j);
                UNROLLED
                for (int k = 0; k < i; k++)
                    u[i] -= root[i][k] * u[k];
                DOUBLES(panel + i * n + j) = u[i] *= root[i][i];
            }
        }
        for (long i = 0; i < n; i += BLOCK)
            if (i != p) subtract_products(a, panel, panel, n, BLOCK, i, i + BLOCK);
        for (long j = 0; j < n; j += WIDE) {
            doubles u[BLOCK];
            UNROLLED
            for (int i = BLOCK - 1; i >= 0; i--) {
                u[i] = DOUBLES(panel + i * n + j);
                UNROLLED
                for (int k = i + 1; k < BLOCK; k++)
                    u[i] -= root[k][i] * u[k];
                DOUBLES(panel + i * n + j) = u[i] *= root[i][i];
            }
        }

        for (int k = 0; k < BLOCK; k++)
            memcpy(a + (p + k) * n, panel + k * n, (p + BLOCK) * sizeof *a);
        for (long i = p + BLOCK; i < n; i++)
            for (int k = 0; k < BLOCK; k++)
                a[i * n + p + k] = panel[k * n + i];
    }
    mirror_lower(a, n, -1);
}
