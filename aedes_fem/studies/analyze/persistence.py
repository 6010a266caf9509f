"""Whether a rare wild population grows on the map itself, with movement and boundaries.

The equations are the solver's, linearised about no mosquitoes on day 0. Everything is collective.
"""

from dataclasses import dataclass

import numpy as np

from aedes_fem.analysis.births import Births
from aedes_fem.analysis.flows import same_flows
from aedes_fem.analysis.rare import (
    is_constant,
    limit_jacobian,
    rare_growth,
    rare_jacobian,
    sample_compositions,
)
from aedes_fem.analysis.reaction import Values, reaction_of
from aedes_fem.analysis.reproduction import Obstacle, reproduction
from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.parallel import on_root, reduce
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.spectrum.eigen import Generations
from aedes_fem.solver.spectrum.linearised import Linearised, growth_rate, is_cooperative

_TRIED = 64  # sites of each rank at which a property of the rates is tried


@dataclass(frozen=True)
class RarePopulation:
    """Its growth per day and its R₀, or the `obstacle` to R₀."""

    growth_rate: float | None = None
    r0: float | None = None
    obstacle: str | None = Obstacle.NOT_LINEAR
    offspring: Floats | None = None  # in the lifetime of one born at each site


def rare_population(problem: Problem) -> RarePopulation:
    """Return the highest R₀ and growth rate among the types whose equations are linear."""
    model, comm = problem.model, problem.space.comm
    means = {name: field.mean(0) for name, field in problem.reaction.items()}
    values = {name: field.at(0) for name, field in problem.reaction.items()}
    types = on_root(comm, lambda: [shares > 0 for _, shares in rare_growth(model, means)])
    linear = [present for present in types if _is_linear(problem, present)]
    if not linear or linear[0] is not types[0]:
        return RarePopulation()
    mixed = reproduction(model, means)
    births = None if mixed.obstacle else mixed.births
    obstacle: str | None = mixed.obstacle
    if births and not model.births and reduce(comm, not same_flows(model, values, means)):
        births, obstacle = None, Obstacle.UNDECLARED
    found = [_of_type(problem, values, present, births) for present in linear]
    rate = max((each.growth_rate for each in found if each.growth_rate is not None), default=None)
    if rate is None:
        return found[0]
    if obstacle := obstacle or next((each.obstacle for each in found if each.obstacle), None):
        return RarePopulation(rate, obstacle=obstacle)
    best = max(found, key=lambda each: each.r0 or 0)
    return RarePopulation(rate, best.r0, None, best.offspring)


def has_allee_effect(problem: Problem) -> bool:
    """Return whether some density, among many tried, raises a rate above its linear part."""
    model, values = problem.model, tried_values(problem)
    samples = sample_compositions(len(model.wild))
    slopes = rare_jacobian(model)(samples[:, None], values)
    linear, size = (np.einsum("npij,nj->inp", s, samples) for s in (slopes, np.abs(slopes)))
    rates = reaction_of(model, model.wild).rates
    source = rates(np.zeros((len(model.wild), 1, 1)), values)
    faster = any(
        (rates(samples.T[..., None] * n, values) > source + n * (linear + 1e-6 * size)).any()
        for n in np.geomspace(1e-8, 1e4, 13)
    )
    return bool(reduce(problem.space.comm, faster))


def tried_values(problem: Problem) -> Values:
    """Return the parameters of day 0 at some of this rank's sites, and then their means."""
    sites = problem.space.sites
    tried = np.linspace(0, sites - 1, min(sites, _TRIED)).astype(int)
    return {
        name: np.append(np.broadcast_to(field.at(0), sites)[tried], field.mean(0))
        for name, field in problem.reaction.items()
    }


def _is_linear(problem: Problem, present: Flags) -> bool:
    """Return whether these species produce no others, and their Jacobian is constant."""
    samples = sample_compositions(len(present)) * present
    slopes = rare_jacobian(problem.model)(samples[:, None], tried_values(problem))[..., present]
    leak = np.abs(slopes[..., ~present, :]).max(initial=0)
    linear = is_constant(slopes) and leak <= 1e-12 * np.abs(slopes).max()
    return not reduce(problem.space.comm, not linear)


def _of_type(
    problem: Problem, values: Values, present: Flags, births: Births | None
) -> RarePopulation:
    model, among = problem.model, (..., *np.ix_(present, present))
    jacobian = rare_jacobian(model)(present.astype(float), values)[among]
    if reduce(problem.space.comm, not is_cooperative(jacobian)):
        return RarePopulation()
    names = [str(species) for species, here in zip(model.wild, present, strict=True) if here]
    if not births:
        return RarePopulation(growth_rate(problem.equations, names, jacobian))
    equations = Linearised(problem.equations, names)
    born = limit_jacobian(model, births)(present.astype(float), values)[among]
    with equations.spectrum(jacobian, born) as spectrum:
        rate = spectrum.growth_rate(equations.fastest_site(jacobian))
        found = spectrum.generations(equations.weights)
    if found is None:
        return RarePopulation(rate, obstacle=Obstacle.NO_LIFETIME)
    return RarePopulation(rate, found.r0, None, _by_birthplace(problem, equations, found))


def _by_birthplace(problem: Problem, equations: Linearised, found: Generations) -> Floats:
    """Return the offspring of a newborn at each site. Its sexes and kinds have their usual mix."""
    space = problem.space
    kinds = reduce(space.comm, equations.at_sites(found.newborn) @ space.site_weights)
    return kinds / (kinds.sum() or 1) @ equations.at_sites(found.offspring)
