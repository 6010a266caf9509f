"""The norm of a step's error, from each species' total and its pattern on the map.

An error in a total stays, and adds up from step to step. So does one in the place of a front, which
only the pattern on the map shows. The estimate is the difference from a step of order 1, and is far
above the step's own error.
"""

import numpy as np

from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.stepping.step_limits import StepLimits
from aedes_fem.solver.system import System

# Multiples of the tolerance, for most species and for those that only fade.
_IN_TOTAL = 7, 45
_IN_PATTERN = 2, 30
# Each turn of the wind makes an error that the next turn undoes, or that diffusion soon smooths.
_IN_GUSTS = 6
_BEND = 3**0.5  # h²u″/2 over the estimate, for a species that fades


class StepError:
    """Called with the statistics of the end of a step. It is 1 at the limit."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._fading = _fading(system)
        self._in_total = tolerance * np.take(_IN_TOTAL, self._fading)
        self._in_pattern = tolerance * np.take(_IN_PATTERN, self._fading)
        for name, movement in system.equations.movement.items():
            index = system.layout.names.index(name)
            if (
                movement.dirichlet and movement.dirichlet.varies
            ):  # the estimate is 0 where it changes most
                self._in_pattern[index] = tolerance
            elif movement.gusty:
                self._in_pattern[index] = max(self._in_pattern[index], tolerance * _IN_GUSTS)
        self._count = float(reduce(system.comm, system.layout.size))
        self.trapezoid_correction: Floats | float = 0  # as `Stepper.sags`, where they are known

    def __call__(self, found: Statistics, allowed: StepLimits) -> float:
        totals = found.error_totals
        self.trapezoid_correction = _BEND / 6 * totals * self._fading
        pattern = np.sqrt(found.error_squares @ self._in_pattern**-2 / self._count)
        return float(np.maximum(pattern, (np.abs(totals) / allowed.counts / self._in_total).max()))


def _fading(system: System) -> Flags:
    """Return which species only move and die, on a closed map, as released males do.

    A step has order 3 for their totals, so that it can be longer.
    """
    model, movement = system.equations.model, system.equations.movement
    edged = [name for name, own in movement.items() if own.dirichlet or own.robin]
    linear = [
        species.name not in edged
        and not model.rates[species].has(*(set(model.species) - {species}))
        and not model.rates[species].diff(species).has(species)
        for species in model.species
    ]
    return np.array(linear) & ~renewal_of(model).renewing
