/* BayesNet's arithmetic at inference: 16-bit fixed point, two channels to a 32-bit lane.
 *
 * That halves the maps, and one instruction multiplies twice as many values. Hidden values end at
 * ±64, and the kernels say if one got there; those of the shipped weights stay within about ±40. */
#pragma once
#include "maps.h"

#define MOST_PAIRS (MOST_CHANNELS / 2)
#define ONE 512
#define OUTPUTS_AT_ONCE (REGISTERS == 32 ? 12 : 4) /* as many sums as fit in the registers */

typedef int32_t pairs __attribute__((vector_size(4 * LANES), aligned(4)));
typedef uint32_t words __attribute__((vector_size(4 * LANES)));
typedef int16_t halves __attribute__((vector_size(4 * LANES)));
typedef uint16_t counts __attribute__((vector_size(4 * LANES)));

#define PAIRS_AT(pointer) (*(pairs *)(pointer))

INLINE floats to_floats(ints x) { return __builtin_convertvector(x, floats); }
INLINE floats low_half(pairs x) { return to_floats((ints)((words)x << 16) >> 16); }
INLINE floats high_half(pairs x) { return to_floats(x >> 16); }

#if LANES > 4
#if LANES == 16
#define X86(name) _mm512_##name
typedef __m512i bits;
#else
#define X86(name) _mm256_##name
typedef __m256i bits;
#endif

INLINE pairs higher(pairs a, pairs b) { return (pairs)X86(max_epi16)((bits)a, (bits)b); }
INLINE pairs lesser(pairs a, pairs b) { return (pairs)X86(min_epi16)((bits)a, (bits)b); }

INLINE ints add_pair_products(ints sum, pairs x, bits weight) {
#ifdef __AVX512VNNI__
    return (ints)_mm512_dpwssd_epi32((bits)sum, (bits)x, weight);
#else
    return sum + (ints)X86(madd_epi16)((bits)x, weight);
#endif
}

/* Round, saturate and interleave. */
INLINE pairs paired(floats low, floats high) {
    ints order;
    for (int i = 0; i < LANES; i++)
        order[i] = 0x09080100 + i % 4 * 0x02020202;
    const bits apart = X86(packs_epi32)(X86(cvtps_epi32)(low), X86(cvtps_epi32)(high));
    return (pairs)X86(shuffle_epi8)(apart, (bits)order);
}
#elif defined(NEON)
INLINE pairs higher(pairs a, pairs b) { return (pairs)vmaxq_s16((int16x8_t)a, (int16x8_t)b); }
INLINE pairs lesser(pairs a, pairs b) { return (pairs)vminq_s16((int16x8_t)a, (int16x8_t)b); }

INLINE pairs paired(floats low, floats high) {
    const int16x8_t apart = vqmovn_high_s32(vqmovn_s32(vcvtnq_s32_f32(low)), vcvtnq_s32_f32(high));
    return (pairs)SHUFFLE(halves, (halves)apart, (halves)apart, 0, 4, 1, 5, 2, 6, 3, 7);
}
#else
INLINE pairs higher(pairs a, pairs b) {
    const pairs first = (pairs)((halves)a > (halves)b);
    return (a & first) | (b & ~first);
}
INLINE pairs lesser(pairs a, pairs b) { return a ^ b ^ higher(a, b); }

INLINE ints rounded(floats x) {
    ints result;
    SIMD
    for (int i = 0; i < LANES; i++)
        result[i] = (int32_t)(clamp(x[i], -32768, 32767) + 32768.5f) - 32768;
    return result;
}
INLINE pairs paired(floats low, floats high) {
    return (rounded(low) & 0xffff) | rounded(high) * 65536;
}
#endif

INLINE int is_any(pairs x) {
#if LANES == 16
    return _mm512_test_epi32_mask((bits)x, (bits)x) != 0;
#elif LANES == 8
    return !_mm256_testz_si256((bits)x, (bits)x);
#else
    return (x[0] | x[1] | x[2] | x[3]) != 0;
#endif
}

INLINE pairs rectified(pairs x) { return higher(x, (pairs){0}); }

/* The lowest and highest values that a kernel has made, lane by lane. */
typedef struct {
    pairs low, high;
} Range;

INLINE void widen(Range *range, pairs x) {
    range->low = lesser(range->low, x), range->high = higher(range->high, x);
}

INLINE int saturated(Range range) {
    int found = 0;
    for (int i = 0; i < 2 * LANES; i++)
        found |= ((halves)range.low)[i] == INT16_MIN || ((halves)range.high)[i] == INT16_MAX;
    return found;
}

/* For values that are not negative. A tie goes up or down, so the mean is off by a quarter step. */
INLINE pairs halfway(pairs a, pairs b, const uint16_t up) {
#ifdef NEON
    const uint16x8_t x = (uint16x8_t)a, y = (uint16x8_t)b;
    return (pairs)(up ? vrhaddq_u16(x, y) : vhaddq_u16(x, y));
#else
    return (pairs)(((counts)a + (counts)b + up) >> 1);
#endif
}

/* Weights [input][output], as `mix` wants them. */
typedef struct {
#if LANES > 4
    int32_t weight[3 * MOST_PAIRS * MOST_CHANNELS];
#else
    /* Without an instruction for pairs, floats are quicker. */
    float weight[3 * MOST_CHANNELS * MOST_CHANNELS];
#endif
    float unit;
} Matrix;

/* The weights get the finest steps with which no sum can overflow. */
static inline void prepare(Matrix *matrix, const float *weights, int inputs, int outputs) {
#if LANES > 4
    float largest = 1e-30f, sums[MOST_CHANNELS] = {0}, most[MOST_CHANNELS] = {0};
    for (int i = 0; i < inputs; i++)
        SIMD
    for (int o = 0; o < outputs; o++) {
        const float size = fabsf(weights[i * outputs + o]);
        sums[o] += size, most[o] = size > most[o] ? size : most[o];
    }
    for (int o = 0; o < outputs; o++)
        largest = clamp(clamp(largest, most[o], INFINITY), sums[o] / 2, INFINITY);
    const float unit = matrix->unit = largest / 32700;
    for (int i = 0; i < inputs / 2; i++, weights += 2 * outputs)
        SIMD
    for (int o = 0; o < outputs; o++) {
        const int32_t low = __builtin_rintf(weights[o] / unit),
                      high = __builtin_rintf(weights[outputs + o] / unit);
        matrix->weight[i * outputs + o] = (low & 0xffff) | high * 65536;
    }
#else
    memcpy(matrix->weight, weights, inputs * outputs * sizeof *weights);
    matrix->unit = 1;
#endif
}

/* Cache lines that the next line of the maps will need. They are too many streams for the
 * hardware's prefetcher, and asking for all at once would stall, so `mix` asks as it goes. */
#define FETCHES (LANES == 16 ? 2 : 1) /* for a tile of one pair of channels */
typedef struct {
    const int32_t *at[4 * MOST_PAIRS * FETCHES];
    int count;
} Wanted;

INLINE void want(Wanted *wanted, const void *maps, int number, intp stride) {
    for (int c = 0; c < number; c++)
        for (int x = 0; x < TILE; x += 16)
            wanted->at[wanted->count++] = (const int32_t *)maps + c * stride + x;
}

/* A tile of the pairs of channels that go into `mix`, and the number of each. */
typedef struct {
    pairs tile[3 * MOST_PAIRS][2] __attribute__((aligned(64)));
    int number[3 * MOST_PAIRS];
} Inputs;

/* Append a pair to so many, and count them again. One that is all zeros is left out: after ReLU
 * that is about a quarter. */
INLINE int append(Inputs *in, int count, int number, const pairs *tile) {
    in->tile[count][0] = tile[0], in->tile[count][1] = tile[1], in->number[count] = number;
    return count + is_any(tile[0] | tile[1]);
}

/* out[o] = gain · (ONE · bias[o] + Σ weights[i][o] in[i]), for a tile of points and so many
 * `inputs`. Any lines that are `wanted` are fetched, `offset` values further on. */
INLINE void mix(floats (*out)[2], const int outputs, const Inputs *in, const int inputs,
                const Matrix *matrix, const float *bias, const float gain, const Wanted *wanted,
                intp offset) {
    const int fetches = wanted ? wanted->count : 0;
    int next = 0;
    for (int o = 0; o < outputs; o += OUTPUTS_AT_ONCE) {
#if LANES > 4
        ints sum[OUTPUTS_AT_ONCE][2] = {0};
#else
        floats sum[OUTPUTS_AT_ONCE][2] = {0};
#endif
        _Pragma("GCC unroll 1") for (int j = 0; j < inputs; j++) {
            const intp i = in->number[j];
            if (next < fetches) UNROLLED
            for (int k = 0; k < FETCHES; k++)
                __builtin_prefetch(wanted->at[next++] + offset, 0, 2);
            UNROLLED
            for (int k = 0; k < OUTPUTS_AT_ONCE; k++)
                UNROLLED
            for (int v = 0; v < 2; v++) {
#if LANES > 4
                const bits weight = X86(set1_epi32)(matrix->weight[i * outputs + o + k]);
                sum[k][v] = add_pair_products(sum[k][v], in->tile[j][v], weight);
#elif defined(NEON) /* which multiplies by any lane of a vector, so one load brings four weights   \
                     */
                const float *weight = matrix->weight + 2 * i * outputs + o + k / 4 * 4;
                const floats first = AT(weight), second = AT(weight + outputs);
                sum[k][v] += splat(first[k % 4]) * low_half(in->tile[j][v]);
                sum[k][v] += splat(second[k % 4]) * high_half(in->tile[j][v]);
#else
                const float *weight = matrix->weight + 2 * i * outputs + o + k;
                sum[k][v] += weight[0] * low_half(in->tile[j][v]);
                sum[k][v] += weight[outputs] * high_half(in->tile[j][v]);
#endif
            }
        }
        UNROLLED
        for (int k = 0; k < OUTPUTS_AT_ONCE; k++)
            UNROLLED
        for (int v = 0; v < 2; v++)
            out[o + k][v] = __builtin_convertvector(sum[k][v], floats) * (gain * matrix->unit) +
                            gain * ONE * bias[o + k];
    }
}

/* One residual layer (stencil.h states it) on one column. `left` and `right` are null beyond the
 * edge. `mean`, if given, gets the mean of ReLU(out) in each channel. Returns whether a value
 * saturated. */
int fixed_layer(const Maps *maps, const int32_t *left, const int32_t *own, const int32_t *right,
                int32_t *out, intp dilation, const Matrix *matrix, const float *bias, float *mean);
