/* How the site functions find their arguments. site_library.py replaces each $NAME.
 *
 * A state holds the mobile species, one value per vertex, and then the immobile ones, one value
 * per site. Sites are taken in blocks that stay in the first-level cache, so that each array
 * passes through memory once and the inner loops are plain enough to vectorise.
 */
#include <math.h>
#include <stdint.h>

enum { SPECIES = $SPECIES, MOBILE = $MOBILE, INPUTS = $INPUTS, BLOCK = $BLOCK, AHEAD = 256 };

$DECLARATIONS

#include "arithmetic.c"

typedef const double *restrict Row;
#define INPUT(k) p[k][i]

static inline int64_t offset(const Sites *s, int species) {
    return species < MOBILE ? species * s->vertices
                            : MOBILE * s->vertices + (species - MOBILE) * s->sites;
}

/* There are more arrays than a processor follows by itself, so ask for each one's later block. */
static inline const double *streamed(const double *block, int n) {
    for (int i = 0; i < n; i += 8) __builtin_prefetch(block + AHEAD + i, 0, 2);
    return block;
}

typedef struct {
    const double *u[SPECIES], *x[SPECIES], *p[INPUTS];
    _Alignas(64) double gathered[2][SPECIES][BLOCK];
} Arguments;

/* Return the length of the block from `start`, which ends at the last vertex at most. */
static inline int block_length(const Sites *s, int64_t start) {
    const int64_t left = (start < s->vertices ? s->vertices : s->sites) - start;
    return left < BLOCK ? left : BLOCK;
}

/* Point `rows` at a state's values in a block of sites. Those that differ from it go in `spare`. */
static inline void find_rows(const Sites *s, const double *mobile, const double *immobile, int64_t start,
                             int n, const double **rows, double (*restrict spare)[BLOCK]) {
    const int64_t vertices = s->vertices;
    const int32_t *vertex = s->vertex + start;
    for (int k = MOBILE; k < SPECIES; k++) rows[k] = streamed(immobile + offset(s, k) + start, n);
    for (int k = 0; k < MOBILE; k++) rows[k] = start < vertices ? streamed(mobile + k * vertices + start, n) : spare[k];
    if (start >= vertices)
        for (int i = 0; i < n; i++)
            for (int k = 0; k < MOBILE; k++) spare[k][i] = mobile[k * vertices + vertex[i]];
    for (int k = 0; k < MOBILE; k++)
        if (s->kerb[k]) {
            const double *kerb = streamed(s->kerb[k] + start, n), *mean = rows[k];
            _Pragma("omp simd") for (int i = 0; i < n; i++) spare[k][i] = kerb[i] * mean[i];
            rows[k] = spare[k];
        }
}

/* Find the arguments of a block of n sites, which are all first sites or all further ones. */
static inline void gather(const Sites *s, const Sweep *w, int64_t start, int n, Arguments *a) {
    for (int k = 0; k < INPUTS; k++) a->p[k] = s->varies[k] ? streamed(s->inputs[k] + start, n) : s->inputs[k];
    find_rows(s, w->state, w->state, start, n, a->u, a->gathered[0]);
    if (w->x == w->state && w->x_mobile == w->state) __builtin_memcpy(a->x, a->u, sizeof a->x);
    else find_rows(s, w->x_mobile, w->x, start, n, a->x, a->gathered[1]);
}
