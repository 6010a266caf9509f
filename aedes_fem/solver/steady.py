"""The steady state on the map, by pseudo-time continuation.

Each pseudo-step is one Newton iteration of SNES on (u − uₙ)/Δt = u′(u). Short steps follow the
equations' own path, which leads to a stable state. As that slows down, Δt grows without bound, and
the steps become Newton's method for u′ = 0.
"""

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.control import EMPTY_SHARE
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.options import petsc_options
from aedes_fem.solver.system import System

_PREFIX = "steady_"
_OPTIONS = {
    "snes_type": "ksponly",
    "ksp_type": "fgmres",  # the split iterates too
    "ksp_gmres_restart": 20,
    "ksp_rtol": 3e-2,
    "ksp_max_it": 200,
}
_AT_REST = 1e-8  # ∫|u′| over ∫u, per day
_LARGEST_CHANGE = 0.5  # ∫|Δu| over ∫u, in one pseudo-step
_EXTINCT = 1e-12  # of the count in the first guess
_FIRST_STEP, _SHORTEST_STEP, _MOST_STEPS = 10.0, 1e-6, 400
SPLIT_DAYS = 4.0  # the split serves best at a time between those of diffusion and of a life


def steady_state(equations: Equations, guess: Floats) -> Floats:
    """Return the state at which the equations of day 0 rest, from a `guess`. Collective."""
    system = System(equations, linear_tolerance=3e-2, prefix=_PREFIX)
    system.move_to(0)
    system.hold(state := guess.copy(), 0)
    system.kernel.empty = max(EMPTY_SHARE * float(system.statistics(state).highest.max()), 1e-100)
    newton = _Newton(system, state)
    try:
        _continue(newton, system, state)
    finally:
        newton.snes.destroy()
    return state


def _continue(newton: "_Newton", system: System, state: Floats) -> None:
    layout, step = system.layout, _FIRST_STEP

    def sizes(values: Floats) -> Floats:
        local = [layout.weights(n) @ np.abs(values[layout.slices[n]]) for n in layout.names]
        return reduce(system.comm, local)

    first = sizes(state)
    for _ in range(_MOST_STEPS):
        counts = sizes(state)
        if (counts <= _EXTINCT * first).all():
            state[:] = 0
            counts[:] = 0
        counts = np.maximum(counts, _EXTINCT * max(first.max(), counts.max())).clip(1e-300)
        if (sizes(newton.rates()) <= _AT_REST * counts).all():
            return
        solved = newton.solve(step)
        # A species that is absent from the guess has to appear before it can change by a share.
        change = float((sizes(state - newton.start) / np.where(first, counts, np.inf)).max())
        if solved and change <= _LARGEST_CHANGE:
            np.maximum(state, 0, out=state)
            step = min(1e12, step * float(np.clip(0.8 * _LARGEST_CHANGE / (change + 1e-9), 1, 10)))
        elif (step := step / 4) > _SHORTEST_STEP:
            state[:] = newton.start
        else:
            break
    raise InputError(
        "initial.state: no steady state was found on this map; the population may cycle, or grow "
        'without limit. Use state = "equilibrium", or start from the end of a long run.'
    )


class _Newton:
    """SNES on one pseudo-step. It is also the context of the matrix and of its preconditioner."""

    def __init__(self, system: System, state: Floats) -> None:
        self._system, self._state, self._shift = system, state, 0.0
        self.start, self._rates = state.copy(), np.empty_like(state)
        self._vector = PETSc.Vec().createWithArray(state, (len(state), None), comm=system.comm)
        sizes = self._vector.getSizes()
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=system.comm)
        matrix.setUp()
        self.snes = PETSc.SNES().create(system.comm)
        self.snes.setOptionsPrefix(_PREFIX)
        self.snes.setFunction(self._residual, self._vector.duplicate())
        self.snes.setJacobian(lambda *_: system.linearise(self.start), matrix)
        preconditioner = self.snes.getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(self)
        with petsc_options(_OPTIONS, defaults=True, prefix=_PREFIX):
            self.snes.setFromOptions()

    def rates(self) -> Floats:
        """Return −u′ of the present state."""
        self._system.residual(self._state, np.zeros_like(self._state), self._rates)
        return self._rates

    def solve(self, step: float) -> bool:
        """Take a pseudo-step of this many days. Return whether its linear solve converged."""
        self.start[:], self._shift = self._state, 1 / step
        self._vector.stateIncrease()
        self.snes.solve(None, self._vector)
        return self.snes.getKSP().reason > 0

    def _residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.residual(
            state.array_r, self._shift * (state.array_r - self.start), out.array_w
        )

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.stage_product(self.start, self._shift, x.array_r, out.array_w)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        shift = max(self._shift, 1 / SPLIT_DAYS)
        self._system.stage_solve(self.start, shift, b.array_r, out.array_w)
