/* The SIMD vectors of cg.c. cg.py replaces each name that follows a dollar sign.
 *
 * A Row has one value for each lane, and so for each species. A Slice is as many consecutive rows
 * as fill the processor's widest vector. Both are in the precision of the solve.
 */
#include <math.h>
#include <stdint.h>
#ifdef __SSE__
#include <immintrin.h>
#endif

#define LANES $LANES
#define ROW_BYTES (LANES * $REAL_BYTES)
typedef $REAL real;

/* The rows in a slice. */
#if defined __AVX512F__
#define ROWS (64 / ROW_BYTES)
#elif defined __AVX2__
#define ROWS (32 / ROW_BYTES)
#else
#define ROWS 1
#endif
#define WIDTH (ROWS * LANES)

#define VECTOR(type, count) \
    type __attribute__((vector_size((count) * sizeof(type)), aligned(sizeof(type))))
typedef VECTOR(real, LANES) Row;
typedef VECTOR(double, LANES) WideRow; /* a row in double precision */
typedef VECTOR(real, WIDTH) Slice;
typedef __typeof__((Slice){0} < 0) Bits; /* a slice as integers */

typedef union {
    Slice slice;
    Row rows[ROWS];
} SliceOrRows;

/* Adding −0 changes no number, so the compiler drops that addition. It may not drop one of +0. */
#define EMPTY_SUM (-(Slice){0})

#define INLINE static inline __attribute__((always_inline))

/* Return one row of a slice, in double precision. */
INLINE WideRow wide_row(Slice slice, int row) {
    const SliceOrRows both = {slice};
#if defined __AVX__ && $REAL_BYTES == 4 /* where GCC would convert by halves */
    return _mm256_cvtps_pd(both.rows[row]);
#else
    return __builtin_convertvector(both.rows[row], WideRow);
#endif
}

/* Return the slice of the rows that begin at these places of a vector. */
INLINE Slice gathered(const Slice *vector, const int32_t *places) {
#define AT(type, row) (*(const type *)((const real *)vector + places[row]))
#if ROWS == 1
    return AT(Slice, 0);
#elif ROWS == 2 && ROW_BYTES == 16
    return (Slice)_mm256_insertf128_ps(_mm256_castps128_ps256(AT(__m128, 0)), AT(__m128, 1), 1);
#elif ROWS == 2
    return (Slice)_mm512_insertf64x4(_mm512_castpd256_pd512(AT(__m256d, 0)), AT(__m256d, 1), 1);
#else
    __m512 slice = _mm512_broadcast_f32x4(AT(__m128, 0));
    slice = _mm512_mask_broadcast_f32x4(slice, 0x00f0, AT(__m128, 1));
    slice = _mm512_mask_broadcast_f32x4(slice, 0x0f00, AT(__m128, 2));
    return _mm512_mask_broadcast_f32x4(slice, 0xf000, AT(__m128, 3));
#endif
}

/* Return a slice with one number for each row, in all its lanes. It reads 16 bytes at `by_row`. */
INLINE Slice per_row(const real *by_row) {
#if ROWS == 1
    return *by_row - (Slice){0};
#else
/* Which 4-byte word of `by_row` goes to word k of the slice, and the same for eight words. */
#define WORD(k) (k) * 4 / ROW_BYTES * ($REAL_BYTES / 4) + (k) % ($REAL_BYTES / 4)
#define WORDS(k) \
    WORD(k + 7), WORD(k + 6), WORD(k + 5), WORD(k + 4), \
    WORD(k + 3), WORD(k + 2), WORD(k + 1), WORD(k)
#if ROWS * ROW_BYTES == 32
    const __m256 loaded = _mm256_castps128_ps256(_mm_loadu_ps(by_row));
    return (Slice)_mm256_permutevar8x32_ps(loaded, _mm256_set_epi32(WORDS(0)));
#else
    const __m512 loaded = _mm512_castps128_ps512(_mm_loadu_ps((const float *)by_row));
    return (Slice)_mm512_permutexvar_ps(_mm512_set_epi32(WORDS(8), WORDS(0)), loaded);
#endif
#endif
}

/* Return a slice with one number for each lane, in all its rows. */
INLINE Slice per_lane(const double *by_lane) {
    const Row row = __builtin_convertvector(*(const WideRow *)by_lane, Row);
    SliceOrRows both;
    for (int k = 0; k < ROWS; k++) {
        both.rows[k] = row;
    }
    return both.slice;
}

INLINE Slice absolute(Slice x) {
    const Bits sign_bits = (Bits)(-(Slice){0});
    return (Slice)((Bits)x & ~sign_bits);
}

INLINE Slice minimum(Slice a, Slice b) {
    Slice smaller;
#pragma omp simd
    for (int k = 0; k < WIDTH; k++) {
        smaller[k] = a[k] < b[k] ? a[k] : b[k];
    }
    return smaller;
}

/* Return x in the rows where `test`, which is `per_row`, is above 0, and `otherwise` elsewhere. */
INLINE Slice where_positive(Slice test, Slice x, real otherwise) {
#if ROWS == 1
    return test[0] > 0 ? x : otherwise - (Slice){0};
#else
    return (Slice)(((test > 0) & (Bits)x) | (~(test > 0) & (Bits)(otherwise - (Slice){0})));
#endif
}

/* Add a slice's rows to a sum for each lane. */
INLINE void add_rows(double *by_lane, Slice slice) {
    for (int row = 0; row < ROWS; row++) {
        *(WideRow *)by_lane += wide_row(slice, row);
    }
}

/* Far from a release the values are subnormal, which many processors handle slowly. Between these
 * two statements, they count as 0. */
#ifdef __SSE__
enum { FLUSH_TO_ZERO = 0x8000, DENORMALS_ARE_ZERO = 0x0040 };
#define FLUSH_SUBNORMALS \
    const unsigned previous_mode = _mm_getcsr(); \
    _mm_setcsr(previous_mode | FLUSH_TO_ZERO | DENORMALS_ARE_ZERO)
#define RESTORE_SUBNORMALS _mm_setcsr(previous_mode)
#else
#define FLUSH_SUBNORMALS
#define RESTORE_SUBNORMALS
#endif
