"""Steps that follow an instability while it is still too small for any error estimate to see.

A long step damps every disturbance, also one that the equations amplify. So the run looks for such
modes now and then, and keeps its steps short enough to give each its true rate of growth.
"""

from dataclasses import dataclass

import numpy as np

from aedes_fem.analysis.patterns import can_form_patterns
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.stepping.leading_mode import leading_eigenvalue
from aedes_fem.solver.stepping.local_modes import LocalModes, Mode
from aedes_fem.solver.stepping.tolerances import change_in_a_step
from aedes_fem.solver.system import System
from aedes_fem.solver.tableaus import GAMMA

_MOST_STEPS, _MOST_DAYS = 24, 10  # from one look to the next
_FADING = 0.95  # in each step, of the longest step that a look has allowed
_HARMLESS = 0.3  # e-foldings in the whole run
_RATE_ERROR = 1.5  # times the tolerance: the share of a growth rate that a step may miss
_SHORTER = 0.7 ** np.arange(16)  # the lengths that are tried, as shares of the longest
_RESTING = 0.1  # the share of the map that makes a state one that the run lingers at
# The e-foldings after which the errors of loose and of exact solves reach about 1%.
_GROWN_FROM_LOOSE, _GROWN_FROM_EXACT = 5, 23


@dataclass
class InstabilityMemory:
    """The state of the watch, for checkpoints."""

    longest: float = np.inf  # days, for a step
    exact: bool = False  # whether transport is solved so
    was_loose: bool = False  # whether any step has been taken without that
    steps: int = _MOST_STEPS  # since the last look
    day: float = 0  # of that look
    allowed: float = 0  # about the longest recent step
    lingering: float = 0  # the growth rate around the unstable state at which the run is, if any
    efoldings: float = 0  # of a disturbance, since the run came to that state
    swamped_on: float | None = None  # the day by which the solver's own errors may have grown up


class InstabilityWatch:
    """Follows a run of this many `days`. Everything here is collective."""

    def __init__(
        self, system: System, tolerance: float, days: float, memory: InstabilityMemory
    ) -> None:
        self._system, self._tolerance, self._days, self._memory = system, tolerance, days, memory
        self._local = LocalModes(system)
        # Errors from before a pattern can start would seed it as well as any from after.
        memory.exact |= can_form_patterns(system.equations.model)

    def longest_step(self, state: Floats, day: float, wanted: float, after_event: bool) -> float:
        """Return the longest step from this state, where other limits allow a `wanted` one."""
        memory = self._memory
        step = min(wanted, memory.longest)
        is_stale = memory.steps >= _MOST_STEPS or day + step - memory.day > _MOST_DAYS
        if after_event or is_stale or step > 2 * memory.allowed:
            self._look(state, day, step)
            memory.allowed = max(memory.allowed, min(step, memory.longest))
        memory.steps += 1
        memory.allowed = max(_FADING * memory.allowed, min(step, memory.allowed))
        memory.was_loose |= not memory.exact
        return memory.longest

    def warnings(self) -> list[str]:
        """Return a warning if the result may have grown out of the solver's own errors."""
        if self._memory.swamped_on is None:
            return []
        return [
            "the run stays close to an unstable state for so long that the solver's own errors "
            f"can grow into the result, from about day {self._memory.swamped_on:.0f}. Start it "
            "with a larger disturbance of your own."
        ]

    def _look(self, state: Floats, day: float, step: float) -> None:
        memory, system = self._memory, self._system
        slowest = _HARMLESS / self._days
        modes = self._local.growing(state, slowest)
        longest = min((self._longest_for(mode) for mode in modes), default=np.inf)
        at_rest = [mode.eigenvalue for mode in modes if mode.resting]
        growth = max((eigenvalue.real for eigenvalue in at_rest), default=0)
        size = max(map(abs, at_rest), default=0)
        steps_a_day, growth, size = system.layout.space.largest([1 / longest, growth, size])
        resting = reduce(system.comm, sum(mode.resting for mode in modes)) / system.comm.size
        if system.equations.weak_form:  # whose terms no single site shows
            eigenvalue = leading_eigenvalue(system, state, 1 / (2 * step)) or 0j
            if eigenvalue.real > slowest:
                steps_a_day = max(steps_a_day, abs(eigenvalue) / change_in_a_step(self._tolerance))
        memory.longest = float(1 / steps_a_day) if steps_a_day else np.inf
        self._note_lingering(state, day, float(growth) if resting >= _RESTING else 0, float(size))
        memory.steps, memory.day = 0, day

    def _note_lingering(self, state: Floats, day: float, growth: float, size: float) -> None:
        """Count the e-foldings at an unstable state, whose eigenvalues are up to this `size`."""
        memory = self._memory
        memory.efoldings += memory.lingering * (day - memory.day)
        memory.lingering = growth
        if not growth:
            memory.efoldings = 0
            return
        memory.exact = True
        limit = _GROWN_FROM_LOOSE if memory.was_loose else _GROWN_FROM_EXACT
        if memory.efoldings > limit and memory.swamped_on is None:
            # The map may be too small for the wave, or its edges may damp it.
            eigenvalue = leading_eigenvalue(self._system, state, 2 * size)
            if eigenvalue is not None:
                memory.efoldings *= float(np.clip(1.1 * eigenvalue.real / growth, 0, 1))
            if memory.efoldings > limit:
                memory.swamped_on = day

    def _longest_for(self, mode: Mode) -> float:
        """Return the longest step in which the split scheme gives a mode its true rate."""
        lengths = _SHORTER * change_in_a_step(self._tolerance) / abs(mode.eigenvalue)
        if not (mode.damping.any() or mode.eigenvalue.imag):  # plain growth, which is not split
            return lengths[0]
        factors = np.linalg.eigvals(_step_matrices(mode, lengths))
        exact = np.exp(lengths * mode.eigenvalue)[:, None]
        rate_errors = np.abs(factors / exact - 1).min(axis=1) / lengths
        allowed = _RATE_ERROR * self._tolerance * max(mode.eigenvalue.real, 1 / self._days)
        too_long = np.flatnonzero(rate_errors[:-1] > allowed)
        return lengths[too_long[-1] + 1 if len(too_long) else 0]


def _step_matrices(mode: Mode, lengths: Floats) -> Floats:
    """Return what a step of each length does to a mode, by the two lines in `tableaus`."""
    h, identity = lengths[:, None, None], np.eye(len(mode.jacobian))
    rates = mode.jacobian - np.diag(mode.damping)
    transport = identity + GAMMA * h * np.diag(mode.damping)
    split = h * np.linalg.inv(transport @ (identity - GAMMA * h * mode.jacobian))
    first = split @ rates
    second = split @ (rates @ (identity + first) - 2 * first / h)
    return identity + 1.5 * first + 0.5 * second
