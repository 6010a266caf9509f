/* The storage of a matrix's rows for the sweeps of cg.c. See sliced_ellpack.py. */
#include <stdint.h>

enum { PARTS = 3 };

/* 0, 1 or 2 for an entry below the diagonal, above it, or on another rank. The diagonal has 3. */
static inline int part_of(int64_t n, int64_t row, int64_t column) {
    return column >= n ? 2 : column == row ? PARTS : column > row;
}

/* Count the slots in each part of each pack, and the longest chain of its own rows. */
void count_slots(int64_t n, const int32_t *starts, const int32_t *columns, int rows,
                 int32_t *slots, int32_t *chains) {
    const int64_t packs = (n + rows - 1) / rows;
    int32_t chain[rows];
    for (int64_t i = 0; i < n; i++) {
        const int64_t pack = i / rows, first = pack * rows;
        int32_t own = 0, counts[PARTS + 1] = {0};
        for (int32_t e = starts[i]; e < starts[i + 1]; e++) {
            const int64_t j = columns[e];
            counts[part_of(n, i, j)]++;
            if (first <= j && j < i && chain[j - first] >= own) own = chain[j - first] + 1;
        }
        chain[i - first] = own;
        if (own > chains[pack]) chains[pack] = own;
        for (int part = 0; part < PARTS; part++)
            if (counts[part] > slots[part * packs + pack]) slots[part * packs + pack] = counts[part];
    }
}

/* Give the slots their columns, and the entries that fill them. Ghosts begin at `first_ghost`. */
void fill_slots(int64_t n, const int32_t *starts, const int32_t *columns, int rows,
                int64_t first_ghost, const int32_t *slots, int32_t *slot_columns, int32_t *entries) {
    const int64_t packs = (n + rows - 1) / rows;
    for (int64_t i = 0; i < n; i++) {
        int64_t next[PARTS];
        for (int part = 0; part < PARTS; part++)
            next[part] = (int64_t)slots[part * packs + i / rows] * rows + i % rows;
        for (int32_t e = starts[i]; e < starts[i + 1]; e++) {
            const int part = part_of(n, i, columns[e]);
            if (part == PARTS) continue;
            slot_columns[next[part]] = part == 2 ? columns[e] - n + first_ghost : columns[e];
            entries[next[part]] = e;
            next[part] += rows;
        }
    }
}
