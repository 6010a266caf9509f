"""Fields as images. Their cost and size follow the picture, not the mesh."""

from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.geometry.mesh import Mesh

_CHUNK = 10_000  # cells, whose pixels then fit the processor's cache
_MARGIN = 1e-7  # pixels, so that rounding leaves no gap between two cells


@dataclass(frozen=True)
class Raster:
    """The cell under each pixel, or −1 off the mesh, with north at the top."""

    extent: tuple[float, float, float, float]  # west, east, south, north, in local metres
    cells: Integers
    corners: Integers  # [corner, row, column]
    weights: np.ndarray  # of those corners, and NaN off the mesh

    @classmethod
    def of(cls, mesh: Mesh, pixels: int) -> "Raster":
        """Return a raster with this many pixels along the longer side."""
        (west, east), (south, north) = ((axis.min(), axis.max()) for axis in mesh.points.T)
        sides = np.array([east - west, north - south])
        width, height = np.maximum(2, np.round(pixels * sides / sides.max())).astype(int)
        # Pixel centres are whole numbers. Those that lie on a kerb are all nudged to one side.
        x = (mesh.points[:, 0] - west) * (width / sides[0]) - 0.5 + 10 * _MARGIN
        y = (north - mesh.points[:, 1]) * (height / sides[1]) - 0.5 + 10 * _MARGIN
        cells = np.full(height * width, -1)
        weights = np.full((3, len(cells)), np.nan, dtype=np.float32)
        for start in range(0, len(mesh.cells), _CHUNK):
            corners = mesh.cells[start : start + _CHUNK].T.copy()
            cell, row, column, shares = _covered(x[corners], y[corners])
            cells[pixel := row * width + column] = start + cell
            for corner, share in enumerate(shares):
                weights[corner][pixel] = share
        cells = cells.reshape(height, width)
        corners = mesh.cells.T.astype(np.intp, order="C").take(cells, axis=1)
        return cls((west, east, south, north), cells, corners, weights.reshape(corners.shape))

    def halved(self) -> "Raster":
        """Return every second pixel."""
        parts = (array[..., ::2, ::2].copy() for array in (self.cells, self.corners, self.weights))
        return Raster(self.extent, *parts)

    def image(self, values: Floats | Integers, by_vertex: bool) -> Floats:
        """Return values by vertex, or by cell, at each pixel, and NaN off the mesh."""
        single = values.astype(np.float32)
        if by_vertex:
            return np.einsum("kij,kij->ij", single.take(self.corners, mode="wrap"), self.weights)
        return np.append(single, np.float32(np.nan)).take(self.cells, mode="wrap")


def _covered(x: Floats, y: Floats) -> tuple[Integers, Integers, Integers, list[Floats]]:
    """Return the triangle, row, column and barycentric weights of each pixel in these triangles.

    The coordinates are indexed [corner, triangle]. A weight is linear along a row, so the pixels
    of a triangle in that row lie between the places where the weights turn negative.
    """
    after, before = [1, 2, 0], [2, 0, 1]
    along_x, along_y = y[after] - y[before], x[before] - x[after]
    area = along_x[0] * along_y[1] - along_x[1] * along_y[0]
    along_x, along_y = along_x / area, along_y / area
    cell, row = _whole_numbers(y.min(axis=0), y.max(axis=0))
    slope, x, y = along_x.take(cell, axis=1), x[after].take(cell, axis=1), y[after].take(cell, 1)
    level = along_y.take(cell, axis=1) * (row - y)  # each weight at the x of the next corner
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = x - level / slope
        # The margin is taken across each edge, which along a nearly level one is many pixels.
        slack = _MARGIN * np.abs(along_y.take(cell, axis=1) / slope)
        first = np.where(slope > 0, zeros - slack, x.min(axis=0)).max(axis=0)
        last = np.where(slope < 0, zeros + slack, x.max(axis=0)).min(axis=0)
    span, column = _whole_numbers(first, last)
    shares = [(a - b * c)[span] + b[span] * column for a, b, c in zip(level, slope, x, strict=True)]
    return cell[span], row[span], column, shares


def _whole_numbers(low: Floats, high: Floats) -> tuple[Integers, Integers]:
    """Return which interval each is in, and the whole numbers in all the intervals."""
    first = np.ceil(low - _MARGIN).astype(int)
    count = np.maximum(0, np.floor(high + _MARGIN).astype(int) - first + 1)
    owner, place = ragged_indices(count)
    return owner, first[owner] + place
