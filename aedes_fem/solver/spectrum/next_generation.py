"""R₀ of linear equations whose species reach one another through smoothings, by SLEPc.

The next-generation operator takes a density of the newborn to that of their offspring. Between the
two lies a chain of unknowns, each of which is found from those before it: a smoothed field, or the
days that individuals spend in a stage at each place. Everything here is collective.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from petsc4py import PETSc
from scipy.sparse import csgraph

from aedes_fem.analysis.infections import IMMORTAL, LONGEST_LIFE, Links
from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.backend.lu import lu_options
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.matrix_free import Krylov
from aedes_fem.solver.spectrum.eigen import Unresolved, leading_pair
from aedes_fem.solver.spectrum.linearised import Linearised

type _Node = sympy.Symbol
type _Operator = Callable[[Floats], Floats]

NEVER_DIE = "some of the infected never die or recover"
_PREFIX = "generation_"
_RESIDUAL = 1e-6  # of the eigenvalue, which is then as accurate unless there is a drift
_RESIDUAL_IN_A_DRIFT = 1e-10
_MOST_ERROR = 1e-3  # of the eigenvalue, by its condition number

# These were set by hand. tests/studies/analyze/test_dengue_r0.py has a small focus that the first
# must find. The others change only the time.
_EVERYWHERE = 1e-2  # the share of the first vector that is the same at every site
_KRYLOV_VECTORS = 30
_RESTARTS = 200


class Leading(NamedTuple):
    """R₀, and the density of the newborn after many generations, up to a factor."""

    r0: float
    newborn: Floats


class _Stages:
    """Species that pass into one another. Their `jacobian` is [site, species, species]."""

    def __init__(
        self, equations: Equations, names: Sequence[str], jacobian: Floats, day: float
    ) -> None:
        layout = equations.layout
        self._linearised = Linearised(equations, names, day, applies_smoothings=True)
        self._kerb_factors = np.ones((len(names), layout.space.sites))
        for row, name in zip(self._kerb_factors, names, strict=True):
            factors = layout.kerb_factors(name, day)
            if factors is not None:
                row[:] = factors

        self._matrix = self._linearised.leaving(jacobian - IMMORTAL * np.eye(len(names)))
        self._solution, self._right = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(layout.space.comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(self._matrix)
        options = lu_options(layout.space.comm.size, may_pivot=False)
        with petsc_options(options, defaults=True, prefix=_PREFIX):
            self._solver.setFromOptions()
            self._solver.setUp()

    def solve(self, arrivals: Floats) -> Floats:
        """Return the days per m² that these arrivals spend in each stage, as [species, site]."""
        self._right.array_w[:] = self._linearised.totals(arrivals) / self._linearised.weights
        self._solver.solve(self._right, self._solution)
        return self._kerb_factors * self._linearised.at_sites(self._solution.array_r)

    def solve_transpose(self, worth: Floats) -> Floats:
        """Return the transpose of `solve`, in the inner product ∫ a·b."""
        self._right.array_w[:] = self._linearised.totals(self._kerb_factors * worth)
        self._solver.solveTranspose(self._right, self._solution)
        return self._linearised.at_sites(self._solution.array_r / self._linearised.weights)

    def destroy(self) -> None:
        """Free the factors."""
        for petsc_object in (self._solver, self._matrix, self._solution, self._right):
            petsc_object.destroy()


class NextGeneration:
    """The operator from the species `newborn` to the row `births` of the `links`, on one day.

    `smoothers` has the smoothing of each field. As a context manager, it frees its factors.
    """

    def __init__(
        self,
        equations: Equations,
        day: float,
        links: Links,
        smoothers: Mapping[_Node, _Operator],
        newborn: _Node,
        births: _Node,
    ) -> None:
        space = equations.layout.space
        self._space = space
        self._newborn = newborn
        self._births = births
        self._smoothers = smoothers
        if space.largest(not all(np.isfinite(entry).all() for entry in links.values())):
            raise Unresolved("the rates of the infected are not finite everywhere")
        is_used = space.largest([entry.any() for entry in links.values()])
        self._links = {pair: links[pair] for pair, used in zip(links, is_used, strict=True) if used}

        self._groups = _chain(list(self._links), newborn, births)
        self._stages: dict[tuple[_Node, ...], _Stages] = {}
        self._has_drift = False
        for group in self._groups:
            if not smoothers.keys().isdisjoint(group) and len(group) > 1:
                raise Unresolved("the infected move by a smoothed() in the rates")
            if group[0] in smoothers or group == (births,):
                continue
            names = [species.name for species in group]
            self._stages[group] = _Stages(equations, names, self._within(group), day)
            movements = [equations.movement[name] for name in names if name in equations.movement]
            self._has_drift |= any(movement.velocity for movement in movements)

    def __enter__(self) -> "NextGeneration":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        # Destroying is collective, and only an Unresolved is sure to be raised on every rank.
        if error_type is None or issubclass(error_type, Unresolved):
            for stages in self._stages.values():
                stages.destroy()
            PETSc.garbage_cleanup(self._space.comm)

    def offspring(self) -> Floats:
        """Return the offspring, anywhere, of one individual that is born at each site."""
        return self._sweep(np.ones(self._space.sites), transpose=True)[self._newborn].clip(0)

    def leading(self, hosts: Floats, share: float | Floats = 1.0) -> Leading:
        """Return R₀ if only a `share` of the births at each site succeed.

        Births are in proportion to the density of `hosts`. Scaling by that makes the operator
        nearly symmetric.
        """
        space = self._space
        weights = space.site_weights
        hosts = hosts * share
        first = self._sweep(hosts)
        totals = reduce(space.comm, [weights @ np.abs(values) for values in first.values()])
        if not totals.max() <= LONGEST_LIFE * reduce(space.comm, weights @ hosts):
            raise Unresolved(NEVER_DIE)
        born = share * first[self._births]
        if not space.largest(born.max(initial=0)) > 0:
            return Leading(0.0, np.zeros(space.sites))

        to_density = np.sqrt(hosts / weights)
        from_density = np.divide(1, to_density, out=np.zeros(space.sites), where=hosts > 0)

        def forward(x: Floats) -> Floats:
            return from_density * share * self._sweep(to_density * x)[self._births]

        def backward(x: Floats) -> Floats:
            worth = self._sweep(from_density * share * x / weights, transpose=True)
            return to_density * weights * worth[self._newborn]

        start = self._unit(from_density * born) + _EVERYWHERE * self._unit(1.0 * (hosts > 0))
        if not self._has_drift:
            r0, right = self._eigenpair(forward, start, _RESIDUAL)
            return Leading(r0, np.abs(right) * to_density)

        # A drift can make a number that is far from any eigenvalue leave a tiny residual.
        r0, right = self._eigenpair(forward, start, _RESIDUAL_IN_A_DRIFT)
        again, left = self._eigenpair(backward, start, _RESIDUAL_IN_A_DRIFT)
        cosine = abs(reduce(space.comm, left @ right))
        if _MOST_ERROR * cosine < _RESIDUAL_IN_A_DRIFT or abs(again - r0) > _MOST_ERROR * r0:
            raise Unresolved("the drift is too strong for it to be found on so long a map")
        return Leading(r0, np.abs(right) * to_density)

    def _within(self, group: Sequence[_Node]) -> Floats:
        """Return the Jacobian among a group, as [site, species, species]."""
        jacobian = np.zeros((self._space.sites, len(group), len(group)))
        for (row, column), entry in self._links.items():
            if row in group and column in group:
                jacobian[:, group.index(row), group.index(column)] = entry
        return jacobian

    def _sweep(self, start: Floats, transpose: bool = False) -> dict[_Node, Floats]:
        """Return every unknown, from the newborn on, or in the transpose from the births back."""
        nothing = np.zeros(self._space.sites)
        origin = self._births if transpose else self._newborn
        known: dict[_Node, Floats] = {self._newborn: nothing, self._births: nothing}
        inputs = {origin: start}
        for group in reversed(self._groups) if transpose else self._groups:
            values = np.array([inputs.get(node, nothing) for node in group])
            if group in self._stages:
                stages = self._stages[group]
                values = stages.solve_transpose(values) if transpose else stages.solve(values)
            elif group[0] in self._smoothers:
                values = self._smoothers[group[0]](values[0])[None]
            known.update(zip(group, values, strict=True))

            for pair, entry in self._links.items():
                target, source = pair[::-1] if transpose else pair
                if source in group and target not in group:
                    inputs[target] = inputs.get(target, nothing) + entry * known[source]
        return known

    def _unit(self, x: Floats) -> Floats:
        x = x / self._space.largest(np.abs(x).max(initial=0))
        return x / np.sqrt(reduce(self._space.comm, x @ x))

    def _eigenpair(
        self, operator: _Operator, start: Floats, residual: float
    ) -> tuple[float, Floats]:
        """Return the rightmost eigenvalue and its vector of length 1, by Krylov-Schur."""
        comm = self._space.comm
        scale = np.sqrt(reduce(comm, np.square(operator(start)).sum())) or 1.0
        krylov = Krylov(_KRYLOV_VECTORS, residual, _RESTARTS)
        eigenvalue, mode = leading_pair(
            lambda x: operator(x) / scale, start, comm, krylov, sought="leading eigenvalue"
        )
        return float(scale * eigenvalue), self._unit(mode)


def _chain(
    pairs: Sequence[tuple[_Node, _Node]], first: _Node, last: _Node
) -> list[tuple[_Node, ...]]:
    """Return the unknowns on a way from `first` to `last`, in groups that lead to one another.

    Each pair is a row and a column. No group depends on a later one.
    """
    nodes = list(dict.fromkeys([first, last, *(node for pair in pairs for node in pair)]))
    leads_to = np.zeros((len(nodes), len(nodes)), dtype=bool)
    for row, column in pairs:
        leads_to[nodes.index(column), nodes.index(row)] = True
    reaches = np.isfinite(csgraph.shortest_path(leads_to))
    on_the_way = np.flatnonzero(reaches[0] & reaches[:, 1])

    # Whatever lies further on is reached from more.
    in_order = sorted(on_the_way, key=lambda index: reaches[:, index].sum())
    members = [np.flatnonzero(reaches[index] & reaches[:, index]) for index in in_order]
    return list(dict.fromkeys(tuple(nodes[index] for index in group) for group in members))
