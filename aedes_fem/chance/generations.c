/* The draws of one step at one vertex, under rates per head that stay as they are.

   Generation 0 is there from the start. Generation 1 is taken to arrive evenly over the step,
   generation 2 at a rate that grows in proportion to the time, and so on. So with exits at the
   rate z per step, one of generation g stays with the chance g! φ_g(−z), and is present for
   g! φ_{g+1}(−z) steps on average, where φ_0 = exp and φ_{g+1}(x) = (φ_g(x) − 1/g!)/x. */

/* The chance of staying, and the mean time present of one who stays and of one who leaves. */
typedef struct {
    double stays, time_of_stayer, time_of_leaver;
} Fate;

/* Set stays[g] = g! φ_g(−z), up to GENERATIONS + 1. */
static inline void chances_of_staying(double z, double *stays) {
    enum { LAST = GENERATIONS + 1, TERMS = 10 };
    if (z > 0.5) {
        stays[0] = exp(-z);
        for (int g = 1; g <= LAST; g++) stays[g] = g * (1 - stays[g - 1]) * (1 / z);
        return;
    }
    /* Upwards the recurrence would cancel, so sum the series of the last and go down. */
    stays[LAST] = 1;
#pragma GCC unroll 16
    for (int k = TERMS; k > 0; k--) stays[LAST] = 1 - z * (1.0 / (LAST + k)) * stays[LAST];
#pragma GCC unroll 16
    for (int g = LAST; g > 0; g--) stays[g - 1] = 1 - z * (1.0 / g) * stays[g];
}

static inline Fate fate_of(const double *stays, int generation) {
    const double present = stays[generation + 1] / (generation + 1);
    const double of_stayers = stays[generation] - generation * present; /* −d stays/dz */
    const double leaves = 1 - stays[generation];
    Fate fate = {stays[generation], 1.0 / (generation + 1), 1.0 / (generation + 2)};
    if (leaves > 1e-6) fate.time_of_leaver = larger(present - of_stayers, 0) / leaves;
    if (leaves > 1e-6 && fate.stays > 0) fate.time_of_stayer = larger(of_stayers, 0) / fate.stays;
    return fate;
}

static inline double binomial(const Work *work, double n, double p) {
    return draw_binomial(work->stream, n, p);
}

static inline double poisson(Work *work, double mean) {
    if (!(mean < MOST_INDIVIDUALS)) {
        work->status = TOO_MANY;
        return 0;
    }
    return draw_poisson(work->stream, mean);
}

/* A vertex's compartments are numbered SPECIES to a site, and the mobile ones are the first's. */
static inline int compartment(int species, int site) {
    return species < MOBILE ? species : site * SPECIES + species;
}

/* Return the rate at which one of compartment k passes to any other. */
static double passage_rate(const LeapInputs *in, const Rates *by_site, const int64_t *sites,
                           int count, int k) {
    const int s = k % SPECIES;
    const int home = k / SPECIES;
    double rate = 0;
    for (int i = home; i < (s < MOBILE ? count : home + 1); i++) {
        CHANNELS_OF(c, s) {
            if (CHANNEL[c].is_birth) continue;
            rate += share_at(in, s, sites[i]) * by_site[sites[i]].channels[c];
        }
    }
    return rate;
}

static void draw_vertex(Work *work, const Rates *by_site, int64_t vertex, double step) {
    const LeapInputs *in = work->in;
    const int count = 1 + in->further[vertex + 1] - in->further[vertex];
    const int size = count * SPECIES;
    int64_t sites[count];
    double present[size], arrivals[size], births[size], exits[size];
    double stays[size][GENERATIONS + 2];
    EACH(k, size) present[k] = arrivals[k] = births[k] = exits[k] = 0;
    EACH(i, count) {
        sites[i] = i ? in->further[vertex] + i - 1 : vertex;
        EACH(s, SPECIES) {
            const int k = compartment(s, i);
            double *stored = work->counts + index_of(in, s, sites[i]);
            present[k] += *stored;
            *stored = 0;
            exits[k] += by_site[sites[i]].exits[s] * share_at(in, s, sites[i]);
            births[k] += step * by_site[sites[i]].inflows[s];
            stays[k][0] = -1; /* not worked out yet */
        }
    }

    for (int generation = 0; generation <= GENERATIONS; generation++) {
        int any = 0;
        EACH(home, count) EACH(s, SPECIES) {
            const int k = home * SPECIES + s;
            const double n = present[k];
            if (n == 0) continue;
            if (stays[k][0] < 0) chances_of_staying(step * exits[k], stays[k]);
            double *stored = work->counts + index_of(in, s, sites[home]);
            if (generation == GENERATIONS) {
                /* These are so few that they neither give birth nor pass on, but may still die. */
                const double dying = exits[k] - passage_rate(in, by_site, sites, count, k);
                const double chance = dying > 1e-12 * exits[k] ? dying / exits[k] : 0;
                *stored += n - binomial(work, n, chance * (1 - stays[k][generation]));
                continue;
            }
            const Fate fate = fate_of(stays[k], generation);
            double leavers = binomial(work, n, 1 - fate.stays);
            *stored += n - leavers;
            const double days =
                step * ((n - leavers) * fate.time_of_stayer + leavers * fate.time_of_leaver);

            /* One who flies is at all the sites of the vertex, for a share of the time each. */
            double other_exits = exits[k];
            for (int i = home; i < (s < MOBILE ? count : home + 1); i++) {
                const Rates *rates = by_site + sites[i];
                const double share = share_at(in, s, sites[i]);
                births[k] += days * share * rates->copies[s];
                CHANNELS_OF(c, s) {
                    const double rate = share * rates->channels[c];
                    const int target = compartment(CHANNEL[c].target, i);
                    if (CHANNEL[c].is_birth) {
                        births[target] += days * rate;
                    } else if (leavers > 0 && rate > 0) {
                        const int is_last = other_exits - rate < 1e-12 * exits[k];
                        const double chance = is_last ? 1 : rate / other_exits;
                        const double passed = binomial(work, leavers, chance);
                        arrivals[target] += passed;
                        leavers -= passed;
                        other_exits -= rate;
                        if (CHANNEL[c].tally >= 0) {
                            work->counts[index_of(in, CHANNEL[c].tally, sites[i])] += passed;
                        }
                    }
                }
            }
        }
        EACH(k, size) {
            present[k] = arrivals[k] + (births[k] > 0 ? poisson(work, births[k]) : 0);
            arrivals[k] = births[k] = 0;
            any |= present[k] > 0;
        }
        if (!any) return;
    }
}
