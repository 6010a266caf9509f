"""A scenario's ODE reduction: one compartment with the area means of everything, solved by SciPy.

It shares the model's declaration with the PDE solver, and nothing of its numerics.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, pairwise

import numpy as np
from scipy.integrate import solve_ivp

from aedes_fem.analysis.reaction import evaluator
from aedes_fem.analysis.renewal import renewal_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import warn
from aedes_fem.models.terms import guarded
from aedes_fem.results.result import Result
from aedes_fem.results.series import Row, Series
from aedes_fem.simulation.bottlenecks import bottleneck_warnings, note_troughs
from aedes_fem.simulation.initial import settled_densities
from aedes_fem.simulation.integrator import History
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.recording import due, empty_series, row_days
from aedes_fem.simulation.summary import summarise
from aedes_fem.solver.system import within

type _Span = tuple[float, float]

_TOLERANCE = 1e-9
_EXPLODED = 1e100


def solve_well_mixed(problem: Problem) -> tuple[Result, Series]:
    """Return the result of the ODEs, and its rows. Collective."""
    started, names, area = time.perf_counter(), problem.model.names, problem.space.area
    count, series, days = len(names), empty_series(problem), row_days(problem.scenario)
    history = History.empty(count)
    # The densities, then their integrals over time, then that of the human cases.
    state = np.concatenate([_start(problem), np.zeros(count + 1)])

    def record(day: float, densities: Floats) -> None:
        counts = np.outer(problem.space.zone_areas, densities.clip(0))
        series.rows.append(Row(day, counts, np.tile(densities.clip(0), (len(series.probes), 1))))

    record(0.0, state[:count])
    slopes = _slopes(problem)
    for (start, end), longest, (since, until) in _stretches(problem):
        if start == since:
            _release(problem, since, state, history)
            slope = slopes(since, until)
        solution = solve_ivp(
            partial(slope, start),
            (0, end - start),  # near 0, even the shortest steps are apart in floating point
            state,
            method="LSODA",
            dense_output=True,
            rtol=_TOLERANCE,
            atol=_negligible(problem, state),
            max_step=longest,
        )
        if not solution.success:
            raise RunError(
                f"the solve diverged on day {start + solution.t[-1]:.6g}: {solution.message}"
            )
        for day in due(days, len(series.rows), end):
            record(day, solution.sol(day - start)[:count])
        for day, densities in zip(start + solution.t, solution.y[:count].T, strict=True):
            note_troughs(history.troughs, problem.model, day, area * densities)
        state = solution.y[:, -1]
        history.lowest = np.minimum(history.lowest, solution.y[:count].min(axis=1)).tolist()
        history.highest = np.maximum(history.highest, solution.y[:count].max(axis=1)).tolist()
        history.work["steps"] = history.work.get("steps", 0) + len(solution.t) - 1
    *history.integrals, history.cases = (area * state[count:]).tolist()
    warnings = [*_ignored(problem), *bottleneck_warnings(history.troughs, problem.model)]
    for warning in warnings:
        warn(problem.space.comm, warning)
    timings = {"stepping": time.perf_counter() - started}
    summary = summarise(problem, history, series, timings, warnings)
    return Result.of(series, summary), series


def _ignored(problem: Problem) -> list[str]:
    scenario = problem.scenario
    given = {
        "[[boundary]]": scenario.boundary,
        "the wind": scenario.weather.given("wind", "wind_fraction"),
        "solver.petsc": scenario.solver.petsc,
    }
    return [f"a well-mixed run has no map, so {key} is ignored" for key in given if given[key]]


def _stretches(problem: Problem) -> Iterator[tuple[_Span, float, _Span]]:
    """Yield stretches over which one longest step will do, with that step and their period."""
    stops = problem.timeline.stops(None)
    for since, until in problem.schedule.periods():
        inside = stops[slice(*np.searchsorted(stops, [since + 1e-8, until - 1e-8]))]
        gaps = pairwise([since, *inside, until])
        for _, alike in groupby(gaps, lambda gap: math.floor(math.log(gap[1] - gap[0], 8))):
            starts, ends = np.transpose(list(alike))
            yield (starts[0], ends[-1]), (ends - starts).min(), (since, until)


def _negligible(problem: Problem, state: Floats) -> Floats:
    """Return the absolute tolerances. Where a species can renew itself, no density is too small."""
    usual = np.full(len(state), min(1e-14, _TOLERANCE / problem.space.area))
    if renewal_of(problem.model).renewing.any():
        usual[: len(problem.model.names)] = 1e-100
    return usual


def mean_values(problem: Problem, day: float) -> dict[str, float]:
    """Return the area mean of each reaction parameter. Collective."""
    return {name: field.mean(day) for name, field in problem.reaction.items()}


def _start(problem: Problem) -> Floats:
    layout, space, base = problem.layout, problem.space, {}
    if problem.scenario.initial.state == "equilibrium":
        settled = settled_densities(problem.model, mean_values(problem, 0))
        base = {name: np.full(space.sites, density[0]) for name, density in settled.items()}
    state = problem.initial_state(base)
    return np.array([space.mean(layout.on_sites(state, name)) for name in layout.names])


def _release(problem: Problem, day: float, state: Floats, history: History) -> None:
    space, index, before = problem.space, problem.model.names.index, state.copy()
    for pulse in problem.schedule.pulses_at(day):
        count = pulse.amount
        if pulse.of:
            area = pulse.counted_in.integral(space) if pulse.counted_in else space.area
            count *= area * sum(before[index(name)] for name in pulse.of)
        state[index(pulse.species)] += count / space.area
        history.pulsed[pulse.species] = history.pulsed.get(pulse.species, 0) + count


def _slopes(problem: Problem) -> Callable[[float, float], Callable[[float, float, Floats], Floats]]:
    """Return, for the days of two events, the right-hand side between them."""
    model, space, count = problem.model, problem.space, len(problem.model.names)
    cases = guarded(model.cases, set(model.species)) if model.cases is not None else 0
    rates = evaluator(model, model.species, [*model.guarded_rates, cases])

    def between(since: float, until: float) -> Callable[[float, float, Floats], Floats]:
        forcing = problem.schedule.forcing(space, since)
        sources, deaths = (
            np.array([space.mean(fields[name]) if name in fields else 0 for name in model.names])
            for fields in (forcing.sources, forcing.deaths)
        )
        values: dict[str, float] = {}

        def slope(start: float, elapsed: float, state: Floats) -> Floats:
            day = within(start + elapsed, since, until)
            for name, field in problem.reaction.items():
                if name not in values or field.varies:
                    factor = forcing.factors.get(name)
                    values[name] = (
                        field.mean(day) if factor is None else space.mean(field.at(day) * factor)
                    )
            densities = state[:count]
            *reaction, new_cases = rates(densities, values)
            if not np.abs(reaction).max() < _EXPLODED:
                raise RunError(f"the solve diverged on day {day:.6g}: a rate is no longer finite")
            return np.concatenate([reaction + sources - deaths * densities, densities, [new_cases]])

        return slope

    return between
