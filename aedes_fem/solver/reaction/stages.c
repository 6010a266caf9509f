/* The reaction's part in a stage of the default scheme, and the figures of a state. See stages.py. */

/* A species' sums are kept in several lanes, which are added up only at the end. */
enum { TOTAL, DEFICIT, SQUARES, ERROR, ERROR_SQUARES, DEPTH, HEIGHT, FIGURES };
typedef double Figures[FIGURES][LANES];
#define IN_LANES(...) do { \
    int64_t whole = 0; \
    for (; whole + LANES <= n; whole += LANES) \
        _Pragma("omp simd") for (int lane = 0; lane < LANES; lane++) { const int64_t i = whole + lane; __VA_ARGS__; } \
    for (int64_t i = whole, lane = 0; i < n; i++, lane++) { __VA_ARGS__; } \
    } while (0)

static inline void add_statistics(Figures sums, int lane, double value, double weight) {
    sums[TOTAL][lane] += weight * value;
    sums[DEFICIT][lane] -= weight * smaller(value, 0);
    sums[SQUARES][lane] += value * value;
    sums[DEPTH][lane] = larger(-value, sums[DEPTH][lane]);
    sums[HEIGHT][lane] = larger(value, sums[HEIGHT][lane]);
}

static void clear(Figures *sums) {
    for (int k = 0; k < SPECIES; k++)
        for (int j = 0; j < FIGURES; j++)
            for (int lane = 0; lane < LANES; lane++) sums[k][j][lane] = j == DEPTH ? -1e300 : 0;
}

static void report(Figures *sums, double *found) {
    for (int k = 0; k < SPECIES; k++)
        for (int j = 0; j < FIGURES; j++, found++) {
            *found = sums[k][j][0];
            for (int lane = 1; lane < LANES; lane++)
                *found = j < DEPTH ? *found + sums[k][j][lane] : larger(*found, sums[k][j][lane]);
        }
}

/* The figures of each species, but for those of an error. */
void statistics(const Sites *s, const double *state, double *found) {
    Figures sums[SPECIES];
    clear(sums);
    for (int k = 0; k < SPECIES; k++) {
        const int64_t n = k < MOBILE ? s->vertices : s->sites;
        const double *values = state + offset(s, k), *weights = k < MOBILE ? s->area : s->weight;
        IN_LANES(add_statistics(sums[k], lane, values[i], weights[i]));
    }
    report(sums, found);
}

/* The first half of a stage: out = rates(point) − damping·(point − start). The point is w->state. */
void begin_stage(const Sites *s, const Sweep *w, const double *start, double damping, double *out) {
    _Alignas(64) Results y;
    EACH_TILE {
        evaluate(s, w, rates, t, y);
        EACH_RUN {
            const double *own = y[part][k], *v = w->state + place, *u = streamed(start + place, n);
            double *to = (double *)streamed(out + place, n);
            EACH_SITE to[i] = own[i] - damping * (v[i] - u[i]);
        }
    }
}

/* The second half: out = point + kept·(point − start) + gain·solve(x). The start is w->state.
 * A held density takes x itself. With `sizes`, the figures of the result are found too: a step's
 * error is its change less that of its first stage, and is squared over size plus density. */
void end_stage(const Sites *s, const Sweep *w, const Move *move, double *found) {
    _Alignas(64) Results y;
    _Alignas(64) Figures sums[SPECIES];
    const double kept = move->kept, gain = move->gain, whole_step = 1 / move->node;
    if (move->sizes) clear(sums);
    EACH_TILE {
        solve_tile(s, w, t, y);
        EACH_RUN {
            double *own = y[part][k], *to = (double *)streamed(move->out + place, n);
            const double *v = move->point + place, *u = w->state + place;
            if (k < MOBILE && s->dirichlet) EACH_SITE own[i] = s->dirichlet[place + i] ? w->x[place + i] : own[i];
            if (move->saved) {
                double *saved = (double *)streamed(move->saved + place, n);
                EACH_SITE saved[i] = u[i];
            }
            if (!move->sizes) {
                EACH_SITE to[i] = v[i] + kept * (v[i] - u[i]) + gain * own[i];
                continue;
            }
            const double *weights = streamed((k < MOBILE ? s->area : s->weight) + site, n), size = move->sizes[k];
            _Alignas(64) Figures local;
            __builtin_memcpy(local, sums[k], sizeof local);
            IN_LANES(
                const double first = v[i] - u[i], second = kept * first + gain * own[i], end = v[i] + second;
                const double error = first + second - whole_step * first, share = error / (size + fabs(end));
                add_statistics(local, lane, to[i] = end, weights[i]);
                local[ERROR][lane] += weights[i] * error, local[ERROR_SQUARES][lane] += share * share);
            __builtin_memcpy(sums[k], local, sizeof local);
        }
    }
    if (move->sizes) report(sums, found);
}
