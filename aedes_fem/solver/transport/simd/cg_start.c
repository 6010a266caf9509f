/* What the passes of cg.c share, and those that start a solve: its scale, E, and the first r. */
#include <float.h>
#include <string.h>

#include "matvec.c"

#define OVERRELAXATION ((real)$OVERRELAXATION)
#define DIRICHLET_PIVOT ((real)1e18) /* so large that the solution stays at 0 */

/* What each pass leaves in `sums`. The trace lasts from `start` to the first `choose_step`. */
enum { B_TOTAL, MAGNITUDE };                                     /* measure */
enum { P_Q, R_E_R, R_E_Q, Q_E_Q, TRACE, SUMS };                  /* start and forward */
enum { X_TOTAL, X_MAGNITUDE, T_TOTAL, T_RESIDUAL, T_CURVATURE }; /* conclude */

/* What a solve carries from pass to pass, by lane. */
typedef struct {
    double sums[SUMS][LANES];
    double true_total[LANES];     /* the integral that the solution should have */
    double scale[LANES];          /* the solution's unit, which brings it within single precision */
    double stiffness[LANES];      /* the diagonal of cK over M, on average */
    double alpha[LANES];
    double beta[LANES];
    double goal[LANES];           /* the r·E r at which the solve stops */
    double at_last_review[LANES]; /* r·E r, up to PATIENCE iterations ago */
} Scalars;

/* Declare the matrix and the vectors as local variables. */
#define UNPACK(w) \
    UNPACK_MATRIX(w); \
    const int32_t *chains = (w)->chains; \
    const int iterations = (w)->iterations; \
    const Slice c = per_lane((w)->c); \
    Slice *pivots = (w)->pivots; \
    Slice *diagonal = (w)->diagonal; \
    Slice *x = (w)->x; \
    Slice *r = (w)->r; \
    Slice *p = (w)->p; \
    Slice *t = (w)->t; \
    Slice *s = (w)->s; \
    Scalars *const scalars = (w)->scalars

/* Slice i of the diagonal of M + cK. Without a drift it follows from E, and is not stored. */
#define DIAGONAL \
    (DRIFTS ? diagonal[i] : masses + OVERRELAXATION * (pivot - masses - c * off_rank_size))

/* Set slice i of a vector in a triangular sweep. Where rows of the slice need one another, the
 * value is worked out again for each link of their chain. Each time, one more row is right. */
#define SWEEP_SLICE(vector, value) \
    (vector)[i] = (value); \
    for (int links = chains[i]; __builtin_expect(links, 0); links--) { \
        /* Without this barrier, every slice would save its addresses for the rare repeat. */ \
        __asm__ volatile("" ::: "memory"); \
        (vector)[i] = (value); \
    }

/* Interleave `count` densities from the `first`, times a `scale`, in the precision of the solve. */
INLINE void interleave_scaled(double *const *densities, const double *scale, int64_t first,
                              int64_t count, real *restrict interleaved) {
    const double *from[LANES];
    double factor[LANES];
    EACH_LANE {
        from[k] = densities[k % SPECIES] + first;
        factor[k] = scale[k % SPECIES];
    }
    EACH_VERTEX(count) {
        EACH_LANE {
            interleaved[i * LANES + k] = factor[k] * from[k][i];
        }
    }
}

/* Sum the integral of b, and that of |b| + |u|. Where u is NULL, b stands in for it. */
void measure(const Workspace *w, double *const *b, double *const *u) {
    const double *weights = w->weights;
    double (*sums)[LANES] = ((Scalars *)w->scalars)->sums;
    for (int k = 0; k < SPECIES; k++) {
        const double *right = b[k];
        const double *density = u ? u[k] : right;
        double total = 0;
        double magnitude = 0;
#pragma omp simd simdlen(16) reduction(+ : total, magnitude)
        for (int64_t i = 0; i < w->size; i++) {
            total += weights[i] * right[i];
            magnitude += weights[i] * (fabs(right[i]) + fabs(density[i]));
        }

        for (int lane = k; lane < LANES; lane += SPECIES) {
            sums[B_TOTAL][lane] = total;
            sums[MAGNITUDE][lane] = magnitude;
        }
    }
}

/* Begin a solve that has been measured, with c = τh. Unless u is NULL, set t = h u / scale. */
void prepare(Workspace *w, double tau, const double *h, double *const *u) {
    FLUSH_SUBNORMALS;
    Scalars *scalars = w->scalars;
    double factor[LANES];
    for (int k = 0; k < LANES; k++) {
        const double magnitude = scalars->sums[MAGNITUDE][k];
        scalars->true_total[k] = scalars->sums[B_TOTAL][k];
        scalars->scale[k] = magnitude > 1e-250 ? magnitude / w->total_mass : 1;
        w->c[k] = tau * h[k % SPECIES];
        factor[k] = h[k % SPECIES] / scalars->scale[k];
    }
    if (u) {
        interleave_scaled(u, factor, 0, w->size, w->t);
    }

    /* An earlier solve may have left a NaN in the rows that fill up the last slice. */
    memset((Row *)w->t + w->size, 0, (w->slices * ROWS - w->size) * sizeof(Row));
    w->iterations = 0;
    RESTORE_SUBNORMALS;
}

/* In `start_rows`: add the present slot to the sums of its rows, and its term of K t. */
#define ADD_TO_ROW_SUMS \
    coupling_sum += entry.coupling; \
    drift_sum += entry.drift; \
    drift_size += absolute(entry.drift)
#define FLUX entry.value * (AT_COLUMNS(t) - here)

/* Set E, and r = (E + L)⁻¹ (M b / scale − K t), once t has its ghosts. Sum the trace of cK.
 * K t is left out unless the solve `has_u`. Each row leaves t + c r in the place of t, so that
 * later rows need to read only that. */
INLINE void start_rows(const Workspace *w, double *const *right_sides, const int has_u) {
    UNPACK(w);
    double inverse_scale[LANES];
    for (int k = 0; k < LANES; k++) {
        inverse_scale[k] = 1 / scalars->scale[k];
    }
    real b[CHUNK * LANES] = {0};
    double *trace = memset(scalars->sums[TRACE], 0, sizeof scalars->sums[TRACE]);

    EACH_CHUNK {
        interleave_scaled(right_sides, inverse_scale, first, count, b);
        Slice chunk_trace = {0};
        EACH_SLICE_OF_CHUNK {
            const Slice masses = per_row(mass + i * ROWS);
            const Slice here = has_u ? t[i] : (Slice){0};
            Slice coupling_sum = EMPTY_SUM;
            Slice drift_sum = EMPTY_SUM;
            Slice drift_size = EMPTY_SUM;
            Slice off_rank_size = EMPTY_SUM;
            Slice other_flux = EMPTY_SUM;
            Slice flux_below = EMPTY_SUM;
            BELOW(
                ADD_TO_ROW_SUMS;
                flux_below += FLUX
            );
            ABOVE(
                ADD_TO_ROW_SUMS;
                other_flux += has_u ? FLUX : EMPTY_SUM
            );
            OFF_RANK(
                ADD_TO_ROW_SUMS;
                other_flux += has_u ? FLUX : EMPTY_SUM;
                off_rank_size += absolute(entry.value)
            );

            Slice k_diagonal = -coupling_sum;
            Slice k_row_sum = EMPTY_SUM;
            if (robin) {
                k_row_sum = per_row(robin + i * ROWS);
                k_diagonal += k_row_sum;
            }
            if (DRIFTS) {
                k_diagonal += transposed ? -drift_sum : drift_sum;
                k_row_sum += transposed ? EMPTY_SUM : 2 * drift_sum;
            }

            /* Over-relaxation fades out as the drift takes over, or a sweep would grow downwind.
             * With the entries that reach other ranks, a stiff edge between two ranks gives no
             * outlying eigenvalue. */
            const Slice unrelaxed =
                DRIFTS ? k_diagonal + drift_size * (OVERRELAXATION - 1) : k_diagonal;
            const Slice relaxed = unrelaxed * (1 / OVERRELAXATION) + off_rank_size;
            const Slice inverse = where_positive(masses, 1 / (masses + c * relaxed), 0);
            pivots[i] = where_positive(masses, masses + c * relaxed, DIRICHLET_PIVOT);
            if (DRIFTS) {
                diagonal[i] = where_positive(masses, masses + c * k_diagonal, DIRICHLET_PIVOT);
            }

            const Slice scaled_b = ((Slice *)b)[i - first / ROWS];
            const Slice right = masses * scaled_b - other_flux - k_row_sum * here;
            r[i] = inverse * (right - flux_below);
            t[i] = here + c * r[i];
            for (int links = chains[i]; __builtin_expect(links, 0); links--) {
                __asm__ volatile("" ::: "memory"); /* as in SWEEP_SLICE */
                r[i] = inverse * (right - SUM(BELOW, FLUX));
                t[i] = here + c * r[i];
            }
            chunk_trace += k_diagonal;
        }
        add_rows(trace, c * chunk_trace);
    }
}

/* Call `start_rows` with a constant, so that it is compiled once for each case. */
void start(const Workspace *w, double *const *right_sides, int has_u) {
    FLUSH_SUBNORMALS;
    if (has_u) {
        start_rows(w, right_sides, 1);
    } else {
        start_rows(w, right_sides, 0);
    }
    RESTORE_SUBNORMALS;
}
