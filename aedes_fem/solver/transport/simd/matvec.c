/* The transport matrix K of several species, each in a SIMD lane, and products with it.
 *
 * K is never stored. Each entry is made when it is needed, from the fixed parts and each lane's
 * weights. That reads less memory than an entry for each lane would, and new weights cost nothing.
 * sliced_ellpack.py says how the parts are stored, and affine_parts.py what they are.
 *
 * Throughout, i is the index of a slice, except in EACH_VERTEX, and k is that of a lane.
 */
#include "vectors.c"

enum {
    SPECIES = $SPECIES,
    COUPLINGS = $COUPLINGS, /* the symmetric parts, which come first */
    DRIFTS = $DRIFTS,       /* the antisymmetric parts */
    PARTS = COUPLINGS + DRIFTS,
    CANCELS = $CANCELS,     /* whether to cancel the edges that are not Delaunay */
    UPWINDS = $UPWINDS,
    FEWEST_SLOTS = $FEWEST_SLOTS,
    CHUNK = 256,            /* rows that stay in the first-level cache, and that a float can sum */
};

$DECLARATIONS

int rows_in_a_slice(void) {
    return ROWS;
}

#define UNROLLED _Pragma("GCC unroll 64")
#define EACH_VERTEX(count) _Pragma("omp simd") for (int64_t i = 0; i < (count); i++)
#define EACH_SPECIES UNROLLED for (int k = 0; k < SPECIES; k++)
#define EACH_LANE UNROLLED for (int k = 0; k < LANES; k++)
#define EACH_ROW UNROLLED for (int row = 0; row < ROWS; row++)

/* Each run of `count` rows from the `first`, among the n of this rank. */
#define EACH_CHUNK \
    for (int64_t first = 0, count; \
         count = n - first < CHUNK ? n - first : CHUNK, first < n; \
         first += CHUNK)
#define EACH_SLICE_OF_CHUNK for (int64_t i = first / ROWS; i * ROWS < first + count; i++)

typedef struct {
    const real *parts;
    Slice zero; /* GCC makes slower code of a minimum with a 0 that it can see */
    Slice weights[PARTS];
} Matrix;

/* Declare K and its pattern as local variables, which the compiler can keep in registers. */
#define UNPACK_MATRIX(w) \
    const int64_t n = (w)->size; \
    const int64_t slices = (w)->slices; \
    const int32_t *columns = (w)->columns; \
    const int32_t *starts_below = (w)->starts; \
    const int32_t *starts_above = starts_below + slices; \
    const int32_t *starts_off_rank = starts_above + slices; \
    const real *mass = (w)->mass; \
    const real *robin = (w)->robin; \
    const int transposed = (w)->transposed; \
    Matrix K = {(w)->parts, (real)(w)->zero + (Slice){0}}; \
    UNROLLED for (int part = 0; part < PARTS; part++) { \
        K.weights[part] = per_lane((w)->part_weights + part * LANES); \
    }

/* The entries of K in one slot. Their mirror images across the diagonal are coupling − drift. */
typedef struct {
    Slice coupling;
    Slice drift;
    Slice value; /* coupling + drift */
} Entry;

/* Return the entries of a slot, stabilised as `Assembler` stabilises a whole matrix. */
INLINE Entry entry_of(const Matrix *K, int64_t slot) {
    const real *parts = K->parts + slot * PARTS * ROWS;
    const Slice zero = K->zero;

    Slice coupling = K->weights[0] * per_row(parts);
    UNROLLED for (int part = 1; part < COUPLINGS; part++) {
        coupling += K->weights[part] * per_row(parts + part * ROWS);
    }
    if (CANCELS && !UPWINDS) {
        coupling = minimum(coupling, zero);
    }
    if (!DRIFTS) {
        return (Entry){coupling, {0}, coupling};
    }

    Slice drift = K->weights[PARTS - 1] * per_row(parts + (PARTS - 1) * ROWS);
    UNROLLED for (int part = COUPLINGS; part < PARTS - 1; part++) {
        drift += K->weights[part] * per_row(parts + part * ROWS);
    }
    if (UPWINDS && CANCELS) {
        coupling = minimum(coupling, -absolute(drift));
    } else if (UPWINDS) {
        coupling = minimum(coupling, -minimum(-coupling, zero) - absolute(drift));
    }
    return (Entry){coupling, drift, coupling + drift};
}

/* Run some statements for each `slot` of slice i in one section, with its entries in `entry`.
 * Every slice has the `fewest` slots, so the loop over those is unrolled. */
#define EACH_SLOT(starts, fewest, ...) \
    do { \
        int64_t slot = (starts)[i]; \
        UNROLLED for (int done = 0; done < (fewest); done++, slot++) { \
            const Entry entry = entry_of(&K, slot); \
            __VA_ARGS__; \
        } \
        for (; slot < (starts)[i + 1]; slot++) { \
            const Entry entry = entry_of(&K, slot); \
            __VA_ARGS__; \
        } \
    } while (0)
#define BELOW(...) EACH_SLOT(starts_below, FEWEST_SLOTS, __VA_ARGS__)
#define ABOVE(...) EACH_SLOT(starts_above, FEWEST_SLOTS, __VA_ARGS__)
#define OFF_RANK(...) EACH_SLOT(starts_off_rank, 0, __VA_ARGS__)

/* A vector's values at the columns of the present slot. */
#define AT_COLUMNS(vector) gathered(vector, columns + slot * ROWS)

/* The sum of a term over the slots of one SECTION, which is BELOW, ABOVE or OFF_RANK. */
#define SUM(SECTION, term) \
    ({ \
        Slice sum = EMPTY_SUM; \
        SECTION(sum += term); \
        sum; \
    })

/* Slice i of the product of one section of K with a vector. */
#define PRODUCT(SECTION, vector) SUM(SECTION, entry.value * AT_COLUMNS(vector))

/* Lay the species' densities side by side, as [row, lane]. Spare lanes repeat the species. */
void interleave(const Workspace *w, double *const *densities, double *restrict interleaved) {
    const double *from[LANES];
    EACH_LANE {
        from[k] = densities[k % SPECIES];
    }
    EACH_VERTEX(w->size) {
        EACH_LANE {
            interleaved[i * LANES + k] = from[k][i];
        }
    }
}

/* In `multiply`: add to each row's flux what passes along the edge of the present slot. */
#define ADD_FLUXES \
    const Slice leaving = DRIFTS && !transposed ? entry.coupling - entry.drift : entry.value; \
    EACH_ROW { \
        const WideRow there = *(const WideRow *)(u + columns[slot * ROWS + row]); \
        const WideRow value = wide_row(entry.value, row); \
        if (DRIFTS) { \
            flux[row] += value * there - wide_row(leaving, row) * here[row]; \
        } else { \
            flux[row] += value * (there - here[row]); \
        } \
    }

/* Set out = K u, where u is interleaved and has its ghosts. As a sum of fluxes in double precision,
 * it conserves exactly even where the entries are in single. */
void multiply(const Workspace *w, const double *u, double *const *out) {
    UNPACK_MATRIX(w);
    double products[CHUNK * LANES];
    double *to[SPECIES];
    EACH_SPECIES {
        to[k] = out[k];
    }

    EACH_CHUNK {
        EACH_SLICE_OF_CHUNK {
            const WideRow *here = (const WideRow *)u + i * ROWS;
            WideRow flux[ROWS];
            EACH_ROW {
                flux[row] = (robin ? (double)robin[i * ROWS + row] : 0) * here[row];
            }
            BELOW(ADD_FLUXES);
            ABOVE(ADD_FLUXES);
            OFF_RANK(ADD_FLUXES);
            EACH_ROW {
                ((WideRow *)products)[i * ROWS + row - first] = flux[row];
            }
        }
        EACH_VERTEX(count) {
            EACH_SPECIES {
                to[k][first + i] = products[i * LANES + k];
            }
        }
    }
}

/* In `stiffness`: add to K's diagonal what leaves along the edge of the present slot. */
#define ADD_LEAVING diagonal -= transposed ? entry.value : entry.coupling - entry.drift

/* Measure K's diagonal, outside the Dirichlet vertices. `result` is [2, lane], and 0 on entry.
 * It takes the diagonal's sum without the Robin part, and its highest ratio to the mass. */
void stiffness(const Workspace *w, double *result) {
    UNPACK_MATRIX(w);
    Slice minus_highest = {0};
    EACH_CHUNK {
        Slice total = {0};
        EACH_SLICE_OF_CHUNK {
            const Slice masses = per_row(mass + i * ROWS);
            Slice diagonal = {0};
            BELOW(ADD_LEAVING);
            ABOVE(ADD_LEAVING);
            OFF_RANK(ADD_LEAVING);
            total += where_positive(masses, diagonal, 0);
            if (robin) {
                diagonal += per_row(robin + i * ROWS);
            }
            minus_highest = minimum(minus_highest, where_positive(masses, -diagonal / masses, 0));
        }
        add_rows(result, total);
    }

    for (int k = 0; k < WIDTH; k++) {
        result[LANES + k % LANES] = fmax(result[LANES + k % LANES], -minus_highest[k]);
    }
}
