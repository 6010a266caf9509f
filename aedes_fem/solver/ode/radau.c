/* The equations of one well-mixed place, by the Radau IIA method of five stages and order 9.
 * See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
 * radau.py replaces each $NAME, and works out the method's constants.
 */
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { N = $SPECIES, PARAMETERS = $PARAMETERS, TERMS = $TERMS, STAGES = 5, MODES = 3 };
enum { REACHED, NOT_FINITE, STALLED };

$DECLARATIONS

$CONSTANTS

typedef double complex Complex;
#define EACH(i, count) for (int i = 0; i < (count); i++)

#include "../reaction/arithmetic.c"

/* The operator * would test every product for infinities, which takes longer than the product. */
static inline Complex times(Complex a, Complex b) {
    const union { double parts[2]; Complex whole; } product = {
        {creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b)}};
    return product.whole;
}

/* Sets the N rates, and then the human cases. p has parameters, sources and death rates. */
static void rates(const double *u, const double *p, double *y) {
$RATES
}

/* Sets the entries that are not always 0, row by row. */
static void jacobian(const double *u, const double *p, double *y) {
    const double empty = EMPTY;
$JACOBIAN
}

static void inputs(const Task *task, const int64_t *pieces, double origin, double elapsed,
                   double *p) {
    memset(p, 0, PARAMETERS * sizeof *p);
    memcpy(p + PARAMETERS, task->forcing, 2 * N * sizeof *p);
    EACH(k, task->curve_count) {
        const Curve *curve = &task->curves[k];
        const double *terms = curve->terms + TERMS * pieces[k];
        const double x = (origin - curve->centres[pieces[k]] + elapsed) / curve->radii[pieces[k]];
        double next = 0, after = 0; /* Clenshaw's recurrence */
        for (int term = TERMS - 1; term > 0; term--) {
            const double here = terms[term] + 2 * x * next - after;
            after = next, next = here;
        }
        p[curve->input] += smaller(larger(terms[0] + x * next - after, curve->low), curve->high);
    }
}

/* Sets the errors allowed in a step from u by z. They follow down any population that can renew
 * itself, and the other species are held to the smallest of those. */
static void allowed(const Task *task, const double *u, const double *z, double *errors) {
    double sizes[N], floors[N] = {0}, least = task->negligible;
    EACH(i, N) sizes[i] = larger(fabs(u[i]), fabs(u[i] + z[i]));
    EACH(k, task->population_count) {
        const double *members = task->populations + k * N;
        double size = 0;
        EACH(i, N) size += members[i] * sizes[i];
        if (size <= EMPTY) continue;
        const double floor = smaller(task->negligible, NEGLIGIBLE_SHARE * size);
        least = smaller(least, floor);
        EACH(i, N) if (members[i]) floors[i] = floor;
    }
    EACH(i, N) errors[i] = (floors[i] ? floors[i] : least) + TOLERANCE * sizes[i];
}

/* LU of shift·I − J. Rows are never swapped: that would leak the rounding errors of a common
 * species into one that is rare or absent. A bad pivot only makes the step fail and shorten. */
static void factor(Complex shift, const double *slopes, Complex a[N][N]) {
    EACH(i, N) EACH(j, N) a[i][j] = (i == j ? shift : 0) - slopes[i * N + j];
    EACH(k, N) {
        a[k][k] = 1 / a[k][k];
        for (int i = k + 1; i < N; i++) {
            if (a[i][k] == 0) continue;
            a[i][k] = times(a[i][k], a[k][k]);
            for (int j = k + 1; j < N; j++) a[i][j] -= times(a[i][k], a[k][j]);
        }
    }
}

static void solve(Complex a[N][N], Complex *x) {
    EACH(j, N) if (x[j] != 0) for (int i = j + 1; i < N; i++) x[i] -= times(a[i][j], x[j]);
    for (int j = N - 1; j >= 0; j--) {
        if (x[j] == 0) continue;
        x[j] = times(x[j], a[j][j]);
        EACH(i, j) x[i] -= times(a[i][j], x[j]);
    }
}

/* Finds the changes z at the stages, and the cases there. Returns the error over that allowed, or
 * infinity if Newton's method fails. `slope` and `slopes` are the rates and Jacobian at u. */
static double attempt(const Task *task, const double *u, const double *slope, const double *slopes,
                      double p[STAGES][PARAMETERS + 2 * N], double h, double z[STAGES][N + 1]) {
    Complex matrices[MODES][N][N], w[MODES][N];
    double f[STAGES][N + 1], stage[N], errors[N], change[STAGES][N], before = INFINITY;
    EACH(m, MODES) factor(EIGENVALUES[m] / h, slopes, matrices[m]);
    memset(z, 0, STAGES * sizeof *z);
    for (int iteration = 0;; iteration++) {
        EACH(s, STAGES) {
            EACH(i, N) stage[i] = u[i] + z[s][i];
            rates(stage, p[s], f[s]);
            EACH(r, STAGES) EACH(i, N) f[s][i] -= DERIVATIVE[s][r] / h * z[r][i];
        }
        memset(w, 0, sizeof w);
        EACH(m, MODES) EACH(s, STAGES) EACH(i, N) w[m][i] += TO_MODES[m][s] * f[s][i];
        EACH(m, MODES) solve(matrices[m], w[m]);
        memset(change, 0, sizeof change);
        EACH(s, STAGES) EACH(m, MODES) EACH(i, N)
            change[s][i] += creal(FROM_MODES[s][m]) * creal(w[m][i]) -
                            cimag(FROM_MODES[s][m]) * cimag(w[m][i]);
        EACH(s, STAGES) EACH(i, N) z[s][i] += change[s][i];
        allowed(task, u, z[STAGES - 1], errors);
        double size = 0, sum = 0;
        EACH(s, STAGES) EACH(i, N) {
            size = larger(size, fabs(change[s][i]) / errors[i]);
            sum += z[s][i];
        }
        if (!isfinite(sum) || iteration == 15) return INFINITY;
        if (size < 1e-5 || (iteration && size < 1 && size * size < 1e-3 * (before - size))) break;
        before = size;
    }
    EACH(s, STAGES) {
        EACH(i, N) stage[i] = u[i] + z[s][i];
        rates(stage, p[s], f[s]);
        z[s][N] = f[s][N];
    }
    /* The error follows from how far the stages' polynomial is from the true slope at the start. */
    EACH(i, N) w[0][i] = slope[i];
    EACH(s, STAGES) EACH(i, N) w[0][i] -= FIRST_SLOPE[s] / h * z[s][i];
    solve(matrices[0], w[0]);
    double error = 0, motion = 0; /* both over the errors allowed */
    EACH(i, N) error = larger(error, fabs(creal(w[0][i])) / errors[i]);
    EACH(s, STAGES) EACH(i, N) motion = larger(motion, fabs(z[s][i]) / errors[i]);
    /* Beside an equilibrium the error must be small beside the motion too, which may be growing. */
    return error / smaller(1, LEAST_ERROR + MOTION_TOLERANCE * motion);
}

/* Returns the first of some sorted days that is after this one. The last must be. */
static int64_t first_after(const double *days, int64_t count, double day) {
    int64_t low = 0, high = count - 1;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (days[middle] > day) high = middle; else low = middle + 1;
    }
    return low;
}

/* Steps to `end`, within which every curve stays on one piece. Time counts from the start,
 * because near 0 even the shortest steps are apart in floating point. */
static int cross(Task *task, const int64_t *pieces, double end, double *u) {
    const double origin = task->day, length = end - origin;
    double p[STAGES][PARAMETERS + 2 * N], slope[N + 1], z[STAGES][N + 1], slopes[N * N];
    for (double elapsed = 0; elapsed < length && task->steps < task->room;) {
        inputs(task, pieces, origin, elapsed, p[0]);
        rates(u, p[0], slope);
        EACH(i, N) if (!(fabs(slope[i]) < EXPLODED)) return NOT_FINITE;
        memset(slopes, 0, sizeof slopes);
        jacobian(u, p[0], slopes);
        EACH(k, N * N) if (!isfinite(slopes[k])) slopes[k] = 0;
        double h, parts, error;
        do {
            parts = ceil((length - elapsed) / task->proposal);
            h = (length - elapsed) / larger(parts, 1);
            if (!(elapsed + h > elapsed) || h < 1e-150) return STALLED;
            EACH(s, STAGES) inputs(task, pieces, origin, elapsed + NODES[s] * h, p[s]);
            error = attempt(task, u, slope, slopes, p, h, z);
            const double gain = larger(0.2, 0.8 * pow(error + 1e-30, -1.0 / (STAGES + 1)));
            /* A step that was cut short to land says little against a longer one. */
            task->proposal = larger(h * smaller(gain, 5), gain > 2 ? task->proposal : 0);
        } while (error > 1);
        elapsed = parts > 1 ? elapsed + h : length;
        task->day = parts > 1 ? smaller(origin + elapsed, end) : end;
        task->ends[task->steps] = task->day, task->lengths[task->steps] = h;
        double *values = task->values + task->steps++ * (STAGES + 1) * (N + 1);
        EACH(s, STAGES + 1) {
            EACH(i, N) values[s * (N + 1) + i] = s ? u[i] + z[s - 1][i] : u[i];
            values[s * (N + 1) + N] = s ? z[s - 1][N] : slope[N];
        }
        EACH(i, N) u[i] += z[STAGES - 1][i];
    }
    return REACHED;
}

/* Steps to `end`, or until there is no room for more steps. */
int advance(Task *task, double end, double *u) {
    int64_t pieces[PARAMETERS + 2 * N];
    int status = REACHED;
    for (task->steps = 0; task->day < end && task->steps < task->room && status == REACHED;) {
        const int64_t next = first_after(task->stops, task->stop_count, task->day);
        double stop = smaller(end, task->stops[next]);
        EACH(k, task->curve_count) {
            pieces[k] = first_after(task->curves[k].ends, task->curves[k].count, task->day);
            stop = smaller(stop, task->curves[k].ends[pieces[k]]);
        }
        status = stop > task->day ? cross(task, pieces, stop, u) : STALLED;
    }
    return status;
}
