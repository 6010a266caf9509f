/* The order and the storage of a matrix's rows for the sweeps of lanes.c. See wavefronts.py. */
#include <stdint.h>

enum { GROUP = $GROUP, BLOCK = 8192 };

/* 0, 1 or 2 for an entry below the diagonal, above it, or on another rank. The diagonal has 3. */
static inline int part_of(int64_t n, int64_t row, int64_t column) {
    return column >= n ? 2 : column == row ? 3 : column > row;
}

/* Count the groups in each part of each row, and give the rows keys to be sorted by. */
void rank_rows(int64_t n, const int32_t *starts, const int32_t *columns, int32_t *groups, int64_t *keys) {
    int64_t level[BLOCK];
    for (int64_t i = 0; i < n; i++) {
        const int64_t first = i - i % BLOCK;
        int64_t own = 0, counts[4] = {0};
        for (int32_t e = starts[i]; e < starts[i + 1]; e++) {
            const int64_t j = columns[e];
            counts[part_of(n, i, j)]++;
            if (first <= j && j < i && level[j - first] >= own) own = level[j - first] + 1;
        }
        level[i - first] = own;
        for (int part = 0; part < 3; part++) groups[part * n + i] = (counts[part] + GROUP - 1) / GROUP;
        keys[i] = 4 * (first + own) + 2 * (groups[i] > 1) + (groups[n + i] > 1);
    }
}

/* Give each slot its column and the entry that fills it. Padding repeats a column, with entry −1. */
void fill_slots(int64_t n, const int32_t *starts, const int32_t *columns, const int32_t *order,
                const int32_t *places, const int32_t *slots, int32_t *slot_columns, int32_t *entries) {
    for (int64_t i = 0; i < n; i++) {
        int32_t next[3] = {slots[i], slots[n + i], slots[2 * n + i]};
        for (int32_t e = starts[order[i]]; e < starts[order[i] + 1]; e++) {
            const int part = part_of(n, order[i], columns[e]);
            if (part == 3) continue;
            slot_columns[next[part]] = part == 2 ? columns[e] : places[columns[e]];
            entries[next[part]++] = e;
        }
        for (int part = 0; part < 3; part++)
            for (int32_t k = next[part]; k < slots[part * n + i + 1]; k++)
                slot_columns[k] = slot_columns[k - 1], entries[k] = -1;
    }
}
