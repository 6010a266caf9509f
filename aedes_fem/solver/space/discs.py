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

# Vertices under a disc, beyond which the mesh is taken to miss nothing. Set by hand: if it were too
# low, `test_the_catch_is_exact_on_any_mesh` would show a catch that depends on the cell size.
_RESOLVED = 500


class Discs:
    """Discs of a radius in metres. On an interval, a disc is a segment.

    Each overlap of a disc with one of this rank's cells is a *piece*. Everything is collective.
    """

    def __init__(self, space: Space, centres: Floats, radius: float) -> None:
        self._space = space
        self._radius = radius
        self._count = len(centres)
        if space.mesh.dimension == 1:
            shapes = shapely.box(centres[:, 0] - radius, -1, centres[:, 0] + radius, 1)
            whole_area = 2 * radius
        else:
            shapes = shapely.buffer(shapely.points(centres), radius, quad_segs=16)
            whole_area = shapes[0].area

        envelopes = shapely.union_all(shapely.envelope(shapes))
        nearby_cells = np.concatenate(space.blocks.under(envelopes))
        corners = space.points[space.cells[nearby_cells]]
        nearby_index, disc_of_piece, piece_areas, centroids = overlaps(corners, shapes)
        self._disc_of_piece = disc_of_piece
        self._cell_of_piece = nearby_cells[nearby_index]

        areas = self._sum_by_disc(piece_areas)
        self.on_map = areas / whole_area  # the share of each disc that lies on the mesh
        shares = piece_areas / areas[disc_of_piece]
        # The weight of each corner of each piece's cell in the mean over its disc.
        self._weights = shares[:, None] * barycentric(corners[nearby_index], centroids).clip(0)

    def cell_means(self, values: float | Floats) -> Floats:
        """Return the mean over each disc of a field that has one value in each cell."""
        values = np.broadcast_to(values, len(self._space.cells))
        return self._sum_by_disc(values[self._cell_of_piece] * self._weights.sum(axis=1))

    def add_to_cells(self, amounts: Floats, densities: Floats) -> None:
        """Spread an amount evenly over each disc, and add that to a density in each cell."""
        cells = self._cell_of_piece
        in_pieces = amounts[self._disc_of_piece] * self._weights.sum(axis=1)
        np.add.at(densities, cells, in_pieces / self._space.cell_areas[cells])

    def spread(self, amounts: Floats) -> SparseField:
        """Return the density, per m², that spreads an amount evenly over each disc."""
        at_corners = self._weights * amounts[self._disc_of_piece, None]
        at_sites = self._space.sum_to_sites(at_corners, self._cell_of_piece)
        return SparseField.of(at_sites / self._space.site_weights)

    def missed_resistances(self) -> Floats:
        """Return the part of each disc's resistance R that the mesh misses."""
        space = self._space
        cells = self._cell_of_piece
        radii = self._equivalent_radii()[space.site_vertex]

        # One row for each corner of each piece, from all the ranks, grouped by disc.
        columns = [
            self._disc_of_piece.repeat(space.cells.shape[1]),
            space.vertex_numbers[space.cells[cells].ravel()],
            self._weights.ravel(),
            space.at_corners(radii, cells).ravel(),
        ]
        rows = np.vstack(space.comm.allgather(np.column_stack(columns)))
        rows = rows[rows[:, 0].argsort(kind="stable")]
        disc_starts = np.searchsorted(rows[:, 0], np.arange(1, self._count))
        rows_by_disc = np.split(rows[:, 1:], disc_starts)

        missed = [
            self._missed_resistance(corners, on_map)
            for corners, on_map in zip(rows_by_disc, self.on_map, strict=True)
        ]
        return np.array(missed).clip(0)

    def _missed_resistance(self, corners: Floats, on_map: float) -> float:
        """Return the true R of one disc, less the R of the vertices that stand for it.

        Each row of `corners` has a vertex's number, a weight, and the vertex's equivalent radius.
        """
        corner_numbers, corner_weights, corner_radii = corners.T
        numbers, first_corner, vertex_of_corner = np.unique(
            corner_numbers, return_index=True, return_inverse=True
        )
        if len(numbers) > _RESOLVED:
            return 0

        weights = np.bincount(vertex_of_corner, corner_weights)
        points = self._space.mesh.points[numbers.astype(int)]
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        if points.shape[1] == 1:  # where G is −distance/2
            return weights @ distances @ weights / 2 - self._radius * on_map / 3

        # The floor holds off the diagonal too: the sides of a barrier have vertices at one place.
        radii = corner_radii[first_corner]
        distances = np.maximum(distances, np.outer(radii, radii) ** 0.5)
        radius = self._radius * on_map**0.5
        return (weights @ np.log(distances / radius) @ weights + 1 / 4) / (2 * np.pi)

    def _equivalent_radii(self) -> Floats:
        """Return Peaceman's equivalent radius, in metres, at the vertices under a disc.

        It is the distance at which G equals the mesh's solution at the vertex of a point source.
        With G exact at the neighbours, Σ conductance × ln(edge length / that radius) is 2π.
        """
        space = self._space
        if space.mesh.dimension == 1:
            return np.zeros(space.vertices)

        pieces_at_sites = space.sum_to_sites(np.ones(1), self._cell_of_piece)
        under_a_disc = space.vertex_mean(pieces_at_sites)[space.site_vertex]
        cells = np.flatnonzero(space.at_corners(under_a_disc).any(axis=1))

        corners = space.points[space.cells[cells]]
        opposite_sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        squared_lengths = (opposite_sides**2).sum(axis=2)
        areas = space.cell_areas[cells, None]
        cotangents = (squared_lengths.sum(axis=1)[:, None] - 2 * squared_lengths) / areas / 4

        def sum_over_edges(by_opposite_side: Floats) -> Floats:
            """Return, by vertex, the sum over the sides of cells that end there."""
            adjacent = by_opposite_side.sum(axis=1)[:, None] - by_opposite_side
            at_sites = space.sum_to_sites(adjacent, cells)
            return np.bincount(space.site_vertex, at_sites, space.vertices)

        conductances = sum_over_edges(cotangents / 2)
        weighted_logs = sum_over_edges(cotangents * np.log(squared_lengths) / 4)
        return np.exp((weighted_logs - 2 * np.pi) / conductances.clip(1e-9))

    def _sum_by_disc(self, by_piece: Floats) -> Floats:
        return reduce(self._space.comm, np.bincount(self._disc_of_piece, by_piece, self._count))


def means_over(tables: Sequence[Discs], field: Floats) -> list[Floats]:
    """Return the mean of a site field over each disc, in one pass for all tables. Collective."""
    if not tables:
        return []
    space = tables[0]._space
    starts = np.cumsum([0, *(discs._count for discs in tables)])
    cells = np.concatenate([discs._cell_of_piece for discs in tables])
    weights = np.concatenate([discs._weights for discs in tables])
    disc_of_piece = np.concatenate(
        [discs._disc_of_piece + start for discs, start in zip(tables, starts[:-1], strict=True)]
    )

    by_piece = (space.at_corners(field, cells) * weights).sum(axis=1)
    means = reduce(space.comm, np.bincount(disc_of_piece, by_piece, starts[-1]))
    return np.split(means, starts[1:-1])
