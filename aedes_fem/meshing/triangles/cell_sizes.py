"""How large cells should be, and lines divided into edges of that length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.geometry.polygons import segments_of

FINE_MARGIN = 25  # metres around a release that keep its cell size
_GROWTH = 0.2  # of the cell size, per metre beyond that
_GROWTH_ALONG = 0.4  # the same, along a border that leaves a finer zone
_SAMPLES = 100  # along each side of a face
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


class Grading:
    """The sizes in a coarse face, which gmsh interpolates between the edges of its boundary."""

    def __init__(self, face: shapely.Polygon, size: float, refinement: Refinement | None) -> None:
        from scipy.interpolate import LinearNDInterpolator

        self.size, self._refinement = min(size, refinement.size) if refinement else size, refinement
        starts, ends = segments_of(shapely.get_rings(face))[0].swapaxes(0, 1)
        lengths = np.hypot(*(ends - starts).T).clip(self.size)
        self._between = LinearNDInterpolator((starts + ends) / 2, lengths, fill_value=np.inf)

    def sizes_at(self, points: Floats) -> Floats:
        """Return the cell size that it allows at each point."""
        sizes = self._between(points)
        return np.minimum(sizes, self._refinement.sizes_at(points)) if self._refinement else sizes


type Sizing = Refinement | Grading | None  # what makes cells smaller, down to its `size`


def typical_size(face: shapely.Polygon, size: float, sizing: Sizing) -> float:
    """Return the one cell size that would give a face about as many vertices."""
    if sizing is None:
        return size
    low, high = np.reshape(face.bounds, (2, 2))
    grid = np.meshgrid(*np.linspace(low, high, _SAMPLES).T)
    points = np.column_stack([axis.ravel() for axis in grid])
    points = points[shapely.contains_xy(face, points)]
    return (
        float(np.mean(sizing.sizes_at(points).clip(max=size) ** -2) ** -0.5)
        if len(points)
        else size
    )


def expected_vertices(shapes: np.ndarray, sizes: Floats | float) -> Floats:
    """Return about how many vertices each polygon needs."""
    return _VERTICES_PER_SQUARE * (shapely.area(shapes) / sizes / sizes)


def divided_lines(
    starts: Floats, ends: Floats, sizes: Floats, sizing: Sizing, at_ends: Floats | None = None
) -> tuple[Floats, Integers]:
    """Return the points that divide each straight line, with its ends, and its count of edges.

    Edges grow to a line's size from any smaller size that is given `at_ends`, by [line, end].
    """
    spans = ends - starts
    lengths = np.hypot(*spans.T)
    # The number of edges is the integral of 1/size, taken over stretches shorter than any edge.
    at_ends = np.column_stack([sizes, sizes]) if at_ends is None else at_ends
    finest = at_ends.min(axis=1).clip(max=sizing.size if sizing else np.inf)
    samples = np.where(finest < sizes, np.ceil(2 * lengths / finest), 1)
    line, place = ragged_indices(samples.astype(int))
    share = ((place + 0.5) / samples[line])[:, None]
    distances = lengths[line, None] * np.hstack([share, 1 - share])
    local = np.minimum(sizes[line], (at_ends[line] + _GROWTH_ALONG * distances).min(axis=1))
    if sizing:
        local = np.minimum(local, sizing.sizes_at(starts[line] + spans[line] * share))
    needed = (lengths / samples)[line] / local
    totals = np.bincount(line, needed)
    counts = np.ceil(totals - 1e-9).astype(int).clip(1)
    # Line k runs from k to k + 1, both by its share of the edges and by its share of the length.
    by_edges = np.append(0, np.cumsum(needed / totals[line]))
    by_length = np.append(line + place / samples[line], len(starts))
    line, place = ragged_indices(counts + 1)
    shares = np.interp(line + place / counts[line], by_edges, by_length) - line
    points = starts[line] + spans[line] * shares[:, None]
    points[place == 0], points[place == counts[line]] = starts, ends
    return points, counts
