"""Exact overlaps of triangles with a grid of pixels, whichever of the two are larger."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import measures

# How many are handled at once, to bound the temporary arrays.
_CELLS = 250_000
_PAIRS = 50_000  # of a cell and a pixel

_NOTHING = 1e-11  # of a pixel or a smaller cell: less than this is rounding


class Overlaps(NamedTuple):
    """Some of the pieces into which pixels, or polygons, cut the cells of a mesh."""

    cells: Integers
    targets: Integers  # the pixel, counted row by row, or the polygon
    shares: Floats  # of the cell's area
    centroids: Floats


def pixel_overlaps(points: Floats, cells: Integers, shape: tuple[int, ...]) -> Iterator[Overlaps]:
    """Yield, in batches, the overlaps of triangles with the pixels of a raster of this `shape`.

    Points are (column, row), and the first pixel spans (0, 0) to (1, 1).
    """
    for first in range(0, len(cells), _CELLS):
        corners = points[cells[first : first + _CELLS]]
        areas = measures(corners)

        # Each cell is paired with every pixel of its bounding box.
        low = np.floor(corners.min(axis=1)).clip(0, shape[::-1]).astype(np.int64)
        spans = np.ceil(corners.max(axis=1)).clip(0, shape[::-1]).astype(np.int64) - low
        starts = np.concatenate([[0], np.cumsum(spans.prod(axis=1))])
        for start in range(0, starts[-1], _PAIRS):
            pair = np.arange(start, min(start + _PAIRS, starts[-1]))
            cell = np.searchsorted(starts, pair, side="right") - 1
            row, column = np.divmod(pair - starts[cell], spans[cell, 0])
            pixel = low[cell] + np.column_stack([column, row])

            area, centroid = _in_unit_square(corners[cell] - pixel[:, None])
            real = area > _NOTHING * areas[cell].clip(max=1)
            cell = cell[real]
            pixel = pixel[real]
            yield Overlaps(
                cells=first + cell,
                targets=pixel[:, 1] * shape[1] + pixel[:, 0],
                shares=area[real] / areas[cell],
                centroids=centroid[real] + pixel,
            )


def _in_unit_square(corners: Floats) -> tuple[Floats, Floats]:
    """Return the area and the centroid of each triangle's part of the unit square."""
    x, y = np.ascontiguousarray(corners.T)
    dx = x[[1, 2, 0]] - x
    dy = y[[1, 2, 0]] - y

    # How far the square's centre lies inside each edge, and how far its corners reach from that.
    depth = (dx * (0.5 - y) - dy * (0.5 - x)) * np.sign(dx[0] * dy[1] - dy[0] * dx[1])
    reach = (np.abs(dx) + np.abs(dy)) / 2
    covers_square = (depth >= reach).all(axis=0)
    misses_square = (depth <= -reach).any(axis=0)
    within = ((x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)).all(axis=0)

    area = np.where(covers_square, 1.0, 0.0)
    centroid = np.full((len(corners), 2), 0.5)
    area[within] = measures(corners[within])
    centroid[within] = corners[within].mean(axis=1)
    cut = ~(covers_square | misses_square | within)
    area[cut], centroid[cut] = _clipped(corners[cut])
    return area, centroid


def _clipped(corners: Floats) -> tuple[Floats, Floats]:
    """Return the area and the centroid of each triangle, clipped to the unit square.

    Edges are split at the square's four lines, and the points clamped to it. What lay outside then
    runs along its sides, and adds nothing to the shoelace formula.
    """
    edges = np.roll(corners, -1, axis=1) - corners
    steps = np.where(np.abs(edges) < 1e-100, 1, edges)
    # The shares of each edge at which it starts, and meets x = 0, y = 0, x = 1 and y = 1.
    breaks = np.concatenate([0 * corners[..., :1], -corners / steps, (1 - corners) / steps], axis=2)
    outline = corners[:, :, None] + np.sort(breaks.clip(0, 1))[..., None] * edges[:, :, None]
    outline = outline.reshape(-1, 15, 2).clip(0, 1)  # 3 edges of 5 points

    here = outline - outline[:, :1]
    ahead = np.roll(here, -1, axis=1)
    cross = here[..., 0] * ahead[..., 1] - here[..., 1] * ahead[..., 0]
    twice_area = cross.sum(axis=1)
    moment = np.einsum("pk,pka->pa", cross, here + ahead)
    centroid = outline[:, 0] + moment / (3 * np.where(twice_area == 0, 1, twice_area))[:, None]
    return np.abs(twice_area) / 2, centroid.clip(0, 1)
