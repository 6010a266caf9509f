/* The vectors of cg.c. A row has a lane for each species, and a pack is as many rows as fill the
 * processor's widest vector. cg.py replaces each name that follows a dollar sign. */
#include <math.h>
#include <stdint.h>
#ifdef __SSE__
#include <immintrin.h>
#endif

#define LANES $LANES
#define ROW_BYTES (LANES * $REAL_BYTES)
typedef $REAL real;

#if defined __AVX512F__
#define ROWS (64 / ROW_BYTES)
#elif defined __AVX2__
#define ROWS (32 / ROW_BYTES)
#else
#define ROWS 1
#endif
#define WIDTH (ROWS * LANES)

#define VECTOR(type, count) type __attribute__((vector_size((count) * sizeof(type)), aligned(sizeof(type))))
typedef VECTOR(real, LANES) Row;
typedef VECTOR(double, LANES) WideRow;
typedef VECTOR(real, WIDTH) Pack;
typedef __typeof__((Pack){0} < 0) Bits;

#define INLINE static inline __attribute__((always_inline))

/* One row of a pack, in double precision. */
INLINE WideRow wide_row(Pack pack, int row) {
    const union { Pack pack; Row rows[ROWS]; } both = {pack};
#if defined __AVX__ && $REAL_BYTES == 4 /* where GCC would convert by halves */
    return _mm256_cvtps_pd(both.rows[row]);
#else
    return __builtin_convertvector(both.rows[row], WideRow);
#endif
}

/* The pack of the rows that begin at these places of a vector. */
INLINE Pack gathered(const Pack *vector, const int32_t *places) {
#define AT(type, row) (*(const type *)((const real *)vector + places[row]))
#if ROWS == 1
    return AT(Pack, 0);
#elif ROWS == 2 && ROW_BYTES == 16
    return (Pack)_mm256_insertf128_ps(_mm256_castps128_ps256(AT(__m128, 0)), AT(__m128, 1), 1);
#elif ROWS == 2
    return (Pack)_mm512_insertf64x4(_mm512_castpd256_pd512(AT(__m256d, 0)), AT(__m256d, 1), 1);
#else
    __m512 pack = _mm512_mask_broadcast_f32x4(_mm512_broadcast_f32x4(AT(__m128, 0)), 0x00f0, AT(__m128, 1));
    pack = _mm512_mask_broadcast_f32x4(pack, 0x0f00, AT(__m128, 2));
    return _mm512_mask_broadcast_f32x4(pack, 0xf000, AT(__m128, 3));
#endif
}

/* One number for each row, in all its lanes. It reads 16 bytes from there. */
INLINE Pack spread(const real *by_row) {
#if ROWS == 1
    return *by_row - (Pack){0};
#else
#define WORD(k) (k) * 4 / ROW_BYTES * ($REAL_BYTES / 4) + (k) % ($REAL_BYTES / 4)
#define WORDS(k) WORD(k + 7), WORD(k + 6), WORD(k + 5), WORD(k + 4), WORD(k + 3), WORD(k + 2), WORD(k + 1), WORD(k)
#if ROWS * ROW_BYTES == 32
    return (Pack)_mm256_permutevar8x32_ps(_mm256_castps128_ps256(_mm_loadu_ps(by_row)), _mm256_set_epi32(WORDS(0)));
#else
    const __m512 loaded = _mm512_castps128_ps512(_mm_loadu_ps((const float *)by_row));
    return (Pack)_mm512_permutexvar_ps(_mm512_set_epi32(WORDS(8), WORDS(0)), loaded);
#endif
#endif
}

/* One number for each lane, in all the rows. */
INLINE Pack repeated(const double *by_lane) {
    const Row row = __builtin_convertvector(*(const WideRow *)by_lane, Row);
    union { Pack pack; Row rows[ROWS]; } both;
    for (int k = 0; k < ROWS; k++) both.rows[k] = row;
    return both.pack;
}

INLINE Pack sizes(Pack x) { return (Pack)((Bits)x & ~(Bits)(-(Pack){0})); }

INLINE Pack least(Pack a, Pack b) {
    Pack found;
#pragma omp simd
    for (int k = 0; k < WIDTH; k++) found[k] = a[k] < b[k] ? a[k] : b[k];
    return found;
}

/* x in the rows where `test`, which was `spread`, is above 0. The others take one number. */
INLINE Pack where(Pack test, Pack x, real otherwise) {
#if ROWS == 1
    return test[0] > 0 ? x : otherwise - (Pack){0};
#else
    return (Pack)(((test > 0) & (Bits)x) | (~(test > 0) & (Bits)(otherwise - (Pack){0})));
#endif
}

/* Add a pack's rows to a sum for each lane. */
INLINE void add_rows(double *by_lane, Pack pack) {
    for (int row = 0; row < ROWS; row++) *(WideRow *)by_lane += wide_row(pack, row);
}

/* Far from a release the values are subnormal, which many processors handle slowly. */
#ifdef __SSE__
#define FLUSH_SUBNORMALS const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define RESTORE_SUBNORMALS _mm_setcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define RESTORE_SUBNORMALS
#endif
