/* The exact step in single precision, which is twice as fast, and the synthesis of the result. */
#define SINGLE
#include "posterior.h"

int posterior_single(const Rows *rows, const Column *column, void *memory) {
    return posterior(rows, column, memory);
}

intp signal_bytes(const Rows *rows) { return lines_bytes(rows) + count(rows) * sizeof(quad); }

void signal_at(const Rows *rows, const float *amplitude, float *out, void *memory) {
    Lines lines = lines_in(rows, memory);
    quad *signal = (quad *)((char *)memory + lines_bytes(rows));
    synthesise(&lines, NULL, amplitude, 1, signal);
    synthesise_phases(&lines, amplitude + ABSORPTIVE * rows->grid.size, signal);
    for (intp r = 0; r < count(rows); r++)
        out[r] = quad_sum(signal[r]);
}

EXPORT int signal_columns(const Rows *rows, intp columns, const float *amplitude, float *out) {
    void *memory = allocate(signal_bytes(rows));
    if (!memory) return OUT_OF_MEMORY;
    for (intp c = 0; c < columns; c++)
        signal_at(rows, amplitude + c * amplitudes(rows), out + c * count(rows), memory);
    release(memory);
    return 0;
}
