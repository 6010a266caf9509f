"""Where each species sits in the state vector."""

from collections.abc import Mapping

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import TransportCoefficients


class Layout:
    """The mobile species, a value per vertex, followed by the immobile ones, a value per site."""

    def __init__(
        self, model: Model, space: Space, movement: Mapping[str, TransportCoefficients]
    ) -> None:
        self.space = space
        self._affinities = {
            name: own.affinity
            for name, own in movement.items()
            if own.affinity and own.affinity.jumps
        }
        self.discontinuous = tuple(self._affinities)  # the mobile species that jump at a kerb
        self.names = model.names
        self.mobile = tuple(species.name for species in model.mobile)
        self.order = (*model.mobile, *(s for s in model.species if s not in model.mobile))
        self.slices: dict[str, slice] = {}
        self.size = 0
        for species in self.order:
            length = len(self.weights(species.name))
            self.slices[species.name] = slice(self.size, self.size + length)
            self.size += length

    def weights(self, name: str) -> Floats:
        """Return the m² that each value of a species stands for."""
        return self.space.vertex_weights if name in self.mobile else self.space.site_weights

    def uniform(self, values: Mapping[str, float]) -> Floats:
        """Return a state in which these species have one value each, and the others 0."""
        state = np.zeros(self.size)
        for name, value in values.items():
            state[self.slices[name]] = value
        return state

    def kerb_factors(self, name: str, day: float) -> Floats | None:
        """Return each site's density over its vertex's mean, for a jumping species. Collective."""
        return self._affinities[name].at(day).kerb_factors if name in self.discontinuous else None

    def on_sites(self, state: Floats, name: str, day: float = 0) -> Floats:
        """Return the density of a species at every site, in a state of this day. Collective."""
        values, factors = state[self.slices[name]], self.kerb_factors(name, day)
        if name in self.mobile:
            values = values[self.space.site_vertex]
        return values if factors is None else values * factors

    def slopes_on_sites(self, slopes: Floats, name: str) -> Floats:
        """Return the slopes by a species' density at each site: the transpose of `assign`."""
        values = slopes[self.slices[name]]
        return values[self.space.site_vertex] if name in self.mobile else values

    def from_sites(self, slopes: Floats, name: str, day: float) -> Floats:
        """Return the slopes by a species' own values: the transpose of `on_sites`. Collective."""
        factors = self.kerb_factors(name, day)
        slopes = slopes if factors is None else slopes * factors
        return self.space.vertex_mean(slopes) if name in self.mobile else slopes

    def assign(self, state: Floats, name: str, densities: Floats) -> None:
        """Set a species from its densities at the sites, keeping their total."""
        mobile = name in self.mobile
        state[self.slices[name]] = self.space.vertex_mean(densities) if mobile else densities

    def add(self, state: Floats, name: str, patch: SparseField, factor: float) -> None:
        """Add a multiple of a patch of densities to a species."""
        space, where, values = self.space, patch.sites, factor * patch.values
        if name in self.mobile:
            where = space.site_vertex[patch.sites]
            values = values * space.site_weights[patch.sites] / space.vertex_weights[where]
        np.add.at(state[self.slices[name]], where, values)
