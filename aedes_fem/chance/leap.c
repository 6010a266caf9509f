/* Births, passages and deaths of whole individuals over a step. leap_code.py fills in the model.

   A step predicts the mean of each pool over its length, and freezes the rates per head there.
   Individuals are then independent, and are drawn in generations: those present at the start,
   those whom they bear or become within the step, and so on. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "streams.c"
#include "../solver/reaction/arithmetic.c"

#define UNROLLED _Pragma("GCC unroll 32") /* so that the model's tables become constants */
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)

$DECLARATIONS

#include "neighbours.c"

enum {
    SPECIES = $SPECIES,
    MOBILE = $MOBILE,
    PARAMETERS = $PARAMETERS,
    FIELDS = $FIELDS,
    ROUNDS = $ROUNDS,
    FIXED_ROUNDS = $FIXED_ROUNDS, /* the first, whose fields depend on no species */
    POOLS = $POOLS,
    IS_LINEAR = POOLS + FIELDS == 0,
    CHANNELS = $CHANNELS,
    GENERATIONS = 3, /* two would give the second order, with several times the error */
    MOST_TRIES = 20000,
};
enum { DONE, NO_MEMORY, BAD_RATE, TOO_MANY, TOO_FAST }; /* reaction.py has their messages */

/* These two decide when a step is cut, and were chosen by hand. The tests of stiff and fast models
   in tests/chance/test_reaction.py would show them to be too loose. */
static const double MOST_PASSAGES = 0.75; /* per head in a step */
static const double MOST_CORRECTION = 0.02; /* of a species, by the predicted change of the rates */

/* A wave is multiplied by about 1 − g (1 + this (1 − g)) in a stiff step, which is above −1. */
static const double MOST_BLURRED = 4;

static const double MOST_INDIVIDUALS = 1e15; /* in a place, so that a double counts them exactly */
static const double ROUNDING = 1e-9;         /* of a rate, per day */

/* Each table ends in a spare entry, since C has no empty arrays. */
typedef struct {
    int target, tally, is_birth, may_be_negative;
} Channel;
static const Channel CHANNEL[] = {$CHANNEL_TABLE {0}};
static const int FIRST_CHANNEL[] = {$FIRST_CHANNELS}; /* by head, and SPECIES stands for none */
static const double POOL_WEIGHT[][SPECIES] = {$POOL_WEIGHTS {0}};
static const int ROUND[] = {$FIELD_ROUNDS 0};
static const int POOL_HABITAT[] = {$POOL_HABITATS 0};

#define CHANNELS_OF(c, head) for (int c = FIRST_CHANNEL[head]; c < FIRST_CHANNEL[(head) + 1]; c++)

/* The inputs of the generated functions at one site. */
#define AT_SITE const double *p, const double *q, const double *w, double neighbourhood

static inline void model_rates(AT_SITE, const OwnShare *own, double *rates, double *losses,
                               double *crowding) {
    $RATES
}

static inline void model_arguments(AT_SITE, const double *u, double *y) {
    $ARGUMENTS
}

static inline void model_feedback(AT_SITE, const double *n, double *y) {
    $FEEDBACK
}

/* The rates per head at a site, none of them negative. */
typedef struct {
    double channels[CHANNELS + 1];
    double exits[SPECIES];   /* by death or by any passage */
    double copies[SPECIES];  /* births to the species itself, where its deaths are negative */
    double inflows[SPECIES]; /* individuals a day that have no head */
} Rates;

/* One replicate, and the room to work on it. Its arrays of pools and fields are [which][site]. */
typedef struct {
    const LeapInputs *in;
    const Stream *stream;
    int64_t size;
    int status;
    double *counts, *growth, *exits, *predicted; /* by index of the counts */
    double *pools, *pools_ahead, *feedback, *fields, *fields_ahead;
    double *blurred; /* by site: one pool, smoothed once more */
    char *is_active; /* by vertex: whether anything can happen there */
    Rates *rates;    /* by site: those to draw with */
    double gains[SPECIES]; /* a day on the whole map, at the start of a step */
    double fastest;        /* rate of passing on, at the start of a step */
    Queue queue;
} Work;

static inline int64_t index_of(const LeapInputs *in, int species, int64_t site) {
    if (species < MOBILE) return species * in->vertices + in->vertex[site];
    return MOBILE * in->vertices + (species - MOBILE) * in->sites + site;
}

static inline double share_at(const LeapInputs *in, int species, int64_t site) {
    return species < MOBILE ? in->share[species][site] : 1;
}

static inline void counts_at(const LeapInputs *in, const double *counts, int64_t site, double *n) {
    UNROLLED EACH(s, SPECIES) n[s] = counts[index_of(in, s, site)] * share_at(in, s, site);
}

typedef struct {
    double p[PARAMETERS + 1], q[POOLS + 1], w[FIELDS + 1];
} Site;

static inline void load_site(const Work *work, const double *pools, const double *fields,
                             int64_t site, Site *at) {
    const LeapInputs *in = work->in;
    EACH(i, PARAMETERS) at->p[i] = in->parameters[i][in->varies[i] ? site : 0];
    EACH(i, POOLS) at->q[i] = pools[i * in->sites + site];
    EACH(i, FIELDS) at->w[i] = fields[i * in->sites + site];
}

/* Set the rates at a site. */
static inline void find_rates(Work *work, const Site *at, int64_t site, Rates *rates) {
    const LeapInputs *in = work->in;
    OwnShare own[POOLS + 1];
    double losses[SPECIES], crowding[SPECIES];
    EACH(i, POOLS) own[i] = own_share(in, in->habitats + POOL_HABITAT[i], site);
    model_rates(at->p, at->q, at->w, in->neighbourhood, own, rates->channels, losses, crowding);

    int is_bad = 0;
    EACH(c, CHANNELS) {
        const double rate = rates->channels[c];
        is_bad |= !(fabs(rate) < INFINITY) | ((rate < -ROUNDING) & !CHANNEL[c].may_be_negative);
        rates->channels[c] = larger(rate, 0);
    }
    UNROLLED EACH(s, SPECIES) {
        double passages = 0;
        UNROLLED CHANNELS_OF(c, s) {
            if (!CHANNEL[c].is_birth) passages += rates->channels[c];
        }
        const double deaths = losses[s] - passages;
        const double added = crowding[s] + (in->deaths[s] ? in->deaths[s][site] : 0);
        is_bad |= !(fabs(deaths + added) < INFINITY);
        rates->exits[s] = passages + larger(deaths, 0) + added;
        rates->copies[s] = deaths < -ROUNDING ? -deaths : 0;
        rates->inflows[s] = in->sources[s] ? in->sources[s][site] * in->area[site] : 0;
    }
    CHANNELS_OF(c, SPECIES) {
        rates->inflows[CHANNEL[c].target] += rates->channels[c] * in->area[site];
    }
    if (is_bad) work->status = BAD_RATE;
}

/* Start to smooth the pools of some counts, or of their changes. */
static void smooth_pools(Work *work, const double *counts, double *pools) {
    const LeapInputs *in = work->in;
    EACH(site, in->sites) {
        double n[SPECIES];
        counts_at(in, counts, site, n);
        UNROLLED EACH(i, POOLS) {
            double total = 0;
            UNROLLED EACH(s, SPECIES) {
                if (POOL_WEIGHT[i][s] != 0) total += POOL_WEIGHT[i][s] * n[s];
            }
            pools[i * in->sites + site] = total;
        }
    }
    EACH(i, POOLS) smooth(&work->queue, in->habitats + POOL_HABITAT[i], pools + i * in->sites);
}

/* Solve for the model's own smoothed fields of some rounds. Each reads those of earlier ones. */
static void find_fields(Work *work, const double *counts, const double *pools, double *fields,
                        int first_round, int end_round) {
    const LeapInputs *in = work->in;
    Queue queue = work->queue;
    for (int round = first_round; round < end_round; round++) {
        EACH(site, in->sites) {
            Site at;
            double u[SPECIES], arguments[FIELDS + 1];
            load_site(work, pools, fields, site, &at);
            counts_at(in, counts, site, u);
            UNROLLED EACH(s, SPECIES) u[s] *= 1 / in->area[site];
            model_arguments(at.p, at.q, at.w, in->neighbourhood, u, arguments);
            EACH(i, FIELDS) {
                if (ROUND[i] == round) fields[i * in->sites + site] = arguments[i] * in->area[site];
            }
        }
        EACH(i, FIELDS) {
            if (ROUND[i] != round) continue;
            if (queue.smoothing->factor != in->smoothings[i].factor) solve_waiting(&queue);
            queue.smoothing = in->smoothings + i;
            smooth(&queue, NULL, fields + i * in->sites);
        }
        solve_waiting(&queue);
    }
}

/* Add what the rates at a site do to the counts n there in a day: to `gains`, by species. */
static inline void add_gains(const Rates *rates, const double *n, double *gains) {
    UNROLLED EACH(s, SPECIES) {
        gains[s] += rates->inflows[s] + rates->copies[s] * n[s];
        UNROLLED CHANNELS_OF(c, s) gains[CHANNEL[c].target] += rates->channels[c] * n[s];
    }
}

/* Return the highest rate at which anybody passes on, or bears its own kind. If some species are
   marked as `absent`, theirs are left out. */
static inline double fastest_passage(const Rates *rates, const char *absent) {
    double fastest = 0;
    UNROLLED EACH(s, SPECIES) {
        if (absent && absent[s]) continue;
        double rate = rates->copies[s];
        UNROLLED CHANNELS_OF(c, s) {
            if (!CHANNEL[c].is_birth || CHANNEL[c].target == s) rate += rates->channels[c];
        }
        fastest = larger(fastest, rate);
    }
    return fastest;
}

/* Return the fastest passage of those who are at a site, or can arise there. A rate such as the
   bites on each person has no bound where nobody lives. */
static double fastest_present(const Work *work, const Rates *rates, int64_t site) {
    double n[SPECIES + 1];
    char absent[SPECIES];
    counts_at(work->in, work->counts, site, n);
    EACH(s, SPECIES) absent[s] = n[s] == 0 && rates->inflows[s] == 0;
    EACH(generation, GENERATIONS) {
        EACH(s, SPECIES) {
            if (absent[s]) continue;
            CHANNELS_OF(c, s) {
                if (rates->channels[c] > 0) absent[CHANNEL[c].target] = 0;
            }
        }
    }
    return fastest_passage(rates, absent);
}

/* Find the rates at the start, the growth of each count, and how stiffly each pool is held. */
static void look_at_start(Work *work) {
    const LeapInputs *in = work->in;
    smooth_pools(work, work->counts, work->pools);
    solve_waiting(&work->queue);
    find_fields(work, work->counts, work->pools, work->fields, FIXED_ROUNDS, ROUNDS);

    memset(work->growth, 0, work->size * sizeof(double));
    memset(work->exits, 0, work->size * sizeof(double));
    memset(work->feedback, 0, POOLS * in->sites * sizeof(double));
    memset(work->gains, 0, sizeof work->gains);
    work->fastest = 0;
    EACH(site, in->sites) {
        if (!work->is_active[in->vertex[site]]) continue;
        Site at;
        Rates unkept;
        Rates *rates = IS_LINEAR ? work->rates + site : &unkept;
        load_site(work, work->pools, work->fields, site, &at);
        find_rates(work, &at, site, rates);
        double fastest = fastest_passage(rates, NULL);
        if (!IS_LINEAR && fastest > work->fastest) fastest = fastest_present(work, rates, site);
        work->fastest = larger(work->fastest, fastest);
        if (IS_LINEAR) continue;

        double n[SPECIES + 1], gains[SPECIES] = {0}, slopes[POOLS + 1];
        counts_at(in, work->counts, site, n);
        n[SPECIES] = in->area[site];
        add_gains(rates, n, gains);
        UNROLLED EACH(s, SPECIES) {
            work->gains[s] += gains[s];
            work->growth[index_of(in, s, site)] += gains[s] - rates->exits[s] * n[s];
            work->exits[index_of(in, s, site)] += rates->exits[s] * share_at(in, s, site);
        }
        model_feedback(at.p, at.q, at.w, in->neighbourhood, n, slopes);
        EACH(i, POOLS) {
            const double ratio = in->habitats[POOL_HABITAT[i]].ratio[site];
            work->feedback[i * in->sites + site] = larger(slopes[i], 0) * (ratio > 0 ? ratio : 1);
        }
    }
    EACH(i, POOLS) {
        smooth(&work->queue, in->habitats + POOL_HABITAT[i], work->feedback + i * in->sites);
    }
}

/* The mean of 1 − exp(−zt) for t from 0 to 1, over z/2: right at both ends, and close between. */
static inline double damping(double z) {
    return (3 + z) / (3 + z * (2 + z / 2));
}

/* Return the rate at which a pool's own density brings it back to rest, at a site. */
static inline double stiffness_at(const Work *work, int pool, int64_t site) {
    const double ratio = work->in->habitats[POOL_HABITAT[pool]].ratio[site];
    return work->feedback[pool * work->in->sites + site] / (ratio > 0 ? ratio : 1);
}

/* Let a stiffly held pool's predicted change follow its detail too.

   Smoothing the growth leaves a wave of the pool only a share g of its pull back to rest. With z
   for the stiffness times the step, the rates would then overshoot by z g (1 − g), and waves about
   as long as the reach would grow. So beyond MOST_BLURRED, the lost part of the pull is put back. */
static void restore_detail(Work *work, int pool, double step) {
    const LeapInputs *in = work->in;
    const double *densities = work->pools + pool * in->sites;
    int is_stiff = 0;
    EACH(site, in->sites) is_stiff |= step * stiffness_at(work, pool, site) > MOST_BLURRED;
    if (!is_stiff) return;

    EACH(site, in->sites) work->blurred[site] = densities[site] * in->area[site];
    smooth(&work->queue, in->habitats + POOL_HABITAT[pool], work->blurred);
    solve_waiting(&work->queue);
    EACH(site, in->sites) {
        const double excess = larger(step * stiffness_at(work, pool, site) - MOST_BLURRED, 0);
        const double detail = densities[site] - work->blurred[site];
        work->pools_ahead[pool * in->sites + site] -= excess / 2 * detail;
    }
}

/* Predict the mean of the pools and the fields over a step. */
static void predict(Work *work, double step) {
    const LeapInputs *in = work->in;
    EACH(i, work->size) {
        const double growth = in->is_held[i] ? 0 : work->growth[i];
        work->predicted[i] = step / 2 * damping(step * work->exits[i]) * growth;
    }
    smooth_pools(work, work->predicted, work->pools_ahead);
    solve_waiting(&work->queue);
    EACH(i, POOLS) {
        restore_detail(work, i, step);
        EACH(site, in->sites) {
            const int64_t k = i * in->sites + site;
            const double stiffness = stiffness_at(work, i, site);
            const double change = damping(step * stiffness) * work->pools_ahead[k];
            work->pools_ahead[k] = larger(work->pools[k] + change, 0);
        }
    }
    if (FIELDS) {
        EACH(i, work->size) work->predicted[i] = larger(work->counts[i] + work->predicted[i], 0);
        double *fields = work->fields_ahead;
        find_fields(work, work->predicted, work->pools_ahead, fields, FIXED_ROUNDS, ROUNDS);
    }
}

/* Near exp(−z), and quicker. */
static inline double roughly_staying(double z) {
    return 1 / (1 + z * (1 + z / 2));
}

/* Set the rates at the prediction, and return whether it corrects no species' total by much. */
static int look_ahead(Work *work, double step) {
    const LeapInputs *in = work->in;
    double gains[SPECIES] = {0};
    double *exits = work->predicted; /* which has served */
    memset(exits, 0, work->size * sizeof(double));
    EACH(site, in->sites) {
        if (!work->is_active[in->vertex[site]]) continue;
        Site at;
        Rates *rates = work->rates + site;
        double n[SPECIES];
        load_site(work, work->pools_ahead, work->fields_ahead, site, &at);
        find_rates(work, &at, site, rates);
        counts_at(in, work->counts, site, n);
        add_gains(rates, n, gains);
        UNROLLED EACH(s, SPECIES) {
            exits[index_of(in, s, site)] += rates->exits[s] * share_at(in, s, site);
        }
    }
    EACH(s, SPECIES) {
        const int64_t first = index_of(in, s, 0);
        const int64_t end = first + (s < MOBILE ? in->vertices : in->sites);
        double corrected = step * gains[s];
        double plain = step * work->gains[s];
#pragma omp simd reduction(+ : corrected, plain)
        for (int64_t i = first; i < end; i++) {
            corrected += work->counts[i] * roughly_staying(step * exits[i]);
            plain += work->counts[i] * roughly_staying(step * work->exits[i]);
        }
        if (fabs(corrected - plain) > MOST_CORRECTION * (corrected + 1)) return 0;
    }
    return 1;
}

#include "generations.c"

/* Mark the vertices at which anything can happen, and return whether there are any. */
static int find_active(Work *work) {
    const LeapInputs *in = work->in;
    int any = 0;
    memset(work->is_active, 0, in->vertices);
    EACH(site, in->sites) {
        int is_active = FIRST_CHANNEL[SPECIES] < CHANNELS;
        UNROLLED EACH(s, SPECIES) {
            is_active |= work->counts[index_of(in, s, site)] > 0;
            is_active |= in->sources[s] && in->sources[s][site] > 0;
        }
        work->is_active[in->vertex[site]] |= is_active;
        any |= is_active;
    }
    return any;
}

/* Advance one replicate. Each step is chosen before its draws, which would otherwise be biased. */
static void advance(Work *work, double length) {
    double left = length;
    double step = length;
    int tries = 0;
    while (left > 0 && find_active(work)) {
        look_at_start(work);
        const double needed = ceil(left * work->fastest / MOST_PASSAGES);
        if (needed > MOST_TRIES) work->status = TOO_FAST;
        step = left / larger(needed, ceil(left / (2 * step)));
        for (;; step /= 2) {
            if (++tries > MOST_TRIES) work->status = TOO_FAST;
            if (work->status) return;
            if (IS_LINEAR) break;
            predict(work, step);
            if (look_ahead(work, step)) break;
        }
        if (work->status) return;
        EACH(vertex, work->in->vertices) {
            if (work->is_active[vertex]) draw_vertex(work, vertex, step);
        }
        left -= step;
    }
}

/* Advance the counts of each replicate, and return a status. */
int leap(const LeapInputs *in, const void *streams, int64_t replicates, int64_t *counts,
         double length) {
    const int64_t size = MOBILE * in->vertices + (SPECIES - MOBILE) * in->sites;
    const int64_t doubles = 4 * size + (3 * POOLS + 2 * FIELDS + 1) * in->sites + 4 * in->vertices;
    double *memory = calloc(doubles, sizeof(double));
    Rates *rates = malloc(in->sites * sizeof(Rates));
    Work work = {.in = in, .size = size, .is_active = malloc(in->vertices)};
    work.queue = (Queue){.in = in, .smoothing = &in->within_reach};
    if (memory && rates && work.is_active) {
        work.counts = memory;
        work.growth = work.counts + size;
        work.exits = work.growth + size;
        work.predicted = work.exits + size;
        work.pools = work.predicted + size;
        work.pools_ahead = work.pools + POOLS * in->sites;
        work.feedback = work.pools_ahead + POOLS * in->sites;
        work.fields = work.feedback + POOLS * in->sites;
        work.fields_ahead = work.fields + FIELDS * in->sites;
        work.blurred = work.fields_ahead + FIELDS * in->sites;
        EACH(i, 2) {
            work.queue.amounts[i] = work.blurred + in->sites + i * in->vertices;
            work.queue.solutions[i] = work.queue.amounts[i] + 2 * in->vertices;
        }
        work.rates = rates;
        find_fields(&work, work.counts, work.pools, work.fields, 0, FIXED_ROUNDS);
        memcpy(work.fields_ahead, work.fields, FIELDS * in->sites * sizeof(double));
    } else {
        work.status = NO_MEMORY;
    }

    for (int64_t replicate = 0; replicate < replicates && !work.status; replicate++) {
        int64_t *whole = counts + replicate * size;
        work.stream = (const Stream *)streams + replicate;
        EACH(i, size) work.counts[i] = whole[i];
        advance(&work, length);
        EACH(i, size) whole[i] = work.counts[i];
    }
    free(memory);
    free(rates);
    free(work.is_active);
    return work.status;
}
