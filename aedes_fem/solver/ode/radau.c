/* The equations of one well-mixed place over time: their inputs, and the length of each step.
 * radau.py replaces each $NAME.
 */
#include "radau_step.c"

enum { TERMS = $TERMS }; /* of each Chebyshev series */
enum { REACHED, NOT_FINITE, STALLED };

/* The usual bounds on the ratio of one step's length to the last, and the safety factor. */
#define LEAST_GAIN 0.2
#define MOST_GAIN 5
#define SAFETY 0.8

/* Set the inputs p on the day origin + elapsed, which lies on these `pieces` of the curves. */
static void find_inputs(const Task *task, const int64_t *pieces, double origin, double elapsed,
                        double *p) {
    memset(p, 0, PARAMETERS * sizeof *p);
    memcpy(p + PARAMETERS, task->forcing, 2 * N * sizeof *p);
    EACH(k, task->curve_count) {
        const Curve *curve = &task->curves[k];
        const double *terms = curve->terms + TERMS * pieces[k];
        const double x = (origin - curve->centres[pieces[k]] + elapsed) / curve->radii[pieces[k]];

        /* Clenshaw's recurrence */
        double next = 0;
        double after_next = 0;
        for (int term = TERMS - 1; term > 0; term--) {
            const double here = terms[term] + 2 * x * next - after_next;
            after_next = next;
            next = here;
        }
        const double value = terms[0] + x * next - after_next;
        p[curve->input] += smaller(larger(value, curve->low), curve->high);
    }
}

/* Return the index of the first of some sorted days that is after this one. The last must be. */
static int64_t first_after(const double *days, int64_t count, double day) {
    int64_t low = 0;
    int64_t high = count - 1;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (days[middle] > day) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return low;
}

/* Store a step of length h from u that ends on task->day, with its start and its stages. */
static inline void record_step(Task *task, double h, const double *u, const double *rates,
                               double z[STAGES][N + 1]) {
    double (*values)[N + 1] = (void *)(task->values + task->steps * (STAGES + 1) * (N + 1));
    task->ends[task->steps] = task->day;
    task->lengths[task->steps] = h;
    task->steps++;

    EACH(i, N) {
        values[0][i] = u[i];
    }
    values[0][CASES] = rates[CASES];
    EACH(s, STAGES) {
        EACH(i, N) {
            values[1 + s][i] = u[i] + z[s][i];
        }
        values[1 + s][CASES] = z[s][CASES];
    }
}

/* Step to `end`, up to which every curve stays on one piece. Time counts from the start, because
 * near 0 even the shortest steps are apart in floating point. */
static int cross_piece(Task *task, const int64_t *pieces, double end, double *u) {
    const double origin = task->day;
    const double length = end - origin;
    double p[STAGES][INPUTS];
    double rates[N + 1];
    double jacobian[N * N];
    double z[STAGES][N + 1];
    double elapsed = 0;
    while (elapsed < length && task->steps < task->most_steps) {
        find_inputs(task, pieces, origin, elapsed, p[0]);
        find_rates(u, p[0], rates);
        EACH(i, N) {
            if (!(fabs(rates[i]) < EXPLODED)) {
                return NOT_FINITE;
            }
        }
        memset(jacobian, 0, sizeof jacobian);
        find_jacobian(u, p[0], jacobian);
        EACH(k, N * N) {
            if (!isfinite(jacobian[k])) {
                jacobian[k] = 0;
            }
        }

        double h;
        double steps_left;
        double error;
        do {
            steps_left = ceil((length - elapsed) / task->proposal);
            h = (length - elapsed) / larger(steps_left, 1);
            if (!(elapsed + h > elapsed) || h < 1e-150) {
                return STALLED;
            }
            EACH(s, STAGES) {
                find_inputs(task, pieces, origin, elapsed + NODES[s] * h, p[s]);
            }
            error = attempt(task, u, rates, jacobian, p, h, z);

            const double ideal_gain = pow(error + 1e-30, -1.0 / (STAGES + 1));
            const double gain = larger(LEAST_GAIN, SAFETY * ideal_gain);
            /* A step that was cut short to land says little against a longer one. */
            const double least_proposal = gain > 2 ? task->proposal : 0;
            task->proposal = larger(h * smaller(gain, MOST_GAIN), least_proposal);
        } while (error > 1);

        if (steps_left > 1) {
            elapsed += h;
            task->day = smaller(origin + elapsed, end);
        } else {
            elapsed = length;
            task->day = end;
        }
        record_step(task, h, u, rates, z);
        EACH(i, N) {
            u[i] += z[STAGES - 1][i];
        }
    }
    return REACHED;
}

/* Step the densities u to `end`, or until there is no room to record more steps. */
int advance(Task *task, double end, double *u) {
    int64_t pieces[INPUTS];
    int status = REACHED;
    task->steps = 0;
    while (task->day < end && task->steps < task->most_steps && status == REACHED) {
        const int64_t next = first_after(task->stops, task->stop_count, task->day);
        double stop = smaller(end, task->stops[next]);
        EACH(k, task->curve_count) {
            pieces[k] = first_after(task->curves[k].ends, task->curves[k].count, task->day);
            stop = smaller(stop, task->curves[k].ends[pieces[k]]);
        }
        status = stop > task->day ? cross_piece(task, pieces, stop, u) : STALLED;
    }
    return status;
}
