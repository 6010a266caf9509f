"""Case A as a textbook would do it: `python -m benchmarks.peer_textbook MESH.h5 DAYS`.

All five species are continuous P1 in one mixed space, stepped by Crank-Nicolson at one day, with
Newton's method and a direct solver.
"""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

from aedes_fem.geometry.stored_mesh import StoredMesh


def main(path: Path, days: int) -> None:
    """Print the females on the last day, and the seconds spent stepping."""
    stored = StoredMesh(path).open()
    geometry = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    domain = mesh.create_mesh(
        MPI.COMM_SELF, np.array(stored.cells), geometry, np.array(stored.points)
    )
    species = fem.functionspace(domain, ("Lagrange", 1, (5,)))
    by_cell = fem.functionspace(domain, ("DG", 0))
    k = fem.Function(by_cell)  # the capacity
    release = fem.Function(by_cell)

    def capacity(x: np.ndarray) -> np.ndarray:
        return np.where((np.abs(x[:2] % 50 - 25) <= 20 + 1e-9).all(axis=0), 0.1402, 0.028)

    def equilibrium(x: np.ndarray) -> np.ndarray:
        aquatic = capacity(x) * (1 + np.sqrt(1 - 0.1402 / (11.519951 * capacity(x)))) / 2
        adults = 0.2798 * aquatic / 0.1177
        return np.array([34 * adults**2 / 0.24, aquatic, adults, adults, 0 * adults])

    k.interpolate(capacity)
    release.interpolate(lambda x: (np.abs(x[:2] % 200 - 100) < 15).all(axis=0))
    tiles = np.prod(np.ptp(stored.points, axis=0)) / 200**2
    release.x.array[:] *= 110_000 * tiles / fem.assemble_scalar(fem.form(release * ufl.dx))

    now = fem.Function(species)
    before = fem.Function(species)
    test = ufl.TestFunction(species)
    now.interpolate(equilibrium)

    def rates(u: fem.Function) -> ufl.Form:
        e, a, f, m, g = ufl.split(u)  # eggs, aquatic stage, females, males and GM males
        reaction = [
            34 * f * m * m / (m + abs(g)) - 0.24 * e,
            0.24 * (1 - a / k) * e - 0.5846 * a,
            0.2798 * a - 0.1177 * f,
            0.2798 * a - 0.1177 * m,
            release - 0.62 * g,
        ]
        diffusions = {2: 111, 3: 111, 4: 331.4062}  # by species
        diffusion = sum(
            value * ufl.inner(ufl.grad(u[i]), ufl.grad(test[i])) for i, value in diffusions.items()
        )
        return (ufl.inner(ufl.as_vector(reaction), test) - diffusion) * ufl.dx(degree=2)

    residual = ufl.inner(now - before, test) * ufl.dx - 0.5 * (rates(now) + rates(before))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {"snes_rtol": "1e-6", "snes_error_if_not_converged": "true"}
    problem = NonlinearProblem(residual, now, petsc_options_prefix="peer_", petsc_options=options)

    began = time.perf_counter()
    for _ in range(days):
        before.x.array[:] = now.x.array
        problem.solve()
    stepping = time.perf_counter() - began
    females = fem.assemble_scalar(fem.form(now[2] * ufl.dx))
    print(json.dumps({"stepping": stepping, "females": females}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
