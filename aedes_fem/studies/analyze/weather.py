"""How Q₀, or the threshold that stands in for it, follows the temperature and the months."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import scipy

from aedes_fem.analysis.reaction import Values
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.weather.station import Station
from aedes_fem.scenario.weather import Series
from aedes_fem.scenario.weather.daily import daily_values
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.analyze.records import MonthlyValues, TemperatureCurve

_DAYS_OF_A_MONTH = 20  # at least, for its mean to count
_TEMPERATURES = (10, 40)  # °C, for a model that names no range of its own
_GRID_POINTS = 121

type Threshold = Callable[[Values], float | None]  # Q₀ or a published threshold, of the parameters


def by_temperature(problem: Problem, threshold: Threshold) -> TemperatureCurve:
    """Return the threshold over the model's temperatures, its peak, and where it is 1.

    Collective.
    """

    def at(celsius: float) -> float:
        return _at_temperature(problem, threshold, celsius)

    coldest, hottest = problem.model.temperatures or _TEMPERATURES
    grid = np.linspace(coldest, hottest, _GRID_POINTS)
    values = np.array([at(celsius) for celsius in grid])

    highest = int(np.nan_to_num(values, nan=-1).argmax())
    around_highest = grid[[max(highest - 1, 0), min(highest + 1, len(grid) - 1)]]
    peak = scipy.optimize.minimize_scalar(
        lambda celsius: -at(celsius), bounds=around_highest, options={"xatol": 1e-6}
    )

    crossed = np.flatnonzero((values[:-1] - 1) * (values[1:] - 1) < 0)
    crossings = [
        scipy.optimize.brentq(lambda celsius: at(celsius) - 1, grid[i], grid[i + 1])
        for i in crossed
    ]
    return {
        "celsius": grid.tolist(),
        "values": values.tolist(),
        "crosses_one": crossings,
        "peak": {"celsius": float(peak.x), "value": float(-peak.fun)},
    }


def by_month(problem: Problem, threshold: Threshold) -> MonthlyValues | None:
    """Return the threshold at each month's mean temperature, and its range over the years.

    It is None if the scenario's weather has no months. Collective.
    """
    weather = problem.scenario.weather
    if isinstance(weather.temperature, list):
        months = [[celsius] for celsius in weather.temperature]
    else:
        station = weather.read()
        if station is None:
            return None
        months = _monthly_means(station)

    record: MonthlyValues = {"celsius": [], "values": [], "lowest": [], "highest": []}
    for temperatures in months:
        in_each_year = [_at_temperature(problem, threshold, celsius) for celsius in temperatures]
        mean = float(np.mean(temperatures))
        record["celsius"].append(mean)
        record["values"].append(_at_temperature(problem, threshold, mean))
        record["lowest"].append(min(in_each_year))
        record["highest"].append(max(in_each_year))
    return record


def _at_temperature(problem: Problem, threshold: Threshold, celsius: float) -> float:
    """Return the threshold of the mixed map, or NaN where a parameter is out of range."""
    if np.isnan(celsius):
        return np.nan
    series = problem.climate.series | {"temperature": Series.constant(celsius)}
    climate = replace(problem.climate, series=series)
    try:
        values = {name: field.under(climate).mean(0) for name, field in problem.reaction.items()}
    except InputError:
        return np.nan
    value = threshold(values)
    return np.nan if value is None else value


def _monthly_means(station: Station) -> list[list[float]]:
    """Return, for each month, its mean temperature in every year that has it, or else one NaN."""
    first_day = int(station.times[0])
    daily = defaultdict(list)
    for offset, celsius in enumerate(daily_values(station, "temperature", 0)[0]):
        if not np.isnan(celsius):
            day = date.fromordinal(first_day + offset)
            daily[day.year, day.month].append(celsius)

    means = defaultdict(list)
    for (_, month), temperatures in daily.items():
        if len(temperatures) >= _DAYS_OF_A_MONTH:
            means[month].append(float(np.mean(temperatures)))
    return [means.get(month, [np.nan]) for month in range(1, 13)]
