"""`analyze`: what a scenario's equations imply on its map and in each zone, without running it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import scipy

from aedes_fem.analysis.critical import critical_release
from aedes_fem.analysis.equilibria import Equilibrium, wild_equilibria, wild_equilibrium
from aedes_fem.analysis.reaction import Values
from aedes_fem.analysis.reproduction import (
    Reproduction,
    elasticities,
    offspring_number,
    published_thresholds,
    reproduction,
)
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, require_known
from aedes_fem.inputs.weather.station import Station
from aedes_fem.models import Model, Species
from aedes_fem.scenario.daily_weather import daily_values
from aedes_fem.scenario.weather import Series
from aedes_fem.simulation.coefficients.zone_entries import names_in
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.analyze.spatial import MapAnalysis
from aedes_fem.studies.records import (
    AnalyzeRecord,
    CapacityFit,
    EquilibriumRecord,
    MonthlyValues,
    TemperatureCurve,
    ZoneAnalysis,
)

MIXED = "(whole map, mixed)"
Q0 = "Q₀"
_DAYS_OF_A_MONTH = 20  # at least, for its mean to count
_TEMPERATURES = (10, 40)  # °C, for a model that names no range of its own

type Number = Callable[[Values], float | None]


def analyze_problem(on_map: MapAnalysis, observed: Mapping[str, float]) -> AnalyzeRecord:
    """Return the analysis of the map and of each zone, as they are on day 0. Collective."""
    problem = on_map.problem
    model, space = problem.model, problem.space
    by_zone = {name: field.by_zone(0) for name, field in problem.reaction.items()}
    areas = dict(zip(space.mesh.zones, space.zone_areas.tolist(), strict=True))
    places = {zone: {n: float(v[i]) for n, v in by_zone.items()} for i, zone in enumerate(areas)}
    if len(areas) > 1:
        places[MIXED] = {name: field.mean(0) for name, field in problem.reaction.items()}
        areas[MIXED] = space.area
    released = {name for release in problem.scenario.release for name in release.shares}
    introduced = [s for s in model.introduced if s.name in released] or model.introduced[:1]
    alike = {zone: _rounded(values) for zone, values in places.items()}
    distinct = {alike[zone]: values for zone, values in places.items()}
    offspring = {kind: reproduction(model, values) for kind, values in distinct.items()}
    applies = any(each.number is not None for each in offspring.values())
    number = partial(offspring_number if applies else _first_threshold, model)
    analyses = {
        kind: _analysis(model, values, offspring[kind], number, introduced)
        for kind, values in distinct.items()
    }
    zones: dict[str, ZoneAnalysis] = {
        zone: {**deepcopy(analyses[kind]), "area": areas[zone]} for zone, kind in alike.items()
    }
    capacity = _capacity(problem, by_zone, observed) if observed else None
    content: AnalyzeRecord = {
        "model": model.name,
        "number": Q0 if applies else next(iter(model.thresholds), None),
        "zones": zones,
        "ignored": on_map.ignored,
        "uniform": on_map.is_uniform,
        "spatial": on_map.record(),
        "capacity": capacity,
        "temperature": None,
        "months": None,
    }
    follows = any("temperature" in names_in(field.entries) for field in problem.reaction.values())
    if follows and content["number"]:
        at = partial(_number_at, problem, number)
        content["temperature"] = _by_temperature(model, at)
        content["months"] = _by_month(problem, at)
    return content


def _rounded(values: Mapping[str, float]) -> tuple[str, ...]:
    """Return what like zones share. Their means of one value differ by rounding."""
    return tuple(f"{value:.12g}" for value in values.values())


def _analysis(
    model: Model,
    values: Mapping[str, float],
    offspring: Reproduction,
    number: Number,
    introduced: Sequence[Species],
) -> ZoneAnalysis:
    """Return the analysis of one square metre with these parameters."""
    return {
        "area": 1,
        "equilibria": list(map(_record_of, wild_equilibria(model, values))),
        "q0": offspring.number,
        "q0_obstacle": offspring.obstacle and str(offspring.obstacle),
        "q0_by_type": _by_type(model, offspring),
        "thresholds": published_thresholds(model, values),
        "elasticities": elasticities(number, values),
        "critical_release": {str(s): critical_release(model, values, s) for s in introduced},
    }


def _record_of(state: Equilibrium) -> EquilibriumRecord:
    return {
        "densities": state.densities,
        "growth_rate": state.growth_rate,
        "family": state.family,
        "stable": state.stable,
        "neutral": state.neutral,
    }


def _first_threshold(model: Model, values: Values) -> float | None:
    return next(iter(published_thresholds(model, values).values()), None)


def _by_type(model: Model, found: Reproduction) -> dict[str, float]:
    """Return Q₀ by the species that make up a population, if it differs between them."""
    numbers = {
        " + ".join(str(model.wild[index]) for index in np.flatnonzero(composition)): number
        for number, composition in found.types
        if number
    }
    return {} if np.allclose(list(numbers.values()), found.number or 0, rtol=1e-9) else numbers


def _number_at(problem: Problem, number: Number, temperature: float) -> float:
    """Return the number of the mixed map at a temperature, or NaN where a rate is out of range."""
    if np.isnan(temperature):
        return np.nan
    series = problem.climate.series | {"temperature": Series.constant(temperature)}
    climate = replace(problem.climate, series=series)
    try:
        values = {name: field.under(climate).mean(0) for name, field in problem.reaction.items()}
    except InputError:
        return np.nan
    found = number(values)
    return np.nan if found is None else found


def _by_temperature(model: Model, number: Callable[[float], float]) -> TemperatureCurve:
    coldest, hottest = model.temperatures or _TEMPERATURES
    grid = np.linspace(coldest, hottest, 121)
    values = np.array([number(temperature) for temperature in grid])
    crossed = np.flatnonzero((values[:-1] - 1) * (values[1:] - 1) < 0)
    top = int(np.nan_to_num(values, nan=-1).argmax())
    bounds = grid[[max(top - 1, 0), min(top + 1, len(grid) - 1)]]
    peak = scipy.optimize.minimize_scalar(
        lambda t: -number(t), bounds=bounds, options={"xatol": 1e-6}
    )
    return {
        "celsius": grid.tolist(),
        "values": values.tolist(),
        "crosses_one": [
            scipy.optimize.brentq(lambda t: number(t) - 1, *grid[i : i + 2]) for i in crossed
        ],
        "peak": {"celsius": float(peak.x), "value": float(-peak.fun)},
    }


def _by_month(problem: Problem, number: Callable[[float], float]) -> MonthlyValues | None:
    """Return the number at each month's mean temperature, and its range over the years."""
    weather = problem.scenario.weather
    if isinstance(weather.temperature, list):
        years = [[celsius] for celsius in weather.temperature]
    elif (station := weather.read()) is not None:
        years = _monthly_means(station)
    else:
        return None
    years = [means or [np.nan] for means in years]
    numbers = [[number(celsius) for celsius in means] for means in years]
    celsius = [float(np.mean(means)) for means in years]
    return {
        "celsius": celsius,
        "values": [number(mean) for mean in celsius],
        "lowest": list(map(min, numbers)),
        "highest": list(map(max, numbers)),
    }


def _monthly_means(station: Station) -> list[list[float]]:
    """Return, for each month of the year, its mean temperature in every year that has it."""
    days = defaultdict(list)
    for offset, celsius in enumerate(daily_values(station, "temperature", 0)[0]):
        if not np.isnan(celsius):
            day = date.fromordinal(int(station.times[0]) + offset)
            days[day.year, day.month].append(celsius)
    whole = {key: np.mean(found) for key, found in days.items() if len(found) >= _DAYS_OF_A_MONTH}
    return [[float(v) for (_, m), v in whole.items() if m == month] for month in range(1, 13)]


def _capacity(
    problem: Problem, by_zone: dict[str, Floats], observed: Mapping[str, float]
) -> CapacityFit:
    """Scale the capacities, keeping their ratios, until the zones' equilibria hold the count."""
    model, areas = problem.model, problem.space.zone_areas
    wild = list(map(str, model.wild))
    (name, count), *others = observed.items()
    stages = [species.stage for species in model.wild]
    require_known(name, dict.fromkeys([*wild, *stages]), "wild species", "--observed")
    counted = np.isin(wild, model.members(name))
    if others or "capacity" not in by_zone or not 0 < count < np.inf:
        raise InputError("--observed needs one count above 0, and a model with a capacity")

    def totals(power: float) -> Floats:
        state, settled = wild_equilibrium(
            model, by_zone | {"capacity": by_zone["capacity"] * 10**power}
        )
        return (state * settled) @ areas

    def excess(power: float) -> float:
        return float(totals(power)[counted].sum() / count - 1)

    bracketed = excess(-9) < 0 < excess(9)
    power = scipy.optimize.brentq(excess, -9, 9, xtol=1e-11) if bracketed else 0
    if abs(excess(power)) > 1e-6:
        raise InputError(
            f"no capacity gives {count:g} {name}: at these rates a population of that size cannot "
            "sustain itself"
        )
    zones = problem.space.mesh.zones
    return {
        "observed": {name: count},
        "by_zone": dict(zip(zones, (by_zone["capacity"] * 10**power).tolist(), strict=True)),
        "totals": dict(zip(wild, totals(power).tolist(), strict=True)),
    }
