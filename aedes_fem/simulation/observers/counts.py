"""The counts of each species, on the whole map, in each `[[area]]` and in the treated area."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.results.result import BySpecies, Result
from aedes_fem.results.series import Row
from aedes_fem.results.summary_format import TreatedArea
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.figure import AdjointState, Figure
from aedes_fem.simulation.observers.observer import Observer, Solution, Step
from aedes_fem.simulation.observers.place_counts import add_count_derivative, count_in
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import SparseField

_TREATED_ROWS = 2000  # that are kept, at most. A run with more keeps every second, third…


@dataclass
class CountsMemory:
    """The counts integrated over time, in individual-days."""

    integrals: list[float] = field(default_factory=list)  # by species
    area_integrals: list[list[float]] = field(default_factory=list)  # by area and species


class MeanCounts(Observer):
    """Finds the mean of each count over time."""

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem = problem
        self._history = history
        self._memory = history.memory(CountsMemory)
        if not self._memory.integrals:
            species = len(problem.model.names)
            self._memory.integrals = [0.0] * species
            self._memory.area_integrals = [[0.0] * species for _ in problem.areas.names]

    def observe(self, step: Step) -> None:
        if not step.length:
            return
        memory = self._memory
        memory.integrals = (memory.integrals + step.individual_days).tolist()
        if self._problem.areas.names:
            in_areas = step.integral(self._counts_in_areas)
            memory.area_integrals = (memory.area_integrals + in_areas).tolist()

    def summary(self) -> dict[str, Any]:
        if not self._history.day:
            return {}
        entries: dict[str, Any] = {"mean": self._means(self._memory.integrals)}
        if names := self._problem.areas.names:
            means = [self._means(integrals) for integrals in self._memory.area_integrals]
            entries["area_means"] = dict(zip(names, means, strict=True))
        return entries

    def _counts_in_areas(self, state: Floats, day: float) -> Floats:
        return self._problem.areas.counts(self._problem.layout, state, day)

    def _means(self, integrals: list[float]) -> dict[str, float]:
        means = np.array(integrals) / self._history.day
        return dict(zip(self._problem.model.names, means.tolist(), strict=True))


@dataclass
class TreatedMemory:
    """The counts in the treated area."""

    treated_rows: list[list[float]] = field(default_factory=list)  # each a day, then the species
    treated_integrals: list[float] = field(default_factory=list)  # by species


class TreatedCounts(Observer):
    """Counts in the one area of `treated` as a run does in an `[[area]]`, for the summary alone."""

    def __init__(
        self, treated: Areas, problem: Problem, history: History, solution: Solution
    ) -> None:
        self._treated = treated
        self._layout = problem.layout
        self._history = history
        self._solution = solution
        self._memory = history.memory(TreatedMemory)
        self._every = problem.scenario.output.every
        self._stride = math.ceil(problem.scenario.days / self._every / _TREATED_ROWS)
        if not self._memory.treated_integrals:
            self._memory.treated_integrals = [0.0] * len(problem.model.names)

    def observe(self, step: Step) -> None:
        if step.length:
            memory = self._memory
            integrals = memory.treated_integrals + step.integral(self._counts)
            memory.treated_integrals = integrals.tolist()

    def observe_row(self, row: Row) -> None:
        if round(row.day / self._every) % self._stride == 0:
            self._memory.treated_rows.append(self._row_on(row.day))

    def amend(self, species: str) -> None:
        day = self._history.day
        rows = self._memory.treated_rows
        if rows and rows[-1][0] == day:
            column = 1 + self._layout.names.index(species)
            rows[-1][column] = self._row_on(day)[column]

    def summary(self) -> dict[str, Any]:
        today = self._history.day
        earlier = [row for row in self._memory.treated_rows if row[0] < today]
        last = self._row_on(today)
        days, *counts = np.transpose([*earlier, last]).tolist()
        means = last[1:]
        if today:
            means = [integral / today for integral in self._memory.treated_integrals]
        treated: TreatedArea = {
            "size": float(self._treated.sizes[0]),
            "days": days,
            "counts": dict(zip(self._layout.names, counts, strict=True)),
            "mean": dict(zip(self._layout.names, means, strict=True)),
        }
        return {"treated_area": treated}

    def _row_on(self, day: float) -> list[float]:
        return [day, *self._counts(self._solution.state_at(day), day).tolist()]

    def _counts(self, state: Floats, day: float) -> Floats:
        return self._treated.counts(self._layout, state, day)[0]


@dataclass(frozen=True)
class Count(Figure):
    """The sum of the counts of some species, on the whole map or in one area."""

    species: tuple[str, ...]
    area: str | None = None

    def _in_words(self) -> str:
        names = " + ".join(self.species)
        return names if self.area is None else f"{names} in {self.area}"

    def _on_row(self, result: Result, row: int) -> float:
        counts: BySpecies = result.totals if self.area is None else result.areas[self.area]
        return float(sum(counts[name][row] for name in self.species))

    def _place(self, problem: Problem) -> SparseField | None:
        return None if self.area is None else problem.areas.places[self.area]

    def _add_derivative(self, adjoint: AdjointState, day: float, weight: float) -> None:
        layout = adjoint.problem.layout
        place = self._place(adjoint.problem)
        for name in self.species:
            add_count_derivative(place, layout, adjoint.values, name, day, weight)


@dataclass(frozen=True)
class InitialCount(Count):
    """A count on day 0, before any release of that day."""

    def __str__(self) -> str:
        return f"the count of {self._in_words()} on day 0"

    def of(self, result: Result) -> float:
        return self._on_row(result, 0)

    def add_initial(self, adjoint: AdjointState, weight: float) -> None:
        self._add_derivative(adjoint, 0, weight)


@dataclass(frozen=True)
class FinalCount(Count):
    """A count on the last day."""

    def __str__(self) -> str:
        return f"the count of {self._in_words()} on the last day"

    def of(self, result: Result) -> float:
        return self._on_row(result, -1)

    def add_final(self, adjoint: AdjointState, weight: float) -> None:
        self._add_derivative(adjoint, adjoint.problem.scenario.days, weight)


@dataclass(frozen=True)
class MeanCount(Count):
    """The mean of a count over the whole run."""

    def __str__(self) -> str:
        return f"the mean count of {self._in_words()}"

    def of(self, result: Result) -> float:
        summary = result.summary
        means = summary["mean"] if self.area is None else summary["area_means"][self.area]
        return sum(means[name] for name in self.species)

    def add_rate(self, adjoint: AdjointState, state: Floats, day: float, weight: float) -> None:
        self._add_derivative(adjoint, day, weight / adjoint.problem.scenario.days)

    def per_individual_day(self, problem: Problem, species: str) -> float:
        if self.area is not None:
            return 0.0
        return self.species.count(species) / problem.scenario.days

    def rate(self, adjoint: AdjointState, state: Floats, day: float) -> float:
        problem = adjoint.problem
        place = self._place(problem)
        count = sum(count_in(place, problem.layout, state, name, day) for name in self.species)
        return count / problem.scenario.days
