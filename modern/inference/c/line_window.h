/* A block of lines in a *window* of columns about them: their amplitudes, and a step's equations.
 *
 * The baseline's terms follow the residual's columns as further rows, which count negatively in
 * every inner product: that projects the baseline out. */
#pragma once
#include "line_algebra.h"

#define MAX_TAIL 14    /* times the radius of the window: beyond 1D, no line is subtracted further */
#define FAINTEST 2e-4  /* of its height: nor where it is lower */
#define IN_PHASE 0.1   /* radians: the tails of a line that is nearer to absorption are believed */

typedef struct {
    intp first, last; /* columns */
} Window;

/* What follows from some terms. Unknowns are numbered line by line. */
typedef struct {
    double *terms, cost;
    double *amplitudes; /* (planes, lines) */
    double *normal, *gradient, *diagonal; /* of the first, the upper triangle */
    double *gram, *inverse; /* (groups, lines, lines) */
    double *couplings;      /* (groups, lines, unknowns): how a step changes the amplitudes */
    double *growth;         /* (groups, unknowns): of each line's log norm */
} State;

typedef struct {
    const Data *data;
    intp lines, terms, unknowns, first, count, stride; /* the window; stride includes baselines */
    float *shapes, *signed_shapes, *fids, *atoms, *projected, *summed, *tail;
    double *along_x, *along_y, *cross, *matches, *factor, *step, *spare, *gains;
    Window *windows; /* of each line */
    State state[2];
    char *memory;
} Work;

static int prepare(Work *work, const Data *data, intp lines, intp widest) {
    const intp terms = TERMS * (1 + data->axes), unknowns = lines * terms;
    const intp rows = 1 + TERMS * data->axes, groups = data->groups;
    const intp stride = round_up(widest, BLOCK) + round_up(data->baselines, BLOCK);
    intp values = BLOCK, used = 0;
    for (intp g = 0; g < groups; g++)
        values = most(values, data->group[g].values);
    *work = (Work){.data = data, .terms = terms};
#define TAKE(name, count)                                                                          \
    name = (void *)((intp)work->memory + used), used += round_up((count) * sizeof *name + 64, 64)
    for (int pass = 0; pass < 2; pass++) {
        if (pass && !(work->memory = allocate(used))) return OUT_OF_MEMORY;
        if (pass) memset(work->memory, 0, used);
        used = 0;
        TAKE(work->shapes, lines * SLOPES * stride);
        TAKE(work->signed_shapes, lines * SLOPES * stride);
        TAKE(work->fids, lines * wave_size(data));
        TAKE(work->atoms, lines * rows * values);
        TAKE(work->projected, values);
        TAKE(work->summed, stride);
        TAKE(work->tail, data->columns + BLOCK);
        TAKE(work->along_x, lines * SLOPES * lines * SLOPES);
        TAKE(work->along_y, lines * rows * lines * rows);
        TAKE(work->cross, lines * unknowns);
        TAKE(work->matches, lines + unknowns);
        TAKE(work->factor, unknowns * pitch_of(unknowns));
        TAKE(work->windows, lines);
        TAKE(work->step, pitch_of(unknowns));
        TAKE(work->gains, data->reach);
        TAKE(work->spare, terms * pitch_of(unknowns));
        for (State *state = work->state; state < work->state + 2; state++) {
            TAKE(state->terms, unknowns);
            TAKE(state->amplitudes, data->planes * lines);
            TAKE(state->normal, unknowns * unknowns);
            TAKE(state->gradient, unknowns);
            TAKE(state->diagonal, unknowns);
            TAKE(state->gram, groups * lines * lines);
            TAKE(state->inverse, groups * lines * lines);
            TAKE(state->couplings, groups * lines * unknowns);
            TAKE(state->growth, groups * unknowns);
        }
    }
    return 0;
}

INLINE float *row_of(const Data *data, const Group *group, intp plane, intp column) {
    return group->residual + (plane * data->rows + column) * group->values;
}

/* The part of a baseline's term in a shape of `count` columns, which is padded with zeros. */
INLINE float baseline_in(const Data *data, intp term, const float *shape, intp first, intp count) {
    return dot(data->baseline + term * (data->columns + BLOCK) + first, shape, count);
}

/* Adds a line to every plane, from a shape that is padded with zeros. */
static void add_shape(Work *work, const float *shape, intp first, intp count,
                      const double *amplitudes, intp step, double sign) {
    const Data *data = work->data;
    float *parts = work->summed;
    for (intp term = 0; term < data->baselines; term++)
        parts[term] = baseline_in(data, term, shape, first, count);
    for (const Group *group = data->group; group < data->group + data->groups; group++) {
        atoms(data, group, work->fids, 1, work->atoms);
        for (intp plane = 0; plane < group->planes; plane++, amplitudes += step) {
            const float factor = sign * *amplitudes;
            float *rest = row_of(data, group, plane, data->columns);
            add_line(row_of(data, group, plane, first), shape, count, work->atoms, group->values,
                     factor);
            add_line(rest, parts, data->baselines, work->atoms, group->values, factor);
        }
    }
}

/* Adds a line within `reach` of its centre: the part `inside` a window, or else the rest. */
static void add_part(Work *work, const double *terms, intp reach, Window window, int inside,
                     const double *amplitudes, double sign) {
    const Data *data = work->data;
    const intp centre = column_of(data, terms);
    intp first = most(centre - reach, 0), last = least(centre + reach + 1, data->columns);
    if (inside) first = most(first, window.first), last = least(last, window.last);
    if (!reach || last <= first || (!inside && first >= window.first && last <= window.last)) return;
    shape_of(data, terms, first, last - first, work->tail, round_up(last - first, BLOCK));
    for (intp c = most(first, window.first); !inside && c < least(last, window.last); c++)
        work->tail[c - first] = 0;
    indirect_waves(data, terms, 1, work->fids);
    add_shape(work, work->tail, first, last - first, amplitudes, 1, sign);
}

/* Returns how far a line's tails stand out of the noise. `size` is its match with itself, in σ. */
static intp reach_of(const Data *data, const double *terms, intp radius, double size) {
    const intp centre = column_of(data, terms), far = least(data->axes ? MAX_TAIL * radius : INTPTR_MAX, data->reach - 1);
    float around[BLOCK];
    shape_of(data, terms, centre - 1, 3, around, BLOCK);
    const float limit = (fabsf(around[0]) + fabsf(around[2])) / 2 * (0.15 / (size + 1e-30) + (data->axes ? FAINTEST : 0));
    for (intp reach = radius; reach < far; reach += 1 + reach / 2) {
        float highest = 0;
        for (intp side = 0; side < 2; side++) {
            shape_of(data, terms, side ? centre + reach : centre - reach - 3, 4, around, BLOCK);
            for (int i = 0; i < 4; i++)
                highest = fmaxf(highest, fabsf(around[i]));
        }
        if (highest < limit) return reach;
    }
    return far;
}

/* Returns the reach, from `radius` to `reach`, up to which the residual bears a line's tails out.
 * They are an extrapolation, and a line whose phase only mends a multiplet has none. */
static intp borne_out(Work *work, const double *terms, intp radius, intp reach,
                      const double *amplitudes, double variance) {
    const Data *data = work->data;
    const intp centre = column_of(data, terms), first = centre > reach ? centre - reach : 0;
    const intp last = least(centre + reach + 1, data->columns);
    if (reach <= radius || last <= first || fabs(terms[PHASE]) < IN_PHASE) return reach;
    double *gains = work->gains, gain = 0, best = 0;
    memset(gains, 0, (reach + 1) * sizeof(double));
    shape_of(data, terms, first, last - first, work->tail, round_up(last - first, BLOCK));
    indirect_waves(data, terms, 1, work->fids);
    for (const Group *group = data->group; group < data->group + data->groups; group++) {
        atoms(data, group, work->fids, 1, work->atoms);
        const double square = atom_dot(work->atoms, work->atoms, group->values);
        for (intp plane = 0; plane < group->planes; plane++, amplitudes++)
            for (intp c = first; c < last; c++) {
                const intp away = c < centre ? centre - c : c - centre;
                if (away <= radius) continue;
                const double size = *amplitudes * work->tail[c - first];
                const float *row = row_of(data, group, plane, c);
                gains[away] += size * (2 * atom_dot(row, work->atoms, group->values) - size * square);
            }
    }
    intp found = radius;
    for (intp away = radius + 1; away <= reach; away++) {
        gain += gains[away], best = fmax(best, gain);
        if (gain > 0.8 * best - 9 * variance) found = away;
    }
    return found;
}

/* Adds `count` rows, weighted by a shape, to `projected`, and matches each with an atom. */
INLINE void project(const float *rows, const float *shape, intp count, const float *atom,
                    intp values, float *projected, float *summed) {
    for (intp c = 0; values == 1 && c < count; c++)
        projected[0] += shape[c] * rows[c], summed[c] = rows[c];
    for (intp c = 0; values > 1 && c < count; c++) {
        const float *row = rows + c * values;
        for (intp m = 0; m < values; m += LANES)
            AT(projected + m) += shape[c] * AT(row + m);
        summed[c] = dot(row, atom, values);
    }
}

/* Adds one group's share to a state, whose shapes along x have been made. */
static void evaluate_group(Work *work, State *state, intp g, double *amplitudes) {
    const Data *data = work->data;
    const Group *group = data->group + g;
    const intp n = work->lines, terms = work->terms, unknowns = work->unknowns;
    const intp rows = 1 + TERMS * data->axes, values = group->values, stride = work->stride;
    const intp baselines = round_up(work->count, BLOCK); /* where they start in a shape */
    double *gram = state->gram + g * n * n, *inverse = state->inverse + g * n * n;
    double *couplings = state->couplings + g * n * unknowns, *cross = work->cross;
    double *xs = work->along_x, *ys = work->along_y, *match = work->matches, *slope = match + n;
    for (intp k = 0; k < n; k++)
        atoms(data, group, work->fids + k * wave_size(data), SLOPES,
              work->atoms + k * rows * values);
    products(work->atoms, work->atoms, n * rows, values, ys);

    /* The rows of the two factors for a line's term, or for the line itself at term −1. */
#define X(k, a) ((k) * SLOPES + ((a) < TERMS ? (a) + 1 : 0))
#define Y(k, a) ((k) * rows + ((a) < TERMS ? 0 : (a) + 1 - TERMS))
#define GRAM(k, a, l, b) (xs[X(k, a) * n * SLOPES + X(l, b)] * ys[Y(k, a) * n * rows + Y(l, b)])
    for (intp k = 0; k < n; k++)
        for (intp l = 0; l < n; l++) {
            /* A slight ridge divides the signal evenly between two lines at one position. */
            gram[k * n + l] = GRAM(k, -1, l, -1);
            work->factor[k * pitch_of(n) + l] =
                gram[k * n + l] * (1 + 1e-5 * (k == l)) + 1e-20 * (k == l);
            for (intp b = 0; b < terms; b++)
                cross[k * unknowns + l * terms + b] = GRAM(k, -1, l, b);
        }
    factorise(work->factor, n);
    memset(couplings, 0, n * unknowns * sizeof(double));
    for (intp k = 0; k < n; k++) {
        memset(work->step, 0, pitch_of(n) * sizeof(double));
        work->step[k] = 1;
        solve(work->factor, n, work->step);
        memcpy(inverse + k * n, work->step, n * sizeof(double));
        for (intp l = 0; l < n; l++)
            add_row(couplings + k * unknowns, cross + l * unknowns, inverse[k * n + l], unknowns);
        for (intp u = k * terms; u < (k + 1) * terms; u++)
            state->growth[g * unknowns + u] = cross[k * unknowns + u] / (gram[k * n + k] + 1e-20);
    }

    for (intp plane = 0; plane < group->planes; plane++) {
        double *found = amplitudes + plane * n;
        for (intp k = 0; k < n; k++) {
            const float *shape = work->signed_shapes + k * SLOPES * stride;
            const float *atom = work->atoms + k * rows * values;
            memset(work->projected, 0, values * sizeof(float));
            memset(work->summed, 0, stride * sizeof(float));
            const Window own = work->windows[k];
            project(row_of(data, group, plane, own.first), shape + own.first - work->first,
                    own.last - own.first, atom, values, work->projected,
                    work->summed + own.first - work->first);
            project(row_of(data, group, plane, data->columns), shape + baselines, data->baselines,
                    atom, values, work->projected, work->summed + baselines);
            match[k] = atom_dot(work->projected, atom, values);
            for (intp a = 0; a < terms; a++)
                slope[k * terms + a] =
                    a < TERMS ? dot(work->summed, shape + (1 + a) * stride, stride)
                              : dot(work->projected, atom + (1 + a - TERMS) * values, values);
        }
        for (intp k = 0; k < n; k++)
            found[k] = inner(inverse + k * n, match, n);
        state->cost -= inner(found, match, n);
        for (intp k = 0; k < n; k++)
            add_row(slope, cross + k * unknowns, -found[k], unknowns);
        for (intp k = 0; k < n; k++)
            for (intp u = k * terms; u < (k + 1) * terms; u++)
                state->gradient[u] += found[k] * slope[u];
    }

    double *row = work->spare, *weights = work->step;
    for (intp k = 0; k < n; k++) {
        const intp first = k * terms, rest = unknowns - first;
        for (intp l = k; l < n; l++) {
            double product = 0;
            for (intp plane = 0; plane < group->planes; plane++)
                product += amplitudes[plane * n + k] * amplitudes[plane * n + l];
            for (intp b = 0; b < terms; b++)
                weights[l * terms + b] = product;
        }
        for (intp a = 0, u = first; a < terms; a++, u++) {
            const double *x = xs + X(k, a) * n * SLOPES, *y = ys + Y(k, a) * n * rows;
            for (intp l = k; l < n; l++) {
                for (intp b = 0; b < TERMS; b++)
                    row[l * terms + b] = x[l * SLOPES + 1 + b] * y[l * rows];
                for (intp b = TERMS; b < terms; b += TERMS)
                    for (intp e = b; e < b + TERMS; e++)
                        row[l * terms + e] = x[l * SLOPES] * y[l * rows + 1 + e - TERMS];
            }
            state->diagonal[u] += fabs(row[u] * weights[u]);
            /* The amplitudes take up a part of every step. */
            for (intp v = first; v < unknowns; v += WIDE) {
                doubles sum = ROW(row + v);
                for (intp l = 0; l < n; l++)
                    sum -= cross[l * unknowns + u] * ROW(couplings + l * unknowns + v);
                ROW(row + v) = sum * ROW(weights + v);
            }
            add_row(state->normal + u * unknowns + first, row + first, 1, rest);
        }
    }
}

/* Completes a state from its terms. The window must hold the block's lines. */
static void evaluate(Work *work, State *state) {
    const Data *data = work->data;
    const intp n = work->lines, stride = work->stride, baselines = round_up(work->count, BLOCK);
    for (intp k = 0; k < n; k++) {
        const double *terms = state->terms + k * work->terms;
        const Window own = work->windows[k];
        float *rows = work->shapes + k * SLOPES * stride;
        memset(rows, 0, SLOPES * stride * sizeof(float));
        write_shapes(data, terms, own.first, own.last - own.first, SLOPES,
                     rows + own.first - work->first, stride);
        indirect_waves(data, terms, SLOPES, work->fids + k * wave_size(data));
    }
    for (intp i = 0; i < n * SLOPES; i++) {
        float *shape = work->shapes + i * stride, *other = work->signed_shapes + i * stride;
        memcpy(other, shape, stride * sizeof(float));
        for (intp term = 0; term < data->baselines; term++) {
            shape[baselines + term] = baseline_in(data, term, shape, work->first, work->count);
            /* What lies wholly in the baseline keeps a small norm, and so a large error. */
            other[baselines + term] = -0.97f * shape[baselines + term];
        }
    }
    products(work->signed_shapes, work->shapes, n * SLOPES, stride, work->along_x);
    state->cost = 0;
    memset(state->normal, 0, work->unknowns * work->unknowns * sizeof(double));
    memset(state->gradient, 0, work->unknowns * sizeof(double));
    memset(state->diagonal, 0, work->unknowns * sizeof(double));
    for (intp g = 0, plane = 0; g < data->groups; plane += data->group[g++].planes)
        evaluate_group(work, state, g, state->amplitudes + plane * n);
}
