/* Vectors of the widest kind that the build's instruction set has, and mathematics that the
 * compiler can vectorise. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif

#if LANES > 4
#include <immintrin.h>
#elif defined(__aarch64__)
#define NEON
#include <arm_neon.h>
#endif

#if LANES == 16 || defined(NEON)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif

/* EXPORT marks what Python calls. Such a function takes only pointers and `intp`. */
#ifdef _WIN32
#include <malloc.h>
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32")
#define SIMD _Pragma("omp simd")
#define OUT_OF_MEMORY (-1)

#ifdef __clang__
#define SHUFFLE(index_type, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(index_type, a, b, ...) __builtin_shuffle(a, b, (index_type){__VA_ARGS__})
#endif

typedef intptr_t intp; /* as in NumPy: `long` has only 32 bits on Windows */
typedef float floats __attribute__((vector_size(4 * LANES)));
typedef float loose_floats __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));

#define AT(pointer) (*(loose_floats *)(pointer))

INLINE floats splat(float x) { return x - (floats){0}; }
INLINE floats where_positive(floats test, floats x) { return (floats)((ints)x & (test > 0)); }
#if LANES == 16
INLINE floats relu(floats x) { return _mm512_max_ps(x, splat(0)); }
#elif LANES == 8
INLINE floats relu(floats x) { return _mm256_max_ps(x, splat(0)); }
#elif defined(NEON)
INLINE floats relu(floats x) { return vmaxnmq_f32(x, splat(0)); }
#else
INLINE floats relu(floats x) { return where_positive(x, x); }
#endif
INLINE floats magnitude(floats x) { return (floats)((ints)x & 0x7fffffff); }
INLINE intp round_up(intp n, intp step) { return (n + step - 1) / step * step; }
INLINE intp least(intp a, intp b) { return a < b ? a : b; }
INLINE intp greatest(intp a, intp b) { return a > b ? a : b; }
INLINE float clamp(float x, float low, float high) { return x < low ? low : x > high ? high : x; }

/* Memory that starts on a cache line. Only `release` may free it. */
#ifdef _WIN32
INLINE void *allocate(intp bytes) { return _aligned_malloc(round_up(bytes + 1, 64), 64); }
INLINE void release(void *memory) { _aligned_free(memory); }
#else
INLINE void *allocate(intp bytes) {
    void *memory;
    return posix_memalign(&memory, 64, round_up(bytes + 1, 64)) ? NULL : memory;
}
INLINE void release(void *memory) { free(memory); }
#endif

INLINE float total(floats x) {
    float sum = 0;
    for (int i = 0; i < LANES; i++)
        sum += x[i];
    return sum;
}

typedef union {
    float value;
    int32_t bits;
} word;

/* The one at or below a positive x. Scaling by it is exact. */
INLINE float power_of_two(float x) { return (word){.bits = (word){x}.bits & 0x7f800000}.value; }

/* For positive x: the exponent, and the series of atanh for a mantissa from √½ to √2. */
INLINE float fast_log(float x) {
    word w = {x};
    int32_t exponent = (w.bits - 0x3f3504f3) >> 23;
    w.bits -= exponent * (1 << 23);
    float u = (w.value - 1) / (w.value + 1), v = u * u;
    return exponent * 0.69314718f + u * (2 + v * (2.f / 3 + v * (2.f / 5 + v * (2.f / 7))));
}

/* The same to within 1e-4, without a division. */
INLINE float rough_log(float x) {
    word w = {x};
    int32_t exponent = (w.bits - 0x3f3504f3) >> 23;
    w.bits -= exponent * (1 << 23);
    const float u = w.value - 1;
    return exponent * 0.69314718f +
           u * (0.999272f + u * (-0.502501f + u * (0.359514f - u * 0.228817f)));
}

/* For |x| < 80: a power of two, and the Taylor series of the rest. */
INLINE float fast_exp(float x) {
    int32_t power = (int32_t)(x * 1.44269504f + 127.5f);
    float r = x - (power - 127) * 0.69314718f;
    word w = {.bits = power << 23};
    float tail = 1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720)));
    return w.value * (1 + r * (1 + r * (0.5f + r * tail)));
}
