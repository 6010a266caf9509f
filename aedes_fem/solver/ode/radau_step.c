/* One step of the Radau IIA method of five stages and order 9.
 * See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
 * radau.py replaces each $NAME, and works out the method's constants.
 *
 * The unknowns are the changes z of the N densities from the start of the step to each stage.
 */
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

enum {
    N = $SPECIES,
    CASES = N, /* the place of the human cases, after the N rates */
    PARAMETERS = $PARAMETERS,
    INPUTS = PARAMETERS + 2 * N, /* the parameters, the sources and the death rates */
    STAGES = 5,
    MODES = 3, /* the stages' system splits into a real one and two complex pairs */
    MOST_NEWTON_ITERATIONS = 15,
};

$DECLARATIONS

$CONSTANTS

typedef double complex Complex;
#define EACH(i, count) for (int i = 0; i < (count); i++)

#include "../reaction/arithmetic.c"

/* Return a·b. The operator * would test every product for infinities, which takes longer. */
static inline Complex times(Complex a, Complex b) {
    const union {
        double parts[2];
        Complex whole;
    } product = {{
        creal(a) * creal(b) - cimag(a) * cimag(b),
        creal(a) * cimag(b) + cimag(a) * creal(b),
    }};
    return product.whole;
}

/* Set y to the N rates at the densities u and the inputs p, and then the human cases a day. */
static void find_rates(const double *u, const double *p, double *y) {
$RATES
}

/* Set those entries of the Jacobian that are not always 0. y has it row by row. */
static void find_jacobian(const double *u, const double *p, double *y) {
    const double density_floor = DENSITY_FLOOR;
$JACOBIAN
}

/* Set the error that is allowed in each species, in a step from u by z. The absolute part follows
 * down any population that can renew itself. The other species take the smallest of those parts. */
static void find_allowed_errors(const Task *task, const double *u, const double *z,
                                double *allowed) {
    double sizes[N];
    EACH(i, N) {
        sizes[i] = larger(fabs(u[i]), fabs(u[i] + z[i]));
    }

    double floors[N] = {0};
    double least_floor = task->negligible;
    EACH(k, task->population_count) {
        const double *is_member = task->populations + k * N;
        double size = 0;
        EACH(i, N) {
            size += is_member[i] * sizes[i];
        }
        if (size <= DENSITY_FLOOR) {
            continue;
        }
        const double floor = smaller(task->negligible, NEGLIGIBLE_SHARE * size);
        least_floor = smaller(least_floor, floor);
        EACH(i, N) {
            if (is_member[i]) {
                floors[i] = floor;
            }
        }
    }

    EACH(i, N) {
        allowed[i] = (floors[i] ? floors[i] : least_floor) + TOLERANCE * sizes[i];
    }
}

/* Set `lu` to the LU factors of shift·I − J, with the inverse pivots on its diagonal.
 * Rows are never swapped: that would leak the rounding errors of a common species into one that is
 * rare or absent. A bad pivot only makes the step fail and shorten. */
static void factor(Complex shift, const double *jacobian, Complex lu[N][N]) {
    EACH(i, N) {
        EACH(j, N) {
            lu[i][j] = (i == j ? shift : 0) - jacobian[i * N + j];
        }
    }
    EACH(k, N) {
        lu[k][k] = 1 / lu[k][k];
        for (int i = k + 1; i < N; i++) {
            if (lu[i][k] == 0) {
                continue;
            }
            lu[i][k] = times(lu[i][k], lu[k][k]);
            for (int j = k + 1; j < N; j++) {
                lu[i][j] -= times(lu[i][k], lu[k][j]);
            }
        }
    }
}

/* Solve with the factors, in place. */
static void solve(Complex lu[N][N], Complex *x) {
    EACH(j, N) {
        if (x[j] == 0) {
            continue;
        }
        for (int i = j + 1; i < N; i++) {
            x[i] -= times(lu[i][j], x[j]);
        }
    }
    for (int j = N - 1; j >= 0; j--) {
        if (x[j] == 0) {
            continue;
        }
        x[j] = times(x[j], lu[j][j]);
        EACH(i, j) {
            x[i] -= times(lu[i][j], x[j]);
        }
    }
}

/* Set f to the rates at u + z. */
static inline void find_stage_rates(const double *u, const double *z, const double *p, double *f) {
    double densities[N];
    EACH(i, N) {
        densities[i] = u[i] + z[i];
    }
    find_rates(densities, p, f);
}

/* Find the correction that one simplified Newton iteration makes to z. */
static inline void find_correction(const double *u, double p[STAGES][INPUTS], double h,
                                   double z[STAGES][N + 1], Complex factors[MODES][N][N],
                                   double correction[STAGES][N]) {
    double residual[STAGES][N + 1];
    EACH(s, STAGES) {
        find_stage_rates(u, z[s], p[s], residual[s]);
        EACH(r, STAGES) {
            EACH(i, N) {
                residual[s][i] -= DERIVATIVE_AT_STAGES[s][r] / h * z[r][i];
            }
        }
    }

    Complex modes[MODES][N];
    memset(modes, 0, sizeof modes);
    EACH(m, MODES) {
        EACH(s, STAGES) {
            EACH(i, N) {
                modes[m][i] += TO_MODES[m][s] * residual[s][i];
            }
        }
    }
    EACH(m, MODES) {
        solve(factors[m], modes[m]);
    }

    memset(correction, 0, STAGES * sizeof *correction);
    EACH(s, STAGES) {
        EACH(m, MODES) {
            EACH(i, N) {
                correction[s][i] += creal(FROM_MODES[s][m]) * creal(modes[m][i]) -
                                    cimag(FROM_MODES[s][m]) * cimag(modes[m][i]);
            }
        }
    }
}

/* Return a step's error over the error that is allowed. It follows from how far the derivative of
 * the stages' polynomial is from the true rates at the start. */
static inline double step_error(const double *rates, double h, double z[STAGES][N + 1],
                                Complex real_factors[N][N], const double *allowed) {
    Complex errors[N];
    EACH(i, N) {
        errors[i] = rates[i];
    }
    EACH(s, STAGES) {
        EACH(i, N) {
            errors[i] -= DERIVATIVE_AT_START[s] / h * z[s][i];
        }
    }
    solve(real_factors, errors);

    double error = 0;
    EACH(i, N) {
        error = larger(error, fabs(creal(errors[i])) / allowed[i]);
    }
    double motion = 0;
    EACH(s, STAGES) {
        EACH(i, N) {
            motion = larger(motion, fabs(z[s][i]) / allowed[i]);
        }
    }
    /* Beside an equilibrium the error must be small beside the motion too, which may be growing. */
    return error / smaller(1, LEAST_ERROR + MOTION_TOLERANCE * motion);
}

/* Try a step of length h from u, where the `rates` and the `jacobian` were found. p has the inputs
 * at each stage. Set z, with the human cases a day after each stage's changes.
 * Return the error over that allowed, or infinity if Newton's method fails. */
static double attempt(const Task *task, const double *u, const double *rates,
                      const double *jacobian, double p[STAGES][INPUTS], double h,
                      double z[STAGES][N + 1]) {
    Complex factors[MODES][N][N];
    EACH(m, MODES) {
        factor(EIGENVALUES[m] / h, jacobian, factors[m]);
    }

    double allowed[N];
    double previous_size = INFINITY;
    memset(z, 0, STAGES * sizeof *z);
    for (int iteration = 0;; iteration++) {
        double correction[STAGES][N];
        find_correction(u, p, h, z, factors, correction);
        EACH(s, STAGES) {
            EACH(i, N) {
                z[s][i] += correction[s][i];
            }
        }

        find_allowed_errors(task, u, z[STAGES - 1], allowed);
        double size = 0; /* of the correction, over the error allowed */
        double sum = 0;
        EACH(s, STAGES) {
            EACH(i, N) {
                size = larger(size, fabs(correction[s][i]) / allowed[i]);
                sum += z[s][i];
            }
        }
        if (!isfinite(sum) || iteration == MOST_NEWTON_ITERATIONS) {
            return INFINITY;
        }

        /* At the present rate of convergence, size²/(previous_size − size) is still to come. */
        const int little_is_left =
            iteration > 0 && size < 1 && size * size < NEWTON_TOLERANCE * (previous_size - size);
        if (size < NEGLIGIBLE_CORRECTION || little_is_left) {
            break;
        }
        previous_size = size;
    }

    EACH(s, STAGES) {
        double stage_rates[N + 1];
        find_stage_rates(u, z[s], p[s], stage_rates);
        z[s][CASES] = stage_rates[CASES];
    }
    return step_error(rates, h, z, factors[0], allowed);
}
