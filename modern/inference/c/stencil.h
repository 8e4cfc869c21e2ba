/* BayesNet's hidden maps, and the matrix product that all its layers share.
 *
 * One column's maps are [line][channel][stride]: a line runs along the last frequency axis. It
 * starts MARGIN floats into its stride, and its ends are copied around, as spectra are periodic. */
#pragma once
#include "vector.h"

#define CHANNELS 24
#define MARGIN 16
#define REACH 4 /* the largest dilation along frequencies */
#define TILE (2 * LANES)
#define OUTPUTS_AT_ONCE (LANES == 16 ? 12 : 6) /* as many sums as fit in the registers */

typedef struct {
    long dimensions, shape[3], width, lines, stride;
} Maps;

INLINE long maps_size(const Maps *maps) { return maps->lines * CHANNELS * maps->stride; }

INLINE void wrap_line(const Maps *maps, float *line) {
    for (int c = 0; c < CHANNELS; c++, line += maps->stride)
        for (long i = 0; i < REACH; i++) {
            line[-1 - i] = line[maps->width - 1 - i];
            line[maps->width + i] = line[i];
        }
}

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

/* Positive in the lanes from x on that lie inside the line. */
INLINE floats inside(const Maps *maps, long x) {
    floats lane;
    for (int i = 0; i < LANES; i++)
        lane[i] = i;
    return (float)(maps->width - x) - lane;
}

void layer(const Maps *maps, long first, long last, const float *left, const float *own,
           const float *right, float *out, long dilation, const float *weights, const float *bias,
           float *mean);
