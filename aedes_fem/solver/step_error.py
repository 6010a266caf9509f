"""The size of a step's error, judged by what a run reports.

An error in a total stays, and adds up from step to step. One in the pattern on the map is mostly
smoothed away again, so it is allowed more, except where there may be a front: an error in its place
stays too. The estimate is that of the first stage, of order 1, and far above the step's own error.
"""

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.control import StepLimits
from aedes_fem.solver.system import System

# Multiples of the tolerance, for most species and for those that only fade.
_IN_TOTAL = 7, 45
_IN_PATTERN = 5, 30
_FRONTS = 1e-4  # a lowest density over the highest. Under it, patterns get only the tolerance
_BEND = 3**0.5  # h²u″/2 over the estimate, for a species that fades


class StepError:
    """Called collectively with an estimated error and the state. The result is 1 at the limit."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._system, self._fading = system, _fading(system)
        self._in_total = tolerance * np.take(_IN_TOTAL, self._fading)
        self._tolerance = tolerance
        self._spreading = np.isin(system.layout.names, system.layout.mobile) & ~self._fading
        self._count = float(reduce(system.comm, system.layout.size))
        self.allowed: StepLimits
        self.sags: Floats | float = 0  # as `Stepper.sags`, where they are known

    def __call__(self, error: Floats, state: Floats) -> float:
        system, layout, local = self._system, self._system.layout, []
        for name, size in zip(layout.names, self.allowed.sizes, strict=True):
            part = layout.slices[name]
            local.append(system.kernel.errors(error[part], state[part], layout.weights(name), size))
        totals, squares = reduce(system.comm, local).T
        self.sags = -_BEND / 6 * totals * self._fading
        evenness = self.allowed.evenness[self._spreading].min(initial=1)
        usual = np.clip(evenness / _FRONTS, 1, _IN_PATTERN[0])
        in_pattern = self._tolerance * np.where(self._fading, _IN_PATTERN[1], usual)
        pattern = np.sqrt(np.sum(squares / in_pattern**2) / self._count)
        return float(np.max([pattern, *(np.abs(totals) / self.allowed.counts / self._in_total)]))


def _fading(system: System) -> Flags:
    """Return which species only move and die, on a closed map, as released males do.

    A step has order 3 for their totals, so that it can be longer.
    """
    model, movement = system.equations.model, system.equations.movement
    edged = [name for name, own in movement.items() if own.held or own.leak]
    linear = [
        species.name not in edged
        and not model.rates[species].has(*(set(model.species) - {species}))
        and not model.rates[species].diff(species).has(species)
        for species in model.species
    ]
    return np.array(linear) & ~renewal_of(model).renewing
