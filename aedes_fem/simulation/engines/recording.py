"""When rows and frames are recorded."""

import math
from collections.abc import Iterator

import numpy as np

from aedes_fem.results.series import Series
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.problem import Problem

_USUAL_FRAMES = 25


def row_days(scenario: Scenario) -> list[float]:
    """Return the days of the rows of totals.csv: the multiples of `every`, and the last day."""
    return _multiples(scenario.output.every, scenario.days)


def frame_days(scenario: Scenario) -> list[float]:
    """Return the days of the fields. By default, every 1st, 2nd, 5th, 10th… row has them."""
    every = scenario.output.every
    rounds = (every * m * 10**power for power in range(9) for m in (1, 2, 5))
    usual = next(gap for gap in rounds if scenario.days / gap <= _USUAL_FRAMES)
    return _multiples(scenario.output.fields_every or usual, scenario.days)


def _multiples(every: float, days: float) -> list[float]:
    before_the_end = every * np.arange(max(1, math.ceil(days / every - 1e-9)))
    return [*rounded_days(before_the_end).tolist(), days]


def due(days: list[float], done: int, reached: float) -> Iterator[float]:
    """Yield the days after the first `done` that have been `reached`."""
    while done < len(days) and days[done] <= reached:
        yield days[done]
        done += 1


def empty_series(problem: Problem) -> Series:
    """Return the tables of a run before its first row."""
    return Series(
        species=list(problem.model.names),
        zones=list(problem.space.mesh.zones),
        probes=problem.probes.names,
        areas=problem.areas.names,
    )
