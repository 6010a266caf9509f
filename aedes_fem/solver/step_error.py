"""The norm of a step's error, from each species' total and its pattern on the map.

An error in a total stays, and adds up from step to step. So does one in the place of a front, which
only the pattern on the map shows. The estimate is the difference from a step of order 1, and is far
above the step's own error.
"""

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.control import StepLimits
from aedes_fem.solver.system import System

# Multiples of the tolerance, for most species and for those that only fade.
_IN_TOTAL = 7, 45
_IN_PATTERN = 2, 30
_BEND = 3**0.5  # h²u″/2 over the estimate, for a species that fades


class StepError:
    """Called collectively with the ends of a step and its last update. It is 1 at the limit."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._system, self._fading = system, _fading(system)
        self._in_total = tolerance * np.take(_IN_TOTAL, self._fading)
        self._in_pattern = tolerance * np.take(_IN_PATTERN, self._fading)
        for name, movement in system.equations.movement.items():
            if movement.held and movement.held.varies:  # the estimate is 0 where it changes most
                self._in_pattern[system.layout.names.index(name)] = tolerance
        self._count = float(reduce(system.comm, system.layout.size))
        self.allowed: StepLimits
        self.sags: Floats | float = 0  # as `Stepper.sags`, where they are known

    def __call__(self, start: Floats, end: Floats, update: Floats) -> float:
        system, layout, local = self._system, self._system.layout, []
        for name, size in zip(layout.names, self.allowed.sizes, strict=True):
            values = [array[layout.slices[name]] for array in (start, end, update)]
            local.append(
                system.kernel.errors([*values, layout.weights(name)], system.tableau.node, size)
            )
        totals, squares = reduce(system.comm, local).T
        self.sags = _BEND / 6 * totals * self._fading
        pattern = np.sqrt(np.sum(squares / self._in_pattern**2) / self._count)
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
