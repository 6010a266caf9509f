"""The state of day 0: equilibria by zone, a steady state, a cycle, or another run's end."""

from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from aedes_fem.analysis.conservation import arbitrary_total_warnings, conserved_when_mixed
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root, shared_errors
from aedes_fem.base.recent import Recent
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import Checkpoints
from aedes_fem.results.dengue import has_dengue, main_columns
from aedes_fem.results.result import Result
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.bites import bite_warnings
from aedes_fem.simulation.setup.initial import (
    first_guess,
    initial_state,
    settled_densities,
    zone_equilibria,
)
from aedes_fem.simulation.setup.people import with_people
from aedes_fem.simulation.setup.periodic_start import periodic_state
from aedes_fem.simulation.setup.refined_start import is_remeshed, refined_densities
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.instant import UNFORCED
from aedes_fem.solver.parts import refuse_excess
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.stepping.steady import steady_state

type _BySpecies = dict[str, Floats]  # densities at the sites

_STEADY_KEYS = {"model", "parameters", "movement", "barrier", "boundary", "weather", "start"}
# Studies and baselines start from one steady state many times. The terms that a script adds need
# no place in the key, since such a problem has a space of its own.
_steady_states: WeakKeyDictionary[Space, Recent[tuple[Floats, list[str]]]] = WeakKeyDictionary()


def starting_state(problem: Problem, of_outside: bool = False) -> tuple[Floats, list[str]]:
    """Return the state of day 0, and the warnings about it. Collective.

    `of_outside` asks for the state of the land beyond an open edge. It goes on from an earlier
    run's outside, if that run kept one.
    """
    scenario = problem.scenario
    base, warnings = earlier_densities(problem, of_outside)
    if scenario.initial.state == "periodic":
        base, warnings = periodic_state(problem, of_outside)
    elif scenario.initial.state != "empty":
        base, warnings = equilibria(problem)
        if not problem.space.largest(any(densities.any() for densities in base.values())):
            warning = (
                "the only stable equilibrium is extinction, so the wild population starts at 0"
            )
            if problem.equations.varies:
                warning += '. That is as on day 0: state = "periodic" follows the seasons'
            warnings.append(warning)
    if scenario.dengue:
        base, about_people = with_people(problem, base)
        warnings = [*warnings, *about_people]
    state, on_shares = initial_state(scenario, problem.model, problem.layout, problem.climate, base)
    warnings = [*warnings, *on_shares]
    refuse_excess(problem.layout, state, scenario.initial.species, "initial")
    if scenario.dengue:
        warnings += bite_warnings(problem, state)
    return state, warnings


def earlier_densities(problem: Problem, of_outside: bool = False) -> tuple[_BySpecies, list[str]]:
    """Return the end of the run in `initial.from`, if any, and the warnings on it. Collective."""
    earlier = problem.scenario.initial.earlier
    if not earlier:
        return {}, []
    file = names.STATE
    if of_outside and on_root(problem.space.comm, (earlier / names.OUTSIDE).exists):
        file = names.OUTSIDE
    return _end_of(earlier, problem, file)


def _mean_parameters(problem: Problem) -> dict[str, float]:
    return {name: field.mean(0) for name, field in problem.reaction.items()}


def _arbitrary_totals(problem: Problem, on_map: Equations | None = None) -> list[str]:
    """Return a warning if the rates conserve a total, and so do any equations `on_map`."""
    model = problem.model
    species = model.wild
    weights = conserved_when_mixed(model, _mean_parameters(problem))
    if len(weights) and on_map is not None:  # whose edges or terms may change that total
        # These are imported on use, as SciPy is slow to load.
        from aedes_fem.solver.steady.conservation import conserved_totals
        from aedes_fem.solver.steady.on_map import FrozenOnMap

        species = tuple(problem.layout.order)
        is_wild = np.array([member in model.wild for member in species])
        weights = conserved_totals(FrozenOnMap(on_map, UNFORCED.at(0)), is_wild)
    return arbitrary_total_warnings("initial.state", weights, [member.name for member in species])


def _mixed_equilibrium(problem: Problem) -> _BySpecies:
    """Return the equilibrium of the map's mean parameters on day 0, at every site."""
    settled = settled_densities(problem.model, _mean_parameters(problem))
    return {name: np.full(problem.space.sites, density[0]) for name, density in settled.items()}


def equilibria(problem: Problem) -> tuple[_BySpecies, list[str]]:
    """Return the densities that `initial.state` asks for, and the warnings on them. Collective."""
    scenario = problem.scenario
    layout = problem.layout
    space = problem.space
    if scenario.solver.well_mixed:
        return _mixed_equilibrium(problem), _arbitrary_totals(problem)
    if scenario.initial.state == "equilibrium":
        return zone_equilibria(problem.model, problem.reaction, space), _arbitrary_totals(problem)

    key = repr((layout.names, scenario.model_dump(include=_STEADY_KEYS)))
    recent = _steady_states.setdefault(space, Recent(2))  # one for the map, one for its outside
    state, warnings = recent.get(key, lambda: _steady_state(problem))
    return {name: layout.on_sites(state, name) for name in layout.names}, list(warnings)


def _steady_state(problem: Problem) -> tuple[Floats, list[str]]:
    layout = problem.layout
    is_closed = not problem.scenario.boundary and not problem.terms
    by_species = first_guess(problem.model, problem.reaction, problem.space, is_closed)
    guess = np.zeros(layout.size)
    for name, densities in by_species.items():
        layout.assign(guess, name, densities)

    equations = problem.equations
    if problem.outside:  # it must be at rest too, and its own start may not be
        equations = replace(equations, movement=problem.outside.at_rest)
    state, warnings = steady_state(equations, guess, polished=problem.overrides.polishes_start)
    return state, [*warnings, *_arbitrary_totals(problem, equations)]


def _end_of(folder: Path, problem: Problem, file: str) -> tuple[_BySpecies, list[str]]:
    """Return the last densities of the run in a folder, from its `file`, and warnings on them."""
    layout = problem.layout
    space = problem.space
    with shared_errors(space.comm):
        earlier = Result.load(folder)
    shared = [name for name in layout.names if name in earlier.totals]
    if not shared:
        raise InputError(f"initial.from: the run in {folder} has none of this model's species")
    warnings = _left_out(earlier, problem)

    if not earlier.has_fields:
        if not problem.scenario.solver.well_mixed:
            warnings.append(
                f"initial.from: the run in {folder} was well mixed, so its end is spread evenly"
            )
        area = earlier.summary["mesh"]["area"]
        uniform = {name: np.full(space.sites, earlier.totals[name][-1] / area) for name in shared}
        return uniform, warnings

    has_state = on_root(space.comm, (folder / file).exists)
    if has_state and on_root(space.comm, lambda: is_remeshed(problem, earlier)):
        return refined_densities(problem, earlier.mesh(), folder / file, shared), warnings
    on_root(space.comm, lambda: _require_same_unknowns(earlier, problem, shared))
    if has_state:
        state = Checkpoints(folder, layout).read_state(file, shared)
        return {name: layout.on_sites(state, name) for name in shared}, warnings

    warnings.append(
        f"initial.from: {folder} has no {names.STATE}, so species that stay in place start from "
        "their mean in each cell. Their counts are kept."
    )
    return {name: _stored_field(earlier, name, problem) for name in shared}, warnings


def _left_out(earlier: Result, problem: Problem) -> list[str]:
    """Return a warning for whatever an earlier run ended with, and this one has no place for."""
    folder = earlier.folder
    species = list(earlier.totals)
    warnings = []
    if has_dengue(earlier.summary["model"]) and not problem.scenario.dengue:
        species = main_columns(earlier.summary["model"])
        warnings.append(f"initial.from: there is no [dengue], so that of {folder} is left out")
    for name in species:
        if name not in problem.layout.names and earlier.totals[name][-1]:
            warnings.append(
                f"initial.from: {problem.model.name} has no {name}, so those of {folder} are "
                "left out"
            )
    return warnings


def _require_same_unknowns(earlier: Result, problem: Problem, species: list[str]) -> None:
    old = earlier.mesh()
    new = problem.space.mesh
    is_same_mesh = (
        np.array_equal(old.cells, new.cells)
        and np.array_equal(old.cell_zones, new.cell_zones)
        and old.zones == new.zones
        and np.allclose(old.points, new.points, rtol=0, atol=1e-6)
    )
    if not is_same_mesh:
        raise InputError(
            f"initial.from: the run in {earlier.folder} had another mesh. Give the same [domain] "
            "and the same lines in [[barrier]], or in place of the [domain] only "
            f'mesh = "{earlier.folder}/{names.FIELDS}".'
        )
    for name in species:
        if (name in earlier.summary["model"]["mobile"]) != (name in problem.layout.mobile):
            raise InputError(f"initial.from: {name} moves in one of the two models only")


def _stored_field(earlier: Result, name: str, problem: Problem) -> Floats:
    """Return a species at the sites, from the last frame of an earlier run's fields."""
    space = problem.space
    values = earlier.field(name)
    if name in problem.layout.mobile:
        return values[space.vertex_numbers[space.site_vertex]]
    return space.site_mean(values[space.cell_numbers, None])
