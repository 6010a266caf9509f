"""The derivatives by the day of a release, from the Hamiltonian H = ∫ λ·u′ + the running objective.

A delay lets the population change for a moment as it would without the release, so its derivative
is the fall of H there. Everything here is collective.
"""

import math

import numpy as np

from aedes_fem.adjoint.state import Adjoint
from aedes_fem.adjoint.tape import TapedStep
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.engines.events import ReleasedPulse
from aedes_fem.simulation.problem import Problem

_INSTANT = 1e-6  # days, over which the change of a count is measured


def onsets(problem: Problem) -> list[float]:
    """Return the day on which each pulse or continuous release begins."""
    schedule = problem.schedule
    continuous = [effect.starts for effect in schedule.effects if effect.kind == "source"]
    pulsed = [pulse.days for pulse in schedule.pulses]
    return np.concatenate([[], *continuous, *pulsed]).tolist()


class ReleaseTiming:
    """Finds the derivative by delaying a pulse, once the `adjoint` has gone back to its day."""

    def __init__(self, adjoint: Adjoint) -> None:
        self._adjoint = adjoint
        self._system = adjoint.system
        layout = self._system.layout
        self._masses = np.concatenate([layout.weights(species.name) for species in layout.order])

    def by_delay(self, taped: TapedStep, release: ReleasedPulse, by_count: float) -> float:
        """Return the derivative for each day of delay, or NaN if the pulse's count would leap."""
        if _would_leap(release, taped.releases):
            return math.nan
        layout = self._system.layout
        pulse = release.pulse
        day = taped.step.day

        with_pulse = taped.stages[0].point
        without = with_pulse.copy()
        pulse.add_to(layout, without, -release.count)
        instant = taped.forced.at(day)
        self._system.impose_dirichlet(without, instant)
        self._system.set_instant(instant)

        # The count of a ratio follows the wild mosquitoes, which change during the delay.
        rates_without = self._system.rates(without)
        later_count = pulse.count(layout, without + _INSTANT * rates_without, day + _INSTANT)
        count_growth = (later_count - pulse.count(layout, without, day)) / _INSTANT

        before = self._hamiltonian(without, rates_without, day)
        after = self._hamiltonian(with_pulse, self._system.rates(with_pulse), day)
        return before - after + by_count * count_growth

    def _hamiltonian(self, state: Floats, time_derivative: Floats, day: float) -> float:
        on_this_rank = self._masses @ (self._adjoint.values * time_derivative)
        running = self._adjoint.running_rate(state, day)
        return float(reduce(self._system.comm, on_this_rank)) + running


def _would_leap(release: ReleasedPulse, same_day: list[ReleasedPulse]) -> bool:
    """Return whether it is a ratio to a species that another pulse of the same day adds to."""
    for other in same_day:
        if other is not release and set(by_species(other.pulse.species)) & set(release.pulse.of):
            return True
    return False
