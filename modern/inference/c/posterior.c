/* The exact step of the sparse-Bayes model, for one column, and its gradient for training.
 *
 *     K = G · blockdiag(A Γ Aᵀ) + σ² I,   w = K⁻¹ (y − A μ),   q = Aᵀ w,   s = diag(Aᵀ K⁻¹ A)
 *
 * With one group (G = 1) the posterior mean of the amplitudes is μ + Γ q. With several, it is the
 * average of the groups' posteriors, each of which counts its points G times. */
#include "lines.h"

typedef struct {
    Lines lines;
    quad *expected;
    double *dual, *inverse, *residual, *panel;
    double trace, squares, live; /* tr K⁻¹, wᵀw, and the number of rows that are not padding */
} Solver;

static long solver_bytes(const Rows *rows, long inverses) {
    const long n = rows->order;
    return lines_bytes(rows) + 8 * (5 * count(rows) + (inverses * n + 1 + BLOCK) * n);
}

static Solver solver_in(const Rows *rows, char *memory) {
    Solver solver = {lines_in(rows, memory), (quad *)(memory + lines_bytes(rows))};
    solver.dual = (double *)(solver.expected + count(rows));
    solver.residual = solver.dual + count(rows);
    solver.panel = solver.residual + rows->order;
    solver.inverse = solver.panel + BLOCK * rows->order;
    return solver;
}

static void solve_group(Solver *solver, long group, const double *y, double noise,
                        double *inverse) {
    const Rows *rows = solver->lines.rows;
    const long n = rows->order, first = group * n;
    covariance(rows, solver->lines.table, group, rows->groups, inverse);
    for (long i = 0; i < n; i++) {
        inverse[i * n + i] += noise;
        solver->residual[i] = y[first + i] - quad_sum(solver->expected[first + i]);
    }
    invert(inverse, n, solver->panel);
    multiply(solver->dual + first, inverse, solver->residual, n);
    for (long i = 0; i < n; i++)
        if (quad_sum(rows->envelope[first + i]) > 0) {
            solver->trace += inverse[i * n + i];
            solver->squares += solver->dual[first + i] * solver->dual[first + i];
            solver->live++;
        }
}

/* `fit` gets the misfit wᵀw / tr K⁻¹, which is 1 if the noise is right, and the share of the rows
 * that the lines use up. `memory` holds at least `posterior_bytes`. */
void posterior(const Rows *rows, const double *y, const float *variance, const float *mean,
               float noise, float *q, float *s, float *fit, void *memory) {
    Solver solver = solver_in(rows, memory);
    synthesise(&solver.lines, variance, mean, solver.expected);
    memset(solver.lines.spare, 0, rows->grid.size * sizeof(octet));
    for (long group = 0; group < rows->groups; group++) {
        solve_group(&solver, group, y, noise, solver.inverse);
        collect(rows, solver.lines.spare, group, solver.inverse);
    }
    analyse(&solver.lines, solver.dual, s, q);
    analyse_phases(&solver.lines, solver.dual, q + ABSORPTIVE * rows->grid.size);
    fit[0] = solver.squares / solver.trace;
    fit[1] = 1 - noise * solver.trace / solver.live;
}

long posterior_bytes(const Rows *rows) { return solver_bytes(rows, 1); }

int solve_columns(const Rows *rows, long columns, const double *y, const float *variance,
                  const float *mean, const float *noise, float *q, float *s, float *fit) {
    const long size = rows->grid.size, maps = ABSORPTIVE + phases(rows);
    void *memory = allocate(posterior_bytes(rows));
    if (!memory) return OUT_OF_MEMORY;
    for (long c = 0; c < columns; c++)
        posterior(rows, y + c * count(rows), variance + c * 4 * size, mean + c * ABSORPTIVE * size,
                  noise[c], q + c * maps * size, s + c * 4 * size, fit + 2 * c, memory);
    free(memory);
    return 0;
}

/* The signal of amplitude maps at the rows. `memory` holds `signal_bytes`. */
long signal_bytes(const Rows *rows) { return lines_bytes(rows) + count(rows) * sizeof(quad); }

void signal_at(const Rows *rows, const float *amplitude, float *out, void *memory) {
    Lines lines = lines_in(rows, memory);
    quad *signal = (quad *)((char *)memory + lines_bytes(rows));
    synthesise(&lines, NULL, amplitude, signal);
    synthesise_phases(&lines, amplitude + ABSORPTIVE * rows->grid.size, signal);
    for (long r = 0; r < count(rows); r++)
        out[r] = quad_sum(signal[r]);
}

/* Add Σ_j 2 M_ij (A Γ Aᵀ)_ij of each dictionary: the gradient of ⟨M, A Γ Aᵀ⟩ by log envelope. */
static void envelope_gradient(const Rows *rows, const octet *table, long group,
                              const double *matrix, quad *out) {
    FOR_PAIRS(rows, group, {
        const quad term =
            2 * matrix[i * n + j] * (table[lag[0]].re * by_cosine + table[lag[1]].im * by_sine);
        out[group * n + i] += term;
        if (j < i) out[group * n + j] += term;
    })
}

/* Back-propagate through `solve_columns`: from the gradients by its outputs to those by its inputs
 * and, summed over the columns, by the log of the envelope.
 *
 *     v = K⁻¹ (A q̄ + 2 a w),   K̄ = −sym(v wᵀ) − K⁻¹ (A diag(s̄) Aᵀ + b I) K⁻¹
 *
 * where a and b are the gradients by wᵀw and by tr K⁻¹. */
int solve_columns_gradient(const Rows *rows, long columns, const double *y, const float *variance,
                           const float *mean, const float *noise, const float *by_q,
                           const float *by_s, const float *by_fit, float *by_variance,
                           float *by_mean, float *by_noise, quad *by_envelope) {
    const long size = rows->grid.size, n = rows->order, own = solver_bytes(rows, rows->groups);
    char *memory = allocate(own + lines_bytes(rows) + 8 * (5 * count(rows) + 2 * n * n));
    if (!memory) return OUT_OF_MEMORY;
    Lines back = lines_in(rows, memory + own);
    quad *pull = (quad *)(memory + own + lines_bytes(rows));
    double *v = (double *)(pull + count(rows)), *outer = v + count(rows), *half = outer + n * n;

    for (long c = 0; c < columns; c++, y += count(rows), by_fit += 2) {
        Solver solver = solver_in(rows, memory);
        synthesise(&solver.lines, variance + c * 4 * size, mean + c * ABSORPTIVE * size,
                   solver.expected);
        for (long group = 0; group < rows->groups; group++)
            solve_group(&solver, group, y, noise[c], solver.inverse + group * n * n);
        const double a = by_fit[0] / solver.trace;
        const double b = -a * solver.squares / solver.trace - by_fit[1] * noise[c] / solver.live;
        double noise_sum = -by_fit[1] * solver.trace / solver.live;

        const float *by_maps = by_q + c * (ABSORPTIVE + phases(rows)) * size;
        synthesise(&back, by_s + c * 4 * size, by_maps, pull);
        synthesise_phases(&back, by_maps + ABSORPTIVE * size, pull);
        memset(back.spare, 0, size * sizeof(octet));
        for (long group = 0, first = 0; group < rows->groups; group++, first += n) {
            const double *inverse = solver.inverse + group * n * n, *w = solver.dual + first;
            covariance(rows, back.table, group, 1, outer);
            for (long i = 0; i < n; i++) {
                solver.residual[i] = quad_sum(pull[first + i]) + 2 * a * w[i];
                if (quad_sum(rows->envelope[first + i]) > 0) outer[i * n + i] += b;
            }
            mirror_lower(outer, n, -1);
            multiply(v + first, inverse, solver.residual, n);
            memset(half, 0, n * n * sizeof *half);
            subtract_product(half, outer, inverse, n);
            for (long i = 0; i < n; i++)
                for (long j = 0; j < n; j++)
                    outer[i * n + j] = -(v[first + i] * w[j] + v[first + j] * w[i]) / 2;
            for (long i = 0; i < n; i += BLOCK)
                subtract_products(outer, inverse, half, n, n, i, i + BLOCK);
            for (long i = 0; i < n; i++) {
                noise_sum += outer[i * n + i];
                for (long j = 0; j <= i; j++)
                    outer[i * n + j] *= rows->groups;
                by_envelope[first + i] +=
                    w[i] * pull[first + i] - v[first + i] * solver.expected[first + i];
                v[first + i] *= -1;
            }
            collect(rows, back.spare, group, outer);
            envelope_gradient(rows, solver.lines.table, group, outer, by_envelope);
            envelope_gradient(rows, back.table, group, inverse, by_envelope);
        }
        analyse(&back, v, by_variance + c * 4 * size, by_mean + c * ABSORPTIVE * size);
        by_noise[c] = noise_sum;
    }
    free(memory);
    return 0;
}

int signal_columns(const Rows *rows, long columns, const float *amplitude, float *out) {
    void *memory = allocate(signal_bytes(rows));
    if (!memory) return OUT_OF_MEMORY;
    for (long c = 0; c < columns; c++)
        signal_at(rows, amplitude + c * (ABSORPTIVE + phases(rows)) * rows->grid.size,
                  out + c * count(rows), memory);
    free(memory);
    return 0;
}
