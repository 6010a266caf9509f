"""The steady state on the map, by pseudo-time continuation.

Each pseudo-step is one Newton iteration of SNES on (u − uₙ)/Δt = u′(u). Short steps follow the
equations' own path, which leads to a stable state. As that slows down, Δt grows without bound, and
the steps become Newton's method for u′ = 0. A symmetric guess can still lead to an unstable state,
so the result's stability is checked.
"""

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.stepping.leading_mode import leading_eigenvalue
from aedes_fem.solver.stepping.local_modes import LocalModes
from aedes_fem.solver.stepping.step_limits import EMPTY_SHARE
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
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 10.0, 1e-6, 1e12  # days
_MOST_STEPS = 400
_OPPOSED = -0.5  # the cosine between two steps, under which one goes against the other
_NEUTRAL = 2e-3  # the growth that cannot be told from none, as a share of the fastest local rate
_USUAL_RATE = 0.25  # per day: where the eigenvalues of a user's terms are sought


def steady_state(equations: Equations, guess: Floats) -> tuple[Floats, list[str]]:
    """Return the state at which the equations of day 0 rest, from a `guess`. Collective.

    A warning comes with a state that is not stable.
    """
    system = System(equations, linear_tolerance=3e-2, prefix=_PREFIX)
    system.set_time(0)
    system.hold(state := guess.copy(), 0)
    system.kernel.density_floor = max(
        EMPTY_SHARE * float(system.statistics(state).highest.max()), 1e-100
    )
    local_modes = LocalModes(system)
    newton = _Newton(system, state, local_modes)
    try:
        _continue(newton, system, state)
    finally:
        newton.snes.destroy()
    return state, _instability_warnings(system, state, local_modes)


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
        unrest = sizes(newton.rates()) / counts
        if (unrest <= _AT_REST).all():
            return
        solved = newton.solve(step)
        # A species that is absent from the guess has to appear before it can change by a share.
        scales = np.where(first, counts, np.inf)
        change = float((sizes(state - newton.start) / scales).max())
        # Across a kink in a rate, long steps would go back and forth for ever.
        missed = sizes(newton.rates() + (state - newton.start) / step) / scales
        is_sound = solved and change <= _LARGEST_CHANGE and missed.sum() <= unrest[first > 0].sum()
        if is_sound and not newton.went_backwards(scales):
            np.maximum(state, 0, out=state)
            gain = float(np.clip(0.8 * _LARGEST_CHANGE / (change + 1e-9), 1, 10))
            step = min(_LONGEST_STEP, step * gain)
        else:
            state[:] = newton.start
            step /= 4
            if step < _SHORTEST_STEP:
                break
    raise InputError(
        "initial.state: no steady state was found on this map; the population may cycle, or grow "
        'without limit. Use state = "equilibrium", or start from the end of a long run.'
    )


def _instability_warnings(system: System, state: Floats, local_modes: LocalModes) -> list[str]:
    """If no place is unstable on its own the state is taken to be stable, which saves a search."""
    sizes = [abs(mode.eigenvalue) for mode in local_modes.growing(state, _AT_REST)]
    size = float(system.layout.space.largest(max(sizes, default=0)))
    if system.terms:
        size = max(size, _USUAL_RATE)
    if not size:
        return []
    eigenvalue = leading_eigenvalue(system, state, 2 * size)
    if eigenvalue is None:
        return ["initial.state: this steady state may be unstable, which could not be decided"]
    if eigenvalue.real <= _NEUTRAL * size:
        return []
    return [
        f"initial.state: this steady state is unstable: a small disturbance of it grows at "
        f"{eigenvalue.real:.2g} a day. To find where the population settles, disturb it and start "
        "from the end of a long run."
    ]


class _Newton:
    """SNES on one pseudo-step. It is also the context of the matrix and of its preconditioner."""

    def __init__(self, system: System, state: Floats, local_modes: LocalModes) -> None:
        self._system = system
        self._state = state
        self._local_modes = local_modes
        self._shift = self._split_shift = 0.0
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
        self._split_shift = max(self._shift, 1 / self._local_modes.split_days(self._state))
        self._vector.stateIncrease()
        self.snes.solve(None, self._vector)
        return self.snes.getKSP().reason > 0

    def went_backwards(self, scales: Floats) -> bool:
        """Whether the last pseudo-step went against the way in which the equations move.

        One that is longer than the time of a growing mode does, as just beyond a fold. The species
        are measured against their `scales`.
        """
        system, layout = self._system, self._system.layout
        system.residual(self.start, np.zeros_like(self.start), self._rates)
        ahead = np.empty_like(self.start)  # a short step, which leaves out what settles at once
        system.stage_solve(self.start, self._split_shift, -self._rates, ahead)
        steps = np.array([ahead, self._state - self.start])
        products: Floats = np.zeros((2, 2))
        for name, scale in zip(layout.names, scales, strict=True):
            own = steps[:, layout.slices[name]] / scale
            products += (own * layout.weights(name)) @ own.T
        products = reduce(system.comm, products)
        return bool(products[0, 1] < _OPPOSED * np.sqrt(products[0, 0] * products[1, 1]))

    def _residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.residual(
            state.array_r, self._shift * (state.array_r - self.start), out.array_w
        )

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.stage_product(self.start, self._shift, x.array_r, out.array_w)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.stage_solve(self.start, self._split_shift, b.array_r, out.array_w)
