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
        """Return the integral of this field, or of its product with another. Collective."""
        values = self.values if field is None else self.values * field[self.sites]
        return float(reduce(space.comm, values @ space.site_weights[self.sites]))

    def dense(self, space: Space) -> Floats:
        """Return the field as an array over all the owned sites."""
        field = np.zeros(space.sites)
        field[self.sites] = self.values
        return field


@dataclass(frozen=True)
class Location:
    """Where some points lie. A point on the mesh is owned by one rank, in one of its cells."""

    on_mesh: Flags  # for every point, whether it lies on the mesh
    owned: Integers  # the points that this rank owns
    cells: Integers  # of the owned points
    weights: Floats  # barycentric, of the corners of those cells

    def sample(self, space: Space, field: Floats) -> Floats:
        """Return a site field at all the points, with 0 off the mesh. Collective."""
        values = np.zeros(len(self.on_mesh))
        values[self.owned] = (space.at_corners(field, self.cells) * self.weights).sum(axis=1)
        return reduce(space.comm, values)

    def spread(self, space: Space, amounts: Floats) -> SparseField:
        """Return the density, per m², that puts an amount at each point. Collective."""
        at_corners = self.weights * amounts[self.owned, None]
        return SparseField.of(space.sum_to_sites(at_corners, self.cells) / space.site_weights)


def coverage(space: Space, area: Shape | None, allowed: Flags) -> SparseField:
    """Return the share of each site that lies in the area and in an `allowed` zone. Collective."""
    if area is None:
        return SparseField.of(allowed[space.site_zones].astype(float))

    whole_cells, cut_cells = space.blocks.under(area)
    whole_cells = whole_cells[allowed[space.cell_zones[whole_cells]]]
    cut_cells = cut_cells[allowed[space.cell_zones[cut_cells]]]

    pieces = np.array(pieces_of(area), dtype=object)
    shapely.prepare(pieces)
    cut_amounts = np.zeros((len(cut_cells), space.cells.shape[1]))
    for start in range(0, len(cut_cells), _CHUNK):
        corners = space.points[space.cells[cut_cells[start : start + _CHUNK]]]
        cell, _, sizes, centroids = overlaps(corners, pieces)
        # A hat function is linear, so its integral is its value at the centroid times the size.
        integrals = sizes[:, None] * barycentric(corners[cell], centroids).clip(0)
        np.add.at(cut_amounts, start + cell, integrals)

    amounts = np.vstack([cut_amounts, space.corner_weights()[whole_cells]])
    cells = np.append(cut_cells, whole_cells)
    return SparseField.of(space.sum_to_sites(amounts, cells) / space.site_weights)


def locate(space: Space, points: Floats) -> Location:
    """Find the cell of each point. Collective.

    A point on an edge goes to the cell with the lowest number in the stored mesh, so the choice is
    the same on any number of ranks.
    """
    nowhere = float(len(space.mesh.cells))
    cell_numbers = np.full(len(points), nowhere)
    cells = np.zeros(len(points), dtype=int)
    for index, point in enumerate(points):
        nearby = space.blocks.near(point)
        weights = barycentric(space.points[space.cells[nearby]], point[None, :])
        containing = nearby[weights.min(axis=1) >= _INSIDE]
        if containing.size:
            cells[index] = containing[space.cell_numbers[containing].argmin()]
            cell_numbers[index] = space.cell_numbers[cells[index]]

    lowest_numbers = reduce(space.comm, cell_numbers, MPI.MIN)
    on_mesh = lowest_numbers < nowhere
    owned = np.flatnonzero((cell_numbers == lowest_numbers) & on_mesh)
    weights = barycentric(space.points[space.cells[cells[owned]]], points[owned]).clip(0)
    return Location(on_mesh, owned, cells[owned], weights / weights.sum(axis=1)[:, None])
