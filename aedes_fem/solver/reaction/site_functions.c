/* The model's functions on a block of n sites. codegen.py writes the code for each $NAME.
 *
 * Each reads the densities u, the inputs p and perhaps a vector x, and sets y. J is the Jacobian of
 * the rates at u.
 */
#include "sites.c"

#define PARAMETER_LIST \
    int n, const Row *u, const Row *p, const Row *x, double (*restrict y)[BLOCK], \
    double tau, double density_floor, double gamma_reduction
#define ARGUMENT_LIST n, u, p, x, y, tau, density_floor, gamma_reduction
typedef void SiteFunction(PARAMETER_LIST);

/* Most runs are plain: no input varies by site but the capacities and the sources. A function that
 * knows so works out only once what follows from the other inputs, which is over half of it. */
enum { MOST_PLAIN = 20 }; /* species, beyond which a second function takes too long to compile */
static const char varies_when_plain[INPUTS] = {$VARIES_WHEN_PLAIN};
#undef INPUT
#define INPUT(k) p[k][plain && !varies_when_plain[k] ? 0 : i]

/* Define `name`. The body that follows is inlined in it, and in any PLAIN_FUNCTION of that name. */
#define SITE_FUNCTION(name) \
    static inline __attribute__((always_inline)) \
    void name##_body(PARAMETER_LIST, const int plain); \
    static __attribute__((noinline)) void name(PARAMETER_LIST) { \
        name##_body(ARGUMENT_LIST, 0); \
    } \
    static inline void name##_body(PARAMETER_LIST, const int plain)

#define PLAIN_FUNCTION(name) \
    static void plain_##name(PARAMETER_LIST) { \
        name##_body(ARGUMENT_LIST, 1); \
    }

SITE_FUNCTION(rates) {
$RATES
}

/* J x */
SITE_FUNCTION(product) {
$PRODUCT
}

/* (I − τJ)⁻¹ x */
SITE_FUNCTION(solve) {
$SOLVE
}

/* The new human infections a day, in y[0]. */
SITE_FUNCTION(cases) {
$CASES
}

/* The reciprocals of the pivots of I − τJ. One is negative where growth is faster than 1/τ. */
SITE_FUNCTION(inverse_pivots) {
$INVERSE_PIVOTS
}

SITE_FUNCTION(pivots) {
    inverse_pivots(ARGUMENT_LIST);
    for (int k = 0; k < SPECIES; k++) {
        for (int i = 0; i < n; i++) {
            y[k][i] = 1 / y[k][i];
        }
    }
}

PLAIN_FUNCTION(rates)
PLAIN_FUNCTION(solve)

/* In the order of `Function` in kernel.py. */
static SiteFunction *const functions[] = {rates, product, solve, cases, pivots, inverse_pivots};
