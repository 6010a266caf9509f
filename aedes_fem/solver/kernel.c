/* The reaction at every site. kernel.py replaces each $NAME with code generated from the model. */
$SITES

typedef void Block(int n, const Row *u, const Row *p, const Row *x, double (*restrict y)[BLOCK],
                   double tau, double empty, double easing);

#define SITE_FUNCTION(name) \
    static void name(int n, const Row *u, const Row *p, const Row *x, \
                     double (*restrict y)[BLOCK], double tau, double empty, double easing)

SITE_FUNCTION(rates) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$RATES
    }
}

SITE_FUNCTION(product) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$PRODUCT
    }
}

SITE_FUNCTION(solve) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$SOLVE
    }
}

SITE_FUNCTION(cases) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$CASES
    }
}

/* The reciprocals of the pivots of I − τJ. One is negative where something grows faster than 1/τ. */
SITE_FUNCTION(inverse_pivots) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
$PIVOTS
    }
}

SITE_FUNCTION(pivots) {
    inverse_pivots(n, u, p, x, y, tau, empty, easing);
    for (int k = 0; k < SPECIES; k++)
        for (int i = 0; i < n; i++) y[k][i] = 1 / y[k][i];
}

static Block *const functions[] = {rates, product, solve, cases, pivots, inverse_pivots};

/* Evaluate a site function on the block from `start`. Return the block's length. */
static int evaluate(const Sites *s, const Sweep *w, int64_t start, double (*y)[BLOCK]) {
    Arguments a;
    const int n = gather(s, w, start, &a);
    functions[w->function](n, a.u, a.p, a.x, y, w->tau, w->empty, w->easing);
    return n;
}

/* The fastest growth or decline, per day, at the sites where a density lies between 0 and `thin`.
 * w->x is the state w->tau days earlier. A decline counts only if it was also seen over those days,
 * since movement may make up for it, and not if it is faster than `ignored`. Nor does a stage count
 * that is negligible beside the rest of its `population`, as larvae are where there is no capacity. */
double fastest_change(const Sites *s, const Sweep *w, const double *thin, const int32_t *population,
                      double ignored) {
    double y[SPECIES][BLOCK], growth = 1e-3, decline = 0;
    for (int64_t start = 0, n; start < s->sites; start += n) {
        Arguments a;
        n = gather(s, w, start, &a);
        double rarest[BLOCK], least[SPECIES][BLOCK];
        int any = 0;
        for (int i = 0; i < n; i++) rarest[i] = INFINITY;
        for (int k = 0; k < SPECIES; k++)
            for (int i = 0; i < n; i++) least[k][i] = w->empty;
        for (int k = 0; k < SPECIES; k++)
            for (int i = 0; i < n; i++)
                least[population[k]][i] = larger(least[population[k]][i], 1e-6 * a.u[k][i]);
        for (int k = 0; k < SPECIES; k++)
            for (int i = 0; i < n; i++) {
                const int is_thin = (a.u[k][i] > least[population[k]][i]) & (a.u[k][i] < thin[k]);
                rarest[i] = is_thin ? smaller(rarest[i], a.u[k][i]) : rarest[i];
                any |= is_thin;
            }
        if (!any) continue;
        rates(n, a.u, a.p, a.x, y, 0, w->empty, 0);
        for (int k = 0; k < SPECIES; k++)
#pragma omp simd reduction(max : decline)
            for (int i = 0; i < n; i++) {
                const double u = a.u[k][i], seen = w->tau > 0 ? 2 * (a.x[k][i] - u) / w->tau : INFINITY;
                const double floor = larger(1e-3 * rarest[i], least[population[k]][i]);
                const int counts = (u > floor) & (-y[k][i] < ignored * u);
                decline = larger(decline, counts ? smaller(-y[k][i], seen) / u : 0);
            }
        for (int faster = 1; faster && growth < 10; growth *= faster ? 1.1 : 1) {
            inverse_pivots(n, a.u, a.p, a.x, y, 1 / growth, w->empty, 0);
            faster = 0;
            for (int k = 0; k < SPECIES; k++)
                for (int i = 0; i < n; i++)
                    faster |= (y[k][i] < 0) & (a.u[k][i] > w->empty) & (a.u[k][i] < thin[k]);
        }
    }
    return larger(growth, decline);
}

#define EACH_SITE _Pragma("omp simd") for (int i = 0; i < n; i++)
#define STORE(value) \
    if (a == 0) { EACH_SITE to[i] = (value); } \
    else { streamed(from); EACH_SITE to[i] = a * from[i] + (value); }

/* out = a·base + b·function + carry·out, where a vertex takes the mean of its sites.
 * `carry`, by mobile species, scales what a transport matrix has left in `out`; 0 discards it. */
void sweep(const Sites *s, const Sweep *w, double a, const double *base, double b,
           const double *carry, double *out) {
    double y[SPECIES][BLOCK];
    /* These results are not densities, so a site weighs by its mosquitoes and not by its area. */
    Block *const f = functions[w->function];
    const int per_mosquito = f == pivots || f == inverse_pivots;
    for (const int32_t *block = s->blocks; *block >= 0; block++) {
        const int64_t start = *block, n = evaluate(s, w, start, y);
        const double *share = streamed(s->share + start);
        for (int k = 0; k < SPECIES; k++) {
            double *to = out + offset(s, k);
            const double *own = y[k], *from = base + offset(s, k) + start, carried = carry[k];
            if (k < MOBILE && s->kerb[k] && per_mosquito)
                for (int i = 0; i < n; i++) y[k][i] *= s->kerb[k][start + i];
            if (k < MOBILE && start >= s->vertices) {
                for (int i = 0; i < n; i++) to[s->vertex[start + i]] += b * share[i] * own[i];
                continue;
            }
            streamed(to += start);
            if (k >= MOBILE) {
                STORE(b * own[i]);
            } else if (carried == 0) {
                STORE(b * share[i] * own[i]);
            } else {
                const double *per_area = s->per_area + start;
                STORE(b * share[i] * own[i] + carried * per_area[i] * to[i]);
            }
        }
    }
}

/* The integral of a site function's first result. */
double integrate(const Sites *s, const Sweep *w) {
    double y[SPECIES][BLOCK], sum = 0;
    for (int64_t start = 0, n; start < s->sites; start += n) {
        n = evaluate(s, w, start, y);
        for (int i = 0; i < n; i++) sum += s->weight[start + i] * y[0][i];
    }
    return sum;
}

/* In one pass: the integral, that of the negative part, the sum of squares, lowest and highest. */
void statistics(int64_t n, const double *values, const double *weights, double *found) {
    double total = 0, deficit = 0, squares = 0, low = 1e300, high = 0;
#pragma omp simd reduction(+ : total, deficit, squares) reduction(min : low) reduction(max : high)
    for (int64_t i = 0; i < n; i++) {
        total += weights[i] * values[i];
        deficit -= weights[i] * smaller(values[i], 0);
        squares += values[i] * values[i];
        low = smaller(values[i], low);
        high = larger(values[i], high);
    }
    found[0] = total, found[1] = deficit, found[2] = squares, found[3] = -low, found[4] = high;
}

/* A step's error is its change less that of its first stage, which went `node` of the way. The
 * results are its integral, and the sum of its squares, each over `size` plus the density there. */
void errors(int64_t n, const double *start, const double *end, const double *update,
            const double *weights, double node, double size, double *found) {
    double total = 0, squares = 0;
    const double whole = 1 / node;
#pragma omp simd reduction(+ : total, squares)
    for (int64_t i = 0; i < n; i++) {
        const double change = end[i] - start[i], error = change - whole * (change + update[i]);
        const double share = error / (size + fabs(end[i]));
        total += weights[i] * error, squares += share * share;
    }
    found[0] = total, found[1] = squares;
}

/* Add each species' count in each zone to `sums`, at a `share` of the way from one state to the
 * next. Four copies of `sums` are taken in turn, so that no addition waits for the one before. */
void sum_by_zone(const Sites *s, const double *state, const double *next, double share,
                 const double *const *kerb, int zones, double *sums) {
    double amounts[SPECIES][BLOCK];
    for (int64_t start = 0, n; start < s->sites; start += n) {
        n = (start < s->vertices ? s->vertices : s->sites) - start;
        n = n < BLOCK ? n : BLOCK;
        const double *weight = s->weight + start;
        for (int k = 0; k < SPECIES; k++) {
            const double *u = state + offset(s, k), *v = next + offset(s, k);
            if (k < MOBILE && start >= s->vertices)
                for (int64_t i = 0, j; i < n; i++)
                    j = s->vertex[start + i], amounts[k][i] = weight[i] * (v[j] + (1 - share) * (u[j] - v[j]));
            else
                EACH_SITE amounts[k][i] = weight[i] * (v[start + i] + (1 - share) * (u[start + i] - v[start + i]));
            if (k < MOBILE && kerb[k]) EACH_SITE amounts[k][i] *= kerb[k][start + i];
        }
        const int32_t *zone = s->zone + start;
        for (int i = 0; i < n; i++)
            for (int k = 0; k < SPECIES; k++) sums[((i & 3) * zones + zone[i]) * SPECIES + k] += amounts[k][i];
    }
}
