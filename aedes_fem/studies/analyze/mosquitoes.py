"""The mosquitoes among which the virus's figures are found. Everything here is collective."""

from dataclasses import replace

import numpy as np

from aedes_fem.analysis.equilibria import growth_rates, settle, wild_equilibrium
from aedes_fem.analysis.reaction import Values, reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import on_root, shared_errors
from aedes_fem.models.dengue import DengueModel
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.initial import distinct_places
from aedes_fem.solver.stepping.steady import steady_state

type Densities = dict[str, Floats]  # by species, per m²

_FEW = 1e-3  # of their equilibrium: the wild that are left where a takeover is sought
_MANY = 10  # times the highest wild density: each introduced species there
TAKEN_OVER = 0.5  # the share of the biting females above which the introduced type has


def without_dengue(problem: Problem) -> Problem:
    """Return the problem of the mosquitoes alone, with nothing done to them."""
    model = problem.model
    assert isinstance(model, DengueModel)
    unused = ("dengue", "release", "output", "observations", "fit", "sweep", "initial.first_shares")
    others = set(model.names) - set(model.mosquitoes.names)
    starts = [f"initial.{name}" for name in problem.scenario.initial.species if name in others]
    scenario = problem.scenario.without_interventions()
    with without_warnings():  # the problem itself has given them
        alone = problem.rebuild(
            scenario.with_changes(dict.fromkeys([*unused, *starts])), problem.climate
        )
    return replace(alone, warnings=problem.warnings)


def mixed_wild(problem: Problem, values: Values) -> Densities | None:
    """Return the stable wild equilibrium of one place, or None if it has none."""
    state, settled = on_root(problem.space.comm, lambda: wild_equilibrium(problem.model, values))
    if not settled.all():
        return None
    return dict(zip(map(str, problem.model.wild), state[:, 0], strict=True))


def mixed_takeover(problem: Problem, values: Values, wild: Densities) -> Densities | None:
    """Return where one place comes to a stable rest if it is flooded with the introduced types."""
    model = problem.model
    species = (*model.wild, *model.introduced)
    at_rest = np.array(list(wild.values()))
    start = np.append(_FEW * at_rest, np.full(len(model.introduced), _MANY * at_rest.max()))

    def find() -> Densities | None:
        reaction = reaction_of(model, species)
        state, settled = settle(reaction, start[:, None], values)
        if not (settled.all() and growth_rates(reaction, state, values).max() < 1e-9):
            return None
        return dict(zip(map(str, species), state[:, 0], strict=True))

    return on_root(problem.space.comm, find)


def takeover_on_map(problem: Problem, mixed: Densities) -> Densities:
    """Return the steady state on the map that is reached from a `mixed_takeover`.

    An InputError says that there is none.
    """
    model = problem.model
    layout = problem.layout
    space = problem.space
    species = (*model.wild, *model.introduced)
    values, places = distinct_places(problem.reaction, space)
    count = max((np.size(value) for value in values.values()), default=1)
    typical = np.array([[mixed[each.name]] for each in species])

    guess = np.zeros(layout.size)
    by_place = typical
    with shared_errors(space.comm):
        if space.sites:
            start = np.repeat(_MANY * typical, count, axis=1)
            by_place, settled = settle(reaction_of(model, species), start, values)
            by_place = np.where(settled, by_place, typical)
    for each, densities in zip(species, by_place.take(places, axis=1, mode="clip"), strict=True):
        layout.assign(guess, each.name, densities)

    equations = problem.equations
    if problem.outside:
        equations = replace(equations, movement=problem.outside.at_rest)
    state, _ = steady_state(equations, guess)
    return {name: layout.on_sites(state, name) for name in layout.names}
