/* Fits blocks of lines to the residual of all the others, by Levenberg and Marquardt's method.
 *
 * The amplitudes are solved for at every step. A block is fitted in a window of columns, and its
 * lines are subtracted as far as their tails matter. */
#include "line_window.h"

#define T_SHAPE 4.0    /* degrees of freedom of the priors, which are t distributions */
#define ROUNDING 1e-6  /* of a sum of squares in single precision */
#define MAX_SIGNAL 1e8 /* χ²: a stronger block is fitted as if its noise were higher */

typedef struct {
    double *terms;                              /* (lines, 1 + axes, TERMS) */
    const double *centre, *spread, *low, *high; /* likewise: the priors, and the bounds */
    double *amplitudes;                         /* (lines, planes) */
    const intp *radius;                         /* (lines): of the window, in columns */
    intp *reach;                                /* (lines): how far each was subtracted */
    const double *variance;                     /* (lines): of the noise's match with each */
    double *norms;       /* (lines, planes): the root sum of squares for an amplitude of 1 */
    double *errors;      /* (lines, planes): the amplitudes' σ for fixed shapes and unit variance */
    double *firmness;    /* (lines): the line's size over its σ, with all shapes free */
    double *covariance;  /* (lines, terms, terms) */
    double *pending;     /* (lines, terms): the step that was too small to take */
    double *correlation; /* (lines): the largest with a stronger line... */
    intp *partner;       /* (lines): ...and that line, or −1 */
} Lines;

typedef struct {
    intp count;
    const intp *bounds;    /* (count + 1): of each block's members */
    const intp *members;   /* their lines */
    intp steps;            /* the most for one block */
    const double *tolerance; /* the gain in χ² that is worth a step: for each line, and of χ² */
} Blocks;

/* Returns χ², less that of no lines, plus twice the negative log prior. */
static double cost_of(const Work *work, const State *state, const Lines *lines, const intp *members,
                      double variance) {
    double cost = state->cost / variance;
    for (intp k = 0; k < work->lines; k++) {
        double product = 1;
        for (intp a = 0, at = members[k] * work->terms; a < work->terms; a++, at++) {
            const double away =
                (state->terms[k * work->terms + a] - lines->centre[at]) / lines->spread[at];
            product *= 1 + away * away / T_SHAPE;
        }
        cost += (T_SHAPE + 1) * log(product);
    }
    return cost;
}

/* Factorises the equations of a step, and solves them. Returns the gain that they promise. A term
 * that presses on its bound is held there if `bounded`. */
static double plan_step(Work *work, const State *state, const Lines *lines, const intp *members,
                        double variance, double damping, int bounded) {
    const intp unknowns = work->unknowns;
    double *gradient = work->spare;
    for (intp u = 0; u < unknowns; u++) {
        const intp at = members[u / work->terms] * work->terms + u % work->terms;
        const double term = state->terms[u], away = term - lines->centre[at];
        const double spread = lines->spread[at];
        const double precision = (T_SHAPE + 1) / (T_SHAPE * spread * spread + away * away);
        double *row = work->factor + u * pitch_of(unknowns);
        for (intp v = u; v < unknowns; v++)
            row[v] = state->normal[u * unknowns + v] * (1 / variance);
        row[u] = (fabs(row[u]) + precision) * (1 + damping);
        row[u] += ROUNDING * state->diagonal[u] / variance;
        work->step[u] = gradient[u] = state->gradient[u] / variance - precision * away;
        if (bounded && (gradient[u] < 0 ? term <= lines->low[at] : term >= lines->high[at]))
            row[u] *= 1e9;
    }
    factorise(work->factor, unknowns);
    solve(work->factor, unknowns, work->step);
    return inner(work->step, gradient, unknowns);
}

/* Moves each line by the planned step, or by less if that would change it beyond recognition. */
static void take_step(Work *work, const State *from, State *to, const Lines *lines,
                      const intp *members) {
    static const double longest[TERMS] = {0, 0.7, 0.5, 0.5, 0.3};
    for (intp k = 0; k < work->lines; k++) {
        const intp at = members[k] * work->terms, first = k * work->terms;
        double excess = 1;
        for (intp a = 0; a < work->terms; a++) {
            const double far = (lines->high[at + a] - lines->low[at + a]) / 6 + 1e-30;
            excess = fmax(excess, fabs(work->step[first + a]) / (a % TERMS ? longest[a % TERMS] : far));
        }
        for (intp a = 0; a < work->terms; a++) {
            const double term = from->terms[first + a] + work->step[first + a] / excess;
            to->terms[first + a] = fmin(fmax(term, lines->low[at + a]), lines->high[at + a]);
        }
    }
}

/* Returns the variance that the shapes' errors give to a sum with this gradient. */
static double variance_from(Work *work, double *gradient) {
    forward(work->factor, work->unknowns, gradient, 1, 0);
    return inner(gradient, gradient, work->unknowns);
}

/* Adds to `gradient` how the amplitude of line k in a plane follows the shapes, times `factor`. */
static void add_response(const Work *work, const State *state, intp g, intp plane, intp k,
                         double factor, double *gradient) {
    const double *couplings = state->couplings + (g * work->lines + k) * work->unknowns;
    for (intp l = 0; l < work->lines; l++)
        for (intp u = l * work->terms; u < (l + 1) * work->terms; u++)
            gradient[u] -= factor * state->amplitudes[plane * work->lines + l] * couplings[u];
}

/* Records how well line k of the block is known. The equations have been factorised. */
static void describe(Work *work, const State *state, Lines *lines, const intp *members, intp k,
                     double variance) {
    const Data *data = work->data;
    const intp n = work->lines, terms = work->terms, unknowns = work->unknowns, line = members[k];
    double *columns = work->spare, *gradient = work->step, power = 0, fixed = 0;
    const intp pitch = pitch_of(unknowns), first = k * terms;
    memset(columns, 0, terms * pitch * sizeof(double));
    for (intp a = 0; a < terms; a++)
        columns[a * pitch + first + a] = 1;
    forward(work->factor, unknowns, columns, terms, first);
    for (intp a = 0; a < terms; a++)
        for (intp b = 0; b <= a; b++)
            lines->covariance[(line * terms + a) * terms + b] =
                lines->covariance[(line * terms + b) * terms + a] =
                    inner(columns + a * pitch + first, columns + b * pitch + first,
                          unknowns - first);
    memset(gradient, 0, unknowns * sizeof(double));
    for (intp g = 0, plane = 0; g < data->groups; g++)
        for (intp left = data->group[g].planes; left; left--, plane++) {
            const double square = fabs(state->gram[(g * n + k) * n + k]);
            const double own = fabs(state->inverse[(g * n + k) * n + k]);
            const double amplitude = state->amplitudes[plane * n + k], weight = amplitude * square;
            lines->norms[line * data->planes + plane] = sqrt(square);
            lines->errors[line * data->planes + plane] = sqrt(own);
            power += weight * amplitude, fixed += weight * weight * own * variance;
            add_response(work, state, g, plane, k, weight, gradient);
            for (intp u = k * terms; u < (k + 1) * terms; u++)
                gradient[u] += weight * amplitude * state->growth[g * unknowns + u];
        }
    lines->firmness[line] = power / sqrt(fixed + variance_from(work, gradient) + 1e-200);
}

static double size_of(const Data *data, const Lines *lines, intp line) {
    double power = 0;
    for (intp at = line * data->planes; at < (line + 1) * data->planes; at++)
        power += lines->amplitudes[at] * lines->norms[at] * lines->amplitudes[at] * lines->norms[at];
    return sqrt(power);
}

static void find_partners(const Work *work, const State *state, Lines *lines, const intp *members) {
    const intp n = work->lines;
    double *sizes = work->step;
    for (intp k = 0; k < n; k++)
        sizes[k] = size_of(work->data, lines, members[k]);
    for (intp k = 0; k < n; k++) {
        double *best = lines->correlation + members[k];
        *best = 0, lines->partner[members[k]] = -1;
        for (intp l = 0; l < n; l++) {
            double both = 0, one = 1e-100, other = 1e-100;
            for (const double *gram = state->gram; gram < state->gram + work->data->groups * n * n;
                 gram += n * n)
                both += gram[k * n + l], one += gram[k * n + k], other += gram[l * n + l];
            const double correlation = both / sqrt(fabs(one * other));
            if ((sizes[l] > sizes[k] || (sizes[l] == sizes[k] && l < k)) && correlation > *best)
                *best = correlation, lines->partner[members[k]] = members[l];
        }
    }
}

INLINE Window window_of(const Data *data, const Lines *lines, intp line) {
    const intp centre = column_of(data, lines->terms + line * TERMS * (1 + data->axes));
    const intp first = most(centre - lines->radius[line], 0);
    return (Window){least(first, data->columns - 1),
                    most(least(centre + lines->radius[line] + 1, data->columns), 1)};
}

/* Sets the window to hold these lines, and returns their mean variance. */
static double frame(Work *work, const Data *data, const Lines *lines, const intp *members,
                    intp count) {
    const intp terms = TERMS * (1 + data->axes);
    intp first = data->columns, last = 1;
    double variance = 0;
    for (intp k = 0; k < count; k++) {
        const Window own = window_of(data, lines, members[k]);
        first = least(first, own.first), last = most(last, own.last);
        variance += lines->variance[members[k]] / count;
    }
    work->lines = count, work->unknowns = count * terms, work->first = first;
    work->count = last - first;
    work->stride = round_up(work->count, BLOCK) + round_up(data->baselines, BLOCK);
    return variance;
}

static int prepare_for(Work *work, const Data *data, const Lines *lines, const Blocks *blocks) {
    intp largest = 1, widest = 1;
    for (const intp *at = blocks->bounds; at < blocks->bounds + blocks->count; at++) {
        frame(work, data, lines, blocks->members + at[0], at[1] - at[0]);
        largest = most(largest, work->lines), widest = most(widest, work->count);
    }
    return prepare(work, data, largest, widest);
}

/* Puts the block's lines back into the window, and evaluates them. Returns their variance. */
static double open_block(Work *work, const Lines *lines, const intp *members, intp count) {
    const double variance = frame(work, work->data, lines, members, count);
    for (intp k = 0; k < count; k++) {
        const double *terms = lines->terms + members[k] * work->terms;
        memcpy(work->state->terms + k * work->terms, terms, work->terms * sizeof(double));
        work->windows[k] = window_of(work->data, lines, members[k]);
        add_part(work, terms, lines->reach[members[k]], work->windows[k], 1,
                 lines->amplitudes + members[k] * work->data->planes, 1);
    }
    evaluate(work, work->state);
    return variance;
}

EXPORT int fit_blocks(const Data *data, Lines *lines, const Blocks *blocks) {
    Work work;
    if (prepare_for(&work, data, lines, blocks)) return OUT_OF_MEMORY;
    for (const intp *at = blocks->bounds; at < blocks->bounds + blocks->count; at++) {
        const intp *members = blocks->members + at[0], n = at[1] - at[0], terms = work.terms;
        const double variance = open_block(&work, lines, members, n);
        State *state = work.state, *tried = state + 1, *other;
        const double noise = variance - state->cost / MAX_SIGNAL;
        double cost = cost_of(&work, state, lines, members, noise), damping = 1e-4;
        const double enough = n * blocks->tolerance[0] + fabs(cost) * blocks->tolerance[1];
        for (intp step = 0; step < blocks->steps; step++) {
            const double promise = plan_step(&work, state, lines, members, noise, damping, 1);
            if (!(promise > enough)) break;
            take_step(&work, state, tried, lines, members);
            evaluate(&work, tried);
            const double after = cost_of(&work, tried, lines, members, noise);
            /* Rounding hides the gain of a small step in a strong block, but not its gradient. */
            const int hidden = fmax(promise, fabs(cost - after)) < 2 * ROUNDING * fabs(cost);
            const double gain = hidden ? promise : cost - after;
            damping = gain > 0 ? damping / 5 : fmax(10 * damping, 0.02);
            if (gain > 0) other = state, state = tried, tried = other, cost = after;
            if (gain > 0 && gain < enough) break;
        }
        plan_step(&work, state, lines, members, variance, 0, 0);
        for (intp k = 0; k < n; k++)
            memcpy(lines->pending + members[k] * terms, work.step + k * terms,
                   terms * sizeof(double));
        for (intp k = 0; k < n; k++) {
            const intp line = members[k];
            double *own = lines->terms + line * terms;
            double *amplitudes = lines->amplitudes + line * data->planes;
            describe(&work, state, lines, members, k, variance);
            add_part(&work, own, lines->reach[line], work.windows[k], 0, amplitudes, 1);
            memcpy(own, state->terms + k * terms, terms * sizeof(double));
            for (intp plane = 0; plane < data->planes; plane++)
                amplitudes[plane] = state->amplitudes[plane * n + k];
            const double size = size_of(data, lines, line) / sqrt(variance);
            const intp radius = lines->radius[line], reach = reach_of(data, own, radius, size);
            lines->reach[line] = borne_out(&work, own, radius, reach, amplitudes, variance);
            add_part(&work, own, lines->reach[line], (Window){0}, 0, amplitudes, -1);
        }
        find_partners(&work, state, lines, members);
    }
    release(work.memory);
    return 0;
}

/* Puts the members of the blocks back into the residual, which leaves them with no amplitude. */
EXPORT int restore_lines(const Data *data, Lines *lines, const intp *members, intp count) {
    Work work;
    if (prepare(&work, data, 1, 1)) return OUT_OF_MEMORY;
    for (const intp *line = members; line < members + count; line++) {
        double *amplitudes = lines->amplitudes + *line * data->planes;
        add_part(&work, lines->terms + *line * work.terms, lines->reach[*line], (Window){0}, 0, amplitudes, 1);
        memset(amplitudes, 0, data->planes * sizeof(double));
        lines->reach[*line] = 0;
    }
    release(work.memory);
    return 0;
}

/* Computes the variances of sums over the lines of an entry, in each plane.
 *
 * `entry` (members) is the number of each member's entry, or −1 where the block is not to describe
 * it. `measures` (lines, sums, 1 + terms) holds what a line of amplitude 1 adds to each sum, and
 * the derivatives of that. `variances` is (entries, sums, 2, planes): for fixed shapes and unit
 * noise, and what the shapes add. */
EXPORT int entry_variances(const Data *data, const Lines *lines, const Blocks *blocks,
                           const intp *entry, const double *measures, intp sums,
                           double *variances) {
    Work work;
    if (prepare_for(&work, data, lines, blocks)) return OUT_OF_MEMORY;
    const State *state = work.state;
    for (const intp *at = blocks->bounds; at < blocks->bounds + blocks->count; at++) {
        const intp *members = blocks->members + at[0], *of = entry + at[0];
        const intp n = at[1] - at[0], terms = work.terms;
        const double variance = open_block(&work, lines, members, n);
        plan_step(&work, state, lines, members, variance, 0, 0);
        for (intp k = 0; k < n; k++)
            add_part(&work, lines->terms + members[k] * terms, lines->reach[members[k]], work.windows[k], 1,
                     lines->amplitudes + members[k] * data->planes, -1);
#define MEASURE(k) (measures + (members[k] * sums + sum) * (1 + terms))
        for (intp first = 0, last; first < n; first = last) { /* an entry's members are adjacent */
            for (last = first + 1; last < n && of[last] == of[first];)
                last++;
            for (intp sum = 0; of[first] >= 0 && sum < sums; sum++) {
                double *found = variances + (of[first] * sums + sum) * 2 * data->planes;
                for (intp g = 0, plane = 0; g < data->groups; g++)
                    for (intp left = data->group[g].planes; left; left--, plane++) {
                        memset(work.step, 0, work.unknowns * sizeof(double));
                        for (intp k = first; k < last; k++) {
                            for (intp l = first; l < last; l++)
                                found[plane] += *MEASURE(k) * *MEASURE(l) *
                                                state->inverse[(g * n + k) * n + l];
                            add_response(&work, state, g, plane, k, *MEASURE(k), work.step);
                            for (intp a = 0; a < terms; a++)
                                work.step[k * terms + a] +=
                                    state->amplitudes[plane * n + k] * MEASURE(k)[1 + a];
                        }
                        found[data->planes + plane] += variance_from(&work, work.step);
                    }
            }
        }
    }
    release(work.memory);
    return 0;
}
