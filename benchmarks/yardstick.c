/* The yardstick: case A by explicit Euler steps, on a 5 m grid whose cells line up with the kerbs.
   It takes 54 steps a day, the fewest that are stable, and returns the females on day 100.
   The fields are the eggs E, the aquatic stage A, the females F, the males M and the GM males G. */
#include <math.h>
#define N 200
#define CELLS(i) for (int i = 1; i <= N; i++)
#define LAPLACE(k) ((u[k][i-1][j] + u[k][i+1][j] + u[k][i][j-1] + u[k][i][j+1] - 4 * u[k][i][j]) * 0.04)
static double state[2][5][N + 2][N + 2], per_capacity[N + 2][N + 2], release[N + 2][N + 2];

static void step(double (*restrict u)[N + 2][N + 2], double (*restrict next)[N + 2][N + 2]) {
  const double dt = 1.0 / 54;
  /* A frame that mirrors the cells beside it lets nothing leave. */
  for (int k = 2; k < 5; k++) CELLS(i) {
    u[k][0][i] = u[k][1][i];
    u[k][N + 1][i] = u[k][N][i];
    u[k][i][0] = u[k][i][1];
    u[k][i][N + 1] = u[k][i][N];
  }
  CELLS(i)
#pragma omp simd
  CELLS(j) {
    double E = u[0][i][j];
    double A = u[1][i][j];
    double F = u[2][i][j];
    double M = u[3][i][j];
    double G = u[4][i][j];
    next[0][i][j] = E + dt * (34 * F * M * M / (M + G) - 0.24 * E);
    next[1][i][j] = A + dt * (0.24 * (1 - A * per_capacity[i][j]) * E - 0.5846 * A);
    next[2][i][j] = F + dt * (111 * LAPLACE(2) + 0.2798 * A - 0.1177 * F);
    next[3][i][j] = M + dt * (111 * LAPLACE(3) + 0.2798 * A - 0.1177 * M);
    next[4][i][j] = G + dt * (331.4062 * LAPLACE(4) - 0.62 * G + release[i][j]);
  }
}

double case_a(void) {
  CELLS(i) CELLS(j) {
    double x = 5 * i - 2.5;
    double y = 5 * j - 2.5;
    double capacity = fabs(fmod(x, 50) - 25) < 20 && fabs(fmod(y, 50) - 25) < 20 ? 0.1402 : 0.028;
    double A = capacity * (1 + sqrt(1 - 0.1402 / 11.519951 / capacity)) / 2;
    double F = 0.2798 * A / 0.1177;
    double start[5] = {34 * F * F / 0.24, A, F, F, 0};
    for (int k = 0; k < 5; k++) state[0][k][i][j] = start[k];
    per_capacity[i][j] = 1 / capacity;
    release[i][j] = fabs(fmod(x, 200) - 100) < 15 && fabs(fmod(y, 200) - 100) < 15 ? 110000 / 900.0 : 0;
  }
  for (int n = 0; n < 100 * 54; n++) step(state[n % 2], state[1 - n % 2]);
  double females = 0;
  CELLS(i) CELLS(j) females += 25 * state[0][2][i][j];
  return females;
}
