/* The reaction at every site: what `Kernel` in kernel.py calls. A stage's part is in stages.c. */
#include "tiles.c"

/* Set out = base_factor·base + scale·function + carry·out/area.
 * `carry`, by mobile species, scales what a transport matrix has left in `out`; 0 discards it. */
void sweep(const Sites *s, const Sweep *w, double base_factor, const double *base, double scale,
           const double *carry, double *out) {
    _Alignas(64) Results y;
    SiteFunction *const f = functions[w->function];
    EACH_TILE {
        if (f == solve) {
            solve_tile(s, w, tile, y);
        } else {
            evaluate(s, w, f, tile, y);
        }

        EACH_RUN {
            double *result = y[part][k];
            double *to = (double *)streamed(out + place, n);
            const double *from = base_factor ? streamed(base + place, n) : result;
            if (k < MOBILE && carry[k]) {
                const double *per_area = streamed(s->per_area + site, n);
                const double carried = carry[k];
                EACH_SITE {
                    to[i] = (base_factor ? base_factor * from[i] : 0) + scale * result[i]
                            + carried * per_area[i] * to[i];
                }
            } else {
                EACH_SITE {
                    to[i] = (base_factor ? base_factor * from[i] : 0) + scale * result[i];
                }
            }
        }
    }
}

/* Return the integral of a site function's first result. */
double integrate(const Sites *s, const Sweep *w) {
    SiteFunction *const f = functions[w->function];
    double y[SPECIES][BLOCK];
    double sum = 0;
    for (int64_t start = 0, n; start < s->sites; start += n) {
        Arguments a;
        n = block_length(s, start);
        gather(s, w, start, n, &a);
        f(n, a.u, a.p, a.x, y, w->tau, w->density_floor, w->gamma_reduction);
        for (int i = 0; i < n; i++) {
            sum += s->weight[start + i] * y[0][i];
        }
    }
    return sum;
}

/* Add each species' count in each zone to `sums`, which is [copy, zone, species]. Its four copies
 * are taken in turn, so that no addition waits for the one before. */
void sum_by_zone(const Sites *s, const double *state, const double *const *kerb, int zones,
                 double *sums) {
    double counts[SPECIES][BLOCK];
    for (int64_t start = 0, n; start < s->sites; start += n) {
        n = block_length(s, start);
        const double *weight = s->weight + start;
        for (int k = 0; k < SPECIES; k++) {
            const double *u = state + offset(s, k);
            if (k < MOBILE && start >= s->vertices) {
                for (int i = 0; i < n; i++) {
                    counts[k][i] = weight[i] * u[s->vertex[start + i]];
                }
            } else {
                EACH_SITE {
                    counts[k][i] = weight[i] * u[start + i];
                }
            }
            if (k < MOBILE && kerb[k]) {
                EACH_SITE {
                    counts[k][i] *= kerb[k][start + i];
                }
            }
        }

        const int32_t *zone = s->zone + start;
        for (int i = 0; i < n; i++) {
            const int copy = i & 3;
            for (int k = 0; k < SPECIES; k++) {
                sums[(copy * zones + zone[i]) * SPECIES + k] += counts[k][i];
            }
        }
    }
}

/* Find the densities, the rates and each column of the Jacobian at n ≤ BLOCK chosen sites.
 * `results` has those one after another, each as [species, BLOCK]. */
void linearise_sites(const Sites *s, const Sweep *w, const int32_t *chosen, int n,
                     double *results) {
    enum { DENSITIES, RATES, FIRST_COLUMN };
    double (*out)[SPECIES][BLOCK] = (void *)results;
    static const double zeros[BLOCK];
    double ones[BLOCK];
    double inputs[INPUTS][BLOCK];
    for (int i = 0; i < n; i++) {
        Arguments a;
        gather(s, w, chosen[i], 1, &a);
        for (int k = 0; k < SPECIES; k++) {
            out[DENSITIES][k][i] = a.u[k][0];
        }
        for (int k = 0; k < INPUTS; k++) {
            inputs[k][i] = a.p[k][0];
        }
        ones[i] = 1;
    }

    const double *u[SPECIES];
    const double *p[INPUTS];
    for (int k = 0; k < SPECIES; k++) {
        u[k] = out[DENSITIES][k];
    }
    for (int k = 0; k < INPUTS; k++) {
        p[k] = inputs[k];
    }
    rates(n, u, p, u, out[RATES], 0, w->density_floor, 0);

    for (int column = 0; column < SPECIES; column++) {
        const double *unit[SPECIES];
        for (int k = 0; k < SPECIES; k++) {
            unit[k] = k == column ? ones : zeros;
        }
        product(n, u, p, unit, out[FIRST_COLUMN + column], 0, w->density_floor, 0);
    }
}

/* These were set by hand. They are judged by tests/simulation/test_small_densities.py, and by the
 * rebounds among random scenarios 0 to 999. */
#define SLOWEST_GROWTH 1e-3      /* per day: the search for the fastest growth goes up from here, */
#define GROWTH_FACTOR 1.1        /* by this factor at a time, */
#define FASTEST_GROWTH 10        /* to here */
#define SHARE_OF_POPULATION 1e-6 /* of its population's densest stage, under which one is ignored */
#define SHARE_OF_RAREST 1e-3     /* of a site's rarest thin species, under which one is ignored */

/* Return the fastest growth or decline, per day, at the sites where some density is thin: above 0
 * and under `thin`. w->x is the state w->tau days earlier.
 *
 * A decline counts only if it was also seen over those days, since movement may make up for it, and
 * not if it is faster than `ignored`. Nor does a stage count that is negligible beside the rest of
 * its `population`, as larvae are where there is no capacity, or a species with nothing thin in
 * its `community`. Both are given by species, as the index of their first member. */
double fastest_change(const Sites *s, const Sweep *w, const double *thin,
                      const int32_t *population, const int32_t *community, double ignored) {
    _Alignas(64) double y[SPECIES][BLOCK];
    const double density_floor = w->density_floor;
    const int has_stepped = w->tau > 0;
    const double twice_per_day = has_stepped ? 2 / w->tau : 0;
    SiteFunction *const find_rates = s->plain && SPECIES <= MOST_PLAIN ? plain_rates : rates;
    double growth = SLOWEST_GROWTH;
    double decline = 0;
    for (int64_t start = 0, n; start < s->sites; start += n) {
        Arguments a;
        n = block_length(s, start);
        gather(s, w, start, n, &a);

        _Alignas(64) double negligible[SPECIES][BLOCK]; /* by population */
        for (int k = 0; k < SPECIES; k++) {
            const double *u = a.u[k];
            double *least = negligible[population[k]];
            const int is_first_member = population[k] == k;
            EACH_SITE {
                const double so_far = is_first_member ? density_floor : least[i];
                least[i] = larger(so_far, SHARE_OF_POPULATION * u[i]);
            }
        }

        /* Here and below, & joins the tests because && would stop the loop being vectorised. */
        _Alignas(64) double rarest_in[SPECIES][BLOCK]; /* by community, as is the next */
        int has_thin[SPECIES] = {0};
        int needs_rates = 0;
        for (int k = 0; k < SPECIES; k++) {
            double *rarest = rarest_in[community[k]];
            if (community[k] == k) {
                EACH_SITE {
                    rarest[i] = INFINITY;
                }
            }
            const double *u = a.u[k];
            const double *least = negligible[population[k]];
            const double most = thin[k];
            if (most == 0) {
                continue;
            }
            int64_t any_is_thin = 0; /* as wide as a double, so a vector holds as many of each */
#pragma omp simd reduction(| : any_is_thin)
            for (int i = 0; i < n; i++) {
                const int64_t is_thin = (u[i] > least[i]) & (u[i] < most);
                rarest[i] = smaller(rarest[i], is_thin ? u[i] : INFINITY);
                any_is_thin |= is_thin;
            }
            has_thin[community[k]] |= any_is_thin;
            needs_rates |= any_is_thin;
        }
        if (!needs_rates) {
            continue;
        }

        find_rates(n, a.u, a.p, a.x, y, 0, density_floor, 0);
        for (int k = 0; k < SPECIES; k++) {
            if (!has_thin[community[k]]) {
                continue;
            }
            const double *rarest = rarest_in[community[k]];
            const double *u = a.u[k];
            const double *earlier = a.x[k];
            const double *of_population = negligible[population[k]];
            double *loss = y[k]; /* per m² a day, or 0 where it does not count */
            int64_t declines_faster = 0;
#pragma omp simd reduction(| : declines_faster)
            for (int i = 0; i < n; i++) {
                const double seen = twice_per_day * (earlier[i] - u[i]);
                const double twice_seen = has_stepped ? seen : INFINITY;
                const double least = larger(SHARE_OF_RAREST * rarest[i], of_population[i]);
                const int64_t counts = (u[i] > least) & (-loss[i] < ignored * u[i]);
                loss[i] = counts ? smaller(-loss[i], twice_seen) : 0;
                declines_faster |= counts & (loss[i] > decline * u[i]);
            }
            /* Few blocks hold a new record, so the others are spared the division. */
            for (int i = 0; declines_faster && i < n; i++) {
                decline = larger(decline, loss[i] > 0 ? loss[i] / u[i] : 0);
            }
        }

        /* A pivot of I − J/growth is negative where something grows faster than that. */
        while (growth < FASTEST_GROWTH) {
            inverse_pivots(n, a.u, a.p, a.x, y, 1 / growth, density_floor, 0);
            int64_t grows_faster = 0;
            for (int k = 0; k < SPECIES; k++) {
                const double *u = a.u[k];
                const double most = thin[k];
                if (most == 0) {
                    continue;
                }
#pragma omp simd reduction(| : grows_faster)
                for (int i = 0; i < n; i++) {
                    grows_faster |= (y[k][i] < 0) & (u[i] > density_floor) & (u[i] < most);
                }
            }
            if (!grows_faster) {
                break;
            }
            growth *= GROWTH_FACTOR;
        }
    }
    return larger(growth, decline);
}

#include "stages.c"
