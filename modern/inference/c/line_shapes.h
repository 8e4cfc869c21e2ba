/* The lines of modern/lines, as they were measured. lines/shapes.py says the same in NumPy.
 *
 * A line is the product of its shape along x and its *atom*, which is its value at every measured
 * increment. lines/model.py lays out the structs. */
#pragma once
#include "vector.h"

#define BLOCK 16 /* floats; rows are padded to a multiple of it, with zeros */
#define NODES 32 /* times, between which a line's FID along x is interpolated */

enum { FREQUENCY, RATE, GAUSSIAN, COUPLING, PHASE, TERMS };
enum { SLOPES = 1 + TERMS, MAX_AXES = 3, MAX_TERMS = TERMS * (1 + MAX_AXES) };

typedef struct {
    intp length;          /* of the FID, padded by at least one zero */
    const float *times;   /* (length) */
    const float *weights; /* (length) */
    intp first, mirror;   /* each point t from `first` on has folded onto point mirror − t */
    intp last;            /* up to here */
} Indirect;

typedef struct {
    intp planes, points, values; /* values = points · components, or 1 with no indirect axis */
    const int32_t *index;        /* (axes, points): the padding points at length − 1 */
    float *residual;             /* (planes, rows, values) */
} Group;

typedef struct {
    intp axes, columns, size; /* size: of the whole transform of x */
    intp reach;               /* columns: the table covers this many to either side of a line */
    const float *nodes;       /* (NODES) */
    const float *table;       /* (2, NODES, 2 · reach + BLOCK) */
    intp rows;                /* of a plane: the columns, and room for the baseline's terms */
    intp baselines;           /* terms, which every row may hold in any amount */
    const float *baseline;    /* (baselines, columns + BLOCK): orthonormal */
    const Indirect *indirect;
    intp groups, planes;
    const Group *group;
} Data;

INLINE intp most(intp a, intp b) { return a > b ? a : b; }

INLINE float dot(const float *a, const float *b, intp count) {
    floats sums[BLOCK / LANES] = {0};
    for (intp i = 0; i < count; i += BLOCK)
        for (int k = 0; k < BLOCK / LANES; k++)
            sums[k] += AT(a + i + k * LANES) * AT(b + i + k * LANES);
    float sum = 0;
    for (int k = 0; k < BLOCK / LANES; k++) {
#pragma omp simd reduction(+ : sum)
        for (int lane = 0; lane < LANES; lane++)
            sum += sums[k][lane];
    }
    return sum;
}

/* The product of two atoms, which have one value where there is no indirect axis. */
INLINE float atom_dot(const float *a, const float *b, intp values) {
    return values == 1 ? a[0] * b[0] : dot(a, b, values);
}

/* Of an angle in cycles: Taylor's series of half the angle, doubled. */
INLINE void cos_sin(double cycles, float *cosine, float *sine) {
    float rest = cycles - (int32_t)cycles;
    rest -= (int32_t)(2 * rest);
    const float x = 3.14159265f * rest, q = x * x;
    const float high = 1.f / 362880 - q * (1.f / 39916800);
    const float s = x * (1 - q * (1.f / 6 - q * (1.f / 120 - q * (1.f / 5040 - q * high))));
    const float low = 1.f / 40320 - q * (1.f / 3628800 - q * (1.f / 479001600));
    const float c = 1 - q * (0.5f - q * (1.f / 24 - q * (1.f / 720 - q * low)));
    *cosine = c * c - s * s, *sine = 2 * s * c;
}

/* A signal that has died out is exactly 0, since subnormal numbers are slow. */
INLINE float decayed(float exponent) {
    const float value = fast_exp(clamp(exponent, -20, 20));
    return exponent > -18 ? value : 0;
}

/* Writes a line's FID, and then its derivatives if `rows` is SLOPES: (rows, 2, count). */
static inline void waves(const double *line, double frequency, const float *restrict times,
                         const float *restrict weights, intp count, intp rows,
                         float *restrict out) {
    const float rate = exp(line[RATE]), gaussian = line[GAUSSIAN], coupling = line[COUPLING];
    const float root = sqrtf(fabsf(coupling) + 1e-6f), foot = gaussian < 0 ? -2 * gaussian : 0;
    const double phase = line[PHASE] * 0.15915494309189535;
    for (intp start = 0; start < count; start += BLOCK) {
        float u[BLOCK], square[BLOCK], limiter[BLOCK], decay[BLOCK], even[BLOCK], odd[BLOCK];
        float re[BLOCK], im[BLOCK], *to = out + start;
        const float *t = times + start;
        SIMD
        for (int i = 0; i < BLOCK; i++) {
            u[i] = clamp(rate * t[i], -1, 60), limiter[i] = 1 / (1 + foot * u[i]);
            square[i] = u[i] * u[i] * limiter[i];
            decay[i] = gaussian * (u[i] - square[i]) - u[i];
            cos_sin(frequency * t[i] + phase, re + i, im + i);
        }
        if (weights)
            for (int i = 0; i < BLOCK; i++)
                re[i] *= weights[start + i], im[i] *= weights[start + i];
        if (coupling >= 0) {
            SIMD
            for (int i = 0; i < BLOCK; i++) {
                const float single = decayed(decay[i]);
                cos_sin(root * u[i] * 0.15915494f, even + i, odd + i);
                even[i] *= single, odd[i] *= single;
            }
        } else {
            SIMD
            for (int i = 0; i < BLOCK; i++) {
                const float slow = decayed(decay[i] + root * u[i]);
                const float fast = decayed(decay[i] - root * u[i]);
                even[i] = (slow + fast) / 2, odd[i] = (slow - fast) / 2;
            }
        }
        for (int i = 0; i < BLOCK; i++)
            to[i] = even[i] * re[i], to[count + i] = even[i] * im[i];
        if (rows == 1) continue;
        SIMD
        for (int i = 0; i < BLOCK; i++) {
            const float by_coupling = odd[i] * u[i] / (-2 * root);
            const float slope = gaussian * (u[i] - square[i] * (1 + limiter[i])) - u[i];
            const float by_rate = even[i] * slope + 2 * coupling * by_coupling;
            const float by_gaussian = even[i] * (u[i] - square[i] * limiter[i]);
            const float by_frequency = even[i] * 6.28318531f * t[i];
            to[2 * count + i] = -by_frequency * im[i], to[3 * count + i] = by_frequency * re[i];
            to[4 * count + i] = by_rate * re[i], to[5 * count + i] = by_rate * im[i];
            to[6 * count + i] = by_gaussian * re[i], to[7 * count + i] = by_gaussian * im[i];
            to[8 * count + i] = by_coupling * re[i], to[9 * count + i] = by_coupling * im[i];
            to[10 * count + i] = -even[i] * im[i], to[11 * count + i] = even[i] * re[i];
        }
    }
}

INLINE intp column_of(const Data *data, const double *line) {
    return (intp)floor(0.5 - line[FREQUENCY] * data->size);
}

/* Writes a line's shape along x, and perhaps its derivatives, for `count` columns from `first` on:
 * (rows, stride). Columns beyond the table's reach are left as they are. */
INLINE void write_shapes(const Data *data, const double *line, intp first, intp count,
                         const intp rows, float *out, intp stride) {
    const intp centre = column_of(data, line), width = 2 * data->reach + BLOCK;
    const intp offset = first - centre + data->reach;
    const intp from = offset < 0 ? -offset : 0, to = least(count, 2 * data->reach - offset);
    float fids[SLOPES][2 * NODES];
    waves(line, line[FREQUENCY] + (double)centre / data->size, data->nodes, NULL, NODES, rows,
          fids[0]);
    for (intp c = from; c < to; c += LANES) {
        floats sums[SLOPES] = {0};
        for (int k = 0; k < 2 * NODES; k++) {
            const floats entry = AT(data->table + k * width + offset + c);
            for (int row = 0; row < rows; row++)
                sums[row] += fids[row][k] * entry;
        }
        for (int row = 0; row < rows; row++)
            memcpy(out + row * stride + c, sums + row, least(LANES, to - c) * sizeof(float));
    }
}

/* The same for the shape alone, with zeros in the rest of its `length`. */
static inline void shape_of(const Data *data, const double *line, intp first, intp count,
                            float *out, intp length) {
    memset(out, 0, length * sizeof(float));
    write_shapes(data, line, first, count, 1, out, length);
}

/* The floats that `indirect_waves` writes for one line. */
INLINE intp wave_size(const Data *data) {
    intp size = 0;
    for (intp axis = 0; axis < data->axes; axis++)
        size += 2 * SLOPES * data->indirect[axis].length;
    return size;
}

/* Writes a line's FID on each indirect axis in turn, with room for SLOPES rows for each. */
static inline void indirect_waves(const Data *data, const double *line, intp rows, float *out) {
    for (intp axis = 0; axis < data->axes; axis++) {
        const Indirect *on = data->indirect + axis;
        const double *own = line + TERMS * (1 + axis);
        waves(own, own[FREQUENCY], on->times, on->weights, on->length, rows, out);
        for (intp row = 0; row < 2 * rows; row++)
            for (intp t = on->first; t < on->last; t++)
                out[row * on->length + on->mirror - t] +=
                    (row % 2 ? -1 : 1) * out[row * on->length + t];
        out += 2 * SLOPES * on->length;
    }
}

/* Writes a line's atom, and then its derivatives if `rows` is SLOPES: (1 + TERMS · axes, values).
 * The components of the first axis alternate fastest. */
static inline void atoms(const Data *data, const Group *group, const float *fids, intp rows,
                         float *out) {
    const intp points = group->points, values = group->values;
    if (!data->axes) out[0] = 1;
    for (intp start = 0; data->axes && start < points; start += BLOCK) {
        float here[MAX_AXES][2 * SLOPES][BLOCK];
        const float *from = fids;
        for (intp axis = 0; axis < data->axes; axis++) {
            const intp length = data->indirect[axis].length;
            const int32_t *index = group->index + axis * points + start;
            int adjacent = 1;
            for (int i = 1; i < BLOCK; i++)
                adjacent &= index[i] == index[0] + i;
            for (intp row = 0; row < 2 * rows; row++)
                if (adjacent)
                    memcpy(here[axis][row], from + row * length + index[0], sizeof here[0][0]);
                else
                    for (int i = 0; i < BLOCK; i++)
                        here[axis][row][i] = from[row * length + index[i]];
            from += 2 * SLOPES * length;
        }
        for (intp row = 0; row < 1 + (rows - 1) * data->axes; row++) {
            const intp varied = row ? (row - 1) / TERMS : -1, slope = 1 + (row - 1) % TERMS;
            for (intp part = 0; part < 1 << data->axes; part++)
                for (int i = 0; i < BLOCK; i += LANES) {
                    floats product = splat(1);
                    for (intp axis = 0; axis < data->axes; axis++)
                        product *=
                            AT(here[axis][2 * slope * (axis == varied) + (part >> axis & 1)] + i);
                    AT(out + row * values + part * points + start + i) = product;
                }
        }
    }
}

/* Adds `factor` times the product of a shape and an atom to `count` rows. */
INLINE void add_line(float *rows, const float *shape, intp count, const float *atom, intp values,
                     float factor) {
    for (intp c = 0; values == 1 && c < count; c++)
        rows[c] += factor * shape[c];
    for (intp c = 0; values > 1 && c < count; c++) {
        const float size = factor * shape[c];
        for (intp m = 0; size != 0 && m < values; m += LANES)
            AT(rows + c * values + m) += size * AT(atom + m);
    }
}
