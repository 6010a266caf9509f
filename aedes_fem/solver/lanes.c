/* K u, and conjugate gradients for (M + cK) x = M b, for several species at once.
 *
 * Each species has a SIMD lane, with its own c and b, so one pass over the matrix serves them all.
 * The preconditioner is symmetric over-relaxation, (E + L) E⁻¹ (E + U), on this rank's block. In
 * Eisenstat's form its two sweeps also yield the matrix product. Incomplete Cholesky takes as many
 * iterations, but has outlying eigenvalues at thin triangles, which a loose solve amplifies.
 *
 * The flux across a barrier does not follow a species' diffusion, as c does. So each lane adds its
 * own `extra` multiple of the matrix `across`, whose few rows are listed in `crossed`.
 *
 * lanes.py drives these passes, and between them does all that involves other ranks. With other
 * values of α and β, the same passes are Chebyshev iteration.
 */
#include <math.h>
#include <stdint.h>

enum { LANES = $LANES, GROUP = $GROUP, BLOCK = 128 };
enum { AHEAD = 4096 }; /* rows: beyond a vertex's later neighbours, which come in no clear order */
#define OVERRELAXATION $OVERRELAXATION
typedef $REAL real;
typedef real Lanes __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real))));
typedef double Sums __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

$DECLARATIONS

/* Far from a release the values are subnormal, which many processors handle slowly. */
#ifdef __SSE__
#include <xmmintrin.h>
#define FLUSH_SUBNORMALS const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define RESTORE_SUBNORMALS _mm_setcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define RESTORE_SUBNORMALS
#endif

#define WIDE(x) __builtin_convertvector(x, Sums)
#define NARROW(x) __builtin_convertvector(*(const Sums *)(x), Lanes)

/* Rows are padded to whole groups: a loop whose length seldom changes is well predicted. */
static inline Lanes row_product(Rows a, int64_t i, const Lanes *x) {
    const real *value = a.values;
    Lanes sum = {0};
    for (int32_t k = a.starts[i]; k < a.starts[i + 1]; k += GROUP)
        for (int g = 0; g < GROUP; g++) sum += value[k + g] * x[a.columns[k + g]];
    return sum;
}

#define UNPACK(w) \
    const int64_t n = (w)->size; \
    const Rows lower = (w)->lower, upper = (w)->upper; \
    const real *mass = (w)->mass, *diagonal = (w)->diagonal; \
    const Lanes c = NARROW((w)->c); \
    Lanes *restrict inverse = (w)->inverse, *restrict x = (w)->x, *restrict r = (w)->r, \
          *restrict p = (w)->p, *restrict t = (w)->t, *restrict s = (w)->s

/* Lay the species' densities side by side. */
void interleave(int64_t n, double *const *densities, void *lanes) {
    Sums *u = lanes;
    for (int64_t i = 0; i < n; i++) {
        Sums here;
        for (int k = 0; k < LANES; k++) here[k] = densities[k][i];
        u[i] = here;
    }
}

static inline Sums row_flux(Rows a, int64_t i, const Sums *u) {
    const real *value = a.values;
    Sums sum = {0};
    for (int32_t k = a.starts[i]; k < a.starts[i + 1]; k += GROUP)
        for (int g = 0; g < GROUP; g++) sum += (double)value[k + g] * (u[a.columns[k + g]] - u[i]);
    return sum;
}

/* The weights of the lanes, times the flux across the barriers at the k-th of the crossed rows. */
static inline Lanes extra_crossing(const Work *w, int32_t k, const Lanes *x) {
    const real *value = w->across.values;
    Lanes sum = {0};
    for (int32_t e = w->across.starts[k]; e < w->across.starts[k + 1]; e++)
        sum += value[e] * (x[w->across.columns[e]] - x[w->crossed[k]]);
    return NARROW(w->extra) * sum;
}

/* out = K u, once u has its ghosts. As a sum of fluxes in double precision, it conserves exactly
 * even where K is stored in single. */
void multiply(const Work *w, const void *u, int count, double *const *out) {
    const Rows lower = w->lower, upper = w->upper, outside = w->outside;
    for (int64_t from = 0; from < w->size; from += BLOCK) {
        const int n = w->size - from < BLOCK ? w->size - from : BLOCK;
        double block[BLOCK][LANES];
        for (int64_t i = from; i < from + n; i++) {
            __builtin_prefetch((const Sums *)u + i + AHEAD, 0, 2);
            *(Sums *)block[i - from] = row_flux(lower, i, u) + row_flux(upper, i, u) + row_flux(outside, i, u);
        }
        for (int k = 0; k < count; k++)
            for (int i = 0; i < n; i++) out[k][from + i] = block[i][k];
    }
    const Rows across = w->across;
    const Sums *at = u;
    for (int32_t row = 0, i; (i = w->crossed[row]) < w->size; row++)
        for (int32_t e = across.starts[row]; e < across.starts[row + 1]; e++) {
            const Sums flux = (double)((const real *)across.values)[e] * (at[across.columns[e]] - at[i]);
            for (int k = 0; k < count; k++) out[k][i] += w->extra[k] * flux[k];
        }
}

/* E⁻¹. The entries that reach other ranks are added to the diagonal, so that a stiff edge which
 * the partition cuts gives no outlying eigenvalue. */
void factor(const Work *w) {
    UNPACK(w);
    const Rows outside = w->outside;
    const real *cut = outside.values;
    for (int64_t i = 0; i < n; i++) {
        real own = diagonal[i] / (real)OVERRELAXATION;
        for (int32_t k = outside.starts[i]; k < outside.starts[i + 1]; k++) own += fabs(cut[k]);
        inverse[i] = 1 / (mass[i] + c * own);
    }
    for (int32_t row = 0, i; (i = w->crossed[row]) < n; row++) { /* as if they reached other ranks */
        real own = 0;
        for (int32_t e = w->across.starts[row]; e < w->across.starts[row + 1]; e++)
            own -= ((const real *)w->across.values)[e] * (real)(1 + 1 / OVERRELAXATION);
        inverse[i] = 1 / (1 / inverse[i] + c * NARROW(w->extra) * own);
    }
}

/* The integral of a right-hand side, and that of its size. */
void measure(int64_t n, const double *weights, const double *b, double *found) {
    double total = 0, size = 0;
#pragma omp simd reduction(+ : total, size)
    for (int64_t i = 0; i < n; i++) total += weights[i] * b[i], size += weights[i] * fabs(b[i]);
    found[0] = total, found[1] = size;
}

/* r = (E + L)⁻¹ M b·scale. The result is r·E r. */
void start(const Work *w, double *const *b, const double *scale, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    Sums rho = {0};
    for (int64_t i = 0; i < n; i++) {
        Sums given;
        for (int k = 0; k < LANES; k++) given[k] = b[k][i];
        given *= *(const Sums *)scale;
        const Lanes z = mass[i] * NARROW(&given) - c * row_product(lower, i, r);
        r[i] = inverse[i] * z;
        rho += WIDE(r[i] * z);
    }
    *(Sums *)result = rho;
    RESTORE_SUBNORMALS;
}

/* p = E r + β p, and t = (E + U)⁻¹ p. Without β, it is the first direction. */
void backward(const Work *w, const double *beta) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    for (int64_t i = n - 1; i >= 0; i--) {
        Lanes direction = r[i] / inverse[i];
        if (beta) direction += NARROW(beta) * p[i];
        p[i] = direction;
        t[i] = inverse[i] * (p[i] - c * row_product(upper, i, t));
    }
    RESTORE_SUBNORMALS;
}

/* s such that t + s = (E + L)⁻¹ (M + cK) t, once t has its ghosts. The result is p·(t + s). */
void forward(const Work *w, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Rows outside = w->outside;
    Sums curvature = {0};
    int32_t row = 0, crossed = w->crossed[0];
    for (int64_t i = 0; i < n; i++) {
        Lanes others = diagonal[i] * t[i] + row_product(outside, i, t) - row_product(lower, i, s);
        if (i == crossed) others += extra_crossing(w, row, t), crossed = w->crossed[++row];
        s[i] = inverse[i] * (p[i] + mass[i] * t[i] + c * others) - 2 * t[i];
        curvature += WIDE(p[i] * (t[i] + s[i]));
    }
    *(Sums *)result = curvature;
    RESTORE_SUBNORMALS;
}

/* Move x and r by α. The results are r·E r, the integral of x, and that of its size. */
void update(const Work *w, const double *alpha, int first, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Lanes step = NARROW(alpha);
    Sums rho = {0}, total = {0}, size = {0};
    for (int64_t i = 0; i < n; i++) {
        if (first) x[i] = (Lanes){0};
        x[i] += step * t[i];
        r[i] -= step * (t[i] + s[i]);
        rho += WIDE(r[i] * r[i] / inverse[i]);
        Sums amount = w->weights[i] * WIDE(x[i]);
        total += amount;
        for (int k = 0; k < LANES; k++) amount[k] = fabs(amount[k]);
        size += amount;
    }
    ((Sums *)result)[0] = rho, ((Sums *)result)[1] = total, ((Sums *)result)[2] = size;
    RESTORE_SUBNORMALS;
}

/* out = scale·x + correction·|x|, for the first `count` lanes. */
void finish(const Work *w, int count, const double *scale, const double *correction, double *const *out) {
    const real *x = w->x;
    for (int64_t from = 0; from < w->size; from += BLOCK) {
        const int64_t to = from + BLOCK < w->size ? from + BLOCK : w->size;
        for (int k = 0; k < count; k++) {
            const double a = scale[k], b = correction[k];
            double *restrict values = out[k];
            for (int64_t i = from; i < to; i++)
                values[i] = a * x[i * LANES + k] + b * fabs(x[i * LANES + k]);
        }
    }
}
