/* BayesNet's network in one round of training, forwards and backwards, in floating point.
 *
 * `network` in ../bayes/reference.py states it. Maps that Python sees are (columns, channels,
 * frequencies); all others are laid out as in maps.h. */
#include "stencil.h"

#define LAYERS 3
#define MOST_WEIGHTS (3 * MOST_CHANNELS * MOST_CHANNELS) /* of a layer */
#define SUMMARISED 1 /* the layer that also sees the mean over the frequencies */

/* Matrices are [output][input], as in a checkpoint. Their gradients take the same form. */
typedef struct {
    float *enter, *recall, *layers, *layers_bias, *summary, *leave, *leave_bias;
} Weights;

/* What the backward pass needs of the forward one. `recalled` is null in the first round. */
typedef struct {
    const Maps *maps;
    intp columns;
    const intp *dilations; /* of each layer, along frequencies and along columns */
    float *features, *recalled, *hidden[LAYERS + 1], *memory, *mean;
} Round;

INLINE intp size_of(const Round *round) {
    return round->columns * round->maps->lines * round->maps->channels * round->maps->stride;
}

/* Copy maps into the layout of maps.h, with zeros past the end of each line, or else `back`. */
static void relay(const Round *round, float *padded, float *plain, intp channels, int back) {
    const intp lines = round->maps->lines, width = round->maps->width, stride = round->maps->stride;
    for (intp c = 0; c < round->columns; c++)
        for (intp k = 0; k < channels; k++)
            for (intp line = 0; line < lines; line++, plain += width) {
                float *at = padded + ((c * lines + line) * channels + k) * stride + MARGIN;
                memcpy(back ? plain : at, back ? at : plain, 4 * width);
                if (!back) memset(at + width, 0, 4 * (stride - MARGIN - width));
            }
}

/* [a][b][length] to [b][a][length]. */
static void transpose(float *out, const float *in, intp a, intp b, intp length) {
    for (intp i = 0; i < a; i++)
        for (intp j = 0; j < b; j++)
            for (intp k = 0; k < length; k++)
                out[(j * a + i) * length + k] = in[(i * b + j) * length + k];
}

enum { TRANSPOSED = 1, ADDED = 2, SHARED_BIAS = 4 };

/* out = matrix · in + bias at every point. `bias` has a row for each column, unless shared. */
static void apply(const Round *round, float *out, intp outputs, const float *in, intp inputs,
                  const float *matrix, const float *bias, int how) {
    const intp stride = round->maps->stride, rows = round_up(outputs, OUTPUTS_AT_ONCE);
    float weights[MOST_CHANNELS * MOST_CHANNELS] = {0}, shift[MOST_CHANNELS] = {0};
    for (intp i = 0; i < inputs; i++)
        for (intp o = 0; o < outputs; o++)
            weights[i * rows + o] = matrix[how & TRANSPOSED ? i * outputs + o : o * inputs + i];
    for (intp c = 0; c < round->columns; c++) {
        if (bias) memcpy(shift, bias + (how & SHARED_BIAS ? 0 : c * outputs), 4 * outputs);
        for (intp k = round->maps->lines; k--; in += inputs * stride, out += outputs * stride)
            for (intp x = MARGIN; x < MARGIN + round->maps->width; x += TILE) {
                floats tile[MOST_CHANNELS][2], result[MOST_CHANNELS][2];
                for (intp i = 0; i < inputs; i++)
                    memcpy(tile[i], in + i * stride + x, 4 * TILE);
                mix(result, rows, tile, inputs, weights, shift);
                for (intp o = 0; o < outputs; o++)
                    for (int v = 0; v < 2; v++) {
                        float *at = out + o * stride + x + v * LANES;
                        AT(at) = how & ADDED ? AT(at) + result[o][v] : result[o][v];
                    }
            }
    }
}

/* Each column's sum over the frequencies, in each channel. */
static void add_up(const Round *round, float *sums, const float *in, intp channels) {
    const Maps *maps = round->maps;
    memset(sums, 0, 4 * round->columns * channels);
    for (intp line = 0; line < round->columns * maps->lines; line++)
        for (intp k = 0; k < channels; k++, in += maps->stride) {
            floats sum = {0};
            for (intp x = 0; x < maps->width; x += LANES)
                sum += where_positive(inside(maps, x), AT(in + MARGIN + x));
            sums[line / maps->lines * channels + k] += total(sum);
        }
}

static void add_rows(float *sum, const float *rows, intp count, intp length) {
    for (intp k = 0; k < count * length; k++)
        sum[k % length] += rows[k];
}

/* `column` is what each column as a whole adds to the first hidden maps. */
EXPORT int trunk_forward(const Round *round, const Weights *w, float *features, const float *column,
                         float *output) {
    const intp n = round->maps->channels, columns = round->columns, size = size_of(round);
    float *leaving = allocate(4 * (size + 2 * columns * n)), weights[MOST_WEIGHTS];
    if (!leaving) return OUT_OF_MEMORY;
    float *bias = leaving + size, *unused = bias + columns * n;
    relay(round, round->features, features, FEATURES, 0);
    apply(round, round->hidden[0], n, round->features, FEATURES, w->enter, column, 0);
    if (round->recalled) apply(round, round->hidden[0], n, round->recalled, n, w->recall, 0, ADDED);
    for (intp k = 0; k < LAYERS; k++) {
        for (intp at = 0; at < columns * n; at++) {
            bias[at] = w->layers_bias[k * n + at % n];
            for (intp i = 0; k == SUMMARISED && i < n; i++)
                bias[at] += w->summary[at % n * n + i] * round->mean[at / n * n + i];
        }
        transpose(weights, w->layers + k * 3 * n * n, n, 3 * n, 1);
        layer_columns(round->maps, columns, round->hidden[k], round->hidden[k + 1],
                      round->dilations + 2 * k, weights, bias,
                      k + 1 == SUMMARISED ? round->mean : unused, 0, 0);
    }
    SIMD
    for (intp at = 0; at < size; at++)
        round->memory[at] = clamp(round->hidden[LAYERS][at], 0, MOST_RECALLED);
    apply(round, leaving, OUTPUTS, round->memory, n, w->leave, w->leave_bias, SHARED_BIAS);
    relay(round, leaving, output, OUTPUTS, 1);
    release(leaving);
    return 0;
}

/* Rounds go back in turn: `flow` brings the gradient by this round's memory, and leaves with that
 * by the one before. `scratch` holds four times as much. `by` starts at zero. */
EXPORT int trunk_backward(const Round *round, const Weights *w, float *by_output, float *flow,
                          float *scratch, const Weights *by, float *by_features, float *by_column) {
    const Maps *maps = round->maps;
    const intp n = maps->channels, columns = round->columns, size = size_of(round);
    const intp lines = columns * maps->lines, points = maps->lines * maps->width;
    float *bias = allocate(4 * columns * n), matrix[MOST_WEIGHTS];
    floats *partial = allocate(3 * n * n * sizeof(floats));
    if (!bias || !partial) return release(bias), release(partial), OUT_OF_MEMORY;
    float *from = flow, *to = scratch, *kept = scratch + size, *sums = by_column;

    relay(round, kept, by_output, OUTPUTS, 0);
    map_products(maps, lines, kept, OUTPUTS, round->memory, 0, partial, by->leave);
    add_up(round, sums, kept, OUTPUTS);
    add_rows(by->leave_bias, sums, columns, OUTPUTS);
    apply(round, flow, n, kept, OUTPUTS, w->leave, 0, TRANSPOSED | ADDED);
    SIMD
    for (intp at = 0; at < size; at++)
        flow[at] = round->hidden[LAYERS][at] == round->memory[at] ? flow[at] : 0;
    add_up(round, sums, flow, n);

    for (intp k = LAYERS - 1; k >= 0; k--) {
        add_rows(by->layers_bias + k * n, sums, columns, n);
        memset(bias, 0, 4 * columns * n);
        for (intp at = 0; k == SUMMARISED && at < columns * n; at++)
            for (intp i = 0; i < n; i++) {
                by->summary[at % n * n + i] += sums[at] * round->mean[at / n * n + i];
                bias[at / n * n + i] += sums[at] * w->summary[at % n * n + i] / points;
            }
        transpose(matrix, w->layers + k * 3 * n * n, n, 3, n);
        layer_columns(maps, columns, from, to, round->dilations + 2 * k, matrix, bias, sums,
                      round->hidden[k], kept);
        for (intp at = 0; at < columns * n; at++)
            sums[at] *= points;
        map_products(maps, lines, kept, 3 * n, round->hidden[k], 1, partial, matrix);
        transpose(by->layers + k * 3 * n * n, matrix, 3, n, n);
        from = to, to = from == flow ? scratch : flow;
    }

    map_products(maps, lines, round->features, FEATURES, from, 0, partial, matrix);
    transpose(by->enter, matrix, FEATURES, n, 1);
    apply(round, kept, FEATURES, from, n, w->enter, 0, TRANSPOSED);
    relay(round, kept, by_features, FEATURES, 1);
    if (round->recalled) {
        map_products(maps, lines, from, n, round->recalled, 0, partial, by->recall);
        _Static_assert(LAYERS % 2, "the last layer must leave `flow` free");
        apply(round, flow, n, from, n, w->recall, 0, TRANSPOSED);
    }
    release(bias), release(partial);
    return 0;
}
