/* One round of the sparse-Bayes solver, with or without BayesNet's correction, in stages.
 *
 * Each stage works on the columns `first` to `last`, and reads what the stage before it left in a
 * few neighbouring columns. That lives in rings, which hold only the columns still needed.
 * ../bayes/sweep.py orders the stages, and ../bayes/reference.py states the rule.
 */
#include "fixed.h"
#include "rows.h"

#define POOL 3     /* columns to either side */
#define PLAIN 11.f /* this and the next as in ../bayes/model.py */
#define CLAIMED 0.3f
#define SATURATED 1 /* what a stage returns if its hidden values did not fit */
enum { GAINED = 0, SPENT = 4, AMPLITUDE = 8, SCORE = 11, STEP = 14, CLAIM = 18 }; /* maps */

typedef struct {
    char *data;
    intp columns, size; /* of a column, in values of 4 bytes */
} Ring;

typedef struct {
    const Maps *maps;
    intp columns, points;
    intp shrink;       /* hidden values come divided by this */
    intp single_range; /* the prior's power over the noise's, up to which floats may do */
    const float *power;
    float *variance, *mean, *noise, *fit;
    Ring *evidence, *hidden[4]; /* the last hidden maps are kept for the next round */
} State;

INLINE void *slot(const State *state, const Ring *ring, intp c) {
    return c < 0 || c >= state->columns ? 0 : ring->data + c % ring->columns * ring->size * 4;
}

INLINE float squash(float x) {
    const float root = sqrtf(1 + x * x);
    return x / root * (1 + fast_log(root));
}

/* Within these limits on the prior's power over the noise's, and on the condition number that
 * follows, single precision moves a height by under 1% of its error. */
static int is_well_conditioned(const Rows *rows, const Column *column, intp single_range) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (intp f = 0; f < 4 * rows->grid.size; f++)
        sum += column->variance[f];
    const float ratio = sum / phases(rows) / column->noise;
    return ratio < single_range && ratio * count(rows) < 4e6f;
}

/* How many columns `solve` takes at a time. */
INLINE intp together(const Rows *rows) { return is_narrow(rows) ? LANES : 1; }

/* Solve each column in single precision if that will do. */
static void solve(const Rows *rows, const Column *columns, intp number, intp single_range,
                  void *memory) {
    int single = 0;
    for (intp k = 0; k < number; k++)
        single |= is_well_conditioned(rows, columns + k, single_range) << k;
    if (single)
        single &= is_narrow(rows) ? posterior_narrow(rows, columns, number, memory)
                                  : posterior_single(rows, columns, memory);
    for (intp k = 0; k < number; k++)
        if (!(single >> k & 1)) posterior_double(rows, columns + k, memory);
}

/* Room for `solve` and for any signal on the whole grid, and after that for the maps `q`. */
static char *scratch(const Rows *rows, const Rows *everywhere, float **q) {
    intp bytes = posterior_bytes(rows);
    if (is_narrow(rows)) bytes = greatest(bytes, narrow_bytes(rows));
    if (everywhere) bytes = greatest(bytes, signal_bytes(everywhere));
    char *memory = allocate(bytes + 4 * together(rows) * amplitudes(rows));
    *q = memory ? (float *)(memory + bytes) : 0;
    return memory;
}

/* The posterior mean at `everywhere`, the rows of the whole grid, under priors with mean zero. */
EXPORT int complete_columns(const Rows *rows, const Rows *everywhere, intp columns,
                            intp single_range, const double *y, const float *variance,
                            const float *noise, float *fids) {
    const intp size = rows->grid.size;
    float *q;
    char *memory = scratch(rows, everywhere, &q);
    if (!memory) return OUT_OF_MEMORY;
    for (intp start = 0; start < columns; start += together(rows)) {
        const intp number = least(together(rows), columns - start);
        Column batch[LANES];
        for (intp k = 0, c = start; k < number; k++, c++)
            batch[k] = (Column){y + c * count(rows), variance + c * 4 * size, 0, noise[c],
                                q + k * amplitudes(rows)};
        solve(rows, batch, number, single_range, memory);
        for (intp k = 0; k < number; k++) {
            const Column own = batch[k];
            for (intp m = 0; m < ABSORPTIVE + phases(rows); m++)
                SIMD
            for (intp f = 0; f < size; f++)
                own.q[m * size + f] *= own.variance[least(m, ABSORPTIVE) * size + f];
            signal_at(everywhere, own.q, fids + (start + k) * count(everywhere), memory);
        }
    }
    release(memory);
    return 0;
}

/* Keep both sides of MacKay's rule for a column that is solved, and turn its q into amplitudes. */
static void keep_evidence(const State *state, intp c, const Rows *rows, const Column *column) {
    const intp size = rows->grid.size;
    const float *variance = column->variance, *mean = column->mean;
    const float floor = 1e-9f / state->power[c], share = 1 / state->power[c];
    float *e = slot(state, state->evidence, c), *gained = e + GAINED * size;
    float *spent = column->s, *q = column->q;
    SIMD
    for (intp f = 0; f < ABSORPTIVE * size; f++) {
        gained[f] = q[f] * q[f];
        e[SCORE * size + f] = 0.6f * squash(q[f] / sqrtf(spent[f] > floor ? spent[f] : floor));
        e[AMPLITUDE * size + f] = q[f] = mean[f] + variance[f] * q[f];
    }
    float *any_phase = gained + ABSORPTIVE * size;
    memset(any_phase, 0, 4 * size);
    for (float *part = q + ABSORPTIVE * size; part < q + amplitudes(rows); part += size)
        SIMD
    for (intp f = 0; f < size; f++) {
        any_phase[f] += part[f] * part[f];
        part[f] *= variance[ABSORPTIVE * size + f];
    }
    const float chance = PLAIN * (state->fit[2 * c] + 1e-3f);
    SIMD
    for (intp f = 0; f < size; f++) {
        const float s = spent[ABSORPTIVE * size + f], inverse = 1 / (s > floor ? s : floor);
        float odds = any_phase[f] * inverse * (1 / chance);
        odds *= odds, odds *= odds, odds *= odds;
        e[CLAIM * size + f] = CLAIMED * any_phase[f] * inverse * inverse * (odds / (1 + odds));
    }
    SIMD
    for (intp f = 0; f < 4 * size; f++) {
        spent[f] = variance[f] * (spent[f] > floor ? spent[f] : floor);
        gained[f] = variance[f] * share * (variance[f] * gained[f] + 0.02f * spent[f]);
    }
}

/* Solve, and keep the evidence. `y` starts at column `first`. With `everywhere`, the rows of the
 * whole grid, `fids` (from `first` too) gets the posterior mean. */
EXPORT int stage_solve(const State *state, intp first, intp last, const Rows *rows, const double *y,
                       const Rows *everywhere, float *fids) {
    const intp size = rows->grid.size;
    float *q;
    char *memory = scratch(rows, everywhere, &q);
    if (!memory) return OUT_OF_MEMORY;
    for (intp start = first; start < last; start += together(rows)) {
        const intp number = least(together(rows), last - start);
        Column batch[LANES];
        for (intp k = 0, c = start; k < number; k++, c++)
            batch[k] = (Column){y + (c - first) * count(rows),
                                state->variance + c * 4 * size,
                                state->mean + c * ABSORPTIVE * size,
                                state->noise[c],
                                q + k * amplitudes(rows),
                                (float *)slot(state, state->evidence, c) + SPENT * size,
                                state->fit + 2 * c};
        solve(rows, batch, number, state->single_range, memory);
        for (intp k = 0, c = start; k < number; k++, c++) {
            keep_evidence(state, c, rows, batch + k);
            if (everywhere)
                signal_at(everywhere, batch[k].q, fids + (c - first) * count(everywhere), memory);
        }
    }
    release(memory);
    return 0;
}

/* For the values `from` to `to` of the four maps. */
static void mackay_step(const State *state, intp c, const float *pool, intp size, intp from,
                        intp to) {
    float *own = slot(state, state->evidence, c), weight[2 * POOL + 1];
    const float *near[2 * POOL + 1], *variance = state->variance + c * 4 * size,
                                     power = state->power[c];
    for (int k = -POOL; k <= POOL; k++) {
        const float *other = slot(state, state->evidence, c + k);
        near[POOL + k] = other ? other : own, weight[POOL + k] = other ? pool[abs(k)] : 0;
    }
    SIMD
    for (intp f = from; f < to; f++) {
        float gained = 0, spent = 0;
        UNROLLED
        for (int k = 0; k <= 2 * POOL; k++) {
            gained += weight[k] * near[k][GAINED * size + f];
            spent += weight[k] * near[k][SPENT * size + f];
        }
        own[STEP * size + f] = fast_log(gained / spent * (power / variance[f]));
    }
}

/* What the network sees of a tile of points from `f` on. Lanes past the end of the line read on
 * into the next; the arrays have room. */
INLINE void describe(const State *state, intp c, intp f, const float *heights,
                     float (*feature)[TILE]) {
    const intp size = state->maps->lines * state->maps->width;
    const float gain = state->points / state->noise[c], root = sqrtf(gain);
    const float *e = (float *)slot(state, state->evidence, c) + f, *a = e + AMPLITUDE * size;
    const float *variance = state->variance + c * 4 * size + f;
    for (int k = 0; k < 4; k++)
        SIMD
    for (int i = 0; i < TILE; i++) {
        feature[k][i] = 0.5f * e[(STEP + k) * size + i];
        feature[4 + k][i] = 0.2f * rough_log(variance[k * size + i] * gain) + 0.6f;
        feature[8 + k][i] = 0.3f * rough_log(e[(SPENT + k) * size + i]) + 1.5f;
    }
    for (int k = 0; k < ABSORPTIVE; k++)
        memcpy(feature[12 + k], e + (SCORE + k) * size, 4 * TILE);
    SIMD
    for (int i = 0; i < TILE; i++)
        feature[15][i] = root * (a[i] + a[size + i] + a[2 * size + i]);
    if (heights) memcpy(feature[15], heights + c * size + f, 4 * TILE);
    SIMD
    for (int i = 0; i < TILE; i++)
        feature[15][i] = 0.5f * squash(feature[15][i]);
}

/* Append a tile of the last hidden maps, as the output and the next round see them, to so many
 * inputs, and count those again. Its pairs get the numbers from `first` on. */
INLINE int recall(const State *state, const int32_t *hidden, Inputs *in, int count, int first) {
    const intp stride = state->maps->stride;
    const pairs most = (int32_t)(MOST_RECALLED * ONE / state->shrink) * 0x10001 - (pairs){0};
    for (int k = 0; k < state->maps->channels / 2; k++) {
        pairs tile[2];
        UNROLLED
        for (int v = 0; v < 2; v++)
            tile[v] = lesser(rectified(PAIRS_AT(hidden + k * stride + v * LANES)), most);
        count = append(in, count, first + k, tile);
    }
    return count;
}

static int enter(const State *state, intp c, const Matrix *matrix, const float *bias,
                 const float *heights) {
    const Maps *maps = state->maps;
    const int channels = maps->channels, half = channels / 2;
    const intp stride = maps->stride, block = half * stride;
    const int32_t *memory = slot(state, state->hidden[3], c);
    int32_t *out = slot(state, state->hidden[0], c);
    Range range = {0};
    Wanted wanted = {0};
    want(&wanted, memory + block, half, stride);
    want(&wanted, out + block, half, stride);
    for (intp line = 0; line < maps->lines; line++) {
        for (intp x = 0; x < maps->width; x += TILE) {
            const intp start = line * block + MARGIN + x;
            floats feature[FEATURES][2], result[MOST_CHANNELS][2];
            Inputs in;
            int count = 0;
            describe(state, c, line * maps->width + x, heights, (float (*)[TILE])feature);
            for (int k = 0; k < FEATURES / 2; k++) {
                pairs tile[2];
                UNROLLED
                for (int v = 0; v < 2; v++)
                    tile[v] = paired(ONE * feature[2 * k][v], ONE * feature[2 * k + 1][v]);
                count = append(&in, count, k, tile);
            }
            count = recall(state, memory + start, &in, count, FEATURES / 2);
            mix(result, channels, &in, count, matrix, bias, 1, &wanted, start);
            UNROLLED
            for (int v = 0; v < 2; v++) {
                const pairs live = inside(maps, x + v * LANES) > 0;
                for (int k = 0; k < half; k++) {
                    const pairs value = paired(result[2 * k][v], result[2 * k + 1][v]);
                    PAIRS_AT(out + start + k * stride + v * LANES) = value;
                    widen(&range, value & live);
                }
            }
        }
        wrap_line(maps, out + line * block + MARGIN, half);
    }
    return saturated(range);
}

/* MacKay's step, and with `weights` the first hidden maps. `bias` has a row for each column.
 * The block that predicts errors is shown `heights`, the spectrum in units of its noise. */
EXPORT int stage_enter(const State *state, intp first, intp last, const float *pool,
                       const float *weights, const float *bias, const float *heights) {
    const intp size = state->maps->lines * state->maps->width, cached = 1024;
    for (intp f = 0; f < 4 * size; f += cached)
        for (intp c = first; c < last; c++)
            mackay_step(state, c, pool, size, f, least(f + cached, 4 * size));
    if (!weights) return 0;
    const intp channels = state->maps->channels;
    Matrix matrix;
    prepare(&matrix, weights, FEATURES + channels, channels);
    for (intp c = first; c < last; c++)
        if (enter(state, c, &matrix, bias + c * channels, heights)) return SATURATED;
    return 0;
}

/* `bias` has a row for each column, and so has `mean`, if it is wanted. */
EXPORT int stage_layer(const State *state, intp first, intp last, intp index, intp dilation,
                       intp distance, const float *weights, const float *bias, float *mean) {
    const Ring *in = state->hidden[index];
    const intp channels = state->maps->channels;
    int beyond = 0;
    Matrix matrix;
    prepare(&matrix, weights, 3 * channels, channels);
    for (intp c = first; c < last; c++)
        beyond |=
            fixed_layer(state->maps, slot(state, in, c - distance), slot(state, in, c),
                        slot(state, in, c + distance), slot(state, state->hidden[index + 1], c),
                        dilation, &matrix, bias + c * channels, mean ? mean + c * channels : 0);
    return beyond && index < 2 ? SATURATED : 0; /* the last maps are clipped anyway */
}

/* The next prior of `n` points from `f` on. Returns the sum of their votes on the noise. */
INLINE float update(const State *state, intp c, intp f, intp n, float (*output)[TILE]) {
    const intp size = state->maps->lines * state->maps->width;
    const float *own = slot(state, state->evidence, c), *step = own + STEP * size + f;
    const float *left = slot(state, state->evidence, c - 1),
                *right = slot(state, state->evidence, c + 1);
    const float to_left = left ? 0.15f : 0, to_right = right ? 0.15f : 0;
    const float most = 100 * state->power[c], floor = 1e-4f * state->noise[c] / size;
    float *variance = state->variance + c * 4 * size + f,
          *mean = state->mean + c * ABSORPTIVE * size + f, votes = 0;
    left = left ? left : own, right = right ? right : own;
    for (int k = 0; k < 4; k++)
        SIMD
    for (intp i = 0; i < n; i++) {
        const float change = (1 + 0.5f * output[9][i]) * step[k * size + i] + output[k][i];
        const float next = variance[k * size + i] * fast_exp(clamp(change, -12, 12));
        variance[k * size + i] = (next < most ? next : most) + floor;
    }
    SIMD
    for (intp i = 0; i < n; i++)
        variance[ABSORPTIVE * size + i] += own[CLAIM * size + f + i];
    for (intp k = 0, at = AMPLITUDE * size + f; k < ABSORPTIVE; k++, at += size)
        SIMD
    for (intp i = 0; i < n; i++)
        mean[k * size + i] =
            0.3f * (output[4 + k][i] * sqrtf(variance[k * size + i]) + output[7][i] * own[at + i]) +
            output[8][i] * (to_left * left[at + i] + to_right * right[at + i]);
#pragma omp simd reduction(+ : votes)
    for (intp i = 0; i < n; i++)
        votes += output[10][i];
    return votes;
}

/* The network's output, or zeros without `weights`. It updates the prior and gives each column's
 * mean vote on its noise; or, with `factors` (2 maps a column), it is only stored. */
EXPORT int stage_leave(const State *state, intp first, intp last, const float *weights,
                       const float *bias, float *votes, float *factors) {
    const Maps *maps = state->maps;
    const intp size = maps->lines * maps->width, half = maps->channels / 2;
    Matrix matrix = {0};
    if (weights) prepare(&matrix, weights, maps->channels, OUTPUTS);
    for (intp c = first; c < last; c++) {
        const int32_t *hidden = slot(state, state->hidden[3], c);
        double sum = 0;
        for (intp line = 0; line < maps->lines; line++)
            for (intp x = 0; x < maps->width; x += TILE) {
                const intp f = line * maps->width + x, n = least(TILE, maps->width - x);
                floats output[OUTPUTS][2];
                if (weights) {
                    Inputs in;
                    const int32_t *at = hidden + line * half * maps->stride + MARGIN + x;
                    const int count = recall(state, at, &in, 0, 0);
                    mix(output, OUTPUTS, &in, count, &matrix, bias, 1.f / ONE, 0, 0);
                } else
                    memset(output, 0, sizeof output);
                if (factors)
                    for (int k = 0; k < 2; k++)
                        memcpy(factors + (2 * c + k) * size + f, output[k], 4 * n);
                else
                    sum += n == TILE ? update(state, c, f, TILE, (float (*)[TILE])output)
                                     : update(state, c, f, n, (float (*)[TILE])output);
            }
        votes[c] = sum / size;
    }
    return 0;
}
