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
    x, y = (np.linspace(0, side, _divisions(side, cell_size) + 1) for side in (width, height))
    grid = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    a, b, c, d = (p.ravel() for p in (grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]))
    sides = {"left": grid[:, 0], "right": grid[:, -1], "bottom": grid[0], "top": grid[-1]}
    return Mesh(
        points=np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2),
        cells=np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])]),
        cell_zones=np.zeros(2 * len(a), dtype=int),
        boundaries={name: _path(side) for name, side in sides.items()},
    )


def _divisions(length: float, cell_size: float) -> int:
    return max(1, math.ceil(length / cell_size - 1e-9))


def _path(vertices: Integers) -> Integers:
    return np.column_stack([vertices[:-1], vertices[1:]])
