/* What the search for lines needs beside matrix products: see modern/lines/search.py. */
#include "line_shapes.h"

/* Writes the shapes (lines, count) along x, each from its own first column on. */
EXPORT int line_shapes(const Data *data, const double *terms, intp lines, const intp *first,
                       intp count, float *out) {
    for (intp k = 0; k < lines; k++)
        shape_of(data, terms + k * TERMS * (1 + data->axes), first[k], count, out + k * count,
               count);
    return 0;
}

/* Writes the atoms (lines, values) of one group. */
EXPORT int line_atoms(const Data *data, intp group, const double *terms, intp lines, float *out) {
    float *fids = allocate(wave_size(data) * sizeof(float));
    if (!fids) return OUT_OF_MEMORY;
    for (intp k = 0; k < lines; k++) {
        indirect_waves(data, terms + k * TERMS * (1 + data->axes), 1, fids);
        atoms(data, data->group + group, fids, 1, out + k * data->group[group].values);
    }
    release(fids);
    return 0;
}

/* Writes (lines, SLOPES): the weighted sum of the real part of each FID, and its derivatives. */
EXPORT int line_heights(const double *terms, intp lines, const float *times, const float *weights,
                        intp count, double *out) {
    float *fids = allocate(2 * SLOPES * count * sizeof(float));
    if (!fids) return OUT_OF_MEMORY;
    for (const double *line = terms; line < terms + lines * TERMS; line += TERMS) {
        waves(line, line[FREQUENCY], times, NULL, count, SLOPES, fids);
        for (int row = 0; row < SLOPES; row++)
            *out++ = dot(fids + 2 * row * count, weights, count);
    }
    release(fids);
    return 0;
}

/* Lists the extrema of `map` (sizes[0], …, sizes[axes]) that exceed the `levels` of their rows, as
 * (room, 2 + axes): the value, and the position on each axis, from parabolas. Every axis but the
 * first wraps round. Rows with a level of 0 only serve as neighbours. Returns their number. */
EXPORT int map_extrema(const float *map, const intp *sizes, intp axes, const float *levels,
                       double *out, intp room) {
    intp area = 1, count = 0;
    for (intp axis = 1; axis <= axes; axis++)
        area *= sizes[axis];
    for (intp row = 1; row + 1 < sizes[0]; row++)
        for (intp start = row * area; levels[row] > 0 && start < (row + 1) * area; start += 64) {
            const intp end = least(start + 64, (row + 1) * area);
            int any = 0;
            for (intp at = start; at < end; at++)
                any |= fabsf(map[at]) > levels[row];
            for (intp at = start; any && at < end && count < room; at++) {
                const float sign = map[at] < 0 ? -1 : 1, here = sign * map[at];
                double *found = out + count * (2 + axes), height = here;
                intp axis = here > levels[row] ? axes : -2;
                for (intp step = 1; axis >= 0; step *= sizes[axis--]) {
                    const intp n = sizes[axis], i = at / step % n;
                    const float before = sign * map[at + (i ? -step : (n - 1) * step)];
                    const float after = sign * map[at + (i + 1 < n ? step : (1 - n) * step)];
                    if (before >= here || after > here) break;
                    const float shift = (after - before) / (2 * (2 * here - before - after));
                    height += shift * (after - before) / 4, found[1 + axis] = i + shift;
                }
                if (axis == -1) found[0] = sign * height, count++;
            }
        }
    return count;
}

/* Writes for each target the largest shadow that a source casts on it, with that source's sign.
 *
 * A target is (size, position on each axis), and a source has its FWHM on each axis after these.
 * Positions are in cycles, and the targets are sorted by the first. A source casts its size times
 * a factor for each axis, 1 / (1 + (distance / (law[0] · FWHM))²), but on the indirect axes together
 * at least law[1]. A shadow below law[2] is none, and nor is one on a target that is not smaller. */
EXPORT int shadows(const double *targets, intp count, const double *sources, intp lines, intp axes,
                   const double *law, double *out) {
    const intp step = 2 + axes;
    for (const double *source = sources; source < sources + lines * (3 + 2 * axes);
         source += 3 + 2 * axes) {
        const double size = fabs(source[0]), *widths = source + step;
        if (!(size > law[2])) continue;
        const double reach = law[0] * widths[0] * sqrt(size / law[2] - 1);
        intp first = 0;
        for (intp last = count; first < last;)
            if (targets[(first + last) / 2 * step + 1] < source[1] - reach)
                first = (first + last) / 2 + 1;
            else
                last = (first + last) / 2;
        for (intp k = first; k < count && targets[k * step + 1] < source[1] + reach; k++) {
            const double *target = targets + k * step;
            if (!(fabs(target[0]) < size)) continue;
            double away = (target[1] - source[1]) / (law[0] * widths[0]), across = 1;
            const double along = size / (1 + away * away);
            if (along <= fabs(out[k])) continue;
            for (intp axis = 1; axis <= axes; axis++) {
                away = target[1 + axis] - source[1 + axis];
                away = (away - floor(away + 0.5)) / (law[0] * widths[axis]);
                across *= 1 + away * away;
            }
            const double shadow = along * (across * law[1] > 1 ? law[1] : 1 / across);
            if (shadow > fabs(out[k])) out[k] = source[0] < 0 ? -shadow : shadow;
        }
    }
    return 0;
}

/* Filters `values` (columns, width) with `taps` about each of the `wanted` columns, into row
 * wanted / stride of `out`. Beyond its ends the data is mirrored. */
EXPORT int filter_columns(const float *values, intp columns, intp width, const float *taps,
                          intp radius, const intp *wanted, intp count, intp stride, float *out) {
    for (const intp *at = wanted; at < wanted + count; at++) {
        float *restrict to = out + *at / stride * width;
        if (width == 1 && *at >= radius && *at + radius < columns) {
            float sum = 0;
#pragma omp simd reduction(+ : sum)
            for (intp k = -radius; k <= radius; k++)
                sum += taps[radius + k] * values[*at + k];
            *to = sum;
            continue;
        }
        memset(to, 0, width * sizeof(float));
        for (intp start = 0; start < width; start += 1024)
            for (intp k = -radius; k <= radius; k++) {
                intp column = *at + k < 0 ? -*at - k : *at + k;
                column = column < columns ? column : 2 * (columns - 1) - column;
                const float *restrict from = values + (column < 0 ? 0 : column) * width;
                for (intp m = start; m < least(start + 1024, width); m++)
                    to[m] += taps[radius + k] * from[m];
            }
    }
    return 0;
}
