/* The functions that the code generated from a model calls. */

static inline double larger(double a, double b) {
    return a > b ? a : b;
}

static inline double smaller(double a, double b) {
    return a < b ? a : b;
}

/* A power of |base|, which stays finite for a density at 0 or just below it. */
static inline double power(double base, double exponent) {
    return base == 0 && exponent < 0 ? 0 : pow(fabs(base), exponent);
}

/* 1/x, falling smoothly to 0 once |x| is under the floor. */
static inline double reciprocal(double x, double density_floor) {
    const double inverse = 1 / larger(fabs(x), density_floor);
    return x * inverse * inverse;
}
