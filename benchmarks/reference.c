/* One Euler step of gm-males by finite volumes, with a wind and with diffusion by zone.

   Each array is a square of N cells, inside a frame of cells in which `inside` is 0.
   The state holds females, males and GM males, and then eggs and larvae for each of the ZONES.
   `diffusion` has a row for each adult: in streets, across a kerb and between houses.
   N, ZONES, CELL and IMPLICIT_LARVAE are defined when it is compiled. */
#define W (N + 2)
#define AT(k) ((k) * W * W + c)
#define ACROSS(d) (house[c] + house[c + (d)] == 2 ? D2 : house[c] + house[c + (d)] == 0 ? D0 : D1)
#define INFLOW(d, outwards) (inside[c + (d)] * (ACROSS(d) * (u[AT(k) + (d)] - u[AT(k)]) \
  * (1 / (CELL * CELL)) - (outwards) * (u[AT(k) + (d)] + u[AT(k)]) * (0.5 / CELL)))

void euler_step(double dt, const double *restrict u, double *restrict next, const double *inside,
                const double *house, const double *shares, const double *capacities,
                const double *release, const double *diffusion, double east, double north) {
  for (int row = W + 1; row < W * (W - 1); row += W) {
    for (int k = 0; k < 3; k++) {
      double D0 = diffusion[3 * k], D1 = diffusion[3 * k + 1], D2 = diffusion[3 * k + 2];
      double mortality = k == 2 ? 0.62 : 0.1177, released = k == 2;
#pragma omp simd
      for (int c = row; c < row + N; c++) {
        double moved = INFLOW(W, east) + INFLOW(-W, -east) + INFLOW(1, north) + INFLOW(-1, -north);
        next[AT(k)] = u[AT(k)] + dt * (moved - mortality * u[AT(k)] + released * release[c]);
      }
    }
    for (int zone = 0; zone < ZONES; zone++) {
      double per_capacity = 1 / capacities[zone];
#pragma omp simd
      for (int c = row; c < row + N; c++) {
        double F = u[AT(0)], M = u[AT(1)], G = u[AT(2)];
        double E = u[AT(3 + 2 * zone)], A = u[AT(4 + 2 * zone)];
        next[AT(3 + 2 * zone)] = E + dt * (34 * F * M * M / (M + G + 1e-300) - 0.24 * E);
        double loss = 0.24 * E * per_capacity + 0.5846;
        next[AT(4 + 2 * zone)] = IMPLICIT_LARVAE ? (A + dt * 0.24 * E) / (1 + dt * loss)
                                                 : A + dt * (0.24 * E - loss * A);
        double emerged = dt * 0.2798 * shares[AT(zone)] * A;
        next[AT(0)] += emerged, next[AT(1)] += emerged;
      }
    }
  }
}
