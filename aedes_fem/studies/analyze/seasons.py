"""`analyze --period`: R₀ and the growth rate of a rare wild population through the seasons.

This file says which species and rates are meant. `solver/spectrum/` solves the periodic equations,
whatever their species. Everything is collective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from aedes_fem.analysis.flows import Births, births_hold
from aedes_fem.analysis.rare import limit_jacobian, rare_growth, rare_jacobian
from aedes_fem.analysis.reaction import Values
from aedes_fem.analysis.reproduction import Obstacle, reproduction
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.parallel import on_root, reduce, warn_from_root
from aedes_fem.models import Model
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.one_period import over_period
from aedes_fem.solver.spectrum.averaged import Figures, averaged_mixed, averaged_on_map
from aedes_fem.solver.spectrum.eigen import Unresolved
from aedes_fem.solver.spectrum.floquet import Floquet, MixedMonodromy, Rates, floquet
from aedes_fem.solver.spectrum.linearised import is_cooperative
from aedes_fem.solver.spectrum.monodromy import MapMonodromy
from aedes_fem.studies.analyze.persistence import is_linear, tried_values
from aedes_fem.studies.analyze.records import PeriodicFigures, PeriodicRecord

# By how much halving the steps may still change a figure.
_MAP_ACCURACY = 2e-3
_MIXED_ACCURACY = 1e-4
_TRIED_DAYS = 12  # on which the types and the births are looked for
_COURSE_POINTS = 200  # that are stored, at most


@dataclass(frozen=True)
class _Type:
    """Wild species that produce no others, and whose equations are linear while they are rare."""

    model: Model
    present: Flags
    births: Births | None

    def rates(self, values: Values) -> Rates:
        """Return their reaction as [place, species, species]."""
        composition = self.present.astype(float)
        among = (..., *np.ix_(self.present, self.present))
        shape = (-1, self.present.sum(), self.present.sum())
        jacobian = rare_jacobian(self.model)(composition, values)[among].reshape(shape)
        if not self.births:
            return Rates(jacobian, np.zeros_like(jacobian))
        born = limit_jacobian(self.model, self.births)(composition, values)[among]
        return Rates(jacobian, born.reshape(shape))


def periodic_record(whole: Problem, period: float, is_uniform: bool) -> PeriodicRecord:
    """Return the figures on the map and well mixed, which are the same if it `is_uniform`."""
    problem = over_period(whole, period, "--period")
    for warning in problem.warnings:
        warn_from_root(problem.space.comm, warning)
    stops = stops_of(problem, period)
    types, obstacle = _types(problem, period)

    def highest(
        solve: Callable[[Problem, _Type, Floats], tuple[Floquet, Figures]],
    ) -> PeriodicFigures:
        try:
            return _figures([solve(problem, kind, stops) for kind in types], obstacle)
        except Unresolved as error:
            return _figures([], str(error))

    mixed = highest(_well_mixed)
    on_map = mixed if is_uniform else highest(_on_map)
    return {"period": period, **on_map, "well_mixed": mixed}


def stops_of(problem: Problem, period: float) -> Floats:
    """Return the days of a period on which steps must end, with its first and its last."""
    timeline = problem.timeline
    inner = np.union1d(timeline.jumps, timeline.stops(None))
    return np.unique([0, *inner[(inner > 1e-6) & (inner < period - 1e-6)], period])


def _types(problem: Problem, period: float) -> tuple[list[_Type], str | None]:
    """Return the types that are linear all through the period, and any obstacle to their R₀.

    There are none if another type does better on a day when it can grow, or on the best day.
    """
    model = problem.model
    comm = problem.space.comm
    days = (period * (np.arange(_TRIED_DAYS) + 0.5) / _TRIED_DAYS).tolist()
    means = [{name: field.mean(day) for name, field in problem.reaction.items()} for day in days]
    by_day = [tried_values(problem, day) for day in days]
    tried = {name: np.concatenate([values[name] for values in by_day]) for name in by_day[0]}

    growths = on_root(comm, lambda: [rare_growth(model, values) for values in means])
    if not all(growths):
        return [], Obstacle.NOT_LINEAR
    best_day = int(np.argmax([pairs[0][0] for pairs in growths]))
    linear: dict[bytes, Flags] = {}
    for index, pairs in enumerate(growths):
        if index != best_day and pairs[0][0] <= 0:
            continue
        for rank, (_, shares) in enumerate(pairs):
            present = shares > 0
            if present.tobytes() in linear or is_linear(problem, present, tried):
                linear[present.tobytes()] = present
            elif rank == 0:
                return [], Obstacle.NOT_LINEAR

    offspring = reproduction(model, means[best_day])
    obstacle: str | None = offspring.obstacle
    if obstacle is None and reduce(comm, not births_hold(model, tried, means[best_day])):
        obstacle = Obstacle.UNDECLARED
    births = offspring.births if obstacle is None else None
    return [_Type(model, present, births) for present in linear.values()], obstacle


def _well_mixed(problem: Problem, kind: _Type, stops: Floats) -> tuple[Floquet, Figures]:
    """Return the periodic and the time-averaged figures, with each parameter's mean on the map."""

    def rates(days: Floats) -> Rates:
        values = {}
        for name, field in problem.reaction.items():
            means = [field.mean(day) for day in (days if field.varies else days[:1]).tolist()]
            values[name] = np.broadcast_to(means, len(days))
        jacobian, births = _checked(problem, kind.rates(values))
        shape = (len(days), *jacobian.shape[1:])
        return Rates(np.broadcast_to(jacobian, shape), np.broadcast_to(births, shape))

    averaged = averaged_mixed(rates, stops)
    return floquet(MixedMonodromy(rates), stops, _MIXED_ACCURACY, _guess(kind, averaged)), averaged


def _on_map(problem: Problem, kind: _Type, stops: Floats) -> tuple[Floquet, Figures]:
    """Return the periodic and the time-averaged figures of the map."""
    space = problem.space
    fields = problem.reaction
    is_spatial = any(field.spatial for field in fields.values())
    places = np.arange(space.sites) if is_spatial else space.site_zones

    @lru_cache(maxsize=0 if is_spatial else None)
    def rates(day: float) -> Rates:
        if is_spatial:
            values = {name: np.broadcast_to(f.at(day), space.sites) for name, f in fields.items()}
        else:
            values = {name: field.by_zone(day) for name, field in fields.items()}
        return _checked(problem, kind.rates(values))

    names = [species.name for species in compress(problem.model.wild, kind.present)]
    monodromy = MapMonodromy(problem.equations, names, rates, places)
    averaged = averaged_on_map(problem.equations, names, rates, places, stops)
    return floquet(monodromy, stops, _MAP_ACCURACY, _guess(kind, averaged)), averaged


def _checked(problem: Problem, rates: Rates) -> Rates:
    if reduce(problem.space.comm, not is_cooperative(rates.jacobian)):
        raise Unresolved(Obstacle.NOT_LINEAR)
    return rates


def _guess(kind: _Type, averaged: Figures) -> float | None:
    """Return where the search for R₀ starts, or None if the births are not known."""
    if not kind.births:
        return None
    return averaged.r0 or 1.0


def _figures(by_type: list[tuple[Floquet, Figures]], obstacle: str | None) -> PeriodicFigures:
    """Return the highest of each figure among the types."""
    figures: PeriodicFigures = {
        "r0": None,
        "r0_error": None,
        "r0_obstacle": None if obstacle is None else str(obstacle),
        "growth_rate": None,
        "growth_rate_error": None,
        "averaged": {"r0": None, "growth_rate": None},
        "course": None,
    }
    if not by_type:
        return figures
    periodic = [pair[0] for pair in by_type]
    averaged = [pair[1] for pair in by_type]

    fastest = max(periodic, key=lambda result: result.growth_rate)
    days = fastest.days
    kept = np.unique(np.linspace(0, len(days) - 1, _COURSE_POINTS).round().astype(int))
    figures["growth_rate"] = fastest.growth_rate
    figures["growth_rate_error"] = fastest.growth_rate_error
    figures["course"] = {
        "days": days[kept].tolist(),
        "log_total": fastest.log_totals[kept].tolist(),
    }
    figures["averaged"]["growth_rate"] = max(result.growth_rate for result in averaged)
    if obstacle is not None:
        return figures

    if all(result.r0 is not None for result in averaged):
        figures["averaged"]["r0"] = max(result.r0 or 0 for result in averaged)
    if any(result.r0 is None for result in periodic):
        figures["r0_obstacle"] = str(Obstacle.NO_LIFETIME)
    else:
        best = max(periodic, key=lambda result: result.r0 or 0)
        figures["r0"] = best.r0
        figures["r0_error"] = best.r0_error
    return figures
