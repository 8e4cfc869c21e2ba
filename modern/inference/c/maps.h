/* The layout of BayesNet's hidden maps.
 *
 * One column's maps are [line][channel][stride]: a line runs along the last frequency axis. It
 * starts MARGIN values into its stride, and its ends are copied around, as spectra are periodic. */
#pragma once
#include "vector.h"

#define FEATURES 16 /* this and the next two as in ../bayes/model.py */
#define OUTPUTS 12
#define MOST_CHANNELS 48 /* a network has a multiple of 12 */
#define MOST_RECALLED 12 /* hidden values are clipped to this at the end of a round */
#define MARGIN 16
#define REACH 4 /* the largest dilation along frequencies */
#define TILE (2 * LANES)

typedef struct {
    intp dimensions, shape[3], width, lines, stride, channels;
} Maps;

/* `line` holds values of 4 bytes. */
INLINE void wrap_line(const Maps *maps, void *line, int channels) {
    int32_t *at = line;
    for (int c = 0; c < channels; c++, at += maps->stride) {
        memcpy(at - REACH, at + maps->width - REACH, 4 * REACH);
        memcpy(at + maps->width, at, 4 * REACH);
    }
}

/* The offsets of a point's 2 · dimensions neighbours in frequency; a line is `block` long. */
INLINE void neighbours(const Maps *maps, intp line, intp dilation, intp block, intp *near,
                       const int dimensions) {
    near[0] = -dilation, near[1] = dilation;
    for (intp axis = dimensions - 2, step = 1, k = 2; axis >= 0; step *= maps->shape[axis--]) {
        const intp n = maps->shape[axis], at = line / step % n;
        near[k++] = ((at + dilation) % n - at) * step * block;
        near[k++] = ((at + n - dilation) % n - at) * step * block;
    }
}

/* Positive in the lanes from x on that lie inside the line. */
INLINE floats inside(const Maps *maps, intp x) {
    floats lane;
    for (int i = 0; i < LANES; i++)
        lane[i] = i;
    return (float)(maps->width - x) - lane;
}
