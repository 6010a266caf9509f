"""From a scenario to its `Problem`. Whatever can be checked early is checked on the way."""

import time
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.base.parallel import Comm, cores_lent_to_root, on_root, warn_from_root
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.inputs.zone_names import zone_key
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.meshing.place_files import read_probes
from aedes_fem.models import Model, Parameter, load_model
from aedes_fem.results.result import Result
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import UNDISTURBED, Placed
from aedes_fem.scenario.values import entries
from aedes_fem.scenario.weather import NEW_YEAR, Climate, build_climate
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.coefficients.barriers import with_crossings
from aedes_fem.simulation.coefficients.breakpoints import find_timeline
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.movement import movement_within
from aedes_fem.simulation.coefficients.places import located
from aedes_fem.simulation.coefficients.zone_entries import by_zone, default_of, names_in
from aedes_fem.simulation.interventions.effects import build_schedule
from aedes_fem.simulation.problem import Probes, Problem
from aedes_fem.simulation.setup.boundaries import outside_densities, with_edges
from aedes_fem.solver.operator_term import OperatorTerm
from aedes_fem.solver.space.space import Space

_CHECKED_DAYS = 400  # on which a parameter that changes is tried before the run


def mesh_for(scenario: Scenario, comm: Comm) -> StoredMesh:
    """Return the scenario's mesh, which rank 0 makes if need be. Collective."""
    releases = {f"release.{n}.where": release.where for n, release in enumerate(scenario.release)}
    with cores_lent_to_root(comm):
        return on_root(comm, lambda: stored_mesh(scenario.domain, releases, scenario.barrier))


def build_problem(
    scenario: Scenario, comm: Comm, mesh: StoredMesh | None = None, space: Space | None = None
) -> Problem:
    """Set a scenario on its mesh, or on a `mesh` and `space` that are at hand. Collective."""
    began = time.perf_counter()
    with recorded_warnings() as warnings:
        problem = _build(scenario, comm, mesh, space)
    by_rank = comm.allgather(warnings)
    distinct = list(dict.fromkeys(chain.from_iterable(by_rank)))
    for warning in distinct:
        if warning not in by_rank[0]:
            warn_from_root(comm, warning)
    return replace(problem, warnings=distinct, seconds=time.perf_counter() - began)


def _build(scenario: Scenario, comm: Comm, mesh: StoredMesh | None, space: Space | None) -> Problem:
    model = load_model(scenario.model)
    climate = on_root(comm, lambda: _climate(scenario, model))
    if scenario.start is None and on_root(comm, lambda: _has_inherited_dates(scenario)):
        scenario = scenario.with_changes({"start": climate.start})
    mesh = mesh or mesh_for(scenario, comm)
    space = space or Space(mesh.open(), comm)
    for warning in (*climate.warnings, *_zones_left_out(scenario, model, space.mesh.zones)):
        warn_from_root(comm, warning)

    def field(parameter: Parameter, on_cells: bool) -> Field:
        key, given = f"parameters.{parameter}", scenario.parameters.get(parameter.name)
        dry = parameter.name == model.capacity_name
        values = by_zone(key, given, default_of(parameter), space.mesh, dry=dry)
        bounds = (parameter.minimum, parameter.maximum)
        return Field(key, values, space, climate, on_cells=on_cells, bounds=bounds)

    moving = {species.diffusion for species in model.mobile}
    reaction = {p.name: field(p, on_cells=False) for p in model.reaction_parameters}
    diffusion = {p.name: field(p, on_cells=True) for p in model.parameters if p in moving}
    by_species = {species.name: diffusion[str(species.diffusion)] for species in model.mobile}
    movement, taxis = movement_within(scenario, by_species, space, climate)
    movement = with_crossings(movement, scenario.barrier, space)
    outside = outside_densities(scenario, space, climate)
    fields = [*reaction.values(), *diffusion.values(), *taxis, *outside.values()]
    for made in fields:
        count = 0 if not made.varies else 5 if made.spatial else _CHECKED_DAYS
        made.check(np.linspace(0, scenario.days, 1 + min(count, int(2 * scenario.days))))
    if scenario.solver.well_mixed:  # it follows the other parameters by itself
        fields = [field for field in reaction.values() if field.factors is None]
    given = climate, space.mesh, scenario.days, _intervention_formulas(scenario)
    timeline = on_root(comm, lambda: find_timeline(fields, *given))
    closed = Problem(
        scenario,
        model,
        mesh,
        space,
        climate,
        reaction,
        diffusion,
        movement,
        [*taxis, *outside.values()],
        timeline,
        build_schedule(scenario, model, space, timeline.jumps, by_species),
        _probes(scenario, space),
        Areas(scenario.area, space),
    )
    return with_edges(closed, outside) if scenario.boundary else closed


def require_scheme_for_terms(scenario: Scenario) -> None:
    """Refuse the solver's settings that would leave an operator term out."""
    if scenario.solver.well_mixed or scenario.solver.scheme in ("strang", "lie"):
        raise InputError("terms need the rosenbrock or the newton scheme, on the map")


def with_term(problem: Problem, term: OperatorTerm) -> Problem:
    """Return a problem with one more term, whose changes in time the steps follow. Collective."""
    require_scheme_for_terms(problem.scenario)
    fields = [*problem.reaction.values(), *problem.diffusion.values(), *problem.movement_fields]
    if problem.outside:
        raise InputError(
            f'a boundary value of "{UNDISTURBED}" knows nothing of your terms. Give a number or a '
            "formula in its place."
        )
    given = problem.climate, problem.space.mesh, problem.scenario.days
    terms = (*problem.terms, term)
    parts = [Formula(text) for term in terms for text in term.time_formulas]
    parts += _intervention_formulas(problem.scenario)
    timeline = on_root(problem.space.comm, lambda: find_timeline(fields, *given, parts))
    schedule = replace(problem.schedule, jumps=timeline.jumps)
    return replace(problem, terms=terms, timeline=timeline, schedule=schedule)


def _intervention_formulas(scenario: Scenario) -> list[Formula]:
    """Return the formulas of the day that interventions follow between events."""
    return [
        Formula(text)
        for intervention in scenario.interventions().values()
        for text in intervention.continuous_formulas()
    ]


def _zones_left_out(scenario: Scenario, model: Model, zones: tuple[str, ...]) -> list[str]:
    """Return a warning if a table of capacities leaves land to the model's default."""
    if model.capacity_name is None:
        return []
    table = scenario.parameters.get(model.capacity_name)
    if not isinstance(table, dict) or "default" in (named := set(map(zone_key, table))):
        return []
    left_out = [zone for zone in zones if zone_key(zone) not in (*named, WATER)]
    default = next(default_of(p) for p in model.parameters if p.name == model.capacity_name)
    return [
        f"parameters.{model.capacity_name} leaves out {' and '.join(left_out)}, where mosquitoes "
        f"then breed at the model's default ({getattr(default, 'text', default)}). Name every "
        "zone, or add default = 0."
    ] * bool(left_out and default)


def _calendar(scenario: Scenario) -> tuple[date | None, list[str]]:
    """Return the date of day 0. After an earlier run, the calendar goes on where that one ended."""
    folder = scenario.initial.earlier
    if folder is None:
        return scenario.start, []
    try:
        summary = Result.load(folder).summary
    except InputError as error:
        raise InputError(f"initial.from: {error}") from None
    weather, days = summary["scenario"]["weather"], summary["scenario"]["days"]
    monthly = any(isinstance(weather.get(name), list) for name in ("temperature", "rain"))
    if not (summary["start"] or monthly):
        return scenario.start, []
    ended = (date.fromisoformat(summary["start"]) if summary["start"] else NEW_YEAR) + timedelta(
        days
    )
    start = scenario.start or ended
    return start, [
        f"initial.from: the run in {folder} ended on {ended}, {days % 1:g} days after midnight, "
        f"but this one's weather starts at midnight on {start}"
    ] * (start != ended or days % 1 > 0)


def _has_inherited_dates(scenario: Scenario) -> bool:
    """Return whether the dates of a release log are to be read by an earlier run's calendar."""
    folder = scenario.initial.earlier
    if folder is None or not any(release.log for release in scenario.release):
        return False
    return Result.load(folder).summary["start"] is not None


def _climate(scenario: Scenario, model: Model) -> Climate:
    starts = [s for s in scenario.initial.species.values() if not isinstance(s, Placed)]
    quantities = [*scenario.parameters.values(), *starts]
    quantities += [table.value for table in scenario.boundary if table.value != UNDISTURBED]
    quantities += [q for m in scenario.movement for q in (m.preference or 0, *(m.drift or ()))]
    formulas = [Formula(e) for q in quantities for _, e in entries("", q) if isinstance(e, str)]
    defaults = [
        default_of(parameter)
        for parameter in model.parameters
        if isinstance(scenario.parameters.get(parameter.name), dict | None)
    ]
    used = names_in([*formulas, *defaults])
    start, warnings = _calendar(scenario)
    climate = build_climate(scenario.weather, start, scenario.days, used)
    climate.warnings.extend(warnings)
    if model.temperatures and "temperature" in names_in(defaults):
        felt = climate.series["temperature"].on(np.linspace(0, scenario.days, 4001)).tolist()
        low, high = model.temperatures
        if min(felt) < low or max(felt) > high:
            climate.warnings.append(
                f"the temperature reaches {min(felt) if min(felt) < low else max(felt):.1f} °C, "
                f"outside the {low:g} to {high:g} °C that the rates of {model.name} were made for"
            )
    return climate


def _probes(scenario: Scenario, space: Space) -> Probes:
    dimension, frame = space.mesh.dimension, space.mesh.frame

    def read() -> tuple[list[str], Floats]:
        names: list[str] = []
        positions: list[Floats] = [np.empty((0, dimension))]
        for number, probe in enumerate(scenario.probe):
            key = f"probe.{number}"
            if (2 if probe.at is None else len(probe.at)) != dimension:
                raise InputError(f"{key}: expected {dimension} coordinates")
            if probe.file:
                found, points = read_probes(probe, frame, key)
            else:
                found = [probe.name or f"probe {number}"]
                points = frame.to_local(np.array([probe.at]))
            names += found
            positions.append(points)
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"probe: the name '{min(twice)}' is used twice")
        return names, np.concatenate(positions)

    names, positions = on_root(space.comm, read)
    return Probes(names, located(space, positions, "probe"))
