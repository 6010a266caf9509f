/* Random numbers from one replicate's generator, by NumPy's own samplers.

   Include this file by name from a template, take `Streams.pointer` as `const Stream *streams`,
   and draw for replicate r from `streams + r`. */

#include <stdint.h>

/* NumPy's bitgen_t, as numpy/random/bitgen.h declares it. */
typedef struct {
    void *state;
    uint64_t (*next_uint64)(void *state);
    uint32_t (*next_uint32)(void *state);
    double (*next_double)(void *state);
    uint64_t (*next_raw)(void *state);
} BitGenerator;

/* Room for NumPy's binomial_t, of 136 bytes, in which its sampler keeps its constants. */
typedef struct {
    int is_set;
    double constants[31];
} BinomialSetup;

/* A row of the table that streams.py fills. */
typedef struct {
    BitGenerator *bits;
    int64_t (*binomial)(BitGenerator *, double p, int64_t n, BinomialSetup *);
    int64_t (*poisson)(BitGenerator *, double mean);
    double (*gamma)(BitGenerator *, double shape);
} Stream;

/* Uniform on [0, 1). */
static inline double draw_uniform(const Stream *stream) {
    return stream->bits->next_double(stream->bits->state);
}

/* Successes in n trials. A chance that rounding has put outside [0, 1] counts as 0 or 1. */
static inline int64_t draw_binomial(const Stream *stream, int64_t n, double p) {
    if (n <= 0 || p <= 0) return 0;
    if (p >= 1) return n;
    if (n == 1) return draw_uniform(stream) < p;
    BinomialSetup setup;
    setup.is_set = 0;
    return stream->binomial(stream->bits, p, n, &setup);
}

/* The caller must see to it that the mean is a number, and below 9e18. */
static inline int64_t draw_poisson(const Stream *stream, double mean) {
    return mean > 0 ? stream->poisson(stream->bits, mean) : 0;
}

/* Gamma with a scale of 1. */
static inline double draw_gamma(const Stream *stream, double shape) {
    return shape > 0 ? stream->gamma(stream->bits, shape) : 0;
}
