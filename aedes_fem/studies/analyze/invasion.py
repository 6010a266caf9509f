"""The rate at which a few of the introduced type multiply among the wild population at rest.

Their equations are linearised about the steady state on the map, with the coefficients of day 0
and without people. Everything is collective.
"""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from aedes_fem.analysis.rare import is_constant, sample_compositions
from aedes_fem.analysis.reaction import Values, reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import reduce
from aedes_fem.models import Model
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.starts import starting_state
from aedes_fem.solver.spectrum.linearised import growth_rate, is_cooperative
from aedes_fem.studies.analyze.persistence import TRIED_SITES

_TRACE = 1e-9  # of a species' peak: below this, the steady state is only rounding
_RARE = 1e-40  # per m²: the density of the invaders, far below any trace of the residents
_NEUTRAL = 1e-7  # per day: as much as is left of the steady state's own error


class NoInvasion(StrEnum):
    """Why there is no invasion rate, as a clause for a message."""

    NOTHING_INTRODUCED = "the model has no introduced species"
    NO_STEADY_STATE = "the wild population has no steady state on this map"
    NO_RESIDENTS = "the wild population dies out on this map"
    PRESENT = "the introduced type arrives by itself, across the boundary or from a source"
    NOT_LINEAR = "the equations of a rare introduced type do not reduce to linear gains and losses"


@dataclass(frozen=True)
class Invasion:
    """A rate per day, or the `reason` that there is none."""

    rate: float | None = None
    reason: str | None = None


def resting_densities(problem: Problem, is_uniform: bool) -> dict[str, Floats] | None:
    """Return each species at the sites in the steady state on the map, or None if there is none.

    On a closed map that `is_uniform`, this is the well-mixed equilibrium.
    """
    start = {"state": "equilibrium" if is_uniform else "steady"}
    scenario = problem.scenario.with_changes({"initial": start})
    try:
        state, _ = starting_state(replace(problem, scenario=scenario))
    except InputError:
        return None
    return {name: problem.layout.on_sites(state, name) for name in problem.model.names}


def invasion(problem: Problem, resting: dict[str, Floats] | None) -> Invasion:
    """Return the principal growth rate of the introduced species, among the `resting` wild ones."""
    model = problem.model
    space = problem.space
    if not model.introduced:
        return Invasion(reason=NoInvasion.NOTHING_INTRODUCED)
    if resting is None:
        return Invasion(reason=NoInvasion.NO_STEADY_STATE)

    wild = np.array([resting[species.name] for species in model.wild])
    introduced = np.array([resting[species.name] for species in model.introduced])
    peaks = space.largest(wild.max(axis=1, initial=0))
    if space.largest(introduced.max(initial=0)) > _TRACE * peaks.max():
        return Invasion(reason=NoInvasion.PRESENT)
    if not peaks.any():
        return Invasion(reason=NoInvasion.NO_RESIDENTS)

    wild = np.maximum(wild, _TRACE * peaks[:, None])
    values = {n: np.broadcast_to(field.at(0), space.sites) for n, field in problem.reaction.items()}
    compositions = sample_compositions(len(introduced))
    jacobian = _invaders_jacobian(model, wild, compositions[0], values)

    # The equations are linear if that Jacobian is the same for every composition of the invaders.
    tried = slice(None, None, space.sites // TRIED_SITES + 1)
    tried_values = {name: by_site[tried] for name, by_site in values.items()}
    by_composition = np.array(
        [_invaders_jacobian(model, wild[:, tried], shares, tried_values) for shares in compositions]
    )
    if reduce(space.comm, not (is_constant(by_composition) and is_cooperative(jacobian))):
        return Invasion(reason=NoInvasion.NOT_LINEAR)

    names = [species.name for species in model.introduced]
    rate = growth_rate(problem.equations, names, jacobian)
    return Invasion(rate if abs(rate) > _NEUTRAL else 0.0)


def _invaders_jacobian(model: Model, wild: Floats, shares: Floats, values: Values) -> Floats:
    """Return the Jacobian among the introduced species, while they are rare in these shares."""
    state = np.vstack([wild, np.outer(_RARE * shares, np.ones(wild.shape[1]))])
    whole = reaction_of(model, (*model.wild, *model.introduced)).jacobian(state, values)
    jacobian = whole[:, len(wild) :, len(wild) :]
    # An entry that is in proportion to the invaders' density is 0 in the limit.
    return np.where(np.abs(jacobian) < np.sqrt(_RARE), 0, jacobian)
