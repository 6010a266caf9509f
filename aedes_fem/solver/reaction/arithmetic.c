/* The functions that the code generated from a model calls. */
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double power(double base, double exponent) {
    return base == 0 && exponent < 0 ? 0 : pow(fabs(base), exponent);
}
/* 1/x, falling smoothly to 0 once x is smaller than `empty`. */
static inline double reciprocal(double x, double empty) {
    const double inverse = 1 / larger(fabs(x), empty);
    return x * inverse * inverse;
}
