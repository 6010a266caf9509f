"""Meshes that need no file: intervals and rectangles from the origin."""

import math

import numpy as np

from aedes_fem.base.arrays import Integers
from aedes_fem.geometry.mesh import Mesh


def interval(length: float, cell_size: float) -> Mesh:
    """Return equal segments, with the boundary groups left and right."""
    count = _divisions(length, cell_size)
    return Mesh(
        points=np.linspace(0, length, count + 1)[:, None],
        cells=_path(np.arange(count + 1)),
        cell_zones=np.zeros(count, dtype=int),
        boundaries={"left": np.array([[0]]), "right": np.array([[count]])},
    )


def rectangle(width: float, height: float, cell_size: float) -> Mesh:
    """Return a grid of right triangles, with the boundary groups left, right, bottom and top."""
    x = np.linspace(0, width, _divisions(width, cell_size) + 1)
    y = np.linspace(0, height, _divisions(height, cell_size) + 1)
    grid = np.arange(len(x) * len(y)).reshape(len(y), len(x))

    south_west = grid[:-1, :-1].ravel()
    south_east = grid[:-1, 1:].ravel()
    north_east = grid[1:, 1:].ravel()
    north_west = grid[1:, :-1].ravel()
    lower_triangles = np.column_stack([south_west, south_east, north_east])
    upper_triangles = np.column_stack([south_west, north_east, north_west])
    cells = np.vstack([lower_triangles, upper_triangles])

    sides = {"left": grid[:, 0], "right": grid[:, -1], "bottom": grid[0], "top": grid[-1]}
    return Mesh(
        points=np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2),
        cells=cells,
        cell_zones=np.zeros(len(cells), dtype=int),
        boundaries={name: _path(side) for name, side in sides.items()},
    )


def _divisions(length: float, cell_size: float) -> int:
    return max(1, math.ceil(length / cell_size - 1e-9))


def _path(vertices: Integers) -> Integers:
    """Return the segments that join each vertex to the next."""
    return np.column_stack([vertices[:-1], vertices[1:]])
