"""Cases A and B in py-pde: `python -m benchmarks.peer_py_pde CASE DAYS SIDE CELL`.

Its cells line up with every kerb, and it takes Euler steps as long as are stable. The
right-hand side is fused for Numba, which is its fastest form. In it, e, a, f, m and g are the eggs,
the aquatic stage, the females, the males and the GM males.
"""

import json
import sys
import time
from typing import Any

import numba
import numpy as np
import pde

from benchmarks.fused_py_pde import Compiled

SIDE = float(sys.argv[3])
CELL = float(sys.argv[4])
GRID = pde.CartesianGrid([[0, SIDE], [0, SIDE]], round(SIDE / CELL))
X, Y = np.moveaxis(GRID.cell_coords, 2, 0)
HOUSE = (np.abs(X % 50 - 25) < 20) & (np.abs(Y % 50 - 25) < 20)
CAPACITY = np.where(HOUSE, 0.1402, 0.028)
IN_BOX = (np.abs(X % 200 - 100) < 15) & (np.abs(Y % 200 - 100) < 15)
RELEASE = np.where(IN_BOX, 110_000 / 900, 0)
DIFFUSION = np.where(HOUSE, 9484.5, 18969)
FEMALE_DEATHS = np.where(HOUSE, 0.1177, 0.2354)
AQUATIC_DEATHS = np.where(HOUSE, 0.025, 0.05)
NO_FLUX = {"derivative": 0}


def release_case() -> tuple[Any, list[np.ndarray], float]:
    """Return the equation of case A, its equilibrium start and its longest stable step."""
    aquatic = CAPACITY * (1 + np.sqrt(1 - 0.1402 / (11.519951 * CAPACITY))) / 2
    adults = 0.5 * 0.5596 * aquatic / 0.1177
    start = [34 * adults**2 / 0.24, aquatic, adults, adults, 0 * adults]
    step = 0.98 * CELL**2 / (4 * 331.4062)
    laplace = GRID.make_operator("laplace", NO_FLUX, backend="numba")

    @numba.njit(fastmath=True)
    def rates(u: np.ndarray, t: float) -> np.ndarray:
        out = np.empty_like(u)
        laplacian_f = laplace(u[2])
        laplacian_m = laplace(u[3])
        laplacian_g = laplace(u[4])
        for i in range(u.shape[1]):
            for j in range(u.shape[2]):
                e = u[0, i, j]
                a = u[1, i, j]
                f = u[2, i, j]
                m = u[3, i, j]
                g = u[4, i, j]
                out[0, i, j] = 34 * f * m * m / (m + g) - 0.24 * e
                out[1, i, j] = 0.24 * (1 - a / CAPACITY[i, j]) * e - 0.5846 * a
                out[2, i, j] = 111 * laplacian_f[i, j] + 0.2798 * a - 0.1177 * f
                out[3, i, j] = 111 * laplacian_m[i, j] + 0.2798 * a - 0.1177 * m
                out[4, i, j] = 331.4062 * laplacian_g[i, j] - 0.62 * g + RELEASE[i, j]
        return out

    return Compiled(rates), start, step


def spray_case() -> tuple[Any, list[np.ndarray], float]:
    """Return the equation of case B, its equilibrium start and its longest stable step."""
    aquatic = 0.059 * (1 - FEMALE_DEATHS * (0.05 + AQUATIC_DEATHS) / (34 * 0.05))
    females = 0.05 * aquatic / FEMALE_DEATHS
    # Faces take the harmonic mean of the diffusion on their sides.
    across = np.pad(2 / (1 / DIFFUSION[1:] + 1 / DIFFUSION[:-1]), ((1, 1), (0, 0))) / CELL**2
    along = across.T.copy()
    streets = np.where(HOUSE, 0.0, 1.0)
    last = len(HOUSE) - 1

    @numba.njit(fastmath=True)
    def rates(u: np.ndarray, t: float) -> np.ndarray:
        out = np.empty_like(u)
        kill = 48.0 if t % 7 < 1 / 48 else 0.0
        for i in range(last + 1):
            for j in range(last + 1):
                e = u[0, i, j]
                a = u[1, i, j]
                f = u[2, i, j]
                spread = (
                    across[i, j] * (u[2, max(i - 1, 0), j] - f)
                    + across[i + 1, j] * (u[2, min(i + 1, last), j] - f)
                    + along[i, j] * (u[2, i, max(j - 1, 0)] - f)
                    + along[i, j + 1] * (u[2, i, min(j + 1, last)] - f)
                )
                out[0, i, j] = 34 * f - 0.24 * e
                out[1, i, j] = 0.24 * (1 - a / 0.059) * e - (AQUATIC_DEATHS[i, j] + 0.05) * a
                out[2, i, j] = spread + 0.05 * a - (FEMALE_DEATHS[i, j] + kill * streets[i, j]) * f
        return out

    # 64 steps to a spray are just inside the limit of stability, CELL²/4D.
    return Compiled(rates), [34 * females / 0.24, aquatic, females], 1 / 48 / 64


def main(case: str, days: float) -> None:
    """Print the females on the last day, and the seconds spent stepping."""
    equation, start, step = {"A": release_case, "B": spray_case}[case]()
    state = pde.FieldCollection([pde.ScalarField(GRID, values) for values in start])
    stepper = pde.EulerSolver(equation, backend="numba", adaptive=False).make_stepper(state, step)
    reached = stepper(state, 0.0, 2 * step)  # compiles
    began = time.perf_counter()
    stepper(state, reached, days)
    print(json.dumps({"stepping": time.perf_counter() - began, "females": state[2].integral}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
