"""How large cells should be, and lines divided into edges of that length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers

FINE_MARGIN = 25  # metres around a release that keep its cell size
_GROWTH = 0.2  # of the cell size, per metre beyond that
_VERTICES_PER_SQUARE = 2 / 3**0.5  # of equilateral triangles, in a square of their side


@dataclass(frozen=True)
class Refinement:
    """Cells have this `size` near the `points`, and grow with the distance from them."""

    points: Floats
    size: float

    def reach(self, size: float) -> float:
        """Return the distance at which cells have grown to a size."""
        return FINE_MARGIN + (size - self.size) / _GROWTH

    def sizes_at(self, points: Floats) -> Floats:
        """Return the cell size that it allows at each point."""
        return self.size + _GROWTH * (self._tree.query(points)[0] - FINE_MARGIN).clip(0)

    def within(self, shape: shapely.Geometry, size: float) -> Self | None:
        """Return the part of it that may refine a shape whose cells have this size."""
        low, high = np.reshape(shape.bounds, (2, 2)) + self.reach(size) * np.array([[-1], [1]])
        near = ((self.points >= low) & (self.points <= high)).all(axis=1)
        return type(self)(self.points[near], self.size) if self.size < size and near.any() else None

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)


def expected_vertices(shapes: np.ndarray, sizes: Floats | float) -> Floats:
    """Return about how many vertices each polygon needs."""
    return _VERTICES_PER_SQUARE * (shapely.area(shapes) / sizes / sizes)


def counted(counts: Integers) -> tuple[Integers, Integers]:
    """Return, for groups of these lengths laid end to end, each item's group and place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def divided_lines(
    starts: Floats, ends: Floats, sizes: Floats, refinement: Refinement | None
) -> tuple[Floats, Integers]:
    """Return the points that divide each straight line, with its ends, and its count of edges."""
    spans = ends - starts
    lengths = np.hypot(*spans.T)
    # The number of edges is the integral of 1/size, taken over stretches shorter than any edge.
    samples = np.ceil(2 * lengths / refinement.size) if refinement else np.ones(len(starts))
    line, place = counted(samples.astype(int))
    local = sizes[line]
    if refinement:
        middles = starts[line] + spans[line] * ((place + 0.5) / samples[line])[:, None]
        local = np.minimum(local, refinement.sizes_at(middles))
    needed = (lengths / samples)[line] / local
    totals = np.bincount(line, needed)
    counts = np.ceil(totals - 1e-9).astype(int).clip(1)
    # Line k runs from k to k + 1, both by its share of the edges and by its share of the length.
    by_edges = np.append(0, np.cumsum(needed / totals[line]))
    by_length = np.append(line + place / samples[line], len(starts))
    line, place = counted(counts + 1)
    shares = np.interp(line + place / counts[line], by_edges, by_length) - line
    points = starts[line] + spans[line] * shares[:, None]
    points[place == 0], points[place == counts[line]] = starts, ends
    return points, counts
