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
enum { SPECIES = $SPECIES, LANES = $LANES, GROUP = $GROUP };
_Static_assert(GROUP == 4, "ROW_SUM spells a group out");
#define OVERRELAXATION ((real)$OVERRELAXATION)
typedef $REAL real;
typedef real Lanes __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real))));
typedef double Sums __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));
typedef __typeof__((Lanes){0} < 0) Bits;

#if defined __AVX__ && $LANES == 4 && $SINGLE /* where GCC would convert by halves */
#include <immintrin.h>
#define WIDE(x) ((Sums)_mm256_cvtps_pd((__m128)(x)))
#else
#define WIDE(x) __builtin_convertvector(x, Sums)
#endif
#define NARROW(x) __builtin_convertvector(*(const Sums *)(x), Lanes)
#define SIZES(x) ((Lanes)((Bits)(x) & ~(Bits)(-(Lanes){0})))

#if OWN
typedef Lanes Entry;
typedef Sums Exact;
#define EXACT WIDE
#define SIZE SIZES
static inline Entry LEAST(Entry a, Entry b) { return (Entry)(((a < b) & (Bits)a) | (~(a < b) & (Bits)b)); }
#else
typedef real Entry;
typedef double Exact;
#define EXACT (double)
#define SIZE (real)fabs
static inline Entry LEAST(Entry a, Entry b) { return a < b ? a : b; }
#endif
#define EACH_IN_GROUP _Pragma("GCC unroll 4") for (int g = 0; g < GROUP; g++)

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

/* A column is stored as the place of its first lane. */
#define AT(vector, e) (*(__typeof__(vector))((const __typeof__((vector)[0][0]) *)(vector) + columns[e]))

/* Rows are padded to whole groups, and nearly every row has one group on each side of the diagonal. */
#define ROW_SUM(part, TERM, of) ({ \
    const int64_t first = (part)[i], last = (part)[i + 1]; \
    __typeof__(TERM(of, 0)) sum = {0}; \
    if (__builtin_expect(last == first + GROUP, 1)) \
        sum = (TERM(of, first) + TERM(of, first + 1)) + (TERM(of, first + 2) + TERM(of, first + 3)); \
    else \
        for (int64_t e = first; e < last; e++) sum += TERM(of, e); \
    sum; })
#define PRODUCT(of, e) (values[e] * AT(of, e))
#define FLUX(of, e) (EXACT(values[e]) * (AT(of, e) - (of)[i]))
#define IS_CUT __builtin_expect(outside[i] != outside[i + 1], 0)

/* A long sum of single precision, which is carried into double before it loses much. */
typedef struct { Lanes recent; Sums earlier; } Tally;
static inline void add(Tally *sum, int64_t i, Lanes term) {
    sum->recent += term;
    if (__builtin_expect(!(i & 255), 0)) sum->earlier += WIDE(sum->recent), sum->recent = (Lanes){0};
}
static inline void report(Tally sum, double *result) { *(Sums *)result = sum.earlier + WIDE(sum.recent); }

/* What a row of K adds up to. */
typedef struct { Entry leaving, skew; Exact excess; } RowSums;

/* Make one group of entries from the fixed parts, as Assembler does from the coefficients. */
static inline __attribute__((always_inline)) void
make_group(const Sum sum, const int drifts, int64_t k, Entry *restrict values, RowSums *restrict row) {
    const Entry *weights = sum.weights;
    const real *given = (const real *)sum.parts + k * (sum.couplings + sum.drifts);
    Entry symmetric[GROUP] = {0}, antisymmetric[GROUP] = {0};
    for (int j = 0; j < sum.couplings; j++, weights++, given += GROUP)
        EACH_IN_GROUP symmetric[g] += *weights * given[g];
    for (int j = 0; drifts && j < sum.drifts; j++, weights++, given += GROUP)
        EACH_IN_GROUP antisymmetric[g] += *weights * given[g];
    EACH_IN_GROUP {
        Entry coupling = LEAST(symmetric[g], (Entry){0} + (real)(sum.cancels ? 0 : INFINITY));
        const Entry drift = antisymmetric[g];
        if (drifts && sum.upwinds) coupling = LEAST(coupling, -LEAST(-coupling, (Entry){0}) - SIZE(drift));
        const Entry back = drifts ? coupling - drift : coupling;
        const Entry value = values[k + g] = drifts && !sum.transposed ? coupling + drift : back;
        row->leaving -= back;
        if (drifts) row->skew += SIZE(drift), row->excess += EXACT(value) - EXACT(back);
    }
}

static inline __attribute__((always_inline)) void make_rows(const Work *w, const Sum sum, const int drifts) {
    UNPACK(w);
    const double *losses = w->losses;
    Exact *excess = w->excess;
    for (int64_t i = 0; i < n; i++) {
        RowSums row = {0};
        Entry cut = {0};
        for (int64_t k = lower[i]; k < lower[i + 1]; k += GROUP) make_group(sum, drifts, k, values, &row);
        for (int64_t k = upper[i]; k < upper[i + 1]; k += GROUP) make_group(sum, drifts, k, values, &row);
        for (int64_t k = outside[i]; k < outside[i + 1]; k += GROUP) {
            make_group(sum, drifts, k, values, &row);
            EACH_IN_GROUP cut += SIZE(values[k + g]);
        }
        const double loss = losses ? losses[i] : 0;
        diagonal[i] = row.leaving + (real)loss;
        /* Over-relaxation fades out as the drift takes over, or a sweep would grow downwind. With
         * the entries that reach other ranks, a stiff edge that is cut gives no outlying eigenvalue. */
        relaxed[i] = (diagonal[i] - row.skew) * (1 / OVERRELAXATION) + row.skew + cut;
        if (excess) excess[i] = row.excess + loss;
    }
}

/* Make K, the sum of its fixed parts with their weights. */
void combine(const Work *w, const Sum *sum) {
    if (sum->drifts) make_rows(w, *sum, 1);
    else make_rows(w, *sum, 0);
}

/* The sum of K's diagonal without the losses, and its highest ratio to the mass, where none is held. */
void stiffness(const Work *w, void *result) {
    UNPACK(w);
    Exact total = {0};
    Entry lowest = {0};
    for (int64_t i = 0; i < n; i++)
        if (mass[i]) {
            total += EXACT(diagonal[i]) - (w->losses ? w->losses[i] : 0);
            lowest = LEAST(lowest, -diagonal[i] / mass[i]);
        }
    ((Exact *)result)[0] = total, ((Exact *)result)[1] = -EXACT(lowest);
}

/* Lay the species' densities side by side. */
void interleave(const Work *w, double *const *restrict densities, void *lanes) {
    UNPACK(w);
    Sums *u = lanes;
    for (int64_t i = 0; i < n; i++) {
        Sums here;
        for (int k = 0; k < LANES; k++) here[k] = densities[k % SPECIES][order[i]];
        u[i] = here;
    }
}

/* out = K u, once u has its ghosts. As a sum of fluxes in double precision, it conserves exactly
 * even where K is stored in single. `excess` is the sum of each row, unless all are 0. */
void multiply(const Work *w, const void *lanes, double *const *restrict out) {
    UNPACK(w);
    const Sums *u = lanes;
    const Exact *excess = w->excess;
    for (int64_t i = 0; i < n; i++) {
        Sums sum = ROW_SUM(lower, FLUX, u) + ROW_SUM(upper, FLUX, u);
        if (IS_CUT) sum += ROW_SUM(outside, FLUX, u);
        if (excess) sum += excess[i] * u[i];
        for (int k = 0; k < SPECIES; k++) out[k][order[i]] = sum[k];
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
void start(const Work *w, double *const *restrict b, const double *scale, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Sums factor = *(const Sums *)scale;
    Tally rho = {0};
    for (int64_t i = 0; i < n; i++) {
        Sums given;
        for (int k = 0; k < LANES; k++) given[k] = b[k % SPECIES][order[i]];
        given *= factor;
        const Lanes z = mass[i] * NARROW(&given) - c * ROW_SUM(lower, PRODUCT, r);
        inverse[i] = 1 / (mass[i] + c * relaxed[i]);
        r[i] = inverse[i] * z;
        add(&rho, i, r[i] * z);
    }
    report(rho, result);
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
        t[i] = inverse[i] * (direction - c * ROW_SUM(upper, PRODUCT, t));
    }
    RESTORE_SUBNORMALS;
}

/* s such that t + s = (E + L)⁻¹ (M + cK) t, once t has its ghosts. The result is p·(t + s). */
void forward(const Work *w, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    Tally curvature = {0};
    for (int64_t i = 0; i < n; i++) {
        Lanes others = diagonal[i] * t[i] - ROW_SUM(lower, PRODUCT, s);
        if (IS_CUT) others += ROW_SUM(outside, PRODUCT, t);
        s[i] = inverse[i] * (p[i] + mass[i] * t[i] + c * others) - 2 * t[i];
        add(&curvature, i, p[i] * (t[i] + s[i]));
    }
    report(curvature, result);
    RESTORE_SUBNORMALS;
}

/* Move x and r by α. The result is r·E r. */
void update(const Work *w, const double *alpha, int first, double *result) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Lanes step = NARROW(alpha);
    Tally rho = {0};
    for (int64_t i = 0; i < n; i++) {
        x[i] = first ? step * t[i] : x[i] + step * t[i];
        r[i] -= step * (t[i] + s[i]);
        add(&rho, i, r[i] * r[i] / inverse[i]);
    }
    report(rho, result);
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

/* out = scale·x + correction·|x|. */
void finish(const Work *w, const double *scale, const double *correction, double *const *restrict out) {
    UNPACK(w);
    const Sums a = *(const Sums *)scale, b = *(const Sums *)correction;
    for (int64_t i = 0; i < n; i++) {
        const Sums value = a * WIDE(x[i]) + b * WIDE(SIZES(x[i]));
        for (int k = 0; k < SPECIES; k++) out[k][order[i]] = value[k];
    }
}
