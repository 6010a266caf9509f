/* The reaction's part in a stage of the default scheme, and the figures of a state.
 * stepping/stages.py calls the two halves of a stage, and tableaus.py has its equation. */

/* The figures of a species. Those before DEPTH are sums, and the rest are maxima. */
enum {
    TOTAL,         /* the integral */
    DEFICIT,       /* the integral of the negative part */
    SQUARES,       /* the sum of the squared values */
    ERROR,         /* the integral of the step's error */
    ERROR_SQUARES, /* the sum of the squared relative errors */
    DEPTH,         /* minus the lowest value */
    HEIGHT,        /* the highest value, or 0 */
    FIGURES,
};

/* Each figure is kept in several SIMD lanes, which are combined only at the end. */
typedef double Figures[FIGURES][LANES];

/* Run some statements for each i up to n, with the `lane` that it falls in. */
#define IN_LANES(...) \
    do { \
        int64_t done = 0; \
        for (; done + LANES <= n; done += LANES) { \
            _Pragma("omp simd") for (int lane = 0; lane < LANES; lane++) { \
                const int64_t i = done + lane; \
                __VA_ARGS__; \
            } \
        } \
        for (int64_t i = done, lane = 0; i < n; i++, lane++) { \
            __VA_ARGS__; \
        } \
    } while (0)

static inline void add_statistics(Figures sums, int lane, double value, double weight) {
    sums[TOTAL][lane] += weight * value;
    sums[DEFICIT][lane] -= weight * smaller(value, 0);
    sums[SQUARES][lane] += value * value;
    sums[DEPTH][lane] = larger(-value, sums[DEPTH][lane]);
    sums[HEIGHT][lane] = larger(value, sums[HEIGHT][lane]);
}

static void clear(Figures *sums) {
    for (int k = 0; k < SPECIES; k++) {
        for (int figure = 0; figure < FIGURES; figure++) {
            for (int lane = 0; lane < LANES; lane++) {
                sums[k][figure][lane] = figure == DEPTH ? -1e300 : 0;
            }
        }
    }
}

/* Set `figures`, which is [species, figure]. */
static void combine_lanes(Figures *sums, double *figures) {
    for (int k = 0; k < SPECIES; k++) {
        for (int figure = 0; figure < FIGURES; figure++) {
            const double *lanes = sums[k][figure];
            double combined = lanes[0];
            for (int lane = 1; lane < LANES; lane++) {
                combined = figure < DEPTH ? combined + lanes[lane] : larger(combined, lanes[lane]);
            }
            figures[k * FIGURES + figure] = combined;
        }
    }
}

/* Find the figures of a state. Those of the error are 0. */
void statistics(const Sites *s, const double *state, double *figures) {
    Figures sums[SPECIES];
    clear(sums);
    for (int k = 0; k < SPECIES; k++) {
        const int64_t n = k < MOBILE ? s->vertices : s->sites;
        const double *values = state + offset(s, k);
        const double *weights = k < MOBILE ? s->area : s->weight;
        IN_LANES(add_statistics(sums[k], lane, values[i], weights[i]));
    }
    combine_lanes(sums, figures);
}

/* The first half of a stage: out = rates(v) − damping·(v − u).
 * The stage's point v is w->state, and u is the `start` of the step. */
void begin_stage(const Sites *s, const Sweep *w, const double *start, double damping, double *out) {
    _Alignas(64) Results y;
    EACH_TILE {
        evaluate(s, w, rates, tile, y);
        EACH_RUN {
            const double *rate = y[part][k];
            const double *v = w->state + place;
            const double *u = streamed(start + place, n);
            double *to = (double *)streamed(out + place, n);
            EACH_SITE {
                to[i] = rate[i] - damping * (v[i] - u[i]);
            }
        }
    }
}

/* The second half: out = v + kept·(v − u) + gain·solve(x), where now u is w->state.
 * At a Dirichlet vertex, x itself takes the place of solve(x).
 *
 * With the species' `sizes`, find the `figures` of the result too. A step's error is its change,
 * less that of its first stage over the whole step. It is relative to size plus density. */
void end_stage(const Sites *s, const Sweep *w, const Update *update, double *figures) {
    _Alignas(64) Results y;
    _Alignas(64) Figures sums[SPECIES];
    const double kept = update->kept;
    const double gain = update->gain;
    const double to_whole_step = 1 / update->node;
    if (update->sizes) {
        clear(sums);
    }

    EACH_TILE {
        solve_tile(s, w, tile, y);
        EACH_RUN {
            double *solved = y[part][k];
            double *to = (double *)streamed(update->out + place, n);
            const double *v = update->point + place;
            const double *u = w->state + place;
            if (k < MOBILE && s->dirichlet) {
                EACH_SITE {
                    solved[i] = s->dirichlet[place + i] ? w->x[place + i] : solved[i];
                }
            }
            if (update->saved) {
                double *saved = (double *)streamed(update->saved + place, n);
                EACH_SITE {
                    saved[i] = u[i];
                }
            }
            if (!update->sizes) {
                EACH_SITE {
                    to[i] = v[i] + kept * (v[i] - u[i]) + gain * solved[i];
                }
                continue;
            }

            const double *weights = streamed((k < MOBILE ? s->area : s->weight) + site, n);
            const double size = update->sizes[k];
            _Alignas(64) Figures local;
            __builtin_memcpy(local, sums[k], sizeof local);
            IN_LANES(
                const double first_change = v[i] - u[i];
                const double second_change = kept * first_change + gain * solved[i];
                const double end = v[i] + second_change;
                const double error = first_change + second_change - to_whole_step * first_change;
                const double relative_error = error / (size + fabs(end));
                to[i] = end;
                add_statistics(local, lane, end, weights[i]);
                local[ERROR][lane] += weights[i] * error;
                local[ERROR_SQUARES][lane] += relative_error * relative_error
            );
            __builtin_memcpy(sums[k], local, sizeof local);
        }
    }

    if (update->sizes) {
        combine_lanes(sums, figures);
    }
}
