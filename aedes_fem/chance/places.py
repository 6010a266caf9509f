"""The places in which whole individuals are counted."""

import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.simulation.problem import Problem


class Places:
    """Where each species sits in a replicate's counts, and the m² of each place.

    On a map these are the indices of `problem.layout`: mobile species by vertex, and then the
    others by site. Well mixed, there is one vertex and one site, with the area of the whole map.
    The problem must be on one rank.

    Counts are disjoint: a species that has `parts` holds only those that are in none of them.

    A `magnification` multiplies the m² of every place. The densities stay the same, so there are
    that many times the individuals, and chance matters that much less.
    """

    def __init__(self, problem: Problem, magnification: float = 1.0) -> None:
        layout = problem.layout
        space = problem.space
        self._layout = layout
        self.magnification = magnification
        self.well_mixed = problem.scenario.solver.well_mixed
        self.names = layout.names  # in the model's order
        self.mobile = layout.mobile

        self.site_vertex: Integers = space.site_vertex
        self.site_areas: Floats = magnification * space.site_weights
        self.vertex_areas: Floats = magnification * space.vertex_weights
        self.slices = layout.slices
        if self.well_mixed:
            self.site_vertex = np.zeros(1, np.int32)
            self.site_areas = self.vertex_areas = np.array([magnification * space.area])
            self.slices = {name: slice(i, i + 1) for i, name in enumerate(layout.slices)}

        self.sites = len(self.site_areas)
        self.vertices = len(self.vertex_areas)
        self.areas: Floats = np.concatenate([self.areas_of(name) for name in self.slices])
        self.size = len(self.areas)

    def areas_of(self, name: str) -> Floats:
        """Return the m² of each place of a species."""
        return self.vertex_areas if name in self.mobile else self.site_areas

    def from_sites(self, values: Floats) -> Floats:
        """Return a field on the mesh's sites as one on these sites: well mixed, its mean."""
        if not self.well_mixed:
            return values
        space = self._layout.space
        return np.array([space.mean(np.broadcast_to(values, space.sites))])

    def expected(self, state: Floats) -> Floats:
        """Return the mean number of individuals at each index, from a run's densities."""
        layout = self._layout
        means = np.empty(self.size)
        for name, indices in self.slices.items():
            densities = state[layout.slices[name]].copy()
            for part in layout.parts_of.get(name, ()):
                densities -= state[layout.slices[part]]
            amounts = layout.weights(name) * densities.clip(0)
            means[indices] = amounts.sum() if self.well_mixed else amounts
        return self.magnification * means

    def site_shares(self, name: str, day: float) -> sparse.csr_array:
        """Return what share of a species' number in each place is at each of the mesh's sites.

        The matrix is [site, index], and takes in the parts of the species.
        """
        layout = self._layout
        space = layout.space
        sites = np.arange(space.sites)
        if self.well_mixed:
            places = np.zeros(space.sites, int)
            shares = space.site_weights / space.area
        elif name in self.mobile:
            places = space.site_vertex
            shares = space.site_weights / space.vertex_weights[places]
            if (kerb_factors := layout.kerb_factors(name, day)) is not None:
                shares = shares * kerb_factors
        else:
            places = sites
            shares = np.ones(space.sites)

        members = [name, *layout.parts_of.get(name, ())]
        rows = np.tile(sites, len(members))
        columns = np.concatenate([self.slices[member].start + places for member in members])
        entries = np.tile(shares, len(members))
        return sparse.csr_array((entries, (rows, columns)), shape=(space.sites, self.size))

    def kerbs(self, day: float) -> list[Floats | None]:
        """Return all that `site_shares` takes from the day: the same objects until that changes."""
        return [self._layout.kerb_factors(name, day) for name in self._layout.discontinuous]

    def with_parts(self, counts: Integers) -> Integers:
        """Return counts, as [..., index], in which each species includes its parts."""
        if not self._layout.parts_of:
            return counts
        counts = counts.copy()
        for whole, parts in self._layout.parts_of.items():
            for part in parts:
                counts[..., self.slices[whole]] += counts[..., self.slices[part]]
        return counts

    def state(self, counts: Integers) -> Floats:
        """Return one replicate's counts as the densities of a run, in `problem.layout`."""
        densities = self.with_parts(counts) / self.areas
        if not self.well_mixed:
            return densities
        return self._layout.uniform(dict(zip(self.slices, densities.tolist(), strict=True)))
