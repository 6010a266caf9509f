"""Choosing the step of the replicates, by measuring its error.

A replicate that is magnified until chance plays no part takes the very same steps, and so shows
their error in the mean. The step is halved until halving it once more changes little.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import Interrupted, RunError
from aedes_fem.base.notices import without_warnings
from aedes_fem.chance.individuals import refuse_too_many
from aedes_fem.chance.lockstep import Lockstep, Process, Steps, Switches, Watch
from aedes_fem.chance.streams import Streams
from aedes_fem.simulation.engines.recording import row_days
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Run

_USUAL_STEP = 0.5  # days
_MOST_HALVINGS = 4
_MOST_MAGNIFICATION = 1e10
_HEADROOM = 100  # between a magnified run's peak and the most that can be counted
# The chance that none is left is about exp(−mean), which this error in the mean moves by under
# 0.015. That is the sampling error of 1,000 replicates.
_ALLOWED_ERROR = 0.02
# These two were set by hand. Were the first too short, species that are only just arising would
# shorten the steps in test_step_choice.py. The second is what a reader would see in a plot.
_DAYS_AHEAD = 5
_NOTABLE_DEPARTURE = 0.1


@dataclass(frozen=True)
class StepChoice:
    """The steps that replicates take, and what is known of their error."""

    steps: Steps
    error: float | None  # relative, in the worst count. None if it was not measured
    warnings: list[str]


class _Difference(NamedTuple):
    """Where two courses differ most."""

    relative: float
    what: str  # the count, in words
    day: float
    values: tuple[float, float]


def choose_steps(problem: Problem, start: Floats, watch: Watch) -> StepChoice:
    """Return the steps for a problem with this `start`. They do not depend on the seed."""
    solver = problem.scenario.solver
    steps = Steps(solver.step or min(_USUAL_STEP, solver.max_step or math.inf))
    if not solver.cross_check and solver.accuracy is None:
        return StepChoice(steps, error=None, warnings=[])
    try:
        return _measured(problem, start, steps, watch)
    except Interrupted:
        raise
    except RunError as error:  # which need not befall the replicates, with their fewer individuals
        warning = (
            "the error of the replicates' steps was not measured, since a trial with very many "
            f"individuals failed ({error}). Halve solver.step, and see whether the odds change."
        )
        return StepChoice(steps, error=None, warnings=[warning])


def _measured(problem: Problem, start: Floats, steps: Steps, watch: Watch) -> StepChoice:
    """Return these steps, halved as often as their error requires."""
    solver = problem.scenario.solver
    of_equations, switches = _course_of_equations(problem, start, watch)
    peak = float(of_equations[:, 0].sum(axis=1).max())
    refuse_too_many(peak, "at the peak of the equations")
    magnification = np.clip(limits.INDIVIDUALS / _HEADROOM / (1 + peak), 1, _MOST_MAGNIFICATION)
    process = Process(problem, start, float(magnification))

    def course(steps: Steps) -> Floats:
        # Triggers switch as in the equations, since a small error could tip a reading either way.
        (replicate,) = Lockstep(process, steps, Streams(0, [0]), replays=switches).run(watch)
        return np.hstack([replicate.totals[:, None], replicate.areas]) / magnification

    allowed = solver.accuracy or _ALLOWED_ERROR
    coarse = course(steps)
    while True:
        fine = course(steps.halved())
        difference = _largest_difference(problem, coarse, fine)
        error = 4 / 3 * difference.relative  # as the error is of second order
        if error <= allowed or solver.step or steps.pieces >= 2**_MOST_HALVINGS:
            break
        steps = steps.halved()
        coarse = fine

    if error > allowed:
        return StepChoice(steps, error, [_step_warning(steps, difference)])
    departure = _largest_difference(problem, fine, of_equations)
    if departure.relative > max(_NOTABLE_DEPARTURE, allowed):
        return StepChoice(steps, error, [_departure_warning(problem, departure)])
    return StepChoice(steps, error, [])


def _course_of_equations(problem: Problem, start: Floats, watch: Watch) -> tuple[Floats, Switches]:
    """Return a run's counts as [row, place, species], with the whole map before the areas."""
    scenario = problem.scenario
    solver = scenario.solver.model_copy(update={"cross_check": False})
    plain = replace(
        problem,
        scenario=scenario.model_copy(update={"solver": solver}),
        overrides=replace(problem.overrides, start=start.copy()),
    )
    with without_warnings(), Run(plain) as run:
        run.advance(scenario.days, lambda _: watch(0))
        result = run.result()
    tables = [result.totals, *(result.areas[name] for name in problem.areas.names)]
    counts = np.array([[table[name] for name in problem.model.names] for table in tables])
    return counts.transpose(2, 0, 1), run.engine.history.switches


def _largest_difference(problem: Problem, first: Floats, second: Floats) -> _Difference:
    """Compare two courses, relative to one individual more than each count's coming peak.

    A count that falls is thus judged against itself, and one that rises by where it is going.
    """
    days = row_days(problem.scenario)
    ahead = min(len(days), int(_DAYS_AHEAD / problem.scenario.output.every))
    larger = np.maximum(first, second)
    peaks = maximum_filter1d(larger, 1 + ahead, axis=0, mode="nearest", origin=-((1 + ahead) // 2))
    relative = np.abs(first - second) / (1 + peaks)

    worst = np.unravel_index(relative.argmax(), relative.shape)
    row, place, species = worst
    count = problem.model.names[species]
    if place:
        count += f" in {problem.areas.names[place - 1]}"
    values = (float(first[worst]), float(second[worst]))
    return _Difference(float(relative[worst]), count, days[row], values)


def _step_warning(steps: Steps, difference: _Difference) -> str:
    coarse, fine = difference.values
    return (
        f"the replicates' steps of {steps.length:g} days are too long: halving them takes the mean "
        f"{difference.what} on day {difference.day:g} from {coarse:.4g} to {fine:.4g}. Set "
        f"solver.step to {steps.length / 2:g} or less, and see whether the odds change."
    )


def _departure_warning(problem: Problem, departure: _Difference) -> str:
    limit, of_equations = departure.values
    finding = (
        f"apart from chance, the replicates would have {limit:.4g} {departure.what} on day "
        f"{departure.day:g}, where the equations have {of_equations:.4g}. "
    )
    if problem.scenario.solver.well_mixed:
        return finding + "Set a short solver.step, and see whether the odds change."
    return finding + (
        "Individuals crowd and mate within chance.reach, and densities at a point. Halve the "
        "reach, and then the cells, and see whether the odds change."
    )
