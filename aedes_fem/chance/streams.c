/* Random numbers from one replicate's generator.

   Include this file by name from a template, take `Streams.pointer` as `const Stream *streams`,
   and draw for replicate r from `streams + r`.

   The bits are NumPy's. Its samplers are not used, since they prepare for many draws from one
   distribution, and here no two draws have the same one. These are exact too. */

#include <math.h>
#include <stdint.h>

/* A row of the table that streams.py fills. */
typedef struct {
    void *state;
    double (*next_double)(void *state);
} Stream;

/* Uniform on [0, 1). */
static inline double draw_uniform(const Stream *stream) {
    return stream->next_double(stream->state);
}

/* A binomial count with a small mean, by adding up the chances of 0, 1, 2 and so on. */
static inline double draw_by_inversion(const Stream *stream, double n, double p) {
    double mark = draw_uniform(stream);
    if (mark < 1 - n * p) return 0; /* which is at most the chance of 0 */
    if (n == 1) return 1;
    const double odds = p / (1 - p);
    double chance = exp(n * log1p(-p));
    double k = 0;
    while (mark >= chance && k < n && chance > 1e-20) { /* rounding may leave a little over */
        mark -= chance;
        chance *= odds * (n - k) / (k + 1);
        k++;
    }
    return k;
}

/* log k!, less (k + ½) log(k + 1) − (k + 1) + ½ log 2π. */
static inline double stirling_remainder(double k) {
    if (k < 10) return lgamma(k + 1) - (k + 0.5) * log(k + 1) + k + 1 - 0.5 * log(2 * M_PI);
    const double x = 1 / (k + 1);
    return x * (1.0 / 12 - x * x * (1.0 / 360 - x * x * (1.0 / 1260)));
}

/* Return whether a `level` is at most the binomial chance of k over that of the mode. */
static int is_under_binomial(double level, double k, double n, double p) {
    const double mode = floor((n + 1) * p);
    const double odds = p / (1 - p);
    const double gap = mode - k;
    if (fabs(gap) < 24) { /* then a product is quicker than the logarithms */
        double rises = 1;
        double falls = 1;
        for (double i = gap > 0 ? k : mode; i < (gap > 0 ? mode : k); i++) {
            rises *= odds * (n - i);
            falls *= i + 1;
        }
        return gap > 0 ? level * rises <= falls : level * falls <= rises;
    }
    /* Written so that no large terms cancel. */
    const double leading = (mode + 0.5) * log1p(gap / (k + 1)) +
                           (n - mode + 0.5) * log1p(-gap / (n - k + 1)) +
                           gap * log((k + 1) / (odds * (n - k + 1)));
    const double remainders = stirling_remainder(mode) + stirling_remainder(n - mode) -
                              stirling_remainder(k) - stirling_remainder(n - k);
    return log(level) <= leading + remainders;
}

/* A binomial count with a mean of 10 or more and p up to ½, by the transformed rejection BTRS. Its
   symbols and constants are those of W. Hörmann (1993), J. Stat. Comput. Simul. 46, 101. */
static inline double draw_by_rejection(const Stream *stream, double n, double p) {
    const double deviation = sqrt(n * p * (1 - p));
    const double b = 1.15 + 2.53 * deviation;
    const double a = -0.0873 + 0.0248 * b + 0.01 * p;
    for (;;) {
        const double u = draw_uniform(stream) - 0.5;
        const double v = draw_uniform(stream);
        const double us = 0.5 - fabs(u);
        const double k = floor((2 * a / us + b) * u + n * p + 0.5);
        if (us >= 0.07 && v * b <= 0.92 * b - 4.2) return k;
        if (k < 0 || k > n) continue;
        const double alpha = (2.83 + 5.1 / b) * deviation;
        if (is_under_binomial(v * alpha / (a / (us * us) + b), k, n, p)) return k;
    }
}

/* Successes in n trials. A chance that rounding has put outside [0, 1] counts as 0 or 1. */
static inline double draw_binomial(const Stream *stream, double n, double p) {
    if (n <= 0 || p <= 0) return 0;
    if (p >= 1) return n;
    const double rarer = p > 0.5 ? 1 - p : p;
    const double k = n * rarer < 10 ? draw_by_inversion(stream, n, rarer)
                                    : draw_by_rejection(stream, n, rarer);
    return p > 0.5 ? n - k : k;
}

/* The limit of very many trials. The caller must see to it that the mean is at most about 1e15. */
static inline double draw_poisson(const Stream *stream, double mean) {
    return draw_binomial(stream, 0x1p110, 0x1p-110 * mean);
}
