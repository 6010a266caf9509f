/* The reverse of the site functions in kernel.c. reaction.py replaces each $NAME.
 *
 * Slopes are densities, as a state is: the derivative by a value, over the area that it stands for.
 */
#include "../solver/reaction/sites.c"

/* The model's parameters, and then any death rates whose slopes are wanted. */
enum { PARAMETERS = $PARAMETERS, SLOPES = 2 * SPECIES + PARAMETERS };

static inline double side(double x, double tie) { return x > 0 ? 1 : x < 0 ? 0 : tie; }

typedef void Reverse(int n, const Row *u, const Row *p, const Row *x, const Row *s,
                     double (*restrict y)[BLOCK], double tau, double empty, double gamma_reduction);

#define REVERSE(name) \
    static void name(int n, const Row *u, const Row *p, const Row *x, const Row *s, \
                     double (*restrict y)[BLOCK], double tau, double empty, double gamma_reduction)

REVERSE(rates) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$RATES
    }
}

REVERSE(solve) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$SOLVE
    }
}

REVERSE(cases) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$CASES
    }
}

REVERSE(pivots) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$PIVOTS
    }
}

REVERSE(inverse_pivots) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$INVERSE_PIVOTS
    }
}

static Reverse *const functions[] = {rates, 0, solve, cases, pivots, inverse_pivots};

/* Add a block of slopes to a state's. A vertex takes the mean of its sites. */
static inline void add_to_state(const Sites *s, int64_t start, int n, double (*y)[BLOCK],
                                double *state) {
    for (int k = 0; k < SPECIES; k++) {
        double *restrict to = state + offset(s, k);
        const double *share = s->share + start;
        if (k < MOBILE && s->kerb[k])
            for (int i = 0; i < n; i++) y[k][i] *= s->kerb[k][start + i];
        if (k >= MOBILE)
            for (int i = 0; i < n; i++) to[start + i] += y[k][i];
        else if (start < s->vertices)
            for (int i = 0; i < n; i++) to[start + i] += share[i] * y[k][i];
        else
            for (int i = 0; i < n; i++) to[s->vertex[start + i]] += share[i] * y[k][i];
    }
}

/* Add the slopes of seed·function to those of `to` that are not NULL. */
void pull_back(const Sites *s, const Sweep *w, const double *seed, double scale, const Slopes *to) {
    Reverse *const f = functions[w->function];
    double y[SLOPES][BLOCK], seeds[SPECIES][BLOCK];
    const double *rows[SPECIES];
    for (int64_t start = 0, n; start < s->sites; start += n) {
        Arguments a;
        gather(s, w, start, n = block_length(s, start), &a);
        for (int k = 0; k < SPECIES; k++) {
            const double *from = seed + offset(s, k);
            if (k >= MOBILE || start < s->vertices)
                for (int i = 0; i < n; i++) seeds[k][i] = scale * from[start + i];
            else
                for (int i = 0; i < n; i++) seeds[k][i] = scale * from[s->vertex[start + i]];
            if (k < MOBILE && s->kerb[k] && (f == pivots || f == inverse_pivots))
                for (int i = 0; i < n; i++) seeds[k][i] *= s->kerb[k][start + i];
            rows[k] = seeds[k];
        }
        f(n, a.u, a.p, a.x, rows, y, w->tau, w->empty, w->gamma_reduction);
        if (to->state) add_to_state(s, start, n, y, to->state);
        if (to->x) add_to_state(s, start, n, y + SPECIES, to->x);
        for (int k = 0; to->added && k < PARAMETERS; k++) {
            double *restrict slope = y[2 * SPECIES + k];
            double *restrict added = (double *)streamed(to->added[k] + start, n);
            if (to->only_positive[k])
                for (int i = 0; i < n; i++) slope[i] = a.p[k][i] > 0 ? slope[i] : 0;
            for (int i = 0; i < n; i++) added[i] += slope[i];
            if (!to->scaled[k]) continue;
            double *restrict scaled = (double *)streamed(to->scaled[k] + start, n);
            for (int i = 0; i < n; i++) scaled[i] += slope[i] == 0 ? 0 : a.p[k][i] * slope[i];
        }
    }
}

/* In each cell, subtract Σ conductance × Δa × Δb over its edges from `out`. */
void subtract_dissipation(int64_t cells, int corners, const int32_t *vertex,
                          const double *conductance, const double *a, const double *b,
                          const double *covariance, double *out) {
#define EDGE(i, j) \
    (*conductance++ * ((a[i] - a[j]) * (b[i] - b[j]) + (covariance ? covariance[i] + covariance[j] : 0)))
    for (int64_t cell = 0; cell < cells; cell++, vertex += corners) {
        const int32_t i = vertex[0], j = vertex[1];
        double sum = EDGE(i, j);
        if (corners == 3) {
            const int32_t k = vertex[2];
            sum += EDGE(i, k);
            sum += EDGE(j, k);
        }
        out[cell] -= sum;
    }
}
