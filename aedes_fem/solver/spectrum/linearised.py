"""The equations of some species while they are rare, u' = (J − M⁻¹K) u, as PETSc matrices.

J is the Jacobian of their reaction at each site, and K the solver's own movement of day 0. A
species is 0 wherever a boundary holds it, so those vertices are no unknowns.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse import csgraph

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.spectrum.eigen import Spectrum, Unresolved
from aedes_fem.solver.transport.assembly import Assembler

_SAMPLE = 256  # sites whose own growth rates give a first guess
_ROUNDING = 1e-10  # per day


class Linearised:
    """Built and called collectively. Slopes are given as [site, species, species], or for all."""

    def __init__(self, equations: Equations, names: Sequence[str]) -> None:
        self._layout = layout = equations.layout
        self._space = space = layout.space
        self.names = tuple(names)
        self._unknowns: list[Integers] = []  # by species, of each of its values; −1 where held
        weights: list[Floats] = []
        for name in names:
            free = np.ones(len(layout.weights(name)), dtype=bool)
            if name in layout.mobile and (dirichlet := equations.movement[name].dirichlet):
                free[dirichlet.vertices] = False
            self._unknowns.append(np.where(free, sum(map(len, weights)) + free.cumsum() - 1, -1))
            weights.append(layout.weights(name)[free])
        self.weights = np.concatenate(weights)  # the m² of each of this rank's unknowns
        counts = space.comm.allgather(len(self.weights))
        self._first, self.size = sum(counts[: space.comm.rank]), sum(counts)
        if not self.size:
            raise Unresolved("the boundary holds every vertex of this mesh")
        self._movement, self._monotone = self._movement_of(equations)

    def spectrum(self, jacobian: Floats, births: Floats | None = None) -> Spectrum:
        """Return the spectrum of these slopes, of which `births` are a part."""
        born = self._reaction(0 * jacobian if births is None else births)
        rest = self._reaction(jacobian if births is None else jacobian - births)
        return Spectrum(self._rates(born), self._rates(self._movement - rest), self._monotone)

    def fastest_site(self, jacobian: Floats) -> float:
        """Return the highest growth rate among a sample of sites, each taken alone."""
        sample = self._by_site(jacobian)[:: self._space.sites // _SAMPLE + 1]
        return float(self._space.largest(np.linalg.eigvals(sample).real.max(initial=-np.inf)))

    def at_sites(self, values: Floats) -> Floats:
        """Return values of the unknowns as [species, site], with 0 where a species is held."""
        return np.append(values, 0)[[self._of_sites(row) for row in range(len(self.names))]]

    def _of_sites(self, row: int) -> Integers:
        mobile = self.names[row] in self._layout.mobile
        return self._unknowns[row][self._space.site_vertex] if mobile else self._unknowns[row]

    def _by_site(self, slopes: Floats) -> Floats:
        return np.broadcast_to(slopes, (self._space.sites, *slopes.shape[-2:]))

    def _reaction(self, slopes: Floats) -> sparse.csr_array:
        """Return this rank's rows of M J."""
        slopes, total = self._by_site(slopes), self._entries([], [], [])
        factors = [self._layout.kerb_factors(name, 0) for name in self.names]
        for row, column in np.argwhere(slopes.any(axis=0)).tolist():
            values = self._space.site_weights * slopes[:, row, column]
            if (kerb_factors := factors[column]) is not None:
                values *= kerb_factors
            columns = self._numbers(self._of_sites(column))
            total += self._entries(self._of_sites(row), columns, values)
        return total

    def _movement_of(self, equations: Equations) -> tuple[sparse.csr_array, bool]:
        """Return this rank's rows of K, and whether none is positive off the diagonal."""
        space, total, monotone = self._space, self._entries([], [], []), True
        assembler = Assembler(space)
        for name, unknowns in zip(self.names, self._unknowns, strict=True):
            if name in self._layout.mobile:
                matrix = assembler.operator(equations.movement[name].at(0))
                starts, vertices, values = matrix.getValuesCSR()
                matrix.destroy()
                numbers = self._numbers(unknowns)
                rows = np.repeat(np.arange(space.vertices), np.diff(starts))
                columns = np.concatenate(space.comm.allgather(numbers))[vertices]
                between = values[columns != numbers[rows]]
                monotone &= between.max(initial=0) <= 1e-12 * np.abs(values).max(initial=0)
                total += self._entries(unknowns[rows], columns, values)
        return total, not space.largest(not monotone)

    def _numbers(self, unknowns: Integers) -> Integers:
        """Return the numbers that PETSc gives to some of this rank's unknowns."""
        return np.where(unknowns < 0, -1, unknowns + self._first)

    def _entries(self, rows: object, columns: object, values: object) -> sparse.csr_array:
        where = np.array([rows, columns], dtype=int)
        kept = (where >= 0).all(axis=0)
        entries = np.asarray(values, dtype=float)[kept], tuple(where[:, kept])
        return sparse.csr_array(entries, shape=(len(self.weights), self.size))

    def _rates(self, rows: sparse.csr_array) -> PETSc.Mat:
        """Return M⁻¹ times these rows, with every entry of the diagonal stored."""
        own = np.arange(len(self.weights))
        found = sparse.coo_array(sparse.diags_array(1 / self.weights) @ rows)
        rates = self._entries(
            np.append(found.row, own),
            np.append(found.col, self._numbers(own)),
            np.append(found.data, 0.0 * own),
        )
        csr = rates.indptr.astype(PETSc.IntType), rates.indices.astype(PETSc.IntType), rates.data
        sizes = (len(own), self.size)
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self._space.comm)


def is_cooperative(jacobian: Floats) -> bool:
    """Return whether slopes are finite, and no species lowers the rate of another."""
    between = jacobian[..., ~np.eye(jacobian.shape[-1], dtype=bool)]
    return bool(np.isfinite(jacobian).all() and between.min(initial=0) >= -1e-12)


def growth_rate(equations: Equations, names: Sequence[str], jacobian: Floats) -> float:
    """Return the principal growth rate of these species. Collective.

    Each group of species that give rise to one another is solved apart. Its totals grow no faster
    than the highest slopes on the map allow, which rules most groups out.
    """
    space, count = equations.layout.space, len(names)
    highest = space.largest(jacobian.reshape(-1, count, count).max(axis=0, initial=-np.inf))
    _, labels = csgraph.connected_components(highest > 0, connection="strong")
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    bounds = [np.linalg.eigvals(highest[np.ix_(group, group)]).real.max() for group in groups]
    rate = -np.inf
    for index in space.comm.bcast(np.argsort(bounds)[::-1]):
        if space.largest(bounds[index] > rate + _ROUNDING):
            group = groups[index]
            part = Linearised(equations, [names[member] for member in group])
            slopes = jacobian[..., *np.ix_(group, group)]
            with part.spectrum(slopes) as spectrum:
                rate = max(rate, spectrum.growth_rate(part.fastest_site(slopes)))
    return rate
