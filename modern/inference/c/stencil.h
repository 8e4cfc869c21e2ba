/* One residual layer of BayesNet for training, in floating point, forwards and backwards:
 *
 *     out = h + W [a, a's neighbours in frequency, a's neighbours in columns] + bias,   a = ReLU(h)
 *
 * Neighbours on opposite sides, and along every frequency axis, share their weights. The stencil
 * is therefore its own adjoint, and the backward pass is the forward one with W rearranged. */
#pragma once
#include "maps.h"

#define OUTPUTS_AT_ONCE (REGISTERS == 32 ? 12 : 6) /* as many sums as fit in the registers */

/* out[o] = bias[o] + Σ weights[i][o] in[i], for a tile of points. */
INLINE void mix(floats (*out)[2], const int outputs, floats (*in)[2], const int inputs,
                const float *weights, const float *bias) {
    for (int o = 0; o < outputs; o += OUTPUTS_AT_ONCE) {
        floats sum[OUTPUTS_AT_ONCE][2];
        UNROLLED
        for (int k = 0; k < OUTPUTS_AT_ONCE; k++)
            sum[k][0] = sum[k][1] = splat(bias[o + k]);
        for (int i = 0; i < inputs; i++)
            UNROLLED
        for (int k = 0; k < OUTPUTS_AT_ONCE; k++) {
            const floats weight = splat(weights[i * outputs + o + k]);
            sum[k][0] += weight * in[i][0], sum[k][1] += weight * in[i][1];
        }
        UNROLLED
        for (int k = 0; k < OUTPUTS_AT_ONCE; k++)
            out[o + k][0] = sum[k][0], out[o + k][1] = sum[k][1];
    }
}

INLINE floats read(const float *at, const int forward) { return forward ? relu(AT(at)) : AT(at); }

/* Backwards, `own` and its neighbours are gradients, `gate` is the forward h, and `kept` receives
 * the stencil [line][3 channels][stride], from which the weights' gradient follows. */
INLINE void sweep(const Maps *maps, const float *left, const float *own, const float *right,
                  float *out, intp dilation, const float *weights, const float *bias, float *mean,
                  const float *gate, float *kept, const int forward, const int dimensions) {
    const intp channels = maps->channels, stride = maps->stride, block = channels * stride;
    const float to_left = left ? 0.5f : 0, to_right = right ? 0.5f : 0;
    left = left ? left : own, right = right ? right : own;
    floats sums[MOST_CHANNELS] = {0};
    for (intp line = 0; line < maps->lines; line++) {
        intp near[6];
        neighbours(maps, line, dilation, block, near, dimensions);
        for (intp x = 0; x < maps->width; x += TILE) {
            floats in[3 * MOST_CHANNELS][2], result[MOST_CHANNELS][2];
            const intp start = line * block + MARGIN + x;
            for (int c = 0; c < channels; c++)
                UNROLLED
            for (int v = 0; v < 2; v++) {
                const intp at = start + c * stride + v * LANES;
                floats around = {0};
                UNROLLED
                for (int k = 0; k < 2 * dimensions; k++)
                    around += read(own + at + near[k], forward);
                in[c][v] = read(own + at, forward);
                in[channels + c][v] = around * (0.5f / dimensions);
                in[2 * channels + c][v] =
                    to_left * read(left + at, forward) + to_right * read(right + at, forward);
            }
            /* These are too many streams for the hardware's own prefetcher. */
            for (int c = 0; dimensions > 1 && c < channels; c++)
                for (intp at = start + c * stride + block, end = at + TILE; at < end; at += 16) {
                    __builtin_prefetch(own + at + dilation * block, 0, 2);
                    __builtin_prefetch(left + at, 0, 2), __builtin_prefetch(right + at, 0, 2);
                    __builtin_prefetch(out + at, 1, 2);
                }
            mix(result, channels, in, 3 * channels, weights, bias);
            UNROLLED
            for (int v = 0; v < 2; v++) {
                const floats live = inside(maps, x + v * LANES);
                for (int c = 0; c < channels; c++) {
                    const intp at = start + c * stride + v * LANES;
                    floats value =
                        forward ? result[c][v] : where_positive(AT(gate + at), result[c][v]);
                    AT(out + at) = value = where_positive(live, value + AT(own + at));
                    sums[c] += forward ? relu(value) : value;
                }
                for (int i = 0; !forward && i < 3 * channels; i++)
                    AT(kept + 3 * line * block + i * stride + MARGIN + x + v * LANES) =
                        where_positive(live, in[i][v]);
            }
        }
        wrap_line(maps, out + line * block + MARGIN, channels);
    }
    for (int c = 0; c < channels; c++)
        mean[c] = total(sums[c]) / (maps->lines * maps->width);
}

/* A layer over whole arrays; backwards if `gate` is given, and then `mean` gets the
 * mean of the gradient. `bias` and `mean` have a row for each column. */
static void layer_columns(const Maps *maps, intp columns, float *in, float *out,
                          const intp *dilations, const float *weights, const float *bias,
                          float *mean, const float *gate, float *kept) {
    const intp dilation = dilations[0], distance = dilations[1];
    const intp channels = maps->channels, size = maps->lines * channels * maps->stride;
    for (intp line = 0; line < columns * maps->lines; line++)
        wrap_line(maps, in + line * channels * maps->stride + MARGIN, channels);
    for (intp c = 0; c < columns;
         c++, in += size, out += size, bias += channels, mean += channels) {
        const float *left = c >= distance ? in - distance * size : 0;
        const float *right = c + distance < columns ? in + distance * size : 0;
        if (gate && maps->dimensions == 1)
            sweep(maps, left, in, right, out, dilation, weights, bias, mean, gate + c * size,
                  kept + 3 * c * size, 0, 1);
        else if (gate)
            sweep(maps, left, in, right, out, dilation, weights, bias, mean, gate + c * size,
                  kept + 3 * c * size, 0, maps->dimensions);
        else if (maps->dimensions == 1)
            sweep(maps, left, in, right, out, dilation, weights, bias, mean, 0, 0, 1, 1);
        else if (maps->dimensions == 2)
            sweep(maps, left, in, right, out, dilation, weights, bias, mean, 0, 0, 1, 2);
        else
            sweep(maps, left, in, right, out, dilation, weights, bias, mean, 0, 0, 1, 3);
    }
}

INLINE void add_products(floats (*sum)[6], const float *a, const float *b, intp stride,
                         const int rectify, floats live) {
    UNROLLED
    for (int k = 0; k < 6; k++) {
        const floats value = where_positive(live, read(b + k * stride, rectify));
        UNROLLED
        for (int r = 0; r < 4; r++)
            sum[r][k] += AT(a + r * stride) * value;
    }
}

/* out[i][j] = Σ a[i] · ReLU(b[j]) over all points, or without the ReLU: a weight's gradient. `a`
 * has `rows` channels, a multiple of 4, and `b` has all. `partial` is a vector for each result. */
INLINE void map_products(const Maps *maps, intp lines, const float *a, intp rows, const float *b,
                         const int rectify, floats *partial, float *out) {
    const intp channels = maps->channels, stride = maps->stride, together = 1 + 256 / maps->width;
    memset(partial, 0, rows * channels * sizeof(floats));
    for (intp first = 0; first < lines; first += together)
        for (intp i = 0; i < rows; i += 4)
            for (intp j = 0; j < channels; j += 6) {
                floats sum[4][6] = {0};
                for (intp line = first; line < least(first + together, lines); line++) {
                    const float *left = a + (line * rows + i) * stride + MARGIN;
                    const float *right = b + (line * channels + j) * stride + MARGIN;
                    intp x = 0;
                    for (; x + LANES <= maps->width; x += LANES)
                        add_products(sum, left + x, right + x, stride, rectify, splat(1));
                    if (x < maps->width)
                        add_products(sum, left + x, right + x, stride, rectify, inside(maps, x));
                }
                UNROLLED
                for (int r = 0; r < 4; r++)
                    UNROLLED
                for (int k = 0; k < 6; k++)
                    partial[(i + r) * channels + j + k] += sum[r][k];
            }
    for (intp k = 0; k < rows * channels; k++)
        out[k] = total(partial[k]);
}
