/* The transport matrix K of several species, each in a SIMD lane, and products with it.
 *
 * K is never stored. Each entry is made when it is needed, from the fixed parts and each lane's
 * weights. That reads less memory than an entry for each lane would, and new weights cost nothing.
 * sliced_ellpack.py says how the parts are stored.
 */
#include "vectors.c"

enum { SPECIES = $SPECIES, COUPLINGS = $COUPLINGS, DRIFTS = $DRIFTS, PARTS = COUPLINGS + DRIFTS };
enum { CANCELS = $CANCELS, UPWINDS = $UPWINDS, FEWEST_SLOTS = $FEWEST_SLOTS };
enum { CHUNK = 256 }; /* rows that stay in the first-level cache, and that single precision can sum */

$DECLARATIONS

int rows_in_a_pack(void) { return ROWS; }

#define UNROLLED _Pragma("GCC unroll 64")
#define EACH_VERTEX(count) _Pragma("omp simd") for (int64_t i = 0; i < (count); i++)
#define UP_TO(count) UNROLLED for (int k = 0; k < (count); k++)
#define EACH_SPECIES UP_TO(SPECIES)
#define EACH_LANE UP_TO(LANES)
#define EACH_ROW UNROLLED for (int row = 0; row < ROWS; row++)
#define EACH_CHUNK \
    for (int64_t first = 0, count; count = n - first < CHUNK ? n - first : CHUNK, first < n; first += CHUNK)
#define EACH_PACK_OF_CHUNK for (int64_t i = first / ROWS; i * ROWS < first + count; i++)

typedef struct {
    const real *parts;
    Pack zero, weights[PARTS]; /* GCC makes slower code of a minimum with a 0 that it can see */
} Matrix;

#define UNPACK_MATRIX(w) \
    const int64_t n = (w)->size, packs = (w)->packs; \
    const int32_t *columns = (w)->columns; \
    const int32_t *lower = (w)->starts, *upper = lower + packs, *outside = upper + packs; \
    const real *mass = (w)->mass, *losses = (w)->losses; \
    const int transposed = (w)->transposed; \
    Matrix K = {(w)->parts, (real)(w)->zero + (Pack){0}}; \
    UNROLLED for (int j = 0; j < PARTS; j++) K.weights[j] = repeated((w)->part_weights + j * LANES)

/* An entry of K is coupling + drift, and its mirror image is coupling − drift. */
typedef struct { Pack coupling, drift, value; } Entry;

/* Make the entries of a slot, as Assembler does from the coefficients. */
INLINE Entry entry(const Matrix *K, int64_t slot) {
    const real *given = K->parts + slot * PARTS * ROWS;
    const Pack none = K->zero;
    Pack coupling = K->weights[0] * spread(given);
    UNROLLED for (int j = 1; j < COUPLINGS; j++) coupling += K->weights[j] * spread(given + j * ROWS);
    if (CANCELS && !UPWINDS) coupling = least(coupling, none);
    if (!DRIFTS) return (Entry){coupling, {0}, coupling};
    Pack drift = K->weights[PARTS - 1] * spread(given + (PARTS - 1) * ROWS);
    UNROLLED for (int j = COUPLINGS; j < PARTS - 1; j++) drift += K->weights[j] * spread(given + j * ROWS);
    if (UPWINDS) coupling = least(coupling, CANCELS ? -sizes(drift) : -least(-coupling, none) - sizes(drift));
    return (Entry){coupling, drift, coupling + drift};
}

/* Do something for each slot `e` of pack i in one part of its rows, whose entries are `a`. */
#define EACH_SLOT(part, fewest, ...) do { \
    int64_t e = (part)[i]; \
    UNROLLED for (int sure = 0; sure < (fewest); sure++, e++) { const Entry a = entry(&K, e); __VA_ARGS__; } \
    for (; e < (part)[i + 1]; e++) { const Entry a = entry(&K, e); __VA_ARGS__; } \
    } while (0)
#define BELOW(...) EACH_SLOT(lower, FEWEST_SLOTS, __VA_ARGS__)
#define ABOVE(...) EACH_SLOT(upper, FEWEST_SLOTS, __VA_ARGS__)
#define OUTSIDE(...) EACH_SLOT(outside, 0, __VA_ARGS__)
#define THERE(vector) gathered(vector, columns + e * ROWS)
#define SUM(SIDE, term) ({ Pack sum = -(Pack){0}; SIDE(sum += term); sum; })
#define PRODUCT(SIDE, vector) SUM(SIDE, a.value * THERE(vector))

/* Lay the species' densities side by side. Spare lanes repeat the species. */
void interleave(const Work *w, double *const *densities, double *restrict lanes) {
    const double *from[LANES];
    EACH_LANE from[k] = densities[k % SPECIES];
    EACH_VERTEX(w->size) EACH_LANE lanes[i * LANES + k] = from[k][i];
}

/* out = K u, once u has its ghosts. As a sum of fluxes in double precision, it conserves exactly
 * even where the entries are in single. */
void multiply(const Work *w, const double *u, double *const *out) {
    UNPACK_MATRIX(w);
    double found[CHUNK * LANES], *to[SPECIES];
    EACH_SPECIES to[k] = out[k];
    EACH_CHUNK {
        EACH_PACK_OF_CHUNK {
            const WideRow *here = (const WideRow *)u + i * ROWS;
            WideRow flux[ROWS];
            EACH_ROW flux[row] = (losses ? (double)losses[i * ROWS + row] : 0) * here[row];
#define ADD_FLUXES \
    const Pack back = DRIFTS && !transposed ? a.coupling - a.drift : a.value; \
    EACH_ROW { \
        const WideRow there = *(const WideRow *)(u + columns[e * ROWS + row]), value = wide_row(a.value, row); \
        flux[row] += DRIFTS ? value * there - wide_row(back, row) * here[row] : value * (there - here[row]); \
    }
            BELOW(ADD_FLUXES);
            ABOVE(ADD_FLUXES);
            OUTSIDE(ADD_FLUXES);
            EACH_ROW ((WideRow *)found)[i * ROWS + row - first] = flux[row];
        }
        EACH_VERTEX(count) EACH_SPECIES to[k][first + i] = found[i * LANES + k];
    }
}

/* The sum of K's diagonal without the losses, and its highest ratio to the mass, where none is held. */
void stiffness(const Work *w, double *result) {
    UNPACK_MATRIX(w);
    Pack lowest = {0};
    EACH_CHUNK {
        Pack total = {0};
        EACH_PACK_OF_CHUNK {
            const Pack masses = spread(mass + i * ROWS);
            Pack own = {0};
#define ADD_LEAVING own -= transposed ? a.value : a.coupling - a.drift
            BELOW(ADD_LEAVING);
            ABOVE(ADD_LEAVING);
            OUTSIDE(ADD_LEAVING);
            total += where(masses, own, 0);
            if (losses) own += spread(losses + i * ROWS);
            lowest = least(lowest, where(masses, -own / masses, 0));
        }
        add_rows(result, total);
    }
    for (int k = 0; k < WIDTH; k++) result[LANES + k % LANES] = fmax(result[LANES + k % LANES], -lowest[k]);
}
