/* How the site functions find their arguments. kernel.py replaces each $NAME.
 *
 * A state holds the mobile species, one value per vertex, and then the immobile ones, one value
 * per site. Sites are taken in blocks that stay in the first-level cache, so that each array
 * passes through memory once and the inner loops are plain enough to vectorise.
 */
#include <math.h>
#include <stdint.h>

enum { SPECIES = $SPECIES, MOBILE = $MOBILE, INPUTS = $INPUTS, BLOCK = $BLOCK, AHEAD = 4 * BLOCK };

$DECLARATIONS

$ARITHMETIC

typedef const double *restrict Row;

static inline int64_t offset(const Sites *s, int species) {
    return species < MOBILE ? species * s->vertices
                            : MOBILE * s->vertices + (species - MOBILE) * s->sites;
}

/* There are more arrays than a processor follows by itself, so ask for each one's later block. */
static inline const double *streamed(const double *block) {
    for (int i = 0; i < BLOCK; i += 8) __builtin_prefetch(block + AHEAD + i, 0, 2);
    return block;
}

typedef struct {
    const double *u[SPECIES], *x[SPECIES], *p[INPUTS];
    double gathered[2][SPECIES][BLOCK];
} Arguments;

/* Find the arguments of the block from `start`, which ends at the last vertex at most. */
static inline int gather(const Sites *s, const Sweep *w, int64_t start, Arguments *a) {
    const int first = start < s->vertices;
    const int64_t left = (first ? s->vertices : s->sites) - start;
    const int n = left < BLOCK ? left : BLOCK;
    const double **u = a->u, **x = a->x, **p = a->p;
    double (*gathered)[SPECIES][BLOCK] = a->gathered;
    for (int k = 0; k < INPUTS; k++) p[k] = s->varies[k] ? streamed(s->inputs[k] + start) : s->inputs[k];
    for (int k = 0; k < SPECIES; k++) {
        const double *state = w->state + offset(s, k);
        const double *other = (k < MOBILE ? w->x_mobile : w->x) + offset(s, k);
        if (first || k >= MOBILE) {
            u[k] = streamed(state + start);
            x[k] = other == state ? u[k] : streamed(other + start);
        } else {
            for (int i = 0; i < n; i++) gathered[0][k][i] = state[s->vertex[start + i]];
            x[k] = u[k] = gathered[0][k];
            if (other != state) {
                for (int i = 0; i < n; i++) gathered[1][k][i] = other[s->vertex[start + i]];
                x[k] = gathered[1][k];
            }
        }
        if (k >= MOBILE || !s->kerb[k]) continue;
        const double *kerb = streamed(s->kerb[k] + start);
        const int same = x[k] == u[k];
        for (int i = 0; i < n; i++) gathered[0][k][i] = kerb[i] * u[k][i];
        u[k] = gathered[0][k];
        for (int i = 0; i < n && !same; i++) gathered[1][k][i] = kerb[i] * x[k][i];
        x[k] = gathered[!same][k];
    }
    return n;
}
