/* How the site functions find their arguments. site_library.py replaces each $NAME.
 *
 * A state holds the mobile species, one value per vertex, and then the immobile ones, one value
 * per site. Sites are taken in blocks that stay in the first-level cache, so that each array
 * passes through memory once and the inner loops are plain enough to vectorise.
 *
 * Throughout, i is the index of a site in its block, and k is that of a species or of an input.
 */
#include <math.h>
#include <stdint.h>

enum {
    SPECIES = $SPECIES,
    MOBILE = $MOBILE, /* the mobile species, which come first */
    INPUTS = $INPUTS, /* the parameters, then a source and then a death rate for each species */
    BLOCK = $BLOCK,
    PREFETCH_DISTANCE = 256, /* in values */
    CACHE_LINE = 8,
};

$DECLARATIONS

#include "arithmetic.c"

/* The values of one species or input in a block. */
typedef const double *restrict Row;

/* How the generated code reads input k. */
#define INPUT(k) p[k][i]

/* Return where a species begins in a state. */
static inline int64_t offset(const Sites *s, int species) {
    return species < MOBILE ? species * s->vertices
                            : MOBILE * s->vertices + (species - MOBILE) * s->sites;
}

/* Return a block of an array, after asking for a later block to be fetched. There are more arrays
 * than a processor follows by itself. */
static inline const double *streamed(const double *block, int n) {
    for (int i = 0; i < n; i += CACHE_LINE) {
        __builtin_prefetch(block + PREFETCH_DISTANCE + i, 0, 2);
    }
    return block;
}

/* What a site function reads in one block. */
typedef struct {
    const double *u[SPECIES];
    const double *x[SPECIES];
    const double *p[INPUTS];
    _Alignas(64) double copies[2][SPECIES][BLOCK]; /* of u and x, where they are worked out */
} Arguments;

/* Return the length of the block from `start`. No block mixes first sites and further ones. */
static inline int block_length(const Sites *s, int64_t start) {
    const int64_t left = (start < s->vertices ? s->vertices : s->sites) - start;
    return left < BLOCK ? left : BLOCK;
}

/* Point `rows` at each species' densities in a block of sites. The mobile species are read from one
 * state and the immobile from another. Densities that are not a run of a state go in `copies`. */
static inline void find_rows(const Sites *s, const double *mobile, const double *immobile,
                             int64_t start, int n, const double **rows,
                             double (*restrict copies)[BLOCK]) {
    const int64_t vertices = s->vertices;
    const int32_t *vertex = s->vertex + start;
    for (int k = MOBILE; k < SPECIES; k++) {
        rows[k] = streamed(immobile + offset(s, k) + start, n);
    }
    for (int k = 0; k < MOBILE; k++) {
        rows[k] = start < vertices ? streamed(mobile + k * vertices + start, n) : copies[k];
    }

    if (start >= vertices) {
        for (int k = 0; k < MOBILE; k++) {
            for (int i = 0; i < n; i++) {
                copies[k][i] = mobile[k * vertices + vertex[i]];
            }
        }
    }

    for (int k = 0; k < MOBILE; k++) {
        if (s->kerb[k]) {
            const double *kerb = streamed(s->kerb[k] + start, n);
            const double *vertex_mean = rows[k];
#pragma omp simd
            for (int i = 0; i < n; i++) {
                copies[k][i] = kerb[i] * vertex_mean[i];
            }
            rows[k] = copies[k];
        }
    }
}

/* Find the arguments of a block of n sites, which are all first sites or all further ones. */
static inline void gather(const Sites *s, const Sweep *w, int64_t start, int n, Arguments *a) {
    for (int k = 0; k < INPUTS; k++) {
        a->p[k] = s->varies[k] ? streamed(s->inputs[k] + start, n) : s->inputs[k];
    }
    find_rows(s, w->state, w->state, start, n, a->u, a->copies[0]);
    if (w->x == w->state && w->x_mobile == w->state) {
        __builtin_memcpy(a->x, a->u, sizeof a->x);
    } else {
        find_rows(s, w->x_mobile, w->x, start, n, a->x, a->copies[1]);
    }
}
