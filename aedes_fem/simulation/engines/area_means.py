"""A parameter's mean over the map, as a curve in time. Everything here is collective."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.base.recent import Recent
from aedes_fem.scenario.formula import Formula
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import Entry, names_in
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.chebyshev import HUGE, SAMPLES_PER_DAY, Curve, fit_curve

_curves = Recent[Curve](256)  # a fit changes only a few parameters from run to run


def mean_curve(
    problem: Problem, field: Field, factor: Floats | None, start: float, end: float
) -> Curve:
    """Return the mean of a field, times a `factor` by site, between two days."""
    space, climate = problem.space, problem.climate

    def mean(day: float) -> float:
        return field.mean(day) if factor is None else space.mean(field.at(day) * factor)

    if not field.varies:
        return Curve.constant(mean(start))
    names = names_in(field.entries)
    weather = [climate.series[name] for name in sorted(names & climate.series.keys())]
    known = [series.days for series in weather if series.varies]
    if "t" in names:
        known.append(np.arange(np.ceil(start), end))
    if field.factors is None:  # each day costs a pass over the map, so the timeline guides the few
        known += [problem.timeline.jumps, problem.timeline.stops(None)]
    edges = np.unique(np.concatenate([[start, end], *known]).clip(start, end))
    if field.factors is None:
        return fit_curve(lambda days: np.array([mean(day) for day in days]), edges, 0, field.key)

    of_place, of_time = field.factors
    in_space = Field(field.key, of_place, space, climate, bounds=(-np.inf, np.inf)).at(0)
    at_sites = space.site_weights * in_space * (1 if factor is None else factor) / space.area
    by_zone = reduce(space.comm, np.bincount(space.site_zones, at_sites, len(of_time)))
    shares = dict.fromkeys(of_time, 0.0)
    for entry, share in zip(of_time, by_zone.tolist(), strict=True):
        shares[entry] += share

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

    if field.spatial:  # ranks that remembered different curves would not meet in `by_zone`
        return fit()
    lines = [hash(array.tobytes()) for series in weather for array in (series.days, series.values)]
    given = tuple((_identity(entry), share) for entry, share in shares.items())
    return _curves.get((given, field.bounds, start, end, *lines), fit)


def _identity(entry: Entry) -> object:
    return entry.text if isinstance(entry, Formula) else entry
