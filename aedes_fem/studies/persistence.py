"""Whether a rare wild population grows on the map itself, with movement, wind and boundaries.

The equations are the solver's, linearised about no mosquitoes on day 0: M u' = (F − V − K) u, with
u = 0 where a boundary holds a species. They are gathered and solved on rank 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from aedes_fem.analysis import spectrum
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
from aedes_fem.analysis.reproduction import reproduction
from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.parallel import on_root, reduce
from aedes_fem.models import Model
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.assembly import Assembler
from aedes_fem.solver.movement import Motion
from aedes_fem.studies.records import Persistence


@dataclass(frozen=True)
class _Discretisation:
    """The whole map's sites and transport, with the vertices numbered as PETSc numbers them."""

    weights: Floats  # m² of each site
    vertex: Integers  # of each site
    values: Values  # by parameter, at each site
    transport: dict[str, sparse.csr_array]  # K, by mobile species
    free: dict[str, Flags]  # by mobile species, the vertices that no boundary holds


def persistence(problem: Problem) -> Persistence:
    """Return R₀ and the growth rate of a rare wild population on the map. Collective."""
    model, comm = problem.model, problem.space.comm
    means = {name: field.mean(0) for name, field in problem.reaction.items()}
    whole, added = _gather(problem)
    wild = set(map(str, model.wild))
    edges = [e for n, m in problem.movement.items() if n in wild for e in (m.held, m.leak) if e]
    fed = sum(edge.at(0).any() for edge in edges)
    steady = not reduce(comm, fed) and not problem.equations.varies

    def solve() -> Persistence:
        assert whole is not None
        r0, rate = _figures(model, whole, means)
        decisive = steady and _is_fastest_when_rare(model, means)
        return Persistence(r0=r0, growth_rate=rate, decisive=decisive, added_diffusion=added)

    return on_root(comm, solve)


def _gather(problem: Problem) -> tuple[_Discretisation | None, float]:
    """Return the map on rank 0, and the largest share that upwinding adds to a diffusion."""
    space, equations, comm = problem.space, problem.equations, problem.space.comm
    counts = comm.allgather(space.vertices)
    assembler = Assembler(space)

    def joined(part: np.ndarray) -> np.ndarray:
        return np.concatenate(comm.gather(part) or [part])

    def rows(motion: Motion) -> sparse.csr_array:
        matrix = assembler.operator(motion)
        starts, columns, entries = matrix.getValuesCSR()
        matrix.destroy()
        return sparse.csr_array((entries, columns, starts), shape=(space.vertices, sum(counts)))

    first = sum(counts[: comm.rank])
    transport, free, added = {}, {}, 0.0
    for name in (str(s) for s in problem.model.wild if s in problem.model.mobile):
        own = rows(motion := equations.movement[name].at(0))
        if motion.velocity:
            blown, still = reduce(
                comm, [k.diagonal(first).sum() for k in (own, rows(replace(motion, velocity=())))]
            )
            added = max(added, float(1 - still / blown) if blown > 0 else 0)
        transport[name] = sparse.vstack(comm.gather(own) or [own], format="csr")
        held = motion.movement.held.vertices if motion.movement.held else np.empty(0, int)
        free[name] = joined(~np.isin(np.arange(space.vertices), held))
    values = {n: joined(np.broadcast_to(f.at(0), space.sites)) for n, f in problem.reaction.items()}
    whole = _Discretisation(
        joined(space.site_weights), joined(space.site_vertex + first), values, transport, free
    )
    return whole if comm.rank == 0 else None, added


def _figures(
    model: Model, whole: _Discretisation, means: Values
) -> tuple[float | None, float | None]:
    """Return the highest R₀ and growth rate among the types whose equations are linear."""
    types = [composition > 0 for _, composition in rare_growth(model, means)]
    linear = [present for present in types if _is_linear(model, present, whole, means)]
    if not linear or linear[0] is not types[0]:
        return None, None
    found = reproduction(model, means)
    known = found.number is not None and (model.births or same_flows(model, whole.values, means))
    figures = [_of_type(model, whole, p, found.births if known else None) for p in linear]
    numbers, rates = ([f for f in column if f is not None] for column in zip(*figures, strict=True))
    return max(numbers) if len(numbers) == len(linear) else None, max(rates, default=None)


def _is_linear(model: Model, present: Flags, whole: _Discretisation, means: Values) -> bool:
    """Return whether these species breed true, at rates that no share among them changes."""
    samples = sample_compositions(len(present)) * present
    tried = np.linspace(0, len(whole.weights) - 1, 64).astype(int)
    values = {name: np.append(np.take(v, tried), means[name]) for name, v in whole.values.items()}
    slopes = rare_jacobian(model)(samples[:, None], values)[..., present]
    leak = np.abs(slopes[..., ~present, :]).max(initial=0)
    return is_constant(slopes) and bool(leak <= 1e-12 * np.abs(slopes).max())


def _of_type(
    model: Model, whole: _Discretisation, present: Flags, births: Births | None
) -> tuple[float | None, float | None]:
    names = [str(species) for species, here in zip(model.wild, present, strict=True) if here]
    sites = len(whole.weights)
    on_sites = sparse.eye_array(sites, format="csr")
    at_vertex = sparse.csr_array((np.ones(sites), (np.arange(sites), whole.vertex)))
    spread = [at_vertex[:, whole.free[n]] if n in whole.free else on_sites for n in names]
    if not (mass := np.concatenate([part.T @ whole.weights for part in spread])).size:
        return None, None

    def assembled(slopes: Floats) -> sparse.csr_array:
        local = np.broadcast_to(slopes[..., present, :][..., present], (sites, *[len(names)] * 2))
        blocks = [
            [
                row.T @ sparse.diags_array(whole.weights * local[:, i, j]) @ column
                for j, column in enumerate(spread)
            ]
            for i, row in enumerate(spread)
        ]
        return sparse.block_array(blocks, format="csr")

    composition = present.astype(float)
    jacobian = rare_jacobian(model)(composition, whole.values)
    between = jacobian[..., np.outer(present, present) & ~np.eye(len(present), dtype=bool)]
    if not np.isfinite(jacobian).all() or between.min(initial=0) < -1e-12:
        return None, None
    moves = [
        whole.transport[n][whole.free[n]][:, whole.free[n]] if n in whole.free else 0 * on_sites
        for n in names
    ]
    operator = assembled(jacobian) - sparse.block_diag(moves, format="csr")
    rate = spectrum.growth_rate(operator, mass)
    if births is None:
        return None, rate
    born = assembled(limit_jacobian(model, births)(composition, whole.values))
    return spectrum.reproduction_number(born, born - operator), rate


def _is_fastest_when_rare(model: Model, values: Values) -> bool:
    """Return whether no density, among many tried, raises a rate above its linear part."""
    samples = sample_compositions(len(model.wild))
    slopes = rare_jacobian(model)(samples, values)
    linear, size = (np.einsum("nij,nj->in", s, samples) for s in (slopes, np.abs(slopes)))
    rates = reaction_of(model, model.wild).rates
    return all(
        (rates(samples.T * density, values) <= density * (linear + 1e-6 * size)).all()
        for density in np.geomspace(1e-8, 1e4, 13)
    )
