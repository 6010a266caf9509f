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

typedef struct {
    double present;                /* of the generation that is being drawn */
    double arrivals, births;       /* of the next: those who have passed here, and a mean */
    double exits;                  /* per head and day, or −1 if it has not been worked out yet */
    double stays[GENERATIONS + 2]; /* by generation */
} Compartment;

typedef struct {
    Work *work;
    double step;
    int count;
    const int64_t *sites;
    Compartment *compartments;
} Vertex;

/* One who flies is at all the sites of the vertex, for a share of the time each. */
#define SITES_OF(i, species, home) \
    for (int i = home; i < (species < MOBILE ? at->count : home + 1); i++)

/* Return the rate at which one of a compartment passes to any other. */
static inline double passage_rate(const Vertex *at, int species, int home) {
    double rate = 0;
    SITES_OF(i, species, home) {
        const Rates *rates = at->work->rates + at->sites[i];
        const double share = share_at(at->work->in, species, at->sites[i]);
        CHANNELS_OF(c, species) rate += CHANNEL[c].is_birth ? 0 : share * rates->channels[c];
    }
    return rate;
}

/* Add the births of so many individual-`days`, and share the `leavers` among their exits. */
static inline void pass_on(const Vertex *at, int species, int home, double days, double leavers) {
    Work *work = at->work;
    Compartment *own = at->compartments + compartment(species, home);
    double other_exits = own->exits;
    SITES_OF(i, species, home) {
        const int64_t site = at->sites[i];
        const Rates *rates = work->rates + site;
        const double share = share_at(work->in, species, site);
        own->births += days * share * rates->copies[species];
        CHANNELS_OF(c, species) {
            const double rate = share * rates->channels[c];
            Compartment *target = at->compartments + compartment(CHANNEL[c].target, i);
            if (CHANNEL[c].is_birth) {
                target->births += days * rate;
            } else if (leavers > 0 && rate > 0) {
                const int is_last = other_exits - rate < 1e-12 * own->exits;
                const double passed = binomial(work, leavers, is_last ? 1 : rate / other_exits);
                target->arrivals += passed;
                leavers -= passed;
                other_exits -= rate;
                if (CHANNEL[c].tally >= 0) {
                    work->counts[index_of(work->in, CHANNEL[c].tally, site)] += passed;
                }
            }
        }
    }
}

/* Draw what becomes of those present in a compartment, and return how many stay. */
static double draw_compartment(const Vertex *at, int species, int home, int generation) {
    Work *work = at->work;
    Compartment *own = at->compartments + compartment(species, home);
    if (own->exits < 0) {
        own->exits = 0;
        SITES_OF(i, species, home) {
            const int64_t site = at->sites[i];
            own->exits += work->rates[site].exits[species] * share_at(work->in, species, site);
        }
        chances_of_staying(at->step * own->exits, own->stays);
    }
    if (work->in->is_held[index_of(work->in, species, at->sites[home])]) {
        /* On a held edge, newcomers are lost at once, and whoever leaves is replaced at once. */
        if (generation > 0) return 0;
        const double days = at->step * own->present;
        pass_on(at, species, home, days, poisson(work, days * own->exits));
        return own->present;
    }
    if (generation == GENERATIONS) {
        /* These are so few that they neither give birth nor pass on, but they may still die. */
        const double deaths = own->exits - passage_rate(at, species, home);
        const double share = deaths > 1e-12 * own->exits ? deaths / own->exits : 0;
        return own->present - binomial(work, own->present, share * (1 - own->stays[generation]));
    }
    const Fate fate = fate_of(own->stays, generation);
    const double leavers = binomial(work, own->present, 1 - fate.stays);
    const double stayers = own->present - leavers;
    const double steps = stayers * fate.time_of_stayer + leavers * fate.time_of_leaver;
    pass_on(at, species, home, at->step * steps, leavers);
    return stayers;
}

static void draw_vertex(Work *work, int64_t vertex, double step) {
    const LeapInputs *in = work->in;
    const int count = 1 + in->further[vertex + 1] - in->further[vertex];
    int64_t sites[count];
    Compartment compartments[count * SPECIES];
    const Vertex at = {work, step, count, sites, compartments};
    EACH(i, count) {
        sites[i] = i ? in->further[vertex] + i - 1 : vertex;
        UNROLLED EACH(s, SPECIES) {
            Compartment *own = compartments + i * SPECIES + s;
            double *stored = work->counts + index_of(in, s, sites[i]);
            own->present = *stored;
            own->arrivals = own->births = 0;
            own->exits = -1;
            *stored = 0;
            compartments[compartment(s, i)].births += step * work->rates[sites[i]].inflows[s];
        }
    }

    for (int generation = 0; generation <= GENERATIONS; generation++) {
        EACH(i, count) {
            for (int s = i ? MOBILE : 0; s < SPECIES; s++) {
                if (compartments[i * SPECIES + s].present == 0) continue;
                const double stayers = draw_compartment(&at, s, i, generation);
                work->counts[index_of(in, s, sites[i])] += stayers;
            }
        }
        if (generation == GENERATIONS) return;

        int any = 0;
        EACH(i, count) {
            for (int s = i ? MOBILE : 0; s < SPECIES; s++) {
                Compartment *own = compartments + i * SPECIES + s;
                own->present = own->arrivals + (own->births != 0 ? poisson(work, own->births) : 0);
                own->arrivals = own->births = 0;
                any |= own->present > 0;
            }
        }
        if (!any) return;
    }
}
