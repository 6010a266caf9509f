"""The derivatives by the day of a release, from the Hamiltonian H = ∫ λ·u′ + the running objective.

A delay lets the population change for a moment as it would without the release, so its derivative
is the fall of H there. Everything here is collective.
"""

import math
from collections.abc import Callable

import numpy as np

from aedes_fem.adjoint.tape import TapedStep
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.interventions.actions import Pulse
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.system import System

_INSTANT = 1e-6  # days, over which the change of a count is measured


def onsets(problem: Problem) -> list[float]:
    """Return the day on which each pulse or continuous release begins."""
    schedule = problem.schedule
    starts = [effect.starts for effect in schedule.effects if effect.kind == "source"]
    return np.concatenate([[], *starts, *(pulse.days for pulse in schedule.pulses)]).tolist()


class ReleaseTiming:
    """The running objective is ∫ `running(day)`·u + `by_cases` × the cases."""

    def __init__(self, system: System, running: Callable[[float], Floats], by_cases: float) -> None:
        self._system, self._running, self._by_cases = system, running, by_cases
        layout = system.layout
        self._masses = np.concatenate([layout.weights(species.name) for species in layout.order])

    def of_pulse(self, taped: TapedStep, pulse: Pulse, slopes: Floats, by_count: float) -> float:
        """Return the derivative, or NaN if the count would leap."""
        others = [other for other, _ in taped.releases if other is not pulse]
        if any(name in pulse.of for other in others for name in by_species(other.species)):
            return math.nan
        layout, day, state = self._system.layout, taped.step.day, taped.stages[0].point
        unit, without = next(unit for one, unit in taped.releases if one is pulse), state.copy()
        pulse.add_to(layout, without, -pulse.capped(unit))
        self._system.hold(without, day)
        before, rates = self._hamiltonian(without, slopes, day)
        later = pulse.count(layout, without + _INSTANT * rates, day + _INSTANT)
        growth = (later - pulse.count(layout, without, day)) / _INSTANT  # of a ratio's count
        return before - self._hamiltonian(state, slopes, day)[0] + by_count * growth

    def _hamiltonian(self, state: Floats, slopes: Floats, day: float) -> tuple[float, Floats]:
        """Return H and u′."""
        system, rates = self._system, np.empty_like(state)
        system.set_interval(day, day)
        system.set_time(day)
        system.residual(state, np.zeros(len(state)), rates)
        rates *= -1
        local = self._masses @ (slopes * rates + self._running(day) * state)
        cases = self._by_cases and self._by_cases * system.cases(state)
        return float(reduce(system.comm, local)) + cases, rates
