"""An observer sees the solution after each step. Everything here is collective."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from aedes_fem.base.arrays import Floats
from aedes_fem.results.series import Row
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.solver.ode.radau import Steps

# A linear function of a state and its day, such as the count in some place.
type Reading[Value] = Callable[[Floats, float], Value]


@dataclass(frozen=True)
class Period:
    """The time between two events, within which the equations change smoothly."""

    start: float
    end: float
    traps: Mapping[str, Traps]  # those that are open, by the key of their table


class Solution(Protocol):
    """The solution within the last step, as an engine gives it."""

    def state_at(self, day: float) -> Floats:
        """Return the state on a day within the step. The next call may overwrite it."""

    def rows(self, days: list[float]) -> Iterable[Row]:
        """Return the counts by zone and area, and the densities at probes, on days within it."""

    def at_ends[Value](self, reading: Reading[Value]) -> tuple[Value, Value]:
        """Return two values of a reading, whose mean is its mean over the step.

        On the mesh they are those at the two ends. An observer that passes the same method after
        each step has it evaluated only once for each state.
        """


@dataclass(slots=True)
class Step:
    """What a step did. An event that changes the state on the mesh is a step of length 0."""

    start: float
    end: float
    period: Period
    solution: Solution
    days: Floats  # the instants at which the solver knows the counts, of which `end` is the last
    counts: Floats  # on the whole map, as [instant, species]
    lowest: Floats  # density by species, before negative ones were clipped
    highest: Floats
    individual_days: Floats  # each species' count, integrated over the step
    cases: float  # the people infected in the step
    polynomials: Steps | None = None  # the solution throughout the step, in a well-mixed run

    @property
    def length(self) -> float:
        """Its length in days."""
        return self.end - self.start

    def integral(self, reading: Reading[Floats]) -> Floats:
        """Return the integral of a reading over the step."""
        before, after = self.solution.at_ends(reading)
        return self.length / 2 * (before + after)


class Observer:
    """Follows a run. Each method does nothing unless a subclass says otherwise.

    What must outlast a checkpoint belongs in a `History.memory`, and not in the observer itself.
    """

    def observe(self, step: Step) -> None:
        """Take in a step that has just ended."""

    def observe_row(self, row: Row) -> None:
        """Take in a row of the run's tables, which lies within the last step."""

    def amend(self, species: str) -> None:
        """Take in that a script has set a species, which today's row must now show."""

    def longest_step(self, day: float, period: Period) -> float:
        """Return the longest step from this day that it can follow, in days."""
        return math.inf

    def summary(self) -> dict[str, Any]:
        """Return its entries of summary.json, as they stand on the day reached."""
        return {}

    def warnings(self) -> list[str]:
        """Return what it has seen that the user should know."""
        return []
