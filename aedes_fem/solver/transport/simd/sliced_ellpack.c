/* Laying out a CSR pattern in slices, for the sweeps of cg.c. sliced_ellpack.py has the format.
 *
 * Throughout, this rank has n rows, and a column from n on is a ghost.
 */
#include <stdint.h>

enum { BELOW, ABOVE, OFF_RANK, SECTIONS, DIAGONAL = SECTIONS };

static inline int section_of(int64_t n, int64_t row, int64_t column) {
    if (column >= n) {
        return OFF_RANK;
    }
    if (column == row) {
        return DIAGONAL;
    }
    return column > row ? ABOVE : BELOW;
}

/* Raise `slot_counts`, as [section, slice], to the most entries that a row of the slice has there.
 * Set `chains` to the links in each slice's longest chain of rows that need one another. */
void count_slots(int64_t n, const int32_t *starts, const int32_t *columns, int rows,
                 int32_t *slot_counts, int32_t *chains) {
    const int64_t slices = (n + rows - 1) / rows;
    int32_t chain_of_row[rows];
    for (int64_t row = 0; row < n; row++) {
        const int64_t slice = row / rows;
        const int64_t first_row = slice * rows;
        int32_t chain = 0;
        int32_t entry_counts[SECTIONS + 1] = {0};
        for (int32_t entry = starts[row]; entry < starts[row + 1]; entry++) {
            const int64_t column = columns[entry];
            entry_counts[section_of(n, row, column)]++;
            const int is_earlier_in_slice = first_row <= column && column < row;
            if (is_earlier_in_slice && chain_of_row[column - first_row] >= chain) {
                chain = chain_of_row[column - first_row] + 1;
            }
        }

        chain_of_row[row - first_row] = chain;
        if (chain > chains[slice]) {
            chains[slice] = chain;
        }
        for (int section = 0; section < SECTIONS; section++) {
            if (entry_counts[section] > slot_counts[section * slices + slice]) {
                slot_counts[section * slices + slice] = entry_counts[section];
            }
        }
    }
}

/* Give each entry of each slot its column, and its place in the CSR arrays. In a vector, the ghosts
 * begin at `first_ghost`. */
void fill_slots(int64_t n, const int32_t *starts, const int32_t *columns, int rows,
                int64_t first_ghost, const int32_t *slot_starts, int32_t *slot_columns,
                int32_t *csr_places) {
    const int64_t slices = (n + rows - 1) / rows;
    for (int64_t row = 0; row < n; row++) {
        int64_t next[SECTIONS];
        for (int section = 0; section < SECTIONS; section++) {
            next[section] = (int64_t)slot_starts[section * slices + row / rows] * rows + row % rows;
        }

        for (int32_t entry = starts[row]; entry < starts[row + 1]; entry++) {
            const int32_t column = columns[entry];
            const int section = section_of(n, row, column);
            if (section == DIAGONAL) {
                continue;
            }
            slot_columns[next[section]] = section == OFF_RANK ? column - n + first_ghost : column;
            csr_places[next[section]] = entry;
            next[section] += rows;
        }
    }
}

/* Copy a matrix's CSR values to its slots, which lie a `stride` apart. The padding is 0. */
void fill_values(int64_t slots, int rows, int64_t stride, const int32_t *restrict csr_places,
                 const double *restrict values, int is_single, void *restrict stored) {
    for (int64_t slot = 0; slot < slots; slot++) {
        for (int row = 0; row < rows; row++) {
            /* A branch on the padding could not be predicted. */
            static const double zero = 0;
            const int32_t place = csr_places[slot * rows + row];
            const double *const choices[] = {&zero, values + (place < 0 ? 0 : place)};
            const double value = *choices[place >= 0];
            if (is_single) {
                ((float *)stored)[slot * stride + row] = value;
            } else {
                ((double *)stored)[slot * stride + row] = value;
            }
        }
    }
}
