/* One residual layer of BayesNet in fixed point: the hot kernel of the default model. */
#include "fixed.h"

INLINE pairs active(const int32_t *at) { return rectified(PAIRS_AT(at)); }

/* The mean of the neighbours. In 3D both axes round down, because their mean rounds up. */
INLINE pairs around(const int32_t *at, const intp *near, const int dimensions) {
    pairs axis[3];
    UNROLLED
    for (int k = 0; k < dimensions; k++) {
        const int up = dimensions == 3 && k == 1;
        axis[k] = halfway(active(at + near[2 * k]), active(at + near[2 * k + 1]), up);
    }
    if (dimensions == 1) return axis[0];
    if (dimensions == 2) return halfway(axis[0], axis[1], 1);
    const counts two = (counts)axis[0] + (counts)axis[1]; /* all three would overflow */
    return (pairs)(two / 3 + (two % 3 + (counts)axis[2] + 1) / 3);
}

INLINE int sweep(const Maps *maps, const int32_t *left, const int32_t *own, const int32_t *right,
                 int32_t *out, intp dilation, const Matrix *matrix, const float *bias, float *mean,
                 const int dimensions) {
    const int channels = maps->channels, half = channels / 2;
    const intp stride = maps->stride, block = half * stride;
    const int32_t to_left = left ? -1 : 0, to_right = right ? -1 : 0;
    left = left ? left : own, right = right ? right : own;
    Wanted wanted = {0};
    want(&wanted, out + block, half, stride);
    want(&wanted, right + block, half, stride);
    want(&wanted, left + block, half, stride);
    want(&wanted, own + (dimensions > 1 ? dilation + 1 : 1) * block, half, stride);
    floats sums[MOST_CHANNELS] = {0};
    Range range = {0};
    for (intp line = 0; line < maps->lines; line++) {
        intp near[6];
        neighbours(maps, line, dilation, block, near, dimensions);
        for (intp x = 0; x < maps->width; x += TILE) {
            Inputs in;
            int count = 0;
            floats result[MOST_CHANNELS][2];
            const intp start = line * block + MARGIN + x;
            for (int c = 0; c < half; c++) {
                pairs stencil[3][2];
                UNROLLED
                for (int v = 0; v < 2; v++) {
                    const intp at = start + c * stride + v * LANES;
                    stencil[0][v] = active(own + at);
                    stencil[1][v] = around(own + at, near, dimensions);
                    stencil[2][v] =
                        halfway(active(left + at) & to_left, active(right + at) & to_right, 0);
                }
                UNROLLED
                for (int k = 0; k < 3; k++)
                    count = append(&in, count, k * half + c, stencil[k]);
            }
            mix(result, channels, &in, count, matrix, bias, 1, &wanted, start);
            UNROLLED
            for (int v = 0; v < 2; v++) {
                const pairs live = inside(maps, x + v * LANES) > 0;
                for (int c = 0; c < half; c++) {
                    const intp at = start + c * stride + v * LANES;
                    const pairs before = PAIRS_AT(own + at);
                    const pairs value = paired(low_half(before) + result[2 * c][v],
                                               high_half(before) + result[2 * c + 1][v]);
                    PAIRS_AT(out + at) = value;
                    widen(&range, value & live);
                    if (!mean) continue;
                    const pairs counted = rectified(value) & live;
                    sums[2 * c] += low_half(counted), sums[2 * c + 1] += high_half(counted);
                }
            }
        }
        wrap_line(maps, out + line * block + MARGIN, half);
    }
    for (int c = 0; mean && c < channels; c++)
        mean[c] = total(sums[c]) / ONE / (maps->lines * maps->width);
    return saturated(range);
}

int fixed_layer(const Maps *maps, const int32_t *left, const int32_t *own, const int32_t *right,
                int32_t *out, intp dilation, const Matrix *matrix, const float *bias, float *mean) {
    if (maps->dimensions == 1)
        return sweep(maps, left, own, right, out, dilation, matrix, bias, mean, 1);
    if (maps->dimensions == 2)
        return sweep(maps, left, own, right, out, dilation, matrix, bias, mean, 2);
    return sweep(maps, left, own, right, out, dilation, matrix, bias, mean, 3);
}
