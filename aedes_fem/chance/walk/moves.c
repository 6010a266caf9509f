/* Moves the individuals of one species, in each of some replicates.

   There are `vertices` + 1 places. The last is the outside, from which nobody returns. */

#include <math.h>
#include <string.h>

#include "../streams.c"

$DECLARATIONS

/* A binomial draw costs about as much as placing this many individuals singly. Set by hand from
   timings, and it bears on speed alone. */
#define SINGLY 7

static int64_t *counts_of(const Walkers *walkers, int replicate) {
    return walkers->counts + replicate * walkers->stride + walkers->offset;
}

/* Follows one individual that jumps from a vertex now, and has `time` left. Returns its place. */
static int32_t follow(const Stream *stream, const JumpRates *jumps, int32_t place, double time) {
    do {
        double mark = draw_uniform(stream) * jumps->leaving[place];
        int32_t entry = jumps->starts[place];
        const int32_t last = jumps->starts[place + 1] - 1;
        while (entry < last && (mark -= jumps->rates[entry]) >= 0) entry++;
        place = jumps->targets[entry];
        if (jumps->leaving[place] == 0) break;
        time += log(1 - draw_uniform(stream)) / jumps->leaving[place];
    } while (time > 0);
    return place;
}

/* Every jump of every individual. `chances` are those of leaving each vertex within the time. */
void walk_by_jumps(const Walkers *walkers, const JumpRates *jumps, const double *chances,
                   double time) {
    int64_t *arrived = walkers->scratch;
    for (int k = 0; k < walkers->chosen_count; k++) {
        const Stream *stream = (const Stream *)walkers->streams + walkers->chosen[k];
        int64_t *counts = counts_of(walkers, walkers->chosen[k]);
        memcpy(arrived, counts, walkers->vertices * sizeof *arrived);
        for (int32_t vertex = 0; vertex < walkers->vertices; vertex++) {
            int64_t n = counts[vertex];
            double range = 1;
            if (n > SINGLY) { /* then only those who leave are followed */
                range = chances[vertex];
                n = draw_binomial(stream, n, range);
            }
            for (; n > 0; n--) {
                const double quantile = range * draw_uniform(stream); /* of the first wait */
                if (quantile >= chances[vertex]) continue;
                const double left = time + log1p(-quantile) / jumps->leaving[vertex];
                arrived[vertex]--;
                arrived[follow(stream, jumps, vertex, left)]++;
            }
        }
        memcpy(counts, arrived, walkers->vertices * sizeof *arrived);
    }
}

/* A draw from a slot, which waits in a queue while the slot is fetched from memory. */
typedef struct {
    const AliasSlot *slot;
    double mark;
} Queued;

enum { QUEUE = 64 };

static void place_queued(const Queued *queue, int count, int64_t *arrived) {
    for (const Queued *draw = queue; draw < queue + count; draw++) {
        arrived[draw->slot->targets[draw->mark >= draw->slot->threshold]]++;
    }
}

/* One draw from each vertex's row of transitions: singly for few, and a multinomial for many. */
void walk_by_table(const Walkers *walkers, const TransitionTable *table) {
    int64_t *arrived = walkers->scratch;
    for (int k = 0; k < walkers->chosen_count; k++) {
        const Stream *stream = (const Stream *)walkers->streams + walkers->chosen[k];
        int64_t *counts = counts_of(walkers, walkers->chosen[k]);
        Queued queue[QUEUE];
        int queued = 0;
        memset(arrived, 0, (walkers->vertices + 1) * sizeof *arrived);
        for (int32_t vertex = 0; vertex < walkers->vertices; vertex++) {
            int64_t n = counts[vertex];
            if (n == 0) continue;
            const int32_t start = table->starts[vertex];
            const int32_t size = table->starts[vertex + 1] - start;
            const AliasSlot *slots = table->slots + start;
            if (n > table->few[vertex]) {
                for (int32_t entry = 0; n > 0 && entry < size; entry++) {
                    const int64_t taken = draw_binomial(stream, n, table->shares[start + entry]);
                    arrived[slots[entry].targets[0]] += taken;
                    n -= taken;
                }
                continue;
            }
            for (; n > 0; n--) {
                const double mark = draw_uniform(stream) * size;
                const int32_t entry = (int32_t)mark;
                __builtin_prefetch(slots + entry);
                queue[queued++] = (Queued){slots + entry, mark - entry};
                if (queued == QUEUE) {
                    place_queued(queue, queued, arrived);
                    queued = 0;
                }
            }
        }
        place_queued(queue, queued, arrived);
        memcpy(counts, arrived, walkers->vertices * sizeof *arrived);
    }
}

/* Adds a Poisson count with the given mean to each vertex. */
void walk_add_poisson(const Walkers *walkers, const double *means) {
    for (int k = 0; k < walkers->chosen_count; k++) {
        const Stream *stream = (const Stream *)walkers->streams + walkers->chosen[k];
        int64_t *counts = counts_of(walkers, walkers->chosen[k]);
        for (int32_t vertex = 0; vertex < walkers->vertices; vertex++) {
            counts[vertex] += draw_poisson(stream, means[vertex]);
        }
    }
}

/* Fills in a row of a table from its chances, which sum to 1. The row is put
   in falling order of their binary exponents, so that a multinomial draw ends early. Its slots are
   those of Walker's alias method, found as by Vose (1991). */
static void tabulate_row(int32_t size, const int32_t *targets, const double *chances,
                         AliasSlot *slots, double *shares, double *scaled, int32_t *stack) {
    enum { CLASSES = 64 };
    int32_t next[CLASSES + 1] = {0};
    for (int32_t entry = 0; entry < size; entry++) {
        const int rank = -ilogb(chances[entry]);
        stack[entry] = rank < 0 ? 0 : rank < CLASSES ? rank : CLASSES - 1;
        next[stack[entry] + 1]++;
    }
    for (int rank = 0; rank < CLASSES; rank++) next[rank + 1] += next[rank];
    for (int32_t entry = 0; entry < size; entry++) {
        const int32_t place = next[stack[entry]]++;
        slots[place] = (AliasSlot){1, {targets[entry], targets[entry]}};
        scaled[place] = chances[entry] * size;
    }

    double rest = 0;
    int32_t small = 0;    /* the stack holds the entries below 1 from its start, */
    int32_t large = size; /* and the others from its end */
    for (int32_t entry = size - 1; entry >= 0; entry--) {
        rest += scaled[entry];
        shares[entry] = scaled[entry] / rest;
        stack[scaled[entry] < 1 ? small++ : --large] = entry;
    }
    while (small > 0 && large < size) {
        const int32_t taker = stack[--small];
        const int32_t giver = stack[large];
        slots[taker].threshold = (float)scaled[taker];
        slots[taker].targets[1] = slots[giver].targets[0];
        scaled[giver] -= 1 - scaled[taker];
        if (scaled[giver] < 1) {
            large++;
            stack[small++] = giver;
        }
    }
}

/* Fills in a table whose `starts` are set. `scaled` and `stack` have room for the longest row. */
void walk_tabulate(const TransitionTable *table, int32_t rows, const int32_t *targets,
                   const double *chances, double *scaled, int32_t *stack) {
    for (int32_t row = 0; row < rows; row++) {
        const int32_t start = table->starts[row];
        const int32_t size = table->starts[row + 1] - start;
        tabulate_row(size, targets + start, chances + start, table->slots + start,
                     table->shares + start, scaled, stack);

        /* A multinomial draw of n ends at about the last entry that n individuals would reach. */
        int32_t few = SINGLY * size;
        for (int round = 0; round < 2; round++) {
            int32_t reached = 1;
            for (int32_t entry = 0; entry < size; entry++) {
                reached += few * chances[start + entry] > 0.1;
            }
            few = SINGLY * reached;
        }
        table->few[row] = few;
    }
}
