"""The derivatives by parameters through the state of day 0, which solves F(u, p) = 0.

For the slopes λ by that state, the slopes by p are μᵀ ∂F/∂p, where (∂F/∂u)ᵀ μ = −λ.
Everything here is collective.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from aedes_fem.adjoint.differentiable import capacities
from aedes_fem.adjoint.reaction import ParameterSlopes
from aedes_fem.adjoint.steady_state import add_steady_slopes
from aedes_fem.adjoint.step import AdjointStep
from aedes_fem.analysis.reaction import Evaluator, evaluator, reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.initial import (
    distinct_places,
    settled_densities,
    starting_densities,
)
from aedes_fem.simulation.setup.starts import equilibria
from aedes_fem.solver.space.space import Space

type _ByName = dict[str, ParameterSlopes]

_SINGULAR = 1e10  # a condition number beyond which an equilibrium is one of a family


def slopes_on_cells(problem: Problem, reversal: AdjointStep) -> _ByName:
    """Return the slopes by parameter that have added up, and start again from 0."""
    found = _on_cells(problem.space, reversal.pullback.take_slopes())
    parameters = {species.name: str(species.diffusion) for species in problem.model.mobile}
    for species, slopes in reversal.diffusion.take_slopes().items():
        name = parameters[species]
        found[name] = found[name] + slopes if name in found else slopes
    return found


def slopes_through_start(problem: Problem, reversal: AdjointStep, slopes: Floats) -> _ByName | None:
    """Return the slopes by parameter, or None if the start is not a smooth function of them."""
    scenario, model, layout = problem.scenario, problem.model, problem.layout
    if scenario.initial.state == "empty":
        return {}
    everywhere = dict.fromkeys(layout.names, np.ones(layout.space.sites))
    with_base, without = (
        starting_densities(scenario, model, layout.space, problem.climate, base)
        for base in (everywhere, {})
    )
    by_base = {  # a species' own start may replace some or all of it
        name: (with_base[name] - without[name]) * layout.transpose_of_assign(slopes, name)
        for name in layout.names
    }
    if scenario.initial.state == "equilibrium":
        return _through_equilibria(problem, by_base)
    state, by_state = np.zeros((2, layout.size))
    steady, _ = equilibria(problem)
    for name, densities in steady.items():
        layout.assign(state, name, densities)
        by_state[layout.slices[name]] = layout.transpose_of_on_sites(by_base[name], name, 0)
    solved = add_steady_slopes(reversal, state, by_state)
    return slopes_on_cells(problem, reversal) if solved else None


def _through_equilibria(problem: Problem, by_base: Mapping[str, Floats]) -> _ByName | None:
    model, space = problem.model, problem.space
    values, place = distinct_places(problem.reaction, space)
    responses: np.ndarray = np.zeros((0, len(model.wild), len(values)))  # ∂u/∂p
    singular = False
    if space.sites:
        state = np.array(list(settled_densities(model, values).values()))
        present = state.T > 0  # a species that is absent stays so
        jacobian = reaction_of(model, model.wild).jacobian(state, values)
        jacobian = np.where(present[:, None] & present[..., None], jacobian, np.eye(len(state)))
        forcing = _by_parameters(model)(state, values).T.reshape(*present.shape, len(values))
        sizes = np.abs(jacobian).max(axis=2, keepdims=True).clip(1e-300)
        singular = not (np.linalg.cond(np.nan_to_num(jacobian / sizes)) < _SINGULAR).all()
        if not singular:
            responses = -np.linalg.solve(jacobian, np.where(present[..., None], forcing, 0))
    if space.largest(singular):
        return None
    found = {}
    for column, parameter in enumerate(model.reaction_parameters):
        value = problem.reaction[parameter.name].at(0)
        added = np.zeros(space.sites)
        for row, species in enumerate(model.wild):
            added += by_base[species.name] * responses[:, row, column].take(place, mode="clip")
        if parameter.name in capacities(model):
            added *= value > 0
        found[parameter.name] = ParameterSlopes.of(added, value)
    return _on_cells(space, found)


@cache
def _by_parameters(model: Model) -> Evaluator:
    """Return ∂rate/∂parameter of the wild species, with the others absent."""
    absent = {other: 0 for other in model.species if other not in model.wild}
    rates = dict(zip(model.species, model.guarded_rates, strict=True))
    terms = [
        rates[s].xreplace(absent).diff(p) for s in model.wild for p in model.reaction_parameters
    ]
    return evaluator(model, model.wild, terms)


def _on_cells(space: Space, on_sites: _ByName) -> _ByName:
    return {
        name: ParameterSlopes(*(space.at_corners(v).mean(axis=1) for v in (s.added, s.scaled)))
        for name, s in on_sites.items()
    }
