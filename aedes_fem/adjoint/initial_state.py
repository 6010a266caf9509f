"""The gradients by parameter through the state of day 0, which solves F(u, p) = 0.

If λ is the adjoint of that state, the gradient by p is λᵀ ∂u/∂p, where ∂u/∂p = −(∂F/∂u)⁻¹ ∂F/∂p.
A start at each place's own equilibrium has a small system for each place. A steady state of the
whole map has one large one, which steady_state.py solves. Everything here is collective.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from aedes_fem.adjoint.differentiable import capacities
from aedes_fem.adjoint.reaction import ParameterGradient
from aedes_fem.adjoint.steady_state import add_steady_gradients
from aedes_fem.adjoint.step import AdjointStep
from aedes_fem.analysis.reaction import Evaluator, evaluator, reaction_of
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.first_shares import first_shares
from aedes_fem.simulation.setup.initial import (
    distinct_places,
    settled_densities,
    starting_densities,
)
from aedes_fem.simulation.setup.starts import equilibria
from aedes_fem.solver.space.space import Space

type _Gradients = dict[str, ParameterGradient]  # by parameter

_SINGULAR = 1e10  # a condition number beyond which an equilibrium is one of a family


def take_gradients(problem: Problem, step: AdjointStep) -> _Gradients:
    """Return the gradients that have added up in `step`, on the cells, and start again from 0."""
    gradients = on_cells(problem.space, step.reaction.take_gradients())
    by_diffusion = step.diffusion.take_gradients()
    parameter_of = {species.name: str(species.diffusion) for species in problem.model.mobile}
    for species, gradient in by_diffusion.items():
        parameter = parameter_of[species]
        if parameter in gradients:
            gradients[parameter] += gradient
        else:
            gradients[parameter] = gradient
    return gradients


def gradients_through_start(
    problem: Problem, step: AdjointStep, adjoint: Floats
) -> _Gradients | None:
    """Return the gradients on the cells, or None if the start is a cycle, or is not smooth."""
    layout = problem.layout
    if problem.scenario.initial.state == "empty":
        return {}
    if problem.scenario.initial.state == "periodic":
        return None
    base_adjoint = _adjoint_of_base(problem, adjoint)
    if problem.scenario.initial.state == "equilibrium":
        return _through_equilibria(problem, base_adjoint)

    steady_state = np.zeros(layout.size)
    steady_adjoint = np.zeros(layout.size)
    steady_densities, _ = equilibria(problem)
    for name, densities in steady_densities.items():
        values = layout.slices[name]
        layout.assign(steady_state, name, densities)
        steady_adjoint[values] = layout.transpose_of_on_sites(base_adjoint[name], name, 0)
    if not add_steady_gradients(step, steady_state, steady_adjoint):
        return None
    return take_gradients(problem, step)


def _adjoint_of_base(problem: Problem, adjoint: Floats) -> dict[str, Floats]:
    """Return, by species and on the sites, the adjoint of the equilibrium under the start.

    A species' own initial values may replace some or all of that base. The share that is left is
    the difference between the starts from a base of 1 and from none.
    """
    layout = problem.layout

    def start_from(base: dict[str, Floats]) -> Mapping[str, Floats]:
        scenario = problem.scenario
        return starting_densities(scenario, problem.model, layout.space, problem.climate, base)

    from_ones = start_from(dict.fromkeys(layout.names, np.ones(layout.space.sites)))
    from_nothing = start_from({})
    on_sites = {name: layout.transpose_of_assign(adjoint, name) for name in layout.names}
    if replaced := problem.scenario.initial.first_shares:
        shares, _ = first_shares(problem.scenario, layout.space, problem.climate.start)
        for carrier, wild in replaced.items():
            on_sites[wild] = (1 - shares) * on_sites[wild] + shares * on_sites[carrier]
    return {name: (from_ones[name] - from_nothing[name]) * on_sites[name] for name in layout.names}


def _through_equilibria(problem: Problem, base_adjoint: Mapping[str, Floats]) -> _Gradients | None:
    """Return the gradients through a start in which each place has its own equilibrium."""
    model = problem.model
    space = problem.space
    parameter_values, place_of_site = distinct_places(problem.reaction, space)
    derivatives: Floats | None = np.zeros((0, len(model.wild), len(parameter_values)))
    if space.sites > 0:
        derivatives = _equilibrium_derivatives(model, parameter_values)
    if space.largest(derivatives is None):
        return None
    assert derivatives is not None

    gradients = {}
    for column, parameter in enumerate(model.reaction_parameters):
        value = problem.reaction[parameter.name].at(0)
        added = np.zeros(space.sites)
        for row, species in enumerate(model.wild):
            at_sites = derivatives[:, row, column].take(place_of_site, mode="clip")
            added += base_adjoint[species.name] * at_sites
        if parameter.name in capacities(model):
            added = np.where(value > 0, added, 0)
        gradients[parameter.name] = ParameterGradient.of(added, value)
    return on_cells(space, gradients)


def _equilibrium_derivatives(
    model: Model, parameter_values: Mapping[str, float | Floats]
) -> Floats | None:
    """Return ∂u/∂p of the wild equilibria, as [place, species, parameter]. Not collective.

    Return None if the Jacobian is singular in some place.
    """
    state = np.array(list(settled_densities(model, parameter_values).values()))
    jacobian = reaction_of(model, model.wild).jacobian(state, parameter_values)
    by_parameters = _rates_by_parameters(model)(state, parameter_values)

    # A species that is absent stays so, whatever the parameters.
    is_present = state.T > 0  # [place, species]
    both_present = is_present[:, None] & is_present[..., None]
    jacobian = np.where(both_present, jacobian, np.eye(len(state)))
    by_parameters = by_parameters.T.reshape(*is_present.shape, len(parameter_values))
    by_parameters = np.where(is_present[..., None], by_parameters, 0)

    row_sizes = np.abs(jacobian).max(axis=2, keepdims=True).clip(1e-300)
    conditions = np.linalg.cond(np.nan_to_num(jacobian / row_sizes))
    if not (conditions < _SINGULAR).all():
        return None
    return -np.linalg.solve(jacobian, by_parameters)


@cache
def _rates_by_parameters(model: Model) -> Evaluator:
    """Return ∂rate/∂parameter of the wild species, with the others absent."""
    absent = {species: 0 for species in model.species if species not in model.wild}
    rates = dict(zip(model.species, model.guarded_rates, strict=True))
    derivatives = []
    for species in model.wild:
        rate = rates[species].xreplace(absent)
        derivatives += [rate.diff(parameter) for parameter in model.reaction_parameters]
    return evaluator(model, model.wild, derivatives)


def on_cells(space: Space, on_sites: _Gradients) -> _Gradients:
    """Return gradients on the sites as their means over each cell."""
    means = {}
    for name, gradient in on_sites.items():
        added = space.cell_means(gradient.added)
        scaled = space.cell_means(gradient.scaled)
        means[name] = ParameterGradient(added, scaled, gradient.added)
    return means
