"""Discs of one radius about some points: exact means over them, and what the mesh cannot resolve.

A unit sink spread over a disc lowers the mean density there by R/D. With the Green's function G of
the Laplacian, R is the mean of G between two points of the disc. The mesh spreads the sink over the
vertices around, so its R is too small. That is Peaceman's problem of a well in a grid block.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.geometry.mesh import barycentric
from aedes_fem.geometry.overlay import overlaps
from aedes_fem.solver.space.overlap import SparseField
from aedes_fem.solver.space.space import Space

_RESOLVED = 500  # vertices under a disc, beyond which nothing is missed


class Discs:
    """On an interval, a disc is a segment. Everything here is collective."""

    def __init__(self, space: Space, centres: Floats, radius: float) -> None:
        self._space, self._radius, self._count = space, radius, len(centres)
        if space.mesh.dimension == 1:
            shapes = shapely.box(centres[:, 0] - radius, -1, centres[:, 0] + radius, 1)
            whole = 2 * radius
        else:
            shapes = shapely.buffer(shapely.points(centres), radius, quad_segs=16)
            whole = shapes[0].area
        cells = np.concatenate(space.blocks.under(shapely.union_all(shapely.envelope(shapes))))
        corners = space.points[space.cells[cells]]
        cell, self._owners, size, centre = overlaps(corners, shapes)
        self._cells, areas = cells[cell], self._summed(size)
        self.on_map = areas / whole  # the share of each
        shares = size / areas[self._owners]
        self._weights = shares[:, None] * barycentric(corners[cell], centre).clip(0)

    def cell_means(self, values: float | Floats) -> Floats:
        """Return the mean over each disc of a value in each cell."""
        values = np.broadcast_to(values, len(self._space.cells))
        return self._summed(values[self._cells] * self._weights.sum(axis=1))

    def add_to_cells(self, amounts: Floats, densities: Floats) -> None:
        """Spread an amount evenly over each disc, and add that to a density in each cell."""
        in_cells = amounts[self._owners] * self._weights.sum(axis=1)
        np.add.at(densities, self._cells, in_cells / self._space.cell_areas[self._cells])

    def spread(self, amounts: Floats) -> SparseField:
        """Return the density that spreads an amount evenly over each disc."""
        space, at_corners = self._space, self._weights * amounts[self._owners, None]
        return SparseField.of(space.sum_to_sites(at_corners, self._cells) / space.site_weights)

    def missed_resistances(self) -> Floats:
        """Return the part of each disc's R that the mesh misses."""
        space = self._space
        corners = space.cells[self._cells].ravel()
        columns = [
            self._owners.repeat(space.cells.shape[1]),
            space.vertex_numbers[corners],
            self._weights.ravel(),
            space.at_corners(self._own_distances()[space.site_vertex], self._cells).ravel(),
        ]
        rows = np.vstack(space.comm.allgather(np.column_stack(columns)))
        rows = rows[rows[:, 0].argsort(kind="stable")]
        discs = np.split(rows[:, 1:], np.searchsorted(rows[:, 0], np.arange(1, self._count)))
        return np.array(list(map(self._missed, discs, self.on_map))).clip(0)

    def _missed(self, corners: Floats, on_map: float) -> float:
        numbers, first, vertex = np.unique(corners[:, 0], return_index=True, return_inverse=True)
        if len(numbers) > _RESOLVED:
            return 0
        weights, points = np.bincount(vertex, corners[:, 1]), self._space.mesh.points
        points = points[numbers.astype(int)]
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        if points.shape[1] == 1:  # where G is −distance/2
            return weights @ apart @ weights / 2 - self._radius * on_map / 3
        # The two sides of a barrier have vertices at one place.
        apart = np.maximum(apart, np.outer(*[corners[first, 2]] * 2) ** 0.5)
        radius = self._radius * on_map**0.5
        return (weights @ np.log(apart / radius) @ weights + 1 / 4) / (2 * np.pi)

    def _own_distances(self) -> Floats:
        """Return, for the vertices under a disc, the distance at which G has a vertex's own value.

        With G exact at its neighbours, Σ conductance × ln(length / that distance) is 2π.
        """
        space = self._space
        if space.mesh.dimension == 1:
            return np.zeros(space.vertices)
        under = space.vertex_mean(space.sum_to_sites(np.ones(1), self._cells))[space.site_vertex]
        cells = np.flatnonzero(space.at_corners(under).any(axis=1))
        corners = space.points[space.cells[cells]]
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        squares = (opposite**2).sum(axis=2)
        areas = space.cell_areas[cells, None]
        cotangents = (squares.sum(axis=1)[:, None] - 2 * squares) / areas / 4
        conductance, logs = (
            np.bincount(
                space.site_vertex,
                space.sum_to_sites(sides.sum(axis=1)[:, None] - sides, cells),
                space.vertices,
            )
            for sides in (cotangents / 2, cotangents * np.log(squares) / 4)
        )
        return np.exp((logs - 2 * np.pi) / conductance.clip(1e-9))

    def _summed(self, amounts: Floats) -> Floats:
        return reduce(self._space.comm, np.bincount(self._owners, amounts, self._count))


def means_over(tables: Sequence[Discs], field: Floats) -> list[Floats]:
    """Return the mean of a site field over each disc, in one pass for all tables. Collective."""
    if not tables:
        return []
    space = tables[0]._space
    firsts = np.cumsum([0, *(discs._count for discs in tables)])
    cells = np.concatenate([discs._cells for discs in tables])
    weights = np.concatenate([discs._weights for discs in tables])
    owners = np.concatenate([d._owners + first for d, first in zip(tables, firsts, strict=False)])
    amounts = (space.at_corners(field, cells) * weights).sum(axis=1)
    return np.split(reduce(space.comm, np.bincount(owners, amounts, firsts[-1])), firsts[1:-1])
