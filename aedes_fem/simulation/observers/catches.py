"""What traps catch.

A trap is a small part of the map, so the error control hardly sees it. Its catch limits the steps.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from aedes_fem.base.arrays import Floats
from aedes_fem.results.result import Result
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.simulation.observers.figure import AdjointState, Figure
from aedes_fem.simulation.observers.observer import Observer, Period, Step
from aedes_fem.simulation.observers.place_counts import add_count_derivative
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.discs import means_over
from aedes_fem.solver.stepping.stepper import FIRST_STEP
from aedes_fem.solver.stepping.tolerances import change_in_a_step, tolerance_of

type Catch = dict[tuple[str, str], Floats]  # of each trap, by the key of its table and by species

_NEGLIGIBLE = 1e-3  # mosquitoes a day
# After an event a step is at most this many times the time since, for each e-folding that a step
# may bring. Fitted by hand: the exact catches in test_traps.py would show that it is too large.
_GROWTH = 4


@dataclass
class CatchMemory:
    """The mosquitoes caught since day 0."""

    caught: dict[str, float] = field(default_factory=dict)  # by species
    catches: dict[str, list[float]] = field(default_factory=dict)  # of each trap, by its table
    catch_change: float = 0.0  # how fast the catch a day changed in the last step, relative per day


class Catches(Observer):
    """Adds up the catch of each trap and of each species."""

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem = problem
        self._memory = history.memory(CatchMemory)
        self._change_in_a_step = change_in_a_step(tolerance_of(problem.scenario.solver))
        self._open_traps: Mapping[str, Traps] = {}

    def observe(self, step: Step) -> None:
        self._open_traps = step.period.traps
        if not (self._open_traps and step.length):
            return
        memory = self._memory
        before, after = step.solution.at_ends(self._daily_catch)
        half = step.length / 2
        for key, species in before:
            summed = before[key, species] + after[key, species]
            memory.caught[species] = memory.caught.get(species, 0) + half * float(summed.sum())
            memory.catches[key] = (memory.catches.get(key, 0) + half * summed).tolist()
        memory.catch_change = self._largest_change(before, after, step) / step.length

    def longest_step(self, day: float, period: Period) -> float:
        if not period.traps:
            return math.inf
        change = self._memory.catch_change
        return longest_step_following(change, self._change_in_a_step, day - period.start)

    def summary(self) -> dict[str, Any]:
        memory = self._memory
        tables = self._problem.schedule.traps
        frame = self._problem.space.mesh.frame
        trapped = [species for traps in tables.values() for species in traps.clears]
        return {
            "caught": {species: memory.caught.get(species, 0.0) for species in trapped},
            "traps": [
                {
                    "points": frame.to_map(traps.points).round(8).tolist(),
                    "caught": memory.catches.get(key, [0.0] * len(traps.points)),
                }
                for key, traps in tables.items()
            ],
        }

    def _daily_catch(self, state: Floats, day: float) -> Catch:
        return daily_catch(self._open_traps, self._problem.layout, state, day)

    def _largest_change(self, before: Catch, after: Catch, step: Step) -> float:
        """Return the largest relative change of a species' catch a day, in a step."""
        first = _by_species(before)
        last = _by_species(after)
        changes = []
        for species in first:
            mean_so_far = self._memory.caught[species] / (step.start + step.length)
            size = max(first[species], last[species], mean_so_far, _NEGLIGIBLE)
            changes.append(abs(last[species] - first[species]) / size)
        return max(changes, default=0.0)


@dataclass(frozen=True)
class Caught(Figure):
    """The catch of all traps in the whole run."""

    def __str__(self) -> str:
        return "the catch of the traps"

    def of(self, result: Result) -> float:
        return float(sum(result.summary.get("caught", {}).values()))

    def add_rate(self, adjoint: AdjointState, state: Floats, day: float, weight: float) -> None:
        layout = adjoint.problem.layout
        for traps in adjoint.period.traps.values():
            for species, death_rates in traps.death_rates.items():
                add_count_derivative(death_rates, layout, adjoint.values, species, day, weight)
        adjoint.add_through_traps(state, day, weight)

    def rate(self, adjoint: AdjointState, state: Floats, day: float) -> float:
        catch = daily_catch(adjoint.period.traps, adjoint.problem.layout, state, day)
        return sum(_by_species(catch).values())


def longest_step_following(change: float, allowed: float, since_event: float) -> float:
    """Return the longest step for a reading that has this relative `change` a day.

    A step is `allowed` so many e-foldings. Soon after an event, the last step says little.
    """
    return min(allowed / (change + 1e-100), FIRST_STEP + _GROWTH * allowed * since_event)


def daily_catch(traps: Mapping[str, Traps], layout: Layout, state: Floats, day: float) -> Catch:
    """Return what these traps catch a day in a state. Collective."""
    catch = {}
    for species in layout.names:
        tables = {key: table for key, table in traps.items() if species in table.clears}
        if not tables:
            continue
        discs = [table.discs for table in tables.values()]
        densities = means_over(discs, layout.on_sites(state, species, day))
        for (key, table), density in zip(tables.items(), densities, strict=True):
            catch[key, species] = table.clears[species] * density
    return catch


def _by_species(catch: Catch) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for (_, species), counts in catch.items():
        totals[species] += float(counts.sum())
    return totals
