/* What an individual sees of the others: pools smoothed over the reach, like with like. */

typedef void (*SolvePair)(const void *, double *const *, double *const *);

/* Amounts by site that are to become densities, in one zone or in all. */
typedef struct {
    double *values;
    const double *ratio; /* NULL stands for 1 */
    int zone;            /* -1 for all */
} Field;

/* Fields wait here, since two are solved in the time of one. */
typedef struct {
    const LeapInputs *in;
    const Smoothing *smoothing;
    double *amounts[2], *solutions[2]; /* by vertex */
    Field fields[2];
    int waiting;
} Queue;

static inline int is_in_field(const LeapInputs *in, const Field *field, int64_t site) {
    return (field->zone < 0 || in->zone[site] == field->zone) &&
           (!field->ratio || field->ratio[site] > 0);
}

static void solve_waiting(Queue *queue) {
    const LeapInputs *in = queue->in;
    if (!queue->waiting) return;
    double *const amounts[2] = {queue->amounts[0], queue->amounts[queue->waiting - 1]};
    ((SolvePair)queue->smoothing->solve_pair)(queue->smoothing->factor, amounts, queue->solutions);
    const double scale = 1 / in->magnification;
    EACH(i, queue->waiting) {
        const Field *field = queue->fields + i;
        EACH(site, in->sites) {
            if (!is_in_field(in, field, site)) continue;
            const double ratio = field->ratio ? field->ratio[site] : 1;
            field->values[site] = scale * ratio * queue->solutions[i][in->vertex[site]];
        }
    }
    queue->waiting = 0;
}

static void enqueue(Queue *queue, Field field) {
    const LeapInputs *in = queue->in;
    double *amounts = queue->amounts[queue->waiting];
    int is_empty = 1;
    memset(amounts, 0, in->vertices * sizeof(double));
    EACH(site, in->sites) {
        if (field.values[site] != 0 && is_in_field(in, &field, site)) {
            amounts[in->vertex[site]] += field.values[site];
            is_empty = 0;
        }
    }
    if (is_empty) return;
    queue->fields[queue->waiting++] = field;
    if (queue->waiting == 2) solve_waiting(queue);
}

/* Turn amounts by site into smoothed densities, by the time that `solve_waiting` has returned.
   Where there is no habitat, a site sees only itself. */
static void smooth(Queue *queue, const Habitat *habitat, double *values) {
    const LeapInputs *in = queue->in;
    const double *ratio = habitat ? habitat->ratio : NULL;
    const int is_local = !queue->smoothing->factor;
    EACH(site, in->sites) {
        if (is_local || (ratio && ratio[site] == 0)) values[site] /= in->area[site];
    }
    if (is_local) return;
    if (habitat && habitat->by_zone) {
        EACH(zone, in->zones) enqueue(queue, (Field){values, ratio, zone});
    } else {
        enqueue(queue, (Field){values, ratio, -1});
    }
}

/* An individual's part in the density that it sees. The part that the smoothing gives it depends
   on the cells, so it is replaced by that of one individual in a neighbourhood. */
typedef struct {
    double excess, kept;
} OwnShare;

static inline OwnShare own_share(const LeapInputs *in, const Habitat *habitat, int64_t site) {
    const double ratio = habitat->ratio[site];
    if (!in->within_reach.factor || ratio == 0) return (OwnShare){0, 1 / in->area[site]};
    const double kept = ratio / in->neighbourhood;
    return (OwnShare){ratio * in->at_origin[in->vertex[site]] - kept, kept};
}

static inline double seen_by_member(double pool, double weight, OwnShare own) {
    return larger(pool - weight * own.excess, weight * own.kept);
}
