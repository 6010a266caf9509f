/* K u, and conjugate gradients for (M + cK) x = M b, for several species at once.
 *
 * Each species has a SIMD lane, with its own c and b, so one pass over the matrix serves them all.
 * An entry of K is one number for all the lanes, or, if OWN is set, a number for each.
 *
 * The preconditioner is symmetric over-relaxation, (E + L) E⁻¹ (E + U), on this rank's block. In
 * Eisenstat's form its two sweeps also yield the matrix product. Incomplete Cholesky takes as many
 * iterations, but has outlying eigenvalues at thin triangles, which a loose solve amplifies.
 *
 * lanes.py drives these passes, and between them does all that involves other ranks. With other
 * values of α and β, the same passes are Chebyshev iteration. Row i is the vertex order[i].
 */
#include <math.h>
#include <stdint.h>

#define OWN $OWN
enum { LANES = $LANES, GROUP = $GROUP };
#define OVERRELAXATION ((real)$OVERRELAXATION)
typedef $REAL real;
typedef real Lanes __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real))));
typedef double Sums __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));
typedef __typeof__((Lanes){0} < 0) Bits;

#define WIDE(x) __builtin_convertvector(x, Sums)
#define NARROW(x) __builtin_convertvector(*(const Sums *)(x), Lanes)
#define SIZES(x) ((Lanes)((Bits)(x) & ~(Bits)(-(Lanes){0})))

#if OWN
typedef Lanes Entry;
typedef Sums Exact;
#define EXACT WIDE
#define SIZE SIZES
#else
typedef real Entry;
typedef double Exact;
#define EXACT (double)
#define SIZE (real)fabs
#endif
#define POSITIVE(x) (((x) + SIZE(x)) / 2)
#define NEGATIVE(x) (((x) - SIZE(x)) / 2)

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

#define UNPACK(w) \
    const int64_t n = (w)->size; \
    const int32_t *order = (w)->order, *columns = (w)->columns; \
    const int32_t *lower = (w)->starts, *upper = lower + n, *outside = upper + n; \
    Entry *restrict values = (w)->values, *restrict diagonal = (w)->diagonal, \
          *restrict relaxed = (w)->relaxed; \
    const real *mass = (w)->mass; \
    const Lanes c = NARROW((w)->c); \
    Lanes *restrict inverse = (w)->inverse, *restrict x = (w)->x, *restrict r = (w)->r, \
          *restrict p = (w)->p, *restrict t = (w)->t, *restrict s = (w)->s

/* Rows are padded to whole groups: a loop whose length seldom changes is well predicted. */
#define EACH_ENTRY(e, part) \
    for (int32_t k = (part)[i]; k < (part)[i + 1]; k += GROUP) \
        for (int32_t g = 0, e = k; g < GROUP; g++, e++)

#define ROW_PRODUCT(part, of) \
    ({ Lanes sum = {0}; EACH_ENTRY(e, part) sum += values[e] * (of)[columns[e]]; sum; })

/* Make K from its fixed parts, as Assembler makes it from the coefficients. The results are the
 * sum of its diagonal without the losses, and the highest ratio of the diagonal to the mass. */
void combine(const Work *w, const Sum *sum, void *result) {
    UNPACK(w);
    const int couplings = sum->couplings, count = couplings + sum->drifts;
    const int cancels = sum->cancels, upwinds = sum->upwinds;
    const Entry *weights = sum->weights;
    const real sign = sum->transposed ? -1 : 1;
    Exact total = {0};
    Entry highest = {0};
    for (int64_t i = 0; i < n; i++) {
        const double loss = w->losses ? w->losses[i] : 0;
        Entry leaving = {0}, skew = {0}, cut = {0};
        Exact excess = {0};
        for (const int32_t *part = lower; part <= outside; part += n)
            for (int32_t k = part[i]; k < part[i + 1]; k += GROUP) {
                Entry symmetric[GROUP] = {0}, antisymmetric[GROUP] = {0};
                const real *given = (const real *)sum->parts + (int64_t)k * count;
                for (int j = 0; j < couplings; j++)
                    for (int g = 0; g < GROUP; g++) symmetric[g] += weights[j] * given[j * GROUP + g];
                for (int j = couplings; j < count; j++)
                    for (int g = 0; g < GROUP; g++) antisymmetric[g] += weights[j] * given[j * GROUP + g];
                for (int g = 0; g < GROUP; g++) {
                    Entry coupling = cancels ? NEGATIVE(symmetric[g]) : symmetric[g];
                    const Entry drift = antisymmetric[g];
                    if (upwinds) coupling -= POSITIVE(SIZE(drift) + NEGATIVE(coupling));
                    const Entry value = values[k + g] = coupling + sign * drift, back = coupling - drift;
                    leaving -= back, skew += SIZE(drift);
                    if (w->excess) excess += EXACT(value) - EXACT(back);
                    if (part == outside) cut += SIZE(value);
                }
            }
        diagonal[i] = leaving + (real)loss;
        /* Over-relaxation fades out as the drift takes over, or a sweep would grow downwind. With
         * the entries that reach other ranks, a stiff edge that is cut gives no outlying eigenvalue. */
        relaxed[i] = (diagonal[i] - skew) / OVERRELAXATION + skew + cut;
        if (w->excess) ((Exact *)w->excess)[i] = excess + loss;
        total += EXACT(POSITIVE(leaving));
        highest += POSITIVE(diagonal[i] / (real)w->weights[i] - highest);
    }
    ((Exact *)result)[0] = total, ((Exact *)result)[1] = EXACT(highest);
}

/* Lay the species' densities side by side. */
void interleave(const Work *w, double *const *densities, void *lanes) {
    Sums *u = lanes;
    for (int64_t i = 0; i < w->size; i++) {
        Sums here;
        for (int k = 0; k < LANES; k++) here[k] = densities[k][w->order[i]];
        u[i] = here;
    }
}

/* out = K u, once u has its ghosts. As a sum of fluxes in double precision, it conserves exactly
 * even where K is stored in single. `excess` is the sum of each row, unless all are 0. */
void multiply(const Work *w, const void *lanes, int count, double *const *out) {
    UNPACK(w);
    const Sums *u = lanes;
    const Exact *excess = w->excess;
    for (int64_t i = 0; i < n; i++) {
        Sums earlier = {0}, later = {0};
        EACH_ENTRY(e, lower) earlier += EXACT(values[e]) * (u[columns[e]] - u[i]);
        EACH_ENTRY(e, upper) later += EXACT(values[e]) * (u[columns[e]] - u[i]);
        EACH_ENTRY(e, outside) later += EXACT(values[e]) * (u[columns[e]] - u[i]);
        if (excess) earlier += excess[i] * u[i];
        earlier += later;
        for (int k = 0; k < LANES; k++)
            if (k < count) out[k][order[i]] = earlier[k];
    }
}

/* The integral of a right-hand side, and that of its size. */
void measure(int64_t n, const double *weights, const double *b, double *found) {
    double total = 0, size = 0;
#pragma omp simd reduction(+ : total, size)
    for (int64_t i = 0; i < n; i++) total += weights[i] * b[i], size += weights[i] * fabs(b[i]);
    found[0] = total, found[1] = size;
}

/* E⁻¹, and r = (E + L)⁻¹ M b·scale. The result is r·E r. */
void start(const Work *w, double *const *b, const double *scale, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    Sums rho = {0};
    for (int64_t i = 0; i < n; i++) {
        Sums given;
        for (int k = 0; k < LANES; k++) given[k] = b[k][order[i]];
        given *= *(const Sums *)scale;
        const Lanes z = mass[i] * NARROW(&given) - c * ROW_PRODUCT(lower, r);
        inverse[i] = 1 / (mass[i] + c * relaxed[i]);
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
    const Lanes kept = beta ? NARROW(beta) : (Lanes){0};
    for (int64_t i = n - 1; i >= 0; i--) {
        Lanes direction = r[i] / inverse[i];
        if (beta) direction += kept * p[i];
        p[i] = direction;
        t[i] = inverse[i] * (direction - c * ROW_PRODUCT(upper, t));
    }
    RESTORE_SUBNORMALS;
}

/* s such that t + s = (E + L)⁻¹ (M + cK) t, once t has its ghosts. The result is p·(t + s). */
void forward(const Work *w, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    Sums curvature = {0};
    for (int64_t i = 0; i < n; i++) {
        const Lanes others = diagonal[i] * t[i] + ROW_PRODUCT(outside, t) - ROW_PRODUCT(lower, s);
        s[i] = inverse[i] * (p[i] + mass[i] * t[i] + c * others) - 2 * t[i];
        curvature += WIDE(p[i] * (t[i] + s[i]));
    }
    *(Sums *)result = curvature;
    RESTORE_SUBNORMALS;
}

/* Move x and r by α. The result is r·E r. */
void update(const Work *w, const double *alpha, int first, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Lanes step = NARROW(alpha);
    Sums rho = {0};
    for (int64_t i = 0; i < n; i++) {
        x[i] = first ? step * t[i] : x[i] + step * t[i];
        r[i] -= step * (t[i] + s[i]);
        rho += WIDE(r[i] * r[i] / inverse[i]);
    }
    *(Sums *)result = rho;
    RESTORE_SUBNORMALS;
}

/* The integral of x, and that of its size. */
void integrate_solution(const Work *w, double *result) {
    const Lanes *x = w->x;
    Sums total = {0}, size = {0};
    for (int64_t i = 0; i < w->size; i++)
        total += w->weights[i] * WIDE(x[i]), size += w->weights[i] * WIDE(SIZES(x[i]));
    ((Sums *)result)[0] = total, ((Sums *)result)[1] = size;
}

/* out = scale·x + correction·|x|, for the first `count` lanes. */
void finish(const Work *w, int count, const double *scale, const double *correction, double *const *out) {
    UNPACK(w);
    const Sums a = *(const Sums *)scale, b = *(const Sums *)correction;
    for (int64_t i = 0; i < n; i++) {
        const Sums value = a * WIDE(x[i]) + b * WIDE(SIZES(x[i]));
        for (int k = 0; k < LANES; k++)
            if (k < count) out[k][order[i]] = value[k];
    }
}
