/* The exact step of posterior.h for LANES columns at once, one in each lane, in single precision.
 *
 * The systems of 2D data are too small to fill vectors on their own. Side by side they need no
 * shuffling, and a column's result does not depend on which others go with it.
 *
 * A point at time τ has two rows, at +τ and −τ. With T(l) = Σ γ(f) exp(iωl) = C + iS, the lags
 * d = τ − τ' and s = τ + τ' give the covariances of two points:
 *
 *     K₊₊ = C(d) + S(s)    K₊₋ = C(s) + S(d)    K₋₊ = C(s) − S(d)    K₋₋ = C(d) − S(s)
 *
 * Lines of any phase count twice at d, and not at s. Maps are real, so two share a transform. */
#define SINGLE
#include "real.h"
#include "rows.h"

typedef struct {
    floats re, im;
} point;

#define SPLIT_POINT
#include "fft.h"

#define SIDE 4                            /* of a tile of the matrix: two points by two */
#define SUMS (REGISTERS == 32 ? SIDE : 2) /* a tile's columns that fit in the registers */

typedef floats Tile[SIDE][SIDE];

typedef struct {
    const Rows *rows;
    point *tables[2], *work; /* each table is the transform of a pair of maps */
    floats *matrix, *dual;
    intp stride;
    quad *envelope;
    float *roots;
} Batch;

/* Row i of the matrix holds that of L, where K = L Lᵀ, and after it that of L⁻ᵀ. */
INLINE floats *factor_row(const Batch *batch, intp i) { return batch->matrix + i * batch->stride; }
INLINE floats *inverse_row(const Batch *batch, intp i) { return factor_row(batch, i) + SIDE; }
INLINE intp row_stride(const Rows *rows) { return rows->order + SIDE + 1; }

intp narrow_bytes(const Rows *rows) {
    const intp n = rows->order, size = rows->grid.size;
    return (8 * size + n * (row_stride(rows) + 1)) * sizeof(floats) +
           round_up(16 * n + 8 * size, 64);
}

#if LANES == 16
#define ZIP(k)                                                                                     \
    k, k + 16, k + 1, k + 17, k + 2, k + 18, k + 3, k + 19, k + 4, k + 20, k + 5, k + 21, k + 6,   \
        k + 22, k + 7, k + 23
#elif LANES == 8
#define ZIP(k) k, k + 8, k + 1, k + 9, k + 2, k + 10, k + 3, k + 11
#else
#define ZIP(k) k, k + 4, k + 1, k + 5
#endif

INLINE void transpose_square(floats *x) {
    UNROLLED
    for (int done = 1; done < LANES; done *= 2) {
        floats next[LANES];
        UNROLLED
        for (int k = 0; k < LANES / 2; k++) {
            next[2 * k] = SHUFFLE(ints, x[k], x[k + LANES / 2], ZIP(0));
            next[2 * k + 1] = SHUFFLE(ints, x[k], x[k + LANES / 2], ZIP(LANES / 2));
        }
        UNROLLED
        for (int k = 0; k < LANES; k++)
            x[k] = next[k];
    }
}

/* Copy each column's map into its lane of every other vector from `lanes` on, or else `back`. */
INLINE void relay(float *const *maps, intp offset, intp size, floats *lanes, const int back) {
    for (intp start = 0; start < size; start += LANES) {
        const intp f = least(start, size - LANES);
        floats x[LANES];
        UNROLLED
        for (int k = 0; k < LANES; k++)
            x[k] = back ? lanes[2 * (f + k)] : AT(maps[k] + offset + f);
        transpose_square(x);
        UNROLLED
        for (int k = 0; k < LANES; k++)
            if (back)
                AT(maps[k] + offset + f) = x[k];
            else
                lanes[2 * (f + k)] = x[k];
    }
}

INLINE point times(point a, float re, float im) { return plus(scaled(a, re), times_i(a, im)); }
INLINE point conjugate(point a) { return (point){a.re, -a.im}; }

static void transform(const Batch *batch, point *table) {
    lines_fft(table, 1, batch->rows->grid.size, batch->roots, batch->work, 1);
}

static void delay(const Batch *batch, point *table) {
    const double *ramp = batch->rows->ramp;
    for (intp f = 0; ramp && f < batch->rows->grid.size; f++)
        table[f] = times(table[f], ramp[2 * f], ramp[2 * f + 1]);
}

/* Put map k of `count`, and any next one, into a table's real and imaginary parts. */
static void take_maps(const Batch *batch, float *const *maps, int k, int count, point *table) {
    const intp size = batch->rows->grid.size;
    if (k + 1 == count) memset(table, 0, size * sizeof(point));
    for (int part = 0; part < least(2, count - k); part++)
        relay(maps, (k + part) * size, size, (floats *)table + part, 0);
}

static void give_maps(const Batch *batch, float *const *maps, int k, int count, point *table) {
    const intp size = batch->rows->grid.size;
    for (int part = 0; part < least(2, count - k); part++)
        relay(maps, (k + part) * size, size, (floats *)table + part, 1);
}

/* a · T₀ + b · T₁, from the transform of the two maps at a lag and at its opposite. */
INLINE point read_pair(const point *table, intp lag, intp opposite, float a, float b) {
    return plus(times(table[lag], a / 2, -b / 2), times(conjugate(table[opposite]), a / 2, b / 2));
}

/* The adjoint: once transformed, the two maps hold a and b times Re(value · exp(iω·lag)). */
INLINE void add_to_pair(point *table, intp lag, intp opposite, float a, float b, point value) {
    table[lag] = plus(table[lag], times(value, a / 2, b / 2));
    table[opposite] = plus(table[opposite], times(conjugate(value), a / 2, b / 2));
}

/* The cell of the time of row i less that of row j. */
INLINE intp lag(const Rows *rows, intp i, intp j) {
    const intp apart = rows->cell[i] - rows->cell[j];
    return apart < 0 ? apart + rows->grid.size : apart;
}

/* Each dictionary's factor at d, where the signs of two rows agree, and else at s. */
INLINE quad weights(const Batch *batch, intp i, intp j) {
    return batch->envelope[i] * batch->envelope[j] * (quad){1, 1, 1, (i ^ j) & 1 ? 0 : 2};
}

INLINE point table_at(const Batch *batch, intp i, intp j) {
    const intp there = lag(batch->rows, i, j), back = lag(batch->rows, j, i);
    const quad w = weights(batch, i, j);
    return plus(read_pair(batch->tables[0], there, back, w[0], w[1]),
                read_pair(batch->tables[1], there, back, w[2], w[3]));
}

INLINE void add_to_table(const Batch *batch, intp i, intp j, point value) {
    const intp there = lag(batch->rows, i, j), back = lag(batch->rows, j, i);
    const quad w = weights(batch, i, j);
    add_to_pair(batch->tables[0], there, back, w[0], w[1], value);
    add_to_pair(batch->tables[1], there, back, w[2], w[3], value);
}

/* The tile of A Γ Aᵀ from row i and column j. */
INLINE void covariance(const Batch *batch, intp i, intp j, Tile tile) {
    for (int a = 0; a < SIDE; a += 2)
        for (int b = 0; b < SIDE; b += 2) {
            const point d = table_at(batch, i + a, j + b), s = table_at(batch, i + a, j + b + 1);
            tile[a][b] = d.re + s.im, tile[a][b + 1] = s.re + d.im;
            tile[a + 1][b] = s.re - d.im, tile[a + 1][b + 1] = d.re - s.im;
        }
}

/* The adjoint, for a tile that stands for so many `copies` of itself. */
INLINE void collect(const Batch *batch, intp i, intp j, Tile tile, float copies) {
    for (int a = 0; a < SIDE; a += 2)
        for (int b = 0; b < SIDE; b += 2) {
            const floats *upper = tile[a] + b, *lower = tile[a + 1] + b;
            const point d = {upper[0] + lower[1], lower[0] - upper[1]};
            const point s = {upper[1] + lower[0], lower[1] - upper[0]};
            add_to_table(batch, i + a, j + b, scaled(d, copies));
            add_to_table(batch, i + a, j + b + 1, scaled(s, copies));
        }
}

/* tile[r][c] −= Σ a[r][k] b[c][k], for k from `first` to `last`. */
INLINE void subtract_products(Tile tile, const floats *a, const floats *b, intp stride, intp first,
                              intp last) {
    UNROLLED
    for (int start = 0; start < SIDE; start += SUMS) {
        floats sum[SIDE][SUMS] = {0};
        for (intp k = first; k < last; k++)
            UNROLLED
        for (int r = 0; r < SIDE; r++)
            UNROLLED
        for (int c = 0; c < SUMS; c++)
            sum[r][c] += a[r * stride + k] * b[(start + c) * stride + k];
        UNROLLED
        for (int r = 0; r < SIDE; r++)
            UNROLLED
        for (int c = 0; c < SUMS; c++)
            tile[r][start + c] -= sum[r][c];
    }
}

/* Cholesky's elimination of the tile at column j of some `rows`, whose entries begin at `first`.
 * The diagonal of L is kept as reciprocals. On it, `lowest` gets the lowest pivot. */
INLINE void eliminate(const Batch *batch, Tile tile, floats *rows, intp first, intp j,
                      floats *lowest) {
    const intp stride = batch->stride;
    const floats *factor = factor_row(batch, j);
    subtract_products(tile, rows, factor, stride, first, j);
    UNROLLED
    for (int c = 0; c < SIDE; c++)
        UNROLLED
    for (int r = lowest ? c : 0; r < SIDE; r++) {
        floats x = tile[r][c];
        UNROLLED
        for (int k = 0; k < c; k++)
            x -= tile[r][k] * factor[c * stride + j + k];
        if (lowest && r == c) SIMD
        for (int lane = 0; lane < LANES; lane++) {
            (*lowest)[lane] = x[lane] < (*lowest)[lane] ? x[lane] : (*lowest)[lane];
            x[lane] = 1 / sqrtf(x[lane]);
        }
        else x *= factor[c * stride + j + c];
        rows[r * stride + j + c] = tile[r][c] = x;
    }
}

/* Returns the lowest pivot. */
static floats factorise(const Batch *batch, floats noise) {
    floats lowest = noise;
    for (intp i = 0; i < batch->rows->order; i += SIDE) {
        Tile tile;
        for (intp j = 0; j < i; j += SIDE) {
            covariance(batch, i, j, tile);
            eliminate(batch, tile, factor_row(batch, i), 0, j, 0);
        }
        covariance(batch, i, i, tile);
        for (int k = 0; k < SIDE; k++)
            tile[k][k] += noise;
        eliminate(batch, tile, factor_row(batch, i), 0, i, &lowest);
    }
    return lowest;
}

/* dual ← K⁻¹ dual. */
static void substitute(const Batch *batch) {
    floats *x = batch->dual;
    for (intp i = 0; i < batch->rows->order; i++) {
        const floats *row = factor_row(batch, i);
        floats sum = x[i];
        for (intp k = 0; k < i; k++)
            sum -= row[k] * x[k];
        x[i] = sum * row[i];
    }
    for (intp i = batch->rows->order; i--;) {
        const floats *row = factor_row(batch, i), known = x[i] *= row[i];
        for (intp k = 0; k < i; k++)
            x[k] -= row[k] * known;
    }
}

INLINE int is_live(const Batch *batch, intp i) { return quad_sum(batch->envelope[i]) > 0; }

/* Fill the tables with the lag sums of K⁻¹ = L⁻ᵀ L⁻¹, and return its trace. */
static floats invert(const Batch *batch) {
    const intp n = batch->rows->order;
    floats trace = {0};
    memset(batch->tables[0], 0, 2 * batch->rows->grid.size * sizeof(point));
    for (intp i = 0; i < n; i += SIDE) {
        for (intp j = i; j < n; j += SIDE) {
            Tile tile = {0};
            for (int k = 0; j == i && k < SIDE; k++)
                tile[k][k] = splat(1);
            eliminate(batch, tile, inverse_row(batch, i), i, j, 0);
        }
        for (intp j = 0; j <= i; j += SIDE) {
            Tile negated = {0};
            subtract_products(negated, inverse_row(batch, i), inverse_row(batch, j), batch->stride,
                              i, n);
            collect(batch, i, j, negated, j == i ? -1 : -2);
            for (int k = 0; j == i && k < SIDE; k++)
                if (is_live(batch, i + k)) trace -= negated[k][k];
        }
    }
    return trace;
}

/* dual ← dual − A μ. */
static void subtract_means(const Batch *batch, float *const *means) {
    const int32_t *cell = batch->rows->cell;
    point *table = batch->tables[0];
    for (int k = 0; k < ABSORPTIVE; k += 2) {
        take_maps(batch, means, k, ABSORPTIVE, table);
        delay(batch, table);
        transform(batch, table);
        for (intp i = 0; i < batch->rows->order; i += 2) {
            const quad e = batch->envelope[i];
            const point z = read_pair(table, cell[i], cell[i + 1], e[k], k ? 0 : e[1]);
            batch->dual[i] -= z.re + z.im, batch->dual[i + 1] -= z.re - z.im;
        }
    }
}

/* q = Aᵀ dual: three maps in absorption, and the two phases of the fourth kind. */
static void correlate(const Batch *batch, float *const *q) {
    const int32_t *cell = batch->rows->cell;
    const floats *dual = batch->dual;
    point *table = batch->tables[0];
    for (int k = 0; k < ABSORPTIVE + 2; k += 2) {
        memset(table, 0, batch->rows->grid.size * sizeof(point));
        for (intp i = 0; i < batch->rows->order; i += 2) {
            const point value = {dual[i] + dual[i + 1], dual[i + 1] - dual[i]};
            const quad e = batch->envelope[i];
            if (k < ABSORPTIVE)
                add_to_pair(table, cell[i], cell[i + 1], e[k], e[k + 1], value);
            else
                add_to_pair(table, cell[i], cell[i + 1], e[ABSORPTIVE], 0, times_i(value, 1));
        }
        transform(batch, table);
        delay(batch, table);
        give_maps(batch, q, k, ABSORPTIVE + 2, table);
    }
}

static Batch batch_in(const Rows *rows, point *memory) {
    const intp n = rows->order, size = rows->grid.size;
    Batch batch = {rows, {memory, memory + size}, memory + 2 * size, (floats *)(memory + 4 * size)};
    batch.stride = row_stride(rows);
    batch.dual = batch.matrix + n * batch.stride;
    batch.envelope = (quad *)(batch.dual + n);
    batch.roots = (float *)(batch.envelope + n);
    for (intp i = 0; i < n; i++)
        batch.envelope[i] = __builtin_convertvector(((double_quad *)rows->envelope)[i], quad);
    for (intp k = 0; k < 2 * size; k++)
        batch.roots[k] = rows->grid.roots[k];
    return batch;
}

int posterior_narrow(const Rows *rows, const Column *columns, intp number, void *memory) {
    const Batch batch = batch_in(rows, memory);
    float *variance[LANES], *mean[LANES], *q[LANES], *s[LANES];
    floats noise, squares = {0};
    for (int lane = 0; lane < LANES; lane++) { /* spare lanes repeat the last column */
        const Column *own = columns + least(lane, number - 1);
        variance[lane] = (float *)own->variance, mean[lane] = (float *)own->mean;
        q[lane] = own->q, s[lane] = own->s, noise[lane] = own->noise;
        for (intp i = 0; i < rows->order; i++)
            batch.dual[i][lane] = own->y[i];
    }
    if (mean[0]) subtract_means(&batch, mean);
    for (int k = 0; k < 2; k++) {
        take_maps(&batch, variance, 2 * k, 4, batch.tables[k]);
        transform(&batch, batch.tables[k]);
    }
    const floats lowest = factorise(&batch, noise);
    substitute(&batch);
    correlate(&batch, q);
    int sound = 0;
    for (int lane = 0; lane < number; lane++)
        sound |= (lowest[lane] > 0.8f * noise[lane]) << lane;
    if (!s[0]) return sound;

    const floats trace = invert(&batch);
    for (int k = 0; k < 2; k++) {
        transform(&batch, batch.tables[k]);
        give_maps(&batch, s, 2 * k, 4, batch.tables[k]);
    }
    float live = 0;
    for (intp i = 0; i < rows->order; i++)
        if (is_live(&batch, i)) squares += batch.dual[i] * batch.dual[i], live++;
    for (int lane = 0; lane < number; lane++) {
        columns[lane].fit[0] = squares[lane] / trace[lane];
        columns[lane].fit[1] = 1 - noise[lane] * trace[lane] / live;
    }
    return sound;
}
