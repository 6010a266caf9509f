"""Exact overlaps of places with the mesh, so that counts do not depend on it."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import shapely

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.parallel import reduce
from aedes_fem.geometry.mesh import barycentric
from aedes_fem.geometry.overlay import overlaps
from aedes_fem.geometry.polygons import Shape, pieces_of
from aedes_fem.solver.space.space import Space

_CHUNK = 50_000  # cells turned into Shapely objects at once
_INSIDE = -1e-7  # the least barycentric weight of a point on an edge


@dataclass(frozen=True)
class SparseField:
    """A field on the owned sites that is zero at all but a few."""

    sites: Integers
    values: Floats

    @classmethod
    def of(cls, field: Floats) -> "SparseField":
        """Return the nonzero part of a field."""
        sites = np.flatnonzero(field).astype(np.int32)
        return cls(sites, field[sites])

    def integral(self, space: Space, field: Floats | None = None) -> float:
        """Return its integral over the domain, times a site `field` if given. Collective."""
        values = self.values if field is None else self.values * field[self.sites]
        return float(reduce(space.comm, values @ space.site_weights[self.sites]))

    def dense(self, space: Space) -> Floats:
        """Return it with its zeros."""
        field = np.zeros(space.sites)
        field[self.sites] = self.values
        return field


@dataclass(frozen=True)
class Location:
    """Where points lie. Each that is `found` is held by one rank, in one of its cells."""

    found: Flags  # of all the points
    held: Integers  # the points that this rank holds
    cells: Integers
    weights: Floats  # of the corners of those cells

    def sample(self, space: Space, field: Floats) -> Floats:
        """Return a site field at all the points. Collective."""
        values = np.zeros(len(self.found))
        values[self.held] = (space.at_corners(field, self.cells) * self.weights).sum(axis=1)
        return reduce(space.comm, values)

    def spread(self, space: Space, amounts: Floats) -> SparseField:
        """Return the density that puts an amount at each point. Collective."""
        at_corners = self.weights * amounts[self.held, None]
        return SparseField.of(space.sum_to_sites(at_corners, self.cells) / space.site_weights)


def coverage(space: Space, area: Shape | None, allowed: Flags) -> SparseField:
    """Return the share of each site that lies in the area and in an `allowed` zone. Collective."""
    if area is None:
        return SparseField.of(allowed[space.site_zones].astype(float))
    whole, cells = (c[allowed[space.cell_zones[c]]] for c in space.blocks.under(area))
    pieces = np.array(pieces_of(area), dtype=object)
    shapely.prepare(pieces)
    amounts = np.zeros((len(cells), space.cells.shape[1]))
    for start in range(0, len(cells), _CHUNK):
        corners = space.points[space.cells[cells[start : start + _CHUNK]]]
        cell, _, size, centre = overlaps(corners, pieces)
        # A hat function is linear, so its integral is its value at the centroid times the size.
        np.add.at(amounts, start + cell, size[:, None] * barycentric(corners[cell], centre).clip(0))
    amounts = np.vstack([amounts, space.corner_weights()[whole]])
    return SparseField.of(space.sum_to_sites(amounts, np.append(cells, whole)) / space.site_weights)


def locate(space: Space, points: Floats) -> Location:
    """Find the cell of each point. On an edge, the choice is the same on any number of ranks."""
    nowhere = float(len(space.mesh.cells))
    numbers = np.full(len(points), nowhere)
    cells = np.zeros(len(points), dtype=int)
    for index, point in enumerate(points):
        near = space.blocks.near(point)
        weights = barycentric(space.points[space.cells[near]], point[None, :])
        inside = near[weights.min(axis=1) >= _INSIDE]
        if inside.size:
            cells[index] = inside[space.cell_numbers[inside].argmin()]
            numbers[index] = space.cell_numbers[cells[index]]
    lowest = reduce(space.comm, numbers, MPI.MIN)
    held = np.flatnonzero((numbers == lowest) & (lowest < nowhere))
    weights = barycentric(space.points[space.cells[cells[held]]], points[held]).clip(0)
    return Location(lowest < nowhere, held, cells[held], weights / weights.sum(axis=1)[:, None])
