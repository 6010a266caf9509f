"""The virus's R₀ through the year, among wild mosquitoes on their own cycle. All is collective."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from aedes_fem.analysis.infections import Links
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import warn_from_root
from aedes_fem.models import dengue
from aedes_fem.results.series import Row
from aedes_fem.scenario.weather.repeating import YEAR
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.on_mesh import OnMesh
from aedes_fem.simulation.engines.well_mixed import WellMixed
from aedes_fem.simulation.history import History
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.one_period import over_period
from aedes_fem.simulation.setup.periodic_start import periodic_state
from aedes_fem.solver.backend.memory import aligned_copy
from aedes_fem.solver.spectrum.eigen import Unresolved
from aedes_fem.solver.spectrum.floquet import MixedMonodromy, Rates, floquet
from aedes_fem.solver.spectrum.next_generation import NEVER_DIE
from aedes_fem.studies.analyze.dengue import DengueAnalysis
from aedes_fem.studies.analyze.records import DengueCourse, DengueYear
from aedes_fem.studies.analyze.seasons import stops_of

_MIXED_DATES = 73  # every five days of a year
_MAP_DATES = 12
_MOMENTS = 6  # over which the rates of a date are averaged, since its hours may differ
_CYCLE_POINTS = 1460  # between which the well-mixed mosquitoes are interpolated
_ACCURACY = 1e-3  # by how much halving the steps may still change a periodic figure


def dengue_year(analysis: DengueAnalysis, period: float | None) -> DengueYear:
    """Return the course of a year, well mixed. A `period` adds the map and the periodic R₀."""
    length = period or YEAR
    year: DengueYear = {
        "period": length,
        "well_mixed": None,
        "on_map": None,
        "periodic_r0": None,
        "periodic_r0_error": None,
        "obstacle": None,
    }
    whole = analysis.problem
    scenario = whole.scenario.with_changes({"dengue.imports": None})
    checked = {name: field for name, field in whole.reaction.items() if name != dengue.m.name}
    try:
        problem = over_period(replace(whole, scenario=scenario, reaction=checked), length, "")
        if period is None:  # or the mosquitoes' own figures have given them
            for warning in problem.warnings:
                warn_from_root(problem.space.comm, warning)
        mixed = _MixedCycle(analysis, problem, length)
        year["well_mixed"] = mixed.course()
        if period is not None:
            year["periodic_r0"], year["periodic_r0_error"] = mixed.periodic_r0()
            if not _stays_uniform(analysis, problem, length):
                year["on_map"] = _course_on_map(analysis, problem, length)
    except (InputError, Unresolved) as error:
        year["obstacle"] = str(error).removeprefix("initial.state").removeprefix(": ").rstrip(".")
    return year


class _MixedCycle:
    """One well-mixed place with the mean parameters of the map."""

    def __init__(self, analysis: DengueAnalysis, problem: Problem, period: float) -> None:
        self._infections = analysis.infections
        self._problem = problem
        self._period = period
        alone = analysis.alone
        alone = replace(alone, scenario=alone.scenario.with_changes({"solver.well_mixed": True}))

        self._days = np.linspace(0, period, _CYCLE_POINTS + 1)
        rows: list[Row] = []
        for engine, days in _through_cycle(alone, period, self._days):
            rows += engine.rows(days)
        counts = np.array([row.counts.sum(axis=0) for row in rows])
        self._densities = dict(zip(alone.model.names, counts.T / alone.space.area, strict=True))

    def course(self) -> DengueCourse:
        """Return the frozen R₀ by date."""
        days, moments = _dates(self._period, _MIXED_DATES)
        links = {}
        for pair, entry in self._links(moments.ravel()).items():
            links[pair] = np.broadcast_to(entry, moments.size).reshape(moments.shape).mean(axis=1)
        r0 = np.broadcast_to(self._infections.mixed_r0(links), len(days))
        if not np.isfinite(r0).all():
            raise Unresolved(NEVER_DIE)
        return _course(self._problem, days, r0.tolist())

    def periodic_r0(self) -> tuple[float | None, float | None]:
        """Return the periodic R₀, and its error in time."""
        guess = float(np.mean(self.course()["r0"]))

        def rates(days: Floats) -> Rates:
            jacobian, births = self._infections.matrices(self._links(days))
            shape = (len(days), *jacobian.shape[-2:])
            return Rates(np.broadcast_to(jacobian, shape), np.broadcast_to(births, shape))

        if not any(densities.any() for densities in self._densities.values()):
            return 0.0, 0.0
        stops = stops_of(self._problem, self._period)
        result = floquet(MixedMonodromy(rates), stops, _ACCURACY, guess)
        return result.r0, result.r0_error

    def _links(self, days: Floats) -> Links:
        def parameter(name: str) -> float | Floats:
            field = self._problem.reaction[name]
            if field.varies:
                return np.array([field.mean(day) for day in days.tolist()])
            return field.mean(0)

        mosquitoes = {n: np.interp(days, self._days, each) for n, each in self._densities.items()}
        return self._infections.links(mosquitoes, parameter)


def _course_on_map(analysis: DengueAnalysis, problem: Problem, period: float) -> DengueCourse:
    days, moments = _dates(period, _MAP_DATES)
    r0: list[float] = []
    for engine, reached in _through_cycle(analysis.alone, period, days):
        for day in reached:
            state = engine.state_at(day).clip(0)
            layout = engine.problem.layout
            mosquitoes = {name: layout.on_sites(state, name, day) for name in layout.names}
            with analysis.operator(problem, mosquitoes, moments[len(r0)].tolist()) as operator:
                r0.append(operator.leading(analysis.people).r0)
    return _course(problem, days, r0)


def _through_cycle(
    alone: Problem, period: float, days: Floats
) -> Iterator[tuple[Engine, list[float]]]:
    """Follow the mosquitoes' cycle, and yield those of the `days` that each step has passed."""
    start = {"initial": {"state": "periodic", "period": period}}
    alone = replace(alone, scenario=alone.scenario.with_changes(start))
    densities, _ = periodic_state(alone, of_outside=False)
    cycle = over_period(alone, period, "")
    state = np.zeros(cycle.layout.size)
    for name, values in densities.items():
        cycle.layout.assign(state, name, values)
    history = History()
    kind = WellMixed if alone.scenario.solver.well_mixed else OnMesh
    with without_warnings():
        engine = kind(cycle, aligned_copy(state), history)
    done = 0
    try:
        while done < len(days):
            engine.step(period)
            reached = int(np.searchsorted(days, history.day, side="right"))
            if reached > done:
                yield engine, days[done:reached].tolist()
            done = reached
    finally:
        engine.close()


def _stays_uniform(analysis: DengueAnalysis, problem: Problem, period: float) -> bool:
    """Return whether a map that is well mixed on day 0 stays so."""
    days, _ = _dates(period, _MAP_DATES)
    values = (field.at(day) for field in problem.reaction.values() for day in days.tolist())
    return analysis.record["uniform"] and all(np.ndim(value) == 0 for value in values)


def _dates(period: float, count: int) -> tuple[Floats, Floats]:
    """Return the middles of equal parts of a period, and moments of the day around each."""
    days = period * (np.arange(count) + 0.5) / count
    span = min(1, period / count)
    return days, days[:, None] + span * ((np.arange(_MOMENTS) + 0.5) / _MOMENTS - 0.5)


def _course(problem: Problem, days: Floats, r0: list[float]) -> DengueCourse:
    start = problem.climate.start
    dates = None
    if start is not None:
        dates = [(start + timedelta(days=int(day))).isoformat() for day in days]
    return {"days": days.tolist(), "dates": dates, "r0": r0}
