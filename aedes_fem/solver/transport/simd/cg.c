/* Conjugate gradients for (M + cK) x = M b − hK u, for several species at once.
 *
 * Each species has a SIMD lane, with its own c and b, so one pass over the matrix serves them all.
 *
 * The preconditioner is symmetric over-relaxation, (E + L) E⁻¹ (E + U), on this rank's block. L and
 * U are the parts of cK below and above the diagonal, and E is a relaxed diagonal: the pivots. In
 * Eisenstat's form its two sweeps also yield the matrix product. Incomplete Cholesky takes as many
 * iterations, but has outlying eigenvalues at thin triangles, which a loose solve amplifies.
 *
 * With r = (E + L)⁻¹ times the residual, an iteration is
 *
 *     p = E r + β p,    t = (E + U)⁻¹ p                    in `backward`
 *     q = t + s = (E + L)⁻¹ (M + cK) t                     in `forward`
 *     α = r·E r / p·q,  β = the next r·E r over this one   in `choose_step`
 *     x += α t,         r −= α q                           in the next `backward`, or in `conclude`
 *
 * cg.py drives these passes, and between them adds up the `sums` of all the ranks. With other
 * values of α and β, the same passes are Chebyshev iteration.
 */
#include "cg_start.c"

#define MOST_ITERATIONS 10000
#define IS_SINGLE (sizeof(real) == 4)
#define NEGLIGIBLE (IS_SINGLE ? 1e-24 : 1e-200) /* a square that is near to underflow */
#define ROUNDING (30 * (IS_SINGLE ? FLT_EPSILON : DBL_EPSILON))

/* These decide when a solve stops, and were set by hand. `python -m benchmarks ordinary` counts the
 * iterations. Stopping too soon shows in the rebounds among random scenarios 0 to 999, which are
 * far more sensitive to it than the benchmarks are. */
#define PATIENCE 12  /* iterations in which the residual must halve, if there is a drift */
#define MILD 10      /* the stiffness up to which an iteration's gain can be foreseen */
#define SLOWING 0.01 /* times the stiffness: the share of r·E r that a late iteration leaves */

/* Move x and r by the α of the last iteration, if any. Then p = E r + β p, and t = (E + U)⁻¹ p.
 * The first p is E r, and is not stored. */
void backward(const Workspace *w) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Slice alpha = per_lane(scalars->alpha);
    const Slice beta = per_lane(scalars->beta);
    for (int64_t i = slices - 1; i >= 0; i--) {
        const Slice inverse = 1 / pivots[i];
        Slice direction = pivots[i] * r[i];
        if (iterations) {
            x[i] = iterations > 1 ? x[i] + alpha * t[i] : alpha * t[i];
            r[i] -= alpha * (t[i] + s[i]);
            direction = pivots[i] * r[i] + beta * (iterations > 1 ? p[i] : direction);
            p[i] = direction;
        }
        SWEEP_SLICE(t, inverse * (direction - c * PRODUCT(ABOVE, t)));
    }
    RESTORE_SUBNORMALS;
}

/* Set s such that q = t + s = (E + L)⁻¹ (M + cK) t, once t has its ghosts.
 * Sum p·q, r·E r, r·E q and q·E q. */
void forward(const Workspace *w) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const int cleared_sums = iterations ? SUMS : TRACE;
    double (*sums)[LANES] = memset(scalars->sums, 0, cleared_sums * sizeof *scalars->sums);

    EACH_CHUNK {
        Slice pq = {0};
        Slice rr = {0};
        Slice rq = {0};
        Slice qq = {0};
        EACH_SLICE_OF_CHUNK {
            const Slice pivot = pivots[i];
            const Slice inverse = 1 / pivot;
            const Slice weighted_r = pivot * r[i];
            const Slice here = t[i];
            const Slice direction = iterations ? p[i] : weighted_r;
            const Slice masses = per_row(mass + i * ROWS);
            Slice off_rank_size = {0};
            Slice off_rank_product = {0};
            OFF_RANK(
                off_rank_size += absolute(entry.value);
                off_rank_product += entry.value * AT_COLUMNS(t)
            );

            const Slice right = direction + DIAGONAL * here + c * off_rank_product;
            SWEEP_SLICE(s, inverse * (right - c * PRODUCT(BELOW, s)) - 2 * here);

            const Slice q = here + s[i];
            pq += direction * q;
            rr += weighted_r * r[i];
            rq += weighted_r * q;
            qq += pivot * q * q;
        }
        add_rows(sums[P_Q], pq);
        add_rows(sums[R_E_R], rr);
        add_rows(sums[R_E_Q], rq);
        add_rows(sums[Q_E_Q], qq);
    }
    RESTORE_SUBNORMALS;
}

static inline double ratio_or_zero(double top, double bottom) {
    return bottom <= 0 ? 0 : top / bottom;
}

/* Return the α of Chebyshev iteration in lane k, after this many `iterations`. */
static inline double chebyshev_step(const Scalars *scalars, const double *spectrum, int iterations,
                                    int k) {
    const double middle = (spectrum[k] + spectrum[LANES + k]) / 2;
    return 1 / (iterations ? middle - scalars->beta[k] / scalars->alpha[k] : middle);
}

/* Choose α and β from the sums of `forward`, and return GOING_ON, CONVERGED or FAILED. The methods
 * assume a symmetric K, and the residual shows when a drift is too strong for them.
 *
 * A `spectrum` has the lowest and then the highest eigenvalue of each lane. It asks for Chebyshev
 * iteration, which amplifies no part of the error. */
int choose_step(Workspace *w, double tolerance, const double *spectrum) {
    Scalars *const scalars = w->scalars;
    w->iterations++;
    const int iterations = w->iterations;
    const int is_review = DRIFTS && iterations % PATIENCE == 0;
    const double negligible = NEGLIGIBLE * w->total_mass;
    int outcome = CONVERGED;
    int failed = 0;

    for (int k = 0; k < LANES; k++) {
        const double pq = scalars->sums[P_Q][k];
        const double rr = scalars->sums[R_E_R][k];
        const double rq = scalars->sums[R_E_Q][k];
        const double qq = scalars->sums[Q_E_Q][k];
        if (iterations == 1) {
            scalars->goal[k] = fmax(tolerance * tolerance * rr, negligible);
            scalars->at_last_review[k] = rr;
            scalars->stiffness[k] = scalars->sums[TRACE][k] / w->total_mass;
        }

        double alpha = rr < negligible ? 0 : ratio_or_zero(rr, pq);
        double beta = 0;
        if (spectrum) {
            const double half_width = (spectrum[LANES + k] - spectrum[k]) / 2;
            alpha = chebyshev_step(scalars, spectrum, iterations - 1, k);
            beta = pow(half_width * alpha, 2) / (iterations == 1 ? 2 : 4);
        }
        const double next_rr = fmax(rr + alpha * (alpha * qq - 2 * rq), ROUNDING * rr);
        const double gain = ratio_or_zero(next_rr, rr);
        if (!spectrum && alpha != 0) {
            beta = gain;
        }
        scalars->alpha[k] = alpha;
        scalars->beta[k] = beta;

        /* Foresee what the iteration of `conclude` will leave. The first iteration often gains
         * more than later ones. */
        double final_rr = next_rr;
        if (!spectrum && scalars->stiffness[k] < MILD && gain < 1) {
            final_rr *= fmax(gain, SLOWING * scalars->stiffness[k]);
        }

        if (!isfinite(pq + rr + qq)) {
            /* Without a drift the input is to blame. The solution is NaN, and the step refused. */
            scalars->alpha[k] = NAN;
            if (DRIFTS) {
                failed = 1;
            }
        } else if (final_rr > scalars->goal[k]) {
            outcome = GOING_ON;
            if (is_review && 4 * next_rr > scalars->at_last_review[k]) {
                failed = 1;
            }
        }
        if (is_review) {
            scalars->at_last_review[k] = next_rr;
        }
    }

    if (failed || (outcome == GOING_ON && iterations == MOST_ITERATIONS)) {
        return FAILED;
    }
    return outcome;
}

/* In `conclude`: slice i of (E + U)⁻¹ direction. It leaves the products with t that it made. */
#define BACK_SUBSTITUTED \
    ({ \
        product_above = EMPTY_SUM; \
        symmetric_above = EMPTY_SUM; \
        ABOVE( \
            const Slice there = AT_COLUMNS(t); \
            product_above += entry.value * there; \
            symmetric_above += entry.coupling * there \
        ); \
        inverse * (direction - c * product_above); \
    })

/* Begin one more iteration, which needs no forward sweep if its α is found from t itself.
 * x takes the place of r, which is at hand.
 *
 * Sum the integrals of x, of |x| and of t, and then t·(E + L) r and t·(M + cK) t, whose ratio is α.
 * In the last, a neighbour on another rank is taken to have the same t. */
void conclude(const Workspace *w) {
    FLUSH_SUBNORMALS;
    UNPACK(w);
    const Slice alpha = per_lane(scalars->alpha);
    const Slice beta = per_lane(scalars->beta);
    double (*sums)[LANES] = memset(scalars->sums, 0, sizeof scalars->sums);
    WideRow integrals[3] = {0};
    Slice t_residual = {0};
    Slice t_curvature = {0};

    for (int64_t i = slices - 1; i >= 0; i--) {
        const Slice next_x = iterations > 1 ? x[i] + alpha * t[i] : alpha * t[i];
        const Slice pivot = pivots[i];
        const Slice inverse = 1 / pivot;
        const Slice masses = per_row(mass + i * ROWS);
        const Slice next_r = r[i] - alpha * (t[i] + s[i]);
        const Slice direction = pivot * next_r + beta * (iterations > 1 ? p[i] : pivot * r[i]);
        r[i] = next_x;

        Slice product_above;
        Slice symmetric_above;
        SWEEP_SLICE(t, BACK_SUBSTITUTED);
        Slice off_rank_size = {0};
        OFF_RANK(off_rank_size += absolute(entry.value));

        const Slice here = t[i];
        const Slice both_ways = 2 * c * (DRIFTS ? symmetric_above : product_above);
        t_residual += next_r * (pivot * here + both_ways - c * product_above);
        t_curvature += here * ((DIAGONAL - c * off_rank_size) * here + both_ways);

        const Slice integrands[] = {
            [X_TOTAL] = next_x,
            [X_MAGNITUDE] = absolute(next_x),
            [T_TOTAL] = here,
        };
        EACH_ROW {
            for (int j = 0; j < 3; j++) {
                integrals[j] += w->weights[i * ROWS + row] * wide_row(integrands[j], row);
            }
        }

        if (i % (CHUNK / ROWS)) { /* within a chunk, single precision can carry the sums */
            continue;
        }
        add_rows(sums[T_RESIDUAL], t_residual);
        add_rows(sums[T_CURVATURE], t_curvature);
        t_residual = (Slice){0};
        t_curvature = (Slice){0};
    }
    memcpy(sums, integrals, sizeof integrals);
    RESTORE_SUBNORMALS;
}

/* Set out = scale·(x + α t). Where K `conserves`, the total is missed slightly, and is put right in
 * proportion to |x|. No sweep checks this α, so it is kept from being large enough to do harm. */
void finish(const Workspace *w, const double *spectrum, int conserves, double *const *out) {
    const Scalars *scalars = w->scalars;
    const double (*sums)[LANES] = scalars->sums;
    const real *x = w->r;
    const real *t = w->t;
    double *to[SPECIES];
    double scale[SPECIES];
    double correction[SPECIES];
    double alpha[SPECIES];

    for (int k = 0; k < SPECIES; k++) {
        to[k] = out[k];
        scale[k] = scalars->scale[k];
        const double best = ratio_or_zero(sums[T_RESIDUAL][k], sums[T_CURVATURE][k]);
        if (spectrum) {
            alpha[k] = chebyshev_step(scalars, spectrum, w->iterations, k);
        } else {
            alpha[k] = fmin(fmax(best, 0), 2);
        }

        const double total = scale[k] * (sums[X_TOTAL][k] + alpha[k] * sums[T_TOTAL][k]);
        correction[k] =
            conserves ? ratio_or_zero(scalars->true_total[k] - total, sums[X_MAGNITUDE][k]) : 0;
    }

    EACH_VERTEX(w->size) {
        EACH_SPECIES {
            const double last_x = x[i * LANES + k];
            const double last_t = t[i * LANES + k];
            to[k][i] = scale[k] * (last_x + alpha[k] * last_t) + correction[k] * fabs(last_x);
        }
    }
}
