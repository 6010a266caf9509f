/* Solves with L D Lᵀ for two right sides at once. Their time goes to reading L, which is shared. */
#include <stdint.h>

typedef double Pair __attribute__((vector_size(16), aligned(8)));

$DECLARATIONS

enum { AHEAD = 512, CACHE_LINE = 8 }; /* in entries */

/* Ask for a run of L to be fetched, since the rest of a step has pushed it out of the cache. */
static inline void fetch(const Factor *f, int64_t first, int64_t end) {
    for (int64_t k = first; k < end; k += CACHE_LINE) {
        __builtin_prefetch(f->entries + k);
        __builtin_prefetch(f->rows + k);
    }
}

/* Find the solutions for two right sides. */
void solve_pair(const Factor *f, double *const *right_sides, double *const *solutions) {
    const int32_t *starts = f->starts;
    const int32_t *rows = f->rows;
    const double *entries = f->entries;
    Pair *x = (Pair *)f->scratch;

    for (int64_t vertex = 0; vertex < f->size; vertex++) {
        x[f->places[vertex]] = (Pair){right_sides[0][vertex], right_sides[1][vertex]};
    }

    for (int64_t column = 0; column < f->size; column++) {
        const Pair known = x[column];
        const int32_t end = starts[column + 1];
        fetch(f, starts[column] + AHEAD, end + AHEAD);
#pragma GCC unroll 4
        for (int32_t k = starts[column]; k < end; k++) {
            x[rows[k]] -= entries[k] * known;
        }
    }

    for (int64_t column = f->size - 1; column >= 0; column--) {
        fetch(f, starts[column] - AHEAD, starts[column + 1] - AHEAD);
        /* Two sums, so that an addition need not wait for the one before. */
        Pair sum = x[column] * f->inverse_pivots[column];
        Pair other_sum = {0};
        int32_t k = starts[column + 1] - 1;
        for (; k > starts[column]; k -= 2) {
            sum -= entries[k] * x[rows[k]];
            other_sum -= entries[k - 1] * x[rows[k - 1]];
        }
        if (k == starts[column]) {
            sum -= entries[k] * x[rows[k]];
        }
        x[column] = sum + other_sum;
    }

    for (int64_t vertex = 0; vertex < f->size; vertex++) {
        solutions[0][vertex] = x[f->places[vertex]][0];
        solutions[1][vertex] = x[f->places[vertex]][1];
    }
}

/* Find the diagonal of the inverse, in the order of elimination, by Takahashi's recurrence.

   That needs the inverse's entries `below` the diagonal only where L has entries. They must start
   at 0, and the `positions` at -1. */
void invert_diagonal(const Factor *f, double *diagonal, double *below, int32_t *positions) {
    for (int64_t column = f->size - 1; column >= 0; column--) {
        const int32_t first = f->starts[column];
        const int32_t end = f->starts[column + 1];
        for (int32_t k = first; k < end; k++) {
            positions[f->rows[k]] = k;
        }
        for (int32_t k = first; k < end; k++) {
            const int32_t row = f->rows[k];
            below[k] -= diagonal[row] * f->entries[k];
            for (int32_t later = f->starts[row]; later < f->starts[row + 1]; later++) {
                const int32_t other = positions[f->rows[later]];
                if (other >= 0) {
                    below[other] -= below[later] * f->entries[k];
                    below[k] -= below[later] * f->entries[other];
                }
            }
        }
        diagonal[column] = f->inverse_pivots[column];
        for (int32_t k = first; k < end; k++) {
            diagonal[column] -= f->entries[k] * below[k];
            positions[f->rows[k]] = -1;
        }
    }
}
