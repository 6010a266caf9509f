/* Conjugate gradients for (M + cK) x = M b − hK u, for several species at once.
 *
 * Each species has a SIMD lane, with its own c and b, so one pass over the matrix serves them all.
 *
 * The preconditioner is symmetric over-relaxation, (E + L) E⁻¹ (E + U), on this rank's block. In
 * Eisenstat's form its two sweeps also yield the matrix product. Incomplete Cholesky takes as many
 * iterations, but has outlying eigenvalues at thin triangles, which a loose solve amplifies.
 *
 * cg.py drives these passes, and between them adds up the `sums` of all the ranks. With other
 * values of α and β, the same passes are Chebyshev iteration.
 */
#include <float.h>
#include <string.h>

#include "matvec.c"

#define MOST_ITERATIONS 10000
#define PATIENCE 12      /* iterations in which the residual must halve, if there is a drift */
#define MILD 10          /* the stiffness up to which an iteration's gain can be foreseen */
#define SLOWING 0.01     /* times that stiffness: what iterations leave of a squared residual in the end */
#define NEGLIGIBLE (sizeof(real) == 4 ? 1e-24 : 1e-200) /* a square that is near to underflow */
#define ROUNDING (30 * (sizeof(real) == 4 ? FLT_EPSILON : DBL_EPSILON))
#define OVERRELAXATION ((real)$OVERRELAXATION)
#define HELD ((real)1e18) /* a diagonal that keeps the solution at 0 */

/* What a solve carries from pass to pass, by lane. */
typedef struct {
    double sums[5][LANES];
    double wanted[LANES];                            /* the integral of the solution */
    double scale[LANES];                             /* that brings it within single precision */
    double stiffness[LANES];                         /* the diagonal of cK over M, on average */
    double alpha[LANES], beta[LANES];
    double goal[LANES], earlier[LANES];              /* values of r·E r */
} Scalars;

#define UNPACK(w) \
    UNPACK_MATRIX(w); \
    const int32_t *chains = (w)->chains; \
    const int done = (w)->done; \
    const Pack c = repeated((w)->c); \
    Pack *pivots = (w)->pivots, *diagonal = (w)->diagonal; \
    Pack *x = (w)->x, *r = (w)->r, *p = (w)->p, *t = (w)->t, *s = (w)->s; \
    Scalars *const scalars = (w)->scalars

/* That of M + cK, which follows from E unless there is a drift. */
#define DIAGONAL (DRIFTS ? diagonal[i] : masses + OVERRELAXATION * (pivot - masses - c * cut))

/* Where rows of a pack need one another, it is worked out again. Each time, one more of them is right. */
#define AGAIN(vector, value) \
    for (int again = chains[i]; __builtin_expect(again, 0); again--) { \
        __asm__ volatile("" ::: "memory"); /* or every pack would save its addresses for this */ \
        (vector)[i] = (value); \
    }

/* Lay `count` densities from the `first` side by side, times a `scale`, in the precision of a solve. */
INLINE void narrow(double *const *densities, const double *scale, int64_t first, int64_t count, real *restrict lanes) {
    const double *from[LANES];
    double factor[LANES];
    EACH_LANE from[k] = densities[k % SPECIES] + first, factor[k] = scale[k % SPECIES];
    EACH_VERTEX(count) EACH_LANE lanes[i * LANES + k] = factor[k] * from[k][i];
}

/* The sums are the integral of b, and that of the sizes of b and of u, which may be NULL. */
void measure(const Work *w, double *const *b, double *const *u) {
    const double *weights = w->weights;
    double (*sums)[LANES] = ((Scalars *)w->scalars)->sums;
    for (int k = 0; k < SPECIES; k++) {
        const double *right = b[k], *moved = u ? u[k] : right;
        double total = 0, size = 0;
#pragma omp simd simdlen(16) reduction(+ : total, size)
        for (int64_t i = 0; i < w->size; i++)
            total += weights[i] * right[i], size += weights[i] * (fabs(right[i]) + fabs(moved[i]));
        for (int lane = k; lane < LANES; lane += SPECIES) sums[0][lane] = total, sums[1][lane] = size;
    }
}

/* Begin a solve that has been measured, with c = τh. Unless u is NULL, t = h u / scale. */
void prepare(Work *w, double tau, const double *h, double *const *u) {
    FLUSH_SUBNORMALS;
    Scalars *scalars = w->scalars;
    double factor[LANES];
    for (int k = 0; k < LANES; k++) {
        const double size = scalars->sums[1][k];
        scalars->wanted[k] = scalars->sums[0][k];
        scalars->scale[k] = size > 1e-250 ? size / w->total_mass : 1;
        w->c[k] = tau * h[k % SPECIES];
        factor[k] = h[k % SPECIES] / scalars->scale[k];
    }
    if (u) narrow(u, factor, 0, w->size, w->t);
    memset((Row *)w->t + w->size, 0, (w->packs * ROWS - w->size) * sizeof(Row)); /* lest a NaN stay there */
    w->done = 0;
    RESTORE_SUBNORMALS;
}

/* E, and r = (E + L)⁻¹ (M b / scale − K t), once t has its ghosts. K t is left out unless it `moves`.
 * Each row leaves t + c r in the place of t, so that later rows need to read only that.
 * The last of the sums is the trace of cK. */
INLINE void start_rows(const Work *w, double *const *rights, const int moves) {
    UNPACK(w);
    double scale[LANES];
    for (int k = 0; k < LANES; k++) scale[k] = 1 / scalars->scale[k];
    real b[CHUNK * LANES] = {0};
    double *trace = memset(scalars->sums[4], 0, sizeof scalars->sums[4]);
    EACH_CHUNK {
        narrow(rights, scale, first, count, b);
        Pack diagonals = {0};
        EACH_PACK_OF_CHUNK {
            const Pack none = -(Pack){0}, masses = spread(mass + i * ROWS), here = moves ? t[i] : -none;
            Pack couplings = none, drifts = none, skew = none, cut = none, later = none, earlier = none;
#define ADD_UP couplings += a.coupling, drifts += a.drift, skew += sizes(a.drift)
#define FLUX a.value * (THERE(t) - here)
            BELOW(ADD_UP, earlier += FLUX);
            ABOVE(ADD_UP, later += moves ? FLUX : none);
            OUTSIDE(ADD_UP, later += moves ? FLUX : none, cut += sizes(a.value));
            Pack own = -couplings, lost = none;
            if (losses) own += lost = spread(losses + i * ROWS);
            if (DRIFTS) own += transposed ? -drifts : drifts, lost += transposed ? none : 2 * drifts;
            /* Over-relaxation fades out as the drift takes over, or a sweep would grow downwind. With
             * the entries that reach other ranks, a stiff edge that is cut gives no outlying eigenvalue. */
            const Pack relaxed = (DRIFTS ? own + skew * (OVERRELAXATION - 1) : own) * (1 / OVERRELAXATION) + cut;
            const Pack inverse = where(masses, 1 / (masses + c * relaxed), 0);
            pivots[i] = where(masses, masses + c * relaxed, HELD);
            if (DRIFTS) diagonal[i] = where(masses, masses + c * own, HELD);
            const Pack right = masses * ((Pack *)b)[i - first / ROWS] - later - lost * here;
            t[i] = here + c * (r[i] = inverse * (right - earlier));
            AGAIN(t, here + c * (r[i] = inverse * (right - SUM(BELOW, FLUX))));
            diagonals += own;
        }
        add_rows(trace, c * diagonals);
    }
}

void start(const Work *w, double *const *rights, int moves) {
    FLUSH_SUBNORMALS;
    if (moves) start_rows(w, rights, 1);
    else start_rows(w, rights, 0);
    RESTORE_SUBNORMALS;
}

/* Move x and r by the α of the last iteration, if any. Then p = E r + β p, and t = (E + U)⁻¹ p.
 * The first p is E r, and is not stored. */
void backward(const Work *w) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Pack step = repeated(scalars->alpha), kept = repeated(scalars->beta);
    for (int64_t i = packs - 1; i >= 0; i--) {
        const Pack inverse = 1 / pivots[i];
        Pack direction = pivots[i] * r[i];
        if (done) {
            x[i] = done > 1 ? x[i] + step * t[i] : step * t[i];
            r[i] -= step * (t[i] + s[i]);
            p[i] = direction = pivots[i] * r[i] + kept * (done > 1 ? p[i] : direction);
        }
        t[i] = inverse * (direction - c * PRODUCT(ABOVE, t));
        AGAIN(t, inverse * (direction - c * PRODUCT(ABOVE, t)));
    }
    RESTORE_SUBNORMALS;
}

/* s such that q = t + s = (E + L)⁻¹ (M + cK) t, once t has its ghosts.
 * The first sums are p·q, r·E r, r·E q and q·E q. */
void forward(const Work *w) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    double (*sums)[LANES] = memset(scalars->sums, 0, (done ? 5 : 4) * sizeof *scalars->sums);
    EACH_CHUNK {
        Pack pq = {0}, rr = {0}, rq = {0}, qq = {0};
        EACH_PACK_OF_CHUNK {
            const Pack pivot = pivots[i], inverse = 1 / pivot, weighted = pivot * r[i], here = t[i];
            const Pack direction = done ? p[i] : weighted, masses = spread(mass + i * ROWS);
            Pack cut = {0}, beyond = {0};
            OUTSIDE(cut += sizes(a.value), beyond += a.value * THERE(t));
            const Pack right = direction + DIAGONAL * here + c * beyond;
            s[i] = inverse * (right - c * PRODUCT(BELOW, s)) - 2 * here;
            AGAIN(s, inverse * (right - c * PRODUCT(BELOW, s)) - 2 * here);
            const Pack q = here + s[i];
            pq += direction * q, rr += weighted * r[i], rq += weighted * q, qq += pivot * q * q;
        }
        add_rows(sums[0], pq), add_rows(sums[1], rr), add_rows(sums[2], rq), add_rows(sums[3], qq);
    }
    RESTORE_SUBNORMALS;
}

static inline double ratio(double top, double bottom) { return bottom <= 0 ? 0 : top / bottom; }

/* The α of Chebyshev iteration that follows those that are `done`. */
static inline double chebyshev_step(const Scalars *z, const double *spectrum, int done, int k) {
    const double middle = (spectrum[k] + spectrum[LANES + k]) / 2;
    return 1 / (done ? middle - z->beta[k] / z->alpha[k] : middle);
}

/* Choose α and β from the sums of `forward`, and say whether to go on. The methods assume a
 * symmetric K, and the residual shows when a drift is too strong for them.
 *
 * A `spectrum` has the lowest and the highest eigenvalues, and asks for Chebyshev iteration, which
 * amplifies no part of the error. */
int choose_step(Work *w, double tolerance, const double *spectrum) {
    Scalars *const z = w->scalars;
    const int done = ++w->done, is_review = DRIFTS && done % PATIENCE == 0;
    const double negligible = NEGLIGIBLE * w->total_mass;
    int outcome = CONVERGED, failed = 0;
    for (int k = 0; k < LANES; k++) {
        const double pq = z->sums[0][k], rr = z->sums[1][k], rq = z->sums[2][k], qq = z->sums[3][k];
        if (done == 1) {
            z->goal[k] = fmax(tolerance * tolerance * rr, negligible), z->earlier[k] = rr;
            z->stiffness[k] = z->sums[4][k] / w->total_mass;
        }
        double alpha = rr < negligible ? 0 : ratio(rr, pq), beta = 0;
        if (spectrum) {
            alpha = chebyshev_step(z, spectrum, done - 1, k);
            beta = pow((spectrum[LANES + k] - spectrum[k]) / 2 * alpha, 2) / (done == 1 ? 2 : 4);
        }
        const double next = fmax(rr + alpha * (alpha * qq - 2 * rq), ROUNDING * rr), gain = ratio(next, rr);
        z->alpha[k] = alpha, z->beta[k] = spectrum || !alpha ? beta : gain;
        /* What the iteration of `conclude` should leave. The first often gains more than later ones. */
        const int is_mild = !spectrum && z->stiffness[k] < MILD && gain < 1;
        const double foreseen = is_mild ? next * fmax(gain, SLOWING * z->stiffness[k]) : next;
        if (!isfinite(pq + rr + qq)) { /* without a drift, the solution is NaN and the step is refused */
            z->alpha[k] = NAN, failed |= DRIFTS;
        } else if (foreseen > z->goal[k]) {
            outcome = GOING_ON;
            failed |= is_review && 4 * next > z->earlier[k];
        }
        if (is_review) z->earlier[k] = next;
    }
    return failed || (outcome == GOING_ON && done == MOST_ITERATIONS) ? FAILED : outcome;
}

/* Begin one more iteration, which needs no forward sweep if its α is found from t itself. The sums
 * are the integrals of x, of its size and of t, and then t·(E + L) r and t·(M + cK) t. In the last,
 * a neighbour on another rank is taken to have the same t. x takes the place of r, which is at hand. */
void conclude(const Work *w) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Pack step = repeated(scalars->alpha), kept = repeated(scalars->beta);
    double (*sums)[LANES] = memset(scalars->sums, 0, sizeof scalars->sums);
    WideRow integrals[3] = {0};
    Pack slope = {0}, curvature = {0};
    for (int64_t i = packs - 1; i >= 0; i--) {
        const Pack moved = done > 1 ? x[i] + step * t[i] : step * t[i];
        const Pack pivot = pivots[i], inverse = 1 / pivot, masses = spread(mass + i * ROWS);
        const Pack left = r[i] - step * (t[i] + s[i]);
        const Pack direction = pivot * left + kept * (done > 1 ? p[i] : pivot * r[i]);
        Pack later, couplings, cut = {0};
        r[i] = moved;
#define SOLVE_ROWS ({ \
    later = couplings = -(Pack){0}; \
    ABOVE(const Pack there = THERE(t); later += a.value * there, couplings += a.coupling * there); \
    inverse * (direction - c * later); })
        t[i] = SOLVE_ROWS;
        AGAIN(t, SOLVE_ROWS);
        OUTSIDE(cut += sizes(a.value));
        const Pack here = t[i], both_ways = 2 * c * (DRIFTS ? couplings : later);
        slope += left * (pivot * here + both_ways - c * later);
        curvature += here * ((DIAGONAL - c * cut) * here + both_ways);
        const Pack terms[] = {moved, sizes(moved), here};
        EACH_ROW for (int j = 0; j < 3; j++) integrals[j] += w->weights[i * ROWS + row] * wide_row(terms[j], row);
        if (i % (CHUNK / ROWS)) continue;
        add_rows(sums[3], slope), add_rows(sums[4], curvature);
        slope = curvature = (Pack){0};
    }
    memcpy(sums, integrals, sizeof integrals);
    RESTORE_SUBNORMALS;
}

/* out = scale·(x + α t). Where K `conserves`, the total is missed slightly, and is put right where x
 * is large. No sweep checks this α, so it is kept from being so large that it could do harm. */
void finish(const Work *w, const double *spectrum, int conserves, double *const *out) {
    const Scalars *z = w->scalars;
    const real *x = w->r, *t = w->t;
    double *to[SPECIES], a[SPECIES], b[SPECIES], alpha[SPECIES];
    for (int k = 0; k < SPECIES; k++) {
        to[k] = out[k], a[k] = z->scale[k];
        const double best = ratio(z->sums[3][k], z->sums[4][k]);
        alpha[k] = spectrum ? chebyshev_step(z, spectrum, w->done, k) : fmin(fmax(best, 0), 2);
        const double total = a[k] * (z->sums[0][k] + alpha[k] * z->sums[2][k]);
        b[k] = conserves ? ratio(z->wanted[k] - total, z->sums[1][k]) : 0;
    }
    EACH_VERTEX(w->size) EACH_SPECIES {
        const double earlier = x[i * LANES + k];
        to[k][i] = a[k] * (earlier + alpha[k] * t[i * LANES + k]) + b[k] * fabs(earlier);
    }
}
