"""Fields as images. Their cost and size follow the picture, not the mesh."""

from dataclasses import dataclass
from typing import NamedTuple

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
    corners: Integers  # the vertices of each pixel's cell, indexed [corner, row, column]
    weights: np.ndarray  # the barycentric weights of those vertices, and NaN off the mesh

    @classmethod
    def of(cls, mesh: Mesh, pixels: int) -> "Raster":
        """Return a raster with this many pixels along the longer side."""
        eastings, northings = mesh.points.T
        west = eastings.min()
        east = eastings.max()
        south = northings.min()
        north = northings.max()
        sides = np.array([east - west, north - south])
        width, height = np.maximum(2, np.round(pixels * sides / sides.max())).astype(int)

        # Pixel centres are whole numbers. Those that lie on a kerb are all nudged to one side.
        x = (eastings - west) * (width / sides[0]) - 0.5 + 10 * _MARGIN
        y = (north - northings) * (height / sides[1]) - 0.5 + 10 * _MARGIN
        cells = np.full(height * width, -1)
        weights = np.full((3, len(cells)), np.nan, dtype=np.float32)
        for start in range(0, len(mesh.cells), _CHUNK):
            corners = mesh.cells[start : start + _CHUNK].T.copy()
            covered = _covered_pixels(x[corners], y[corners])
            flat_indices = covered.rows * width + covered.columns
            cells[flat_indices] = start + covered.triangles
            for corner in range(3):
                weights[corner][flat_indices] = covered.weights[corner]

        cells = cells.reshape(height, width)
        corners = mesh.cells.T.astype(np.intp, order="C").take(cells, axis=1)
        return cls((west, east, south, north), cells, corners, weights.reshape(corners.shape))

    def halved(self) -> "Raster":
        """Return the raster of every second row and column."""
        return Raster(
            extent=self.extent,
            cells=self.cells[::2, ::2].copy(),
            corners=self.corners[:, ::2, ::2].copy(),
            weights=self.weights[:, ::2, ::2].copy(),
        )

    def image(self, values: Floats | Integers, by_vertex: bool) -> Floats:
        """Return values by vertex, or by cell, at each pixel, and NaN off the mesh."""
        in_single_precision = values.astype(np.float32)
        if by_vertex:
            at_corners = in_single_precision.take(self.corners, mode="wrap")
            return np.einsum("kij,kij->ij", at_corners, self.weights)
        ending_in_nan = np.append(in_single_precision, np.float32(np.nan))  # for the cell −1
        return ending_in_nan.take(self.cells, mode="wrap")


class _Pixels(NamedTuple):
    """Pixels that lie in triangles. Every array has an entry for each pixel."""

    triangles: Integers
    rows: Integers
    columns: Integers
    weights: list[Floats]  # barycentric: an array for each corner


def _covered_pixels(x: Floats, y: Floats) -> _Pixels:
    """Return the pixels in triangles whose coordinates, in pixels, are indexed [corner, triangle].

    A barycentric weight is linear along a row, so the pixels of a triangle in that row, its span,
    lie between the places where the weights turn negative.
    """
    after = [1, 2, 0]
    before = [2, 0, 1]
    normal_x = y[after] - y[before]  # of the edge that faces each corner
    normal_y = x[before] - x[after]
    double_area = normal_x[0] * normal_y[1] - normal_x[1] * normal_y[0]

    # From here on, arrays are indexed [corner, span].
    triangles, rows = _whole_numbers(y.min(axis=0), y.max(axis=0))
    gradient_x = (normal_x / double_area).take(triangles, axis=1)
    gradient_y = (normal_y / double_area).take(triangles, axis=1)
    next_x = x[after].take(triangles, axis=1)
    next_y = y[after].take(triangles, axis=1)
    weight_at_next_x = gradient_y * (rows - next_y)  # a corner's weight is 0 at the next corner
    with np.errstate(divide="ignore", invalid="ignore"):
        zero_at = next_x - weight_at_next_x / gradient_x
        # The margin is taken across each edge, which along a nearly level one is many pixels.
        slack = _MARGIN * np.abs(gradient_y / gradient_x)
        first = np.where(gradient_x > 0, zero_at - slack, next_x.min(axis=0)).max(axis=0)
        last = np.where(gradient_x < 0, zero_at + slack, next_x.max(axis=0)).min(axis=0)

    spans, columns = _whole_numbers(first, last)
    weight_at_column_0 = weight_at_next_x - gradient_x * next_x
    weights = [
        weight_at_column_0[corner][spans] + gradient_x[corner][spans] * columns
        for corner in range(3)
    ]
    return _Pixels(triangles[spans], rows[spans], columns, weights)


def _whole_numbers(low: Floats, high: Floats) -> tuple[Integers, Integers]:
    """List the whole numbers in each interval. Return each one's interval, and the numbers."""
    first = np.ceil(low - _MARGIN).astype(int)
    last = np.floor(high + _MARGIN).astype(int)
    intervals, offsets = ragged_indices(np.maximum(0, last - first + 1))
    return intervals, first[intervals] + offsets
