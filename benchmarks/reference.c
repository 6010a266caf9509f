/* One Euler step of gm-males by finite volumes, with a wind and with diffusion by zone.

   Each array is a square of N cells, inside a frame of cells in which `inside` is 0.
   The state holds females, males and GM males, and then eggs and larvae for each of the ZONES.
   `diffusion` has a row for each adult: in streets, across a kerb and between houses.
   N, ZONES, CELL and IMPLICIT_LARVAE are defined when it is compiled. */
#define W (N + 2)                /* cells in a row, with the frame */
#define AT(k) ((k) * W * W + c)  /* the place of field k in cell c */

/* For the face between cell c and cell c + d: its diffusion, and the flow in across it. */
#define HOUSES(d) (house[c] + house[c + (d)])
#define ACROSS(d) (HOUSES(d) == 2 ? in_house : HOUSES(d) == 0 ? in_street : at_kerb)
#define DIFFUSED(d) (ACROSS(d) * (u[AT(k) + (d)] - u[AT(k)]) * (1 / (CELL * CELL)))
#define BLOWN(d, outwards) ((outwards) * (u[AT(k) + (d)] + u[AT(k)]) * (0.5 / CELL))
#define INFLOW(d, outwards) (inside[c + (d)] * (DIFFUSED(d) - BLOWN(d, outwards)))

void euler_step(double dt, const double *restrict u, double *restrict next, const double *inside,
                const double *house, const double *shares, const double *capacities,
                const double *release, const double *diffusion, double east, double north) {
  for (int row = W + 1; row < W * (W - 1); row += W) {
    for (int k = 0; k < 3; k++) {
      double in_street = diffusion[3 * k];
      double at_kerb = diffusion[3 * k + 1];
      double in_house = diffusion[3 * k + 2];
      double mortality = k == 2 ? 0.62 : 0.1177;
      double released = k == 2 ? 1 : 0;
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
        double F = u[AT(0)];
        double M = u[AT(1)];
        double G = u[AT(2)];
        double E = u[AT(3 + 2 * zone)];
        double A = u[AT(4 + 2 * zone)];
        next[AT(3 + 2 * zone)] = E + dt * (34 * F * M * M / (M + G + 1e-300) - 0.24 * E);
        double loss = 0.24 * E * per_capacity + 0.5846;
        next[AT(4 + 2 * zone)] = IMPLICIT_LARVAE ? (A + dt * 0.24 * E) / (1 + dt * loss)
                                                 : A + dt * (0.24 * E - loss * A);
        double emerged = dt * 0.2798 * shares[AT(zone)] * A;
        next[AT(0)] += emerged;
        next[AT(1)] += emerged;
      }
    }
  }
}
