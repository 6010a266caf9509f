/* Site functions on tiles. A tile is a run of vertices with all their sites, so that the mean over
 * each vertex's sites is taken while their results are in the cache. */
#include "site_functions.c"

enum { LANES = 8 }; /* the doubles in the widest SIMD vector */

/* A tile has two parts, each a run of sites: the vertices' first sites, and their further ones. */
enum { FIRST_SITES, FURTHER_SITES, PARTS };
typedef struct {
    int64_t first;   /* vertex */
    int64_t further; /* the first of the further sites */
    int vertices;
    int further_sites;
} Tile;
typedef double Results[PARTS][SPECIES][BLOCK];

/* Return the tile that begins at a vertex. Past the last vertex, it has none. */
static inline Tile tile_from(const Sites *s, int64_t first) {
    const int32_t *further = s->further + first;
    int n = s->vertices - first < BLOCK ? s->vertices - first : BLOCK;
    while (further[n] - further[0] > BLOCK) {
        n /= 2;
    }
    return (Tile){first, further[0], n, further[n] - further[0]};
}

#define EACH_TILE \
    for (Tile tile = tile_from(s, 0); \
         tile.vertices; \
         tile = tile_from(s, tile.first + tile.vertices))

/* Each run of the tile's values in a state: the n values of species k in one `part`, which begin at
 * a `site`, and at a `place` in the state. A mobile species has values only in the first part. */
#define EACH_RUN \
    for (int k = 0; k < SPECIES; k++) \
        for (int64_t part = FIRST_SITES, site = tile.first, n = tile.vertices, place; \
             place = offset(s, k) + site, part < (k < MOBILE ? 1 : PARTS); \
             part++, site = tile.further, n = tile.further_sites)

#define EACH_SITE _Pragma("omp simd") for (int i = 0; i < n; i++)

/* Evaluate a site function on a tile. A mobile species takes the mean of each vertex. */
static void evaluate(const Sites *s, const Sweep *w, SiteFunction *f, Tile tile, Results y) {
    Arguments a;
    if (s->plain && SPECIES <= MOST_PLAIN) {
        if (f == rates) {
            f = plain_rates;
        } else if (f == solve) {
            f = plain_solve;
        }
    }

    for (int64_t part = FIRST_SITES, site = tile.first, n = tile.vertices;
         part < PARTS && n;
         part++, site = tile.further, n = tile.further_sites) {
        if (part == FURTHER_SITES && site + n + LANES <= s->sites) {
            n += -n & (LANES - 1); /* round up, since whole vectors are quicker */
        }
        gather(s, w, site, n, &a);
        f(n, a.u, a.p, a.x, y[part], w->tau, w->density_floor, w->gamma_reduction);

        const double *share = streamed(s->share + site, n);
        for (int k = 0; k < MOBILE; k++) {
            /* Pivots are not densities, so a site weighs by its mosquitoes and not by its area. */
            if (s->kerb[k] && (f == pivots || f == inverse_pivots)) {
                EACH_SITE {
                    y[part][k][i] *= s->kerb[k][site + i];
                }
            }
            EACH_SITE {
                y[part][k][i] *= share[i];
            }
        }
    }

    const int32_t *vertex = s->vertex + tile.further;
    for (int k = 0; k < MOBILE; k++) {
        for (int i = 0; i < tile.further_sites; i++) {
            y[FIRST_SITES][k][vertex[i] - tile.first] += y[FURTHER_SITES][k][i];
        }
    }
}

/* Evaluate `solve` on a tile. A vertex then has the mean of its sites' inverse pivots. Where
 * `crowded`, turn that into the inverse of their mean pivot. The two differ much only where one
 * side of a kerb is deadly, which the first would leave unstable. */
static void solve_tile(const Sites *s, const Sweep *w, Tile tile, Results y) {
    evaluate(s, w, solve, tile, y);
    if (!s->crowded || !tile.further_sites) {
        return;
    }

    Results mean_pivot;
    Results mean_inverse;
    evaluate(s, w, pivots, tile, mean_pivot);
    evaluate(s, w, inverse_pivots, tile, mean_inverse);
    const int n = tile.vertices;
    for (int k = 0; k < MOBILE; k++) {
        EACH_SITE {
            const double divisor = mean_pivot[FIRST_SITES][k][i] * mean_inverse[FIRST_SITES][k][i];
            y[FIRST_SITES][k][i] /= larger(divisor, 1);
        }
    }
}
