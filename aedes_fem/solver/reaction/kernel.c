/* The reaction at every site. kernel.py replaces each $NAME with code generated from the model. */
#include "sites.c"

#define ARGUMENTS \
    int n, const Row *u, const Row *p, const Row *x, double (*restrict y)[BLOCK], \
    double tau, double empty, double gamma_reduction
typedef void Block(ARGUMENTS);

#define SITE_FUNCTION(name) \
    static inline __attribute__((always_inline)) void name##_of(ARGUMENTS, const int plain); \
    static __attribute__((noinline)) void name(ARGUMENTS) { name##_of(n, u, p, x, y, tau, empty, gamma_reduction, 0); } \
    static inline void name##_of(ARGUMENTS, const int plain)
#define PLAIN_FUNCTION(name) \
    static void plain_##name(ARGUMENTS) { name##_of(n, u, p, x, y, tau, empty, gamma_reduction, 1); }

/* Most runs are plain: no input varies by site but the capacities and the sources. A function that
 * knows so works out only once what follows from the other inputs, which is over half of it. */
enum { MOST_PLAIN = 10 }; /* species, beyond which a second function takes too long to compile */
static const char mapped[INPUTS] = {$MAPPED};
#undef INPUT
#define INPUT(k) p[k][plain && !mapped[k] ? 0 : i]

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
    inverse_pivots(n, u, p, x, y, tau, empty, gamma_reduction);
    for (int k = 0; k < SPECIES; k++)
        for (int i = 0; i < n; i++) y[k][i] = 1 / y[k][i];
}

PLAIN_FUNCTION(rates)
PLAIN_FUNCTION(solve)

static Block *const functions[] = {rates, product, solve, cases, pivots, inverse_pivots};

enum { LANES = 8 };

/* A run of n vertices, and the m further sites that belong to them. */
typedef struct { int64_t first, further; int n, m; } Tile;
typedef double Results[2][SPECIES][BLOCK]; /* at those vertices, and at those sites */

static inline Tile tile_from(const Sites *s, int64_t first) {
    const int32_t *further = s->further + first;
    int n = s->vertices - first < BLOCK ? s->vertices - first : BLOCK;
    while (further[n] - further[0] > BLOCK) n /= 2;
    return (Tile){first, further[0], n, further[n] - further[0]};
}

#define EACH_TILE for (Tile t = tile_from(s, 0); t.n; t = tile_from(s, t.first + t.n))
/* Each run of a tile's values in a state: n of species k, from a `site` or a `place` on. */
#define EACH_RUN \
    for (int k = 0; k < SPECIES; k++) \
        for (int64_t part = 0, site = t.first, n = t.n, place; \
             place = offset(s, k) + site, part < (k < MOBILE ? 1 : 2); part++, site = t.further, n = t.m)
#define EACH_SITE _Pragma("omp simd") for (int i = 0; i < n; i++)

/* Evaluate a site function on a tile. For a mobile species, a vertex takes the mean of its sites. */
static void evaluate(const Sites *s, const Sweep *w, Block *f, Tile t, Results y) {
    Arguments a;
    if (s->plain && SPECIES <= MOST_PLAIN) f = f == rates ? plain_rates : f == solve ? plain_solve : f;
    for (int64_t part = 0, site = t.first, n = t.n; part < 2 && n; part++, site = t.further, n = t.m) {
        if (part && site + n + LANES <= s->sites) n += -n & (LANES - 1); /* whole vectors are quicker */
        gather(s, w, site, n, &a);
        f(n, a.u, a.p, a.x, y[part], w->tau, w->empty, w->gamma_reduction);
        const double *share = streamed(s->share + site, n);
        for (int k = 0; k < MOBILE; k++) {
            /* These results are not densities, so a site weighs by its mosquitoes and not by its area. */
            if (s->kerb[k] && (f == pivots || f == inverse_pivots)) EACH_SITE y[part][k][i] *= s->kerb[k][site + i];
            EACH_SITE y[part][k][i] *= share[i];
        }
    }
    const int32_t *vertex = s->vertex + t.further;
    for (int i = 0; i < t.m; i++)
        for (int k = 0; k < MOBILE; k++) y[0][k][vertex[i] - t.first] += y[1][k][i];
}

/* Evaluate `solve`. Where `crowded`, turn a vertex's mean of its sites' inverses into the inverse of
 * their mean. They differ much only where one side is deadly, which the first would leave unstable. */
static void solve_tile(const Sites *s, const Sweep *w, Tile t, Results y) {
    evaluate(s, w, solve, t, y);
    if (!s->crowded || !t.m) return;
    Results mean, of_inverses;
    evaluate(s, w, pivots, t, mean);
    evaluate(s, w, inverse_pivots, t, of_inverses);
    for (int k = 0, n = t.n; k < MOBILE; k++) EACH_SITE y[0][k][i] /= larger(mean[0][k][i] * of_inverses[0][k][i], 1);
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
        gather(s, w, start, n = block_length(s, start), &a);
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

/* At each of n ≤ BLOCK chosen sites: the densities, the rates, and each column of the Jacobian.
 * `results` has BLOCK values for each species, for each of those in turn. */
void linearise_sites(const Sites *s, const Sweep *w, const int32_t *chosen, int n, double *results) {
    double (*out)[SPECIES][BLOCK] = (void *)results;
    static const double zeros[BLOCK];
    double inputs[INPUTS][BLOCK], ones[BLOCK];
    const double *u[SPECIES], *p[INPUTS], *x[SPECIES];
    for (int i = 0; i < n; i++) {
        Arguments a;
        gather(s, w, chosen[i], 1, &a);
        for (int k = 0; k < SPECIES; k++) out[0][k][i] = a.u[k][0];
        for (int k = 0; k < INPUTS; k++) inputs[k][i] = a.p[k][0];
        ones[i] = 1;
    }
    for (int k = 0; k < SPECIES; k++) u[k] = out[0][k];
    for (int k = 0; k < INPUTS; k++) p[k] = inputs[k];
    rates(n, u, p, u, out[1], 0, w->empty, 0);
    for (int column = 0; column < SPECIES; column++) {
        for (int k = 0; k < SPECIES; k++) x[k] = k == column ? ones : zeros;
        product(n, u, p, x, out[2 + column], 0, w->empty, 0);
    }
}

/* out = a·base + b·function + carry·out.
 * `carry`, by mobile species, scales what a transport matrix has left in `out`; 0 discards it. */
void sweep(const Sites *s, const Sweep *w, double a, const double *base, double b,
           const double *carry, double *out) {
    _Alignas(64) Results y;
    Block *const f = functions[w->function];
    EACH_TILE {
        if (f == solve) solve_tile(s, w, t, y);
        else evaluate(s, w, f, t, y);
        EACH_RUN {
            double *own = y[part][k], *to = (double *)streamed(out + place, n);
            const double *from = a ? streamed(base + place, n) : own;
            if (k < MOBILE && carry[k]) {
                const double *per_area = streamed(s->per_area + site, n), carried = carry[k];
                EACH_SITE to[i] = (a ? a * from[i] : 0) + b * own[i] + carried * per_area[i] * to[i];
            } else {
                EACH_SITE to[i] = (a ? a * from[i] : 0) + b * own[i];
            }
        }
    }
}

/* The integral of a site function's first result. */
double integrate(const Sites *s, const Sweep *w) {
    double y[SPECIES][BLOCK], sum = 0;
    for (int64_t start = 0, n; start < s->sites; start += n) {
        Arguments a;
        gather(s, w, start, n = block_length(s, start), &a);
        functions[w->function](n, a.u, a.p, a.x, y, w->tau, w->empty, w->gamma_reduction);
        for (int i = 0; i < n; i++) sum += s->weight[start + i] * y[0][i];
    }
    return sum;
}

/* Add each species' count in each zone to `sums`. Four copies of `sums` are taken in turn, so that
 * no addition waits for the one before. */
void sum_by_zone(const Sites *s, const double *state, const double *const *kerb, int zones, double *sums) {
    double amounts[SPECIES][BLOCK];
    for (int64_t start = 0, n; start < s->sites; start += n) {
        n = block_length(s, start);
        const double *weight = s->weight + start;
        for (int k = 0; k < SPECIES; k++) {
            const double *u = state + offset(s, k);
            if (k < MOBILE && start >= s->vertices)
                for (int i = 0; i < n; i++) amounts[k][i] = weight[i] * u[s->vertex[start + i]];
            else
                EACH_SITE amounts[k][i] = weight[i] * u[start + i];
            if (k < MOBILE && kerb[k]) EACH_SITE amounts[k][i] *= kerb[k][start + i];
        }
        const int32_t *zone = s->zone + start;
        for (int i = 0; i < n; i++)
            for (int k = 0; k < SPECIES; k++) sums[((i & 3) * zones + zone[i]) * SPECIES + k] += amounts[k][i];
    }
}

#include "stages.c"
