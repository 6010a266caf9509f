"""From a scenario to its `Problem`. Whatever can be checked early is checked on the way."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import recorded_warnings
from aedes_fem.base.parallel import Comm, cores_lent_to_root, on_root, warn_from_root
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.maps.city import WATER
from aedes_fem.inputs.zone_names import zone_key
from aedes_fem.meshing.build import bare_mesh, completed_mesh
from aedes_fem.meshing.places.files import read_probes
from aedes_fem.models import Model, Parameter
from aedes_fem.scenario.formula import Formula
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import UNDISTURBED
from aedes_fem.scenario.weather import Climate
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.coefficients.barriers import with_crossings
from aedes_fem.simulation.coefficients.breakpoints import find_timeline
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.movement import movement_within
from aedes_fem.simulation.coefficients.places import located
from aedes_fem.simulation.coefficients.zone_entries import by_zone, default_of
from aedes_fem.simulation.interventions.actions import build_schedule
from aedes_fem.simulation.problem import Probes, Problem
from aedes_fem.simulation.setup.boundaries import outside_densities, with_edges
from aedes_fem.simulation.setup.climate import climate_of, has_inherited_dates
from aedes_fem.simulation.setup.people import with_population
from aedes_fem.solver.operator_term import OperatorTerm
from aedes_fem.solver.space.space import Space

# At most, the days after day 0 on which a field that changes is tried before the run.
_CHECKED_DAYS = 400
_CHECKED_DAYS_IF_SPATIAL = 5  # which costs a pass over the sites for each


def bare_mesh_for(scenario: Scenario, comm: Comm) -> StoredMesh:
    """Return the scenario's mesh without barriers and rasters. Collective.

    Under `solver.accuracy`, it is the coarse mesh from which refinement starts.
    """
    releases = {f"release.{n}.where": release.where for n, release in enumerate(scenario.release)}
    with cores_lent_to_root(comm):
        return on_root(comm, lambda: bare_mesh(scenario.domain, releases, scenario.solver.adapts))


def mesh_for(scenario: Scenario, comm: Comm, bare: StoredMesh | None = None) -> StoredMesh:
    """Return the scenario's mesh, which rank 0 makes if need be. Collective.

    A `bare` mesh takes the place of the one that the domain describes.
    """
    uncut = bare or bare_mesh_for(scenario, comm)
    with cores_lent_to_root(comm):
        return on_root(comm, lambda: completed_mesh(uncut, scenario.domain, scenario.barrier))


def build_problem(
    scenario: Scenario,
    comm: Comm,
    mesh: StoredMesh | None = None,
    space: Space | None = None,
    bare: StoredMesh | None = None,
) -> Problem:
    """Set a scenario on its mesh, or on a `mesh` and `space` that are at hand. Collective.

    `bare` is as for `mesh_for`.
    """
    began = time.perf_counter()
    with recorded_warnings() as warnings:
        problem = _build(scenario, comm, mesh, space, bare)

    # A warning that only another rank met is still given, and every rank keeps them all.
    by_rank = comm.allgather(warnings)
    distinct = list(dict.fromkeys(chain.from_iterable(by_rank)))
    for warning in distinct:
        if warning not in by_rank[0]:
            warn_from_root(comm, warning)
    return replace(problem, warnings=distinct, seconds=time.perf_counter() - began)


def _build(
    scenario: Scenario,
    comm: Comm,
    mesh: StoredMesh | None,
    space: Space | None,
    bare: StoredMesh | None,
    given_climate: Climate | None = None,
) -> Problem:
    model = scenario.solved_model
    if model.terms is not None:
        require_scheme_for_terms(scenario)
    climate = given_climate or on_root(comm, lambda: climate_of(scenario, model))
    if scenario.start is None and on_root(comm, lambda: has_inherited_dates(scenario)):
        scenario = scenario.with_changes({"start": climate.start})
    if mesh is None:
        mesh = mesh_for(scenario, comm, bare)
    if space is None:
        space = Space(mesh.open(), comm)
    if clashes := scenario.constants.keys() & space.mesh.columns.keys():  # a mesh file has its own
        raise InputError(f"constants.{min(clashes)}: that is a column of the map. Rename it.")
    for warning in (*climate.warnings, *_zones_left_out(scenario, model, space.mesh.zones)):
        warn_from_root(comm, warning)

    def field_of(parameter: Parameter, on_cells: bool) -> Field:
        key = model.key_of(parameter.name)
        given = scenario.given_parameters.get(parameter.name)
        is_dry = parameter.name in model.dry_parameters
        values = by_zone(key, given, default_of(parameter), space.mesh, dry=is_dry)
        bounds = (parameter.minimum, parameter.maximum)
        return Field(key, values, space, climate, on_cells=on_cells, bounds=bounds)

    diffusivities = {species.diffusion for species in model.mobile}
    reaction = {p.name: field_of(p, on_cells=False) for p in model.reaction_parameters}
    if scenario.dengue:
        reaction = with_population(reaction, space, climate)
        for warning in scenario.dengue.warnings(model):
            warn_from_root(comm, warning)
    diffusion = {p.name: field_of(p, on_cells=True) for p in model.parameters if p in diffusivities}
    by_species = {species.name: diffusion[str(species.diffusion)] for species in model.mobile}
    movement, preferences_and_drifts = movement_within(scenario, by_species, space, climate)
    movement = model.with_parts(with_crossings(movement, scenario.barrier, space))
    outside = outside_densities(scenario, space, climate)
    movement_fields = [*preferences_and_drifts, *outside.values()]

    fields = [*reaction.values(), *diffusion.values(), *movement_fields]
    _check_fields(fields, scenario.days)
    if scenario.solver.well_mixed:  # its solver follows the other parameters by itself
        fields = [field for field in reaction.values() if field.factors is None]
    formulas = _intervention_formulas(scenario)
    timeline = on_root(
        comm, lambda: find_timeline(fields, climate, space.mesh, scenario.days, formulas)
    )

    # So far every edge reflects. An "undisturbed" outside is found by solving this very problem.
    closed = Problem(
        scenario=scenario,
        model=model,
        mesh_file=mesh,
        space=space,
        climate=climate,
        reaction=reaction,
        diffusion=diffusion,
        movement=movement,
        movement_fields=movement_fields,
        timeline=timeline,
        schedule=build_schedule(scenario, model, space, timeline.jumps, by_species),
        probes=_probes(scenario, space),
        areas=Areas.of(scenario.area, space),
        rebuild=lambda other, weather: _build(other, comm, mesh, space, bare, weather),
        has_own_mesh=bare is None and not scenario.solver.adapts,
    )
    problem = with_edges(closed, outside) if scenario.boundary else closed
    return problem if model.terms is None else _with_model_terms(problem)


def _with_model_terms(problem: Problem) -> Problem:
    from aedes_fem.simulation.setup.terms_scope import form_of_model  # which is slow to import

    form = form_of_model(problem)
    if problem.scenario.initial.state == "equilibrium" and not form.only_moves:
        warn_from_root(
            problem.space.comm,
            'initial.state = "equilibrium" leaves out the terms of the model, so the start may not '
            'be at rest. The state "steady" has them.',
        )
    return with_term(problem, form)


def _check_fields(fields: list[Field], days: float) -> None:
    """Try each field on some days of the run, so that a bad value is refused before it starts."""
    for field in fields:
        later_days = 0
        if field.varies:
            most = _CHECKED_DAYS_IF_SPATIAL if field.spatial else _CHECKED_DAYS
            later_days = min(most, int(2 * days))
        field.check(np.linspace(0, days, 1 + later_days))


def require_scheme_for_terms(scenario: Scenario) -> None:
    """Refuse the solver's settings that would leave an operator term out."""
    if scenario.solver.well_mixed or scenario.solver.scheme in ("strang", "lie"):
        raise InputError("terms need the rosenbrock or the newton scheme, on the map")


def with_term(problem: Problem, term: OperatorTerm) -> Problem:
    """Return a problem with one more term, whose changes in time the steps follow. Collective."""
    require_scheme_for_terms(problem.scenario)
    if problem.outside:
        raise InputError(
            f'a boundary value of "{UNDISTURBED}" knows nothing of your terms. Give a number or a '
            "formula in its place."
        )

    return following(replace(problem, terms=(*problem.terms, term)))


def following(problem: Problem, time_formulas: Sequence[str] = ()) -> Problem:
    """Return a problem whose steps follow its terms, and these formulas too. Collective."""
    fields = [*problem.reaction.values(), *problem.diffusion.values(), *problem.movement_fields]
    formulas = [Formula(text) for term in problem.terms for text in term.time_formulas]
    formulas += [Formula(text) for text in time_formulas]
    formulas += _intervention_formulas(problem.scenario)
    space = problem.space
    days = problem.scenario.days
    timeline = on_root(
        space.comm, lambda: find_timeline(fields, problem.climate, space.mesh, days, formulas)
    )
    schedule = replace(problem.schedule, jumps=timeline.jumps)
    return replace(problem, timeline=timeline, schedule=schedule)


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
    if not isinstance(table, dict):
        return []
    named = {zone_key(zone) for zone in table}
    if "default" in named:
        return []

    left_out = [zone for zone in zones if zone_key(zone) not in (*named, WATER)]
    default = next(default_of(p) for p in model.parameters if p.name == model.capacity_name)
    if not left_out or not default:
        return []
    return [
        f"parameters.{model.capacity_name} leaves out {' and '.join(left_out)}, where mosquitoes "
        f"then breed at the model's default ({getattr(default, 'text', default)}). Name every "
        "zone, or add default = 0."
    ]


def _probes(scenario: Scenario, space: Space) -> Probes:
    names, positions = on_root(space.comm, lambda: _probe_positions(scenario, space.mesh))
    return Probes(names, located(space, positions, "probe"))


def _probe_positions(scenario: Scenario, mesh: Mesh) -> tuple[list[str], Floats]:
    """Return the name of each probe, and its position in local metres."""
    names: list[str] = []
    positions: list[Floats] = [np.empty((0, mesh.dimension))]
    for number, probe in enumerate(scenario.probe):
        key = f"probe.{number}"
        coordinates = 2 if probe.at is None else len(probe.at)  # a file's points have two
        if coordinates != mesh.dimension:
            raise InputError(f"{key}: expected {mesh.dimension} coordinates")
        if probe.file:
            names_in_file, points = read_probes(probe, mesh.frame, key)
            names += names_in_file
            positions.append(points)
        else:
            names.append(probe.name or f"probe {number}")
            positions.append(mesh.frame.to_local(np.array([probe.at])))

    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"probe: the name '{min(repeated)}' is used twice")
    return names, np.concatenate(positions)
