"""A parameter's mean over the map, as a curve in time. Everything here is collective."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.base.recent import Recent
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.weather.climate import Series
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import Entry, names_in
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.chebyshev import HUGE, SAMPLES_PER_DAY, Curve, fit_curve

_curves = Recent[Curve](256)  # a fit changes only a few parameters from run to run


def mean_curve(
    problem: Problem, field: Field, factor: Floats | None, start: float, end: float
) -> Curve:
    """Return the mean of a field, times a `factor` by site, between two days."""

    def mean(day: float) -> float:
        return field.mean(day) if factor is None else problem.space.mean(field.at(day) * factor)

    if not field.varies:
        return Curve.constant(mean(start))
    edges = _edges(problem, field, start, end)
    if field.factors is None:
        return fit_curve(lambda days: np.array([mean(day) for day in days]), edges, 0, field.key)

    # The field is a function of place times one of time, so its mean needs no pass over the map.
    shares = _shares_of_time_factors(problem, field, factor)

    def means(days: Floats) -> Floats:
        total = np.zeros(len(days))
        for entry, share in shares.items():
            values = field.values_on(entry, days)
            for extreme in {days[values.argmin()], days[values.argmax()]}:
                field.by_zone(extreme)  # refuses a value that is out of bounds anywhere
            total += share * values.clip(-HUGE, HUGE)
        return total

    def fit() -> Curve:
        return fit_curve(means, edges, SAMPLES_PER_DAY, field.key)

    if field.spatial:  # ranks that had cached different curves would not meet in `by_zone`
        return fit()
    weather = [
        hash(array.tobytes())
        for series in _weather_of(problem, field)
        for array in (series.days, series.values)
    ]
    formulas = tuple((_identity(entry), share) for entry, share in shares.items())
    return _curves.get((formulas, field.bounds, start, end, *weather), fit)


def _weather_of(problem: Problem, field: Field) -> list[Series]:
    series = problem.climate.series
    return [series[name] for name in sorted(names_in(field.entries) & series.keys())]


def _edges(problem: Problem, field: Field, start: float, end: float) -> Floats:
    """Return the days from `start` to `end` on which a field may have a kink or a jump."""
    days = [series.days for series in _weather_of(problem, field) if series.varies]
    if "t" in names_in(field.entries):
        days.append(np.arange(np.ceil(start), end))
    if field.factors is None:  # each day costs a pass over the map, so the timeline guides the few
        days += [problem.timeline.jumps, problem.timeline.stops(None)]
    return np.unique(np.concatenate([[start, end], *days]).clip(start, end))


def _shares_of_time_factors(
    problem: Problem, field: Field, factor: Floats | None
) -> dict[Entry, float]:
    """Return the weight that each zone's function of time has in the mean of a field."""
    assert field.factors is not None
    space = problem.space
    of_place, of_time = field.factors
    in_space = Field(field.key, of_place, space, problem.climate, bounds=(-np.inf, np.inf)).at(0)
    at_sites = space.site_weights * in_space * (1 if factor is None else factor) / space.area
    by_zone = reduce(space.comm, np.bincount(space.site_zones, at_sites, len(of_time)))
    shares = dict.fromkeys(of_time, 0.0)
    for entry, share in zip(of_time, by_zone.tolist(), strict=True):
        shares[entry] += share
    return shares


def _identity(entry: Entry) -> object:
    return entry.text if isinstance(entry, Formula) else entry
