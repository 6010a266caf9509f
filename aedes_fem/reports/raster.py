"""Fields as images. Their cost and size follow the picture, not the mesh."""

from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import Mesh, barycentric

_CHUNK = 200_000  # cells


@dataclass(frozen=True)
class Raster:
    """The cell under each pixel, or −1 off the mesh, with north at the top."""

    extent: tuple[float, float, float, float]  # west, east, south, north, in local metres
    cells: Integers
    corners: Integers  # [corner, row, column]
    weights: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh, pixels: int) -> "Raster":
        """Return a raster with this many pixels along the longer side."""
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        shape = np.maximum(2, np.round(pixels * (high - low) / (high - low).max())).astype(int)
        on_grid = (mesh.points - low) * (shape / (high - low)) - 0.5  # pixel centres are whole
        cells = np.full(shape[::-1], -1)
        weights = np.zeros((3, *cells.shape), dtype=np.float32)
        for start in range(0, len(mesh.cells), _CHUNK):
            corners = on_grid[mesh.cells[start : start + _CHUNK]]
            first = np.ceil(corners.min(axis=1)).astype(int)
            size = np.floor(corners.max(axis=1)).astype(int) - first + 1
            count = size[:, 0] * size[:, 1]
            cell = np.repeat(np.arange(len(corners)), count)
            within = np.arange(len(cell)) - np.repeat(np.cumsum(count) - count, count)
            pixel = first[cell] + np.column_stack(np.divmod(within, size[cell, 1]))
            shares = barycentric(corners[cell], pixel)
            inside = (shares[:, 0] > -1e-9) & (shares[:, 1] > -1e-9) & (shares[:, 2] > -1e-9)
            rows, columns = shape[1] - 1 - pixel[inside, 1], pixel[inside, 0]
            cells[rows, columns] = start + cell[inside]
            weights[:, rows, columns] = shares[inside].T
        return cls((low[0], high[0], low[1], high[1]), cells, mesh.cells.T[:, cells], weights)

    def halved(self) -> "Raster":
        """Return every second pixel."""
        parts = (array[..., ::2, ::2].copy() for array in (self.cells, self.corners, self.weights))
        return Raster(self.extent, *parts)

    def image(self, values: Floats | Integers, by_vertex: bool) -> Floats:
        """Return values by vertex, or by cell, at each pixel, and NaN off the mesh."""
        if by_vertex:
            found = (values.astype(np.float32)[self.corners] * self.weights).sum(axis=0)
        else:
            found = values[self.cells]
        return np.where(self.cells >= 0, found, np.nan)
