"""The derivatives by the day of a release, from the Hamiltonian H = ∫ λ·u′ + the running objective.

A delay lets the population change for a moment as it would without the release, so its derivative
is the fall of H there. Just after a release u′ is too rough for H to be measured well. But H
changes only as the coefficients do, so it is measured later and carried back. That tells releases
apart only if one begins alone. Everything here is collective.
"""

import math
from collections import Counter

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.schedule import Pulse
from aedes_fem.simulation.trajectory import TapedStep
from aedes_fem.solver.system import System

_SOONEST, _LATEST = 0.5, 14  # days after a release, at which H may be measured
_INSTANT = 1e-6  # days, over which the change of a count is measured


def onsets(problem: Problem) -> list[float]:
    """Return the day on which each pulse or continuous release begins."""
    schedule = problem.schedule
    starts = [effect.starts for effect in schedule.effects if effect.kind == "source"]
    return np.concatenate([[], *starts, *(pulse.days for pulse in schedule.pulses)]).tolist()


class Delays:
    """Follows a backward sweep. The running objective is ∫ `running`·u + `by_cases` × the cases."""

    def __init__(self, problem: Problem, system: System, running: Floats, by_cases: float) -> None:
        self._system, self._running, self._by_cases = system, running, by_cases
        layout, schedule = system.layout, problem.schedule
        self._masses = np.concatenate([layout.weights(species.name) for species in layout.order])
        others = [day for e in schedule.effects if e.kind != "source" for day in e.starts]
        others += [*schedule.reductions.days, *[0.0] * bool(problem.scenario.initial.species)]
        counts = Counter([*(days := onsets(problem)), *others])
        self._alone = {day for day in days if counts[day] == 1}
        self._carried: float | None = None
        self.corrections: dict[float, float] = {}  # to the derivative, by the day of such a release

    def before_step(self, taped: TapedStep, slopes: Floats) -> None:
        """Take in the slopes at the end of a step."""
        step, (since, until) = taped.step, taped.step.period
        wanted = since in self._alone and until - since >= _SOONEST and step.day < since + _LATEST
        if wanted and self._carried is None:
            self._carried = self._hamiltonian(taped.after, slopes, step.end)[0]

    def after_step(self, taped: TapedStep, slopes: Floats, by_source: Floats) -> None:
        """Take in the slopes at the start of a step, and their integral over it."""
        step, start = taped.step, taped.stages[0].point
        if self._carried is None:
            return
        if self._system.equations.varies:
            state, mean = (start + taped.after) / 2, by_source / (step.end - step.day)
            for sign, day in ((-1, step.end), (1, step.day)):
                self._system.hold(state, day)
                self._carried += sign * self._hamiltonian(state, mean, day)[0]
        if step.day == step.period[0]:
            measured = self._hamiltonian(start, slopes, step.day)[0]
            self.corrections[step.day], self._carried = measured - self._carried, None

    def of_pulse(self, taped: TapedStep, pulse: Pulse, slopes: Floats, by_count: float) -> float:
        """Return the derivative without its correction, or NaN if the count would leap."""
        if any(other.species in pulse.of for other, _ in taped.releases if other is not pulse):
            return math.nan
        layout, day, state = self._system.layout, taped.step.day, taped.stages[0].point
        unit, without = next(unit for one, unit in taped.releases if one is pulse), state.copy()
        layout.add(without, pulse.species, pulse.density, -pulse.amount * unit)
        self._system.hold(without, day)
        before, rates = self._hamiltonian(without, slopes, day)
        later = pulse.count(layout, without + _INSTANT * rates, day + _INSTANT)
        growth = (later - pulse.count(layout, without, day)) / _INSTANT  # of a ratio's count
        return before - self._hamiltonian(state, slopes, day)[0] + by_count * growth

    def _hamiltonian(self, state: Floats, slopes: Floats, day: float) -> tuple[float, Floats]:
        """Return H and u′."""
        system, rates = self._system, np.empty_like(state)
        system.aim(day, day)
        system.move_to(day)
        system.residual(state, np.zeros(len(state)), rates)
        rates *= -1
        local = self._masses @ (slopes * rates + self._running * state)
        cases = self._by_cases and self._by_cases * system.cases(state)
        return float(reduce(system.comm, local)) + cases, rates
