"""`analyze`: what a scenario's equations imply on its map and in each zone, without running it."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial

import numpy as np

from aedes_fem.analysis.critical import critical_release
from aedes_fem.analysis.equilibria import Equilibrium, wild_equilibria
from aedes_fem.analysis.reaction import Values
from aedes_fem.analysis.reproduction import (
    Reproduction,
    elasticities,
    offspring_number,
    published_thresholds,
    reproduction,
)
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model, Species
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.zone_entries import names_in
from aedes_fem.simulation.problem import Problem
from aedes_fem.studies.analyze.capacity import fit_capacity
from aedes_fem.studies.analyze.dengue_seasons import dengue_year
from aedes_fem.studies.analyze.records import AnalyzeRecord, EquilibriumRecord, ZoneAnalysis
from aedes_fem.studies.analyze.seasons import periodic_record
from aedes_fem.studies.analyze.spatial import MapAnalysis
from aedes_fem.studies.analyze.weather import Threshold, by_month, by_temperature

MIXED = "(whole map, mixed)"
Q0 = "Q₀"


def analyze_problem(
    on_map: MapAnalysis, observed: Mapping[str, float], period: float | None = None
) -> AnalyzeRecord:
    """Return the analysis of the map and of each zone, on day 0 and over any `period`.

    Collective.
    """
    problem = on_map.problem
    periodic = None if period is None else periodic_record(problem, period, on_map.is_uniform)
    model = problem.model
    by_zone = {name: field.by_zone(0) for name, field in problem.reaction.items()}
    areas, parameters = _well_mixed_places(problem, by_zone)

    # Zones with the same parameters are analysed once.
    kinds = {zone: _rounded(values) for zone, values in parameters.items()}
    distinct = {kinds[zone]: values for zone, values in parameters.items()}
    offspring = {kind: reproduction(model, values) for kind, values in distinct.items()}

    threshold_name: str | None
    if any(result.number is not None for result in offspring.values()):
        threshold_name = Q0
        threshold = partial(offspring_number, model)
    else:
        threshold_name = next(iter(model.thresholds), None)
        threshold = partial(_first_published_threshold, model)

    released = _released_species(model, on_map.scenario)
    analyses = {
        kind: _zone_analysis(model, values, offspring[kind], threshold, released)
        for kind, values in distinct.items()
    }
    zones: dict[str, ZoneAnalysis] = {
        zone: {**deepcopy(analyses[kind]), "area": areas[zone]} for zone, kind in kinds.items()
    }

    capacity = fit_capacity(problem, by_zone, observed) if observed else None
    record: AnalyzeRecord = {
        "model": model.name,
        "number": threshold_name,
        "zones": zones,
        "ignored": on_map.ignored,
        "uniform": on_map.is_uniform,
        "spatial": on_map.record(),
        "capacity": capacity,
        "temperature": None,
        "months": None,
        "periodic": periodic,
    }
    fields = problem.reaction.values()
    if threshold_name and any("temperature" in names_in(field.entries) for field in fields):
        record["temperature"] = by_temperature(problem, threshold)
        record["months"] = by_month(problem, threshold)
    if on_map.dengue:
        record["dengue"] = on_map.dengue.record
        if period is not None or record["dengue"]["frozen"]:
            record["dengue"]["year"] = dengue_year(on_map.dengue, period)
    return record


def _well_mixed_places(
    problem: Problem, by_zone: Mapping[str, Floats]
) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """Return the area and the mean parameters of each zone, and of the whole map. Collective."""
    space = problem.space
    areas = dict(zip(space.mesh.zones, space.zone_areas.tolist(), strict=True))
    parameters = {}
    for index, zone in enumerate(areas):
        parameters[zone] = {name: float(means[index]) for name, means in by_zone.items()}
    if len(areas) > 1:
        areas[MIXED] = space.area
        parameters[MIXED] = {name: field.mean(0) for name, field in problem.reaction.items()}
    return areas, parameters


def _rounded(values: Mapping[str, float]) -> tuple[str, ...]:
    """Return the parameters to 12 digits, since two zones' means of one value differ after that."""
    return tuple(f"{value:.12g}" for value in values.values())


def _released_species(model: Model, scenario: Scenario) -> Sequence[Species]:
    """Return the introduced species that the scenario releases, or else the model's first."""
    introduced = model.introduced
    names = {name for release in scenario.release for name in release.shares}
    return [species for species in introduced if species.name in names] or introduced[:1]


def _zone_analysis(
    model: Model,
    values: Mapping[str, float],
    offspring: Reproduction,
    threshold: Threshold,
    released: Sequence[Species],
) -> ZoneAnalysis:
    """Return the analysis of one square metre with these parameters."""
    return {
        "area": 1,
        "equilibria": [_record_of(state) for state in wild_equilibria(model, values)],
        "q0": offspring.number,
        "q0_obstacle": None if offspring.obstacle is None else str(offspring.obstacle),
        "q0_by_type": _q0_by_type(model, offspring),
        "thresholds": published_thresholds(model, values),
        "elasticities": elasticities(threshold, values),
        "critical_release": {s.name: critical_release(model, values, s) for s in released},
    }


def _record_of(state: Equilibrium) -> EquilibriumRecord:
    return {
        "densities": state.densities,
        "growth_rate": state.growth_rate,
        "family": state.family,
        "stable": state.stable,
        "neutral": state.neutral,
    }


def _first_published_threshold(model: Model, values: Values) -> float | None:
    return next(iter(published_thresholds(model, values).values()), None)


def _q0_by_type(model: Model, offspring: Reproduction) -> dict[str, float]:
    """Return Q₀ by the species that make up a population, if it differs between populations."""
    numbers = {}
    for number, composition in offspring.types:
        if number:
            present = [model.wild[index].name for index in np.flatnonzero(composition)]
            numbers[" + ".join(present)] = number
    if np.allclose(list(numbers.values()), offspring.number or 0, rtol=1e-9):
        return {}
    return numbers
