"""The frozen equations on the map."""

from functools import cached_property

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.solver.equations import Equations
from aedes_fem.solver.instant import Instant
from aedes_fem.solver.steady.conservation import with_totals_of
from aedes_fem.solver.steady.frozen import Jacobian, Unknowns
from aedes_fem.solver.stepping.steady import bring_to_rest, resting_system
from aedes_fem.solver.stepping.step_limits import density_floor
from aedes_fem.solver.system import System
from aedes_fem.solver.transport.assembly import Assembler

type _Entries = tuple[Integers, Integers, Floats]  # local rows, global columns and values

_SAMPLED_SITES = 512  # on each rank
_DOUBLE_PRECISION = 1e-10  # a linear tolerance. Under a loose one, transport is rounded to single


class FrozenOnMap:
    """A `Frozen` whose unknowns are those of the equations' layout."""

    def __init__(self, equations: Equations, instant: Instant) -> None:
        layout = equations.layout
        space = layout.space
        self._layout = layout
        self._names = [species.name for species in layout.order]
        self._system = System(equations, _DOUBLE_PRECISION)
        self._system.set_instant(instant)
        weights = [layout.weights(name) / space.area for name in self._names]
        self.unknowns = Unknowns(weights, space.comm)

    def rates(self, state: Floats) -> Floats:
        system = self._system
        rates = system.rates(state)
        given = state.copy()
        system.impose_dirichlet(given, system.instant)
        rates[system.dirichlet] = (given - state)[system.dirichlet]
        return rates

    def jacobian(self, state: Floats) -> Jacobian:
        system = self._system
        unknowns = self.unknowns
        space = self._layout.space
        state = state.copy()
        system.kernel.density_floor = density_floor(float(space.largest(state.max(initial=0))))
        system.linearise(state)
        held = system.dirichlet
        free = np.ones(unknowns.size, bool)
        free[held] = False

        def product(x: Floats) -> Floats:
            out = np.empty_like(state)
            system.stage_product(state, 0, np.ascontiguousarray(x), out)
            out[held] = x[held]
            return np.negative(out, out=out)

        def assemble() -> sparse.csr_array:
            parts = [*self._transport, *self._reaction(state), *self._terms()]
            rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
            values *= free[rows]
            diagonal = np.arange(unknowns.size)
            places = (np.append(rows, diagonal), np.append(columns, unknowns.first + diagonal))
            return sparse.csr_array(
                (np.append(values, np.where(free, 0.0, -1.0)), places),
                shape=(unknowns.size, unknowns.global_size),
            )

        sample = self._site_jacobians(state, stride=space.sites // _SAMPLED_SITES + 1)
        return Jacobian(unknowns, product, assemble, free, sample, bool(system.terms))

    def settled(self, state: Floats) -> Floats | None:
        try:
            system = resting_system(self._system.equations, self._system.instant)
            at_rest = bring_to_rest(system, state)
        except InputError:
            return None
        return with_totals_of(self, at_rest, state)  # which its rough solves do not keep

    def on_map(self, state: Floats) -> Floats:
        return state

    def from_map(self, state: Floats) -> Floats:
        return state.copy()

    def _site_jacobians(self, state: Floats, stride: int = 1) -> Floats:
        space = self._layout.space
        count = len(self._names)
        self._system.smooth(state)
        if not space.sites:
            return np.empty((0, count, count))
        sites = np.arange(0, space.sites, stride, dtype=np.int32)
        return self._system.kernel.linearise_sites(state, sites).jacobians

    def _reaction(self, state: Floats) -> list[_Entries]:
        by_site = self._site_jacobians(state)
        layout = self._layout
        space = layout.space
        at_sites = []  # by species, the place in a state of each site's value
        for name in self._names:
            offsets = space.site_vertex if name in layout.mobile else np.arange(space.sites)
            at_sites.append(layout.slices[name].start + offsets)
        shares = space.site_weights / space.vertex_weights[space.site_vertex]
        kerb_factors = [layout.kerb_factors(name, self._system.day) for name in self._names]

        entries = []
        for row, column in np.argwhere(by_site.any(axis=0)).tolist():
            values = by_site[:, row, column]
            if self._names[row] in layout.mobile:
                values = values * shares
            if (factors := kerb_factors[column]) is not None:
                values = values * factors
            entries.append((at_sites[row], self.unknowns.first + at_sites[column], values))
        return entries

    def _terms(self) -> list[_Entries]:
        """Return the Jacobians of those terms that assemble one."""
        layout = self._layout
        comm = layout.space.comm
        entries = []
        for term in self._system.stiff_terms.terms:
            places = layout.places(term.species)
            numbers = np.concatenate(comm.allgather(self.unknowns.first + places))
            starts, columns, values = term.jacobian.matrix.getValuesCSR()
            rows = np.repeat(places, np.diff(starts))
            masses = self.unknowns.weights[rows] * layout.space.area
            entries.append((rows, numbers[columns], values / masses))
        return entries

    @cached_property
    def _transport(self) -> list[_Entries]:
        """−M⁻¹K of each mobile species, after a part with no entries."""
        layout = self._layout
        space = layout.space
        assembler = Assembler(space)
        vertices = np.arange(space.vertices)
        entries: list[_Entries] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for name in layout.mobile:
            matrix = assembler.operator(self._system.equations.movement[name].at(self._system.day))
            starts, column_vertices, values = matrix.getValuesCSR()
            matrix.destroy()

            start = layout.slices[name].start
            numbers = np.concatenate(space.comm.allgather(self.unknowns.first + start + vertices))
            rows = np.repeat(vertices, np.diff(starts))
            values = -values / space.vertex_weights[rows]
            entries.append((start + rows, numbers[column_vertices], values))
        return entries
