"""Where each species sits in the state vector."""

from collections.abc import Mapping, Sequence

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.models import Model
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import TransportCoefficients


class Layout:
    """The mobile species, a value per vertex, followed by the immobile ones, a value per site.

    A site is a pair of a vertex and a zone that meets it. The values are densities, per m², and
    a state holds this rank's alone.
    """

    def __init__(
        self, model: Model, space: Space, movement: Mapping[str, TransportCoefficients]
    ) -> None:
        self.space = space
        self.names = model.names  # in the model's order, which is that of every figure by species
        self.mobile = tuple(species.name for species in model.mobile)
        self.parts_of = model.parts_of
        self._affinities = {
            name: coefficients.affinity
            for name, coefficients in movement.items()
            if coefficients.affinity and coefficients.affinity.jumps
        }
        self.discontinuous = tuple(self._affinities)  # the mobile species that jump at a kerb

        immobile = [species for species in model.species if species not in model.mobile]
        self.order = (*model.mobile, *immobile)  # of the species in a state
        self.slices: dict[str, slice] = {}
        self.size = 0
        for species in self.order:
            length = len(self.weights(species.name))
            self.slices[species.name] = slice(self.size, self.size + length)
            self.size += length

    def weights(self, name: str) -> Floats:
        """Return the m² that each value of a species stands for, which is its lumped mass."""
        return self.space.vertex_weights if name in self.mobile else self.space.site_weights

    def places(self, names: Sequence[str]) -> Integers:
        """Return the indices in a state of these species' values, one species after another."""
        indices = np.arange(self.size)
        return np.concatenate([indices[self.slices[name]] for name in names])

    def uniform(self, values: Mapping[str, float]) -> Floats:
        """Return a state in which these species have one value each, and the others 0."""
        state = np.zeros(self.size)
        for name, value in values.items():
            state[self.slices[name]] = value
        return state

    def kerb_factors(self, name: str, day: float) -> Floats | None:
        """Return each site's density over its vertex's mean. Collective.

        That is None unless the species is one of the `discontinuous`.
        """
        if name not in self.discontinuous:
            return None
        return self._affinities[name].at(day).kerb_factors

    def on_sites(self, state: Floats, name: str, day: float = 0) -> Floats:
        """Return the density of a species at every site, in a state of this day. Collective."""
        values = state[self.slices[name]]
        if name in self.mobile:
            values = self.space.on_sites(values)
        factors = self.kerb_factors(name, day)
        return values if factors is None else values * factors

    def transpose_of_on_sites(self, site_adjoint: Floats, name: str, day: float) -> Floats:
        """Return the transpose of `on_sites`, applied to an adjoint at the sites. Collective."""
        factors = self.kerb_factors(name, day)
        if factors is not None:
            site_adjoint = site_adjoint * factors
        return self.space.vertex_mean(site_adjoint) if name in self.mobile else site_adjoint

    def assign(self, state: Floats, name: str, densities: Floats) -> None:
        """Set a species from its densities at the sites, keeping their total."""
        if name in self.mobile:
            densities = self.space.vertex_mean(densities)
        state[self.slices[name]] = densities

    def transpose_of_assign(self, adjoint: Floats, name: str) -> Floats:
        """Return the adjoint of a species' density at each site: the transpose of `assign`."""
        values = adjoint[self.slices[name]]
        return values[self.space.site_vertex] if name in self.mobile else values

    def add(self, state: Floats, name: str, patch: SparseField, factor: float) -> None:
        """Add a multiple of a patch of densities to a species."""
        space = self.space
        places = patch.sites
        densities = factor * patch.values
        if name in self.mobile:
            places = space.site_vertex[patch.sites]
            densities = densities * space.site_weights[patch.sites] / space.vertex_weights[places]
        np.add.at(state[self.slices[name]], places, densities)
