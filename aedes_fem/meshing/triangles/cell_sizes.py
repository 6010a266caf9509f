"""How large cells should be, and lines divided into edges of that length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.geometry.polygons import segments_of

# Chosen by hand. tests/meshing/triangles/test_pieces.py sets the cells that they give against those
# of a mesh that gmsh makes whole, and tests/meshing/test_maps.py checks the cells near a release.
FINE_MARGIN = 25  # metres around a release that keep its cell size
_GROWTH = 0.2  # of the cell size, per metre beyond that
_GROWTH_ALONG = 0.4  # the same, along a border that leaves a finer zone

_SAMPLES = 100  # along each side of a face, to find its typical cell size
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
        """Return the largest cell size allowed at each point, in metres."""
        distances, _ = self._tree.query(points)
        return self.size + _GROWTH * (distances - FINE_MARGIN).clip(0)

    def within(self, shape: shapely.Geometry, size: float) -> Self | None:
        """Return the refinement by just the points that reach a shape, or None if none does.

        The shape's cells have this `size` where they are not refined.
        """
        low, high = np.reshape(shape.bounds, (2, 2)) + self.reach(size) * np.array([[-1], [1]])
        is_near = ((self.points >= low) & (self.points <= high)).all(axis=1)
        if self.size >= size or not is_near.any():
            return None
        return type(self)(self.points[is_near], self.size)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)


class Grading:
    """The sizes in a coarse face, which gmsh interpolates between the edges of its boundary."""

    def __init__(self, face: shapely.Polygon, size: float, refinement: Refinement | None) -> None:
        from scipy.interpolate import LinearNDInterpolator

        self.size = min(size, refinement.size) if refinement else size
        self._refinement = refinement
        segments, _ = segments_of(shapely.get_rings(face))
        starts, ends = segments.swapaxes(0, 1)
        lengths = np.hypot(*(ends - starts).T).clip(self.size)
        self._interpolate = LinearNDInterpolator((starts + ends) / 2, lengths, fill_value=np.inf)

    def sizes_at(self, points: Floats) -> Floats:
        """Return the largest cell size allowed at each point, in metres."""
        sizes = self._interpolate(points)
        if self._refinement is None:
            return sizes
        return np.minimum(sizes, self._refinement.sizes_at(points))


type Sizing = Refinement | Grading | None  # what makes cells smaller, down to its `size`


def typical_size(face: shapely.Polygon, size: float, sizing: Sizing) -> float:
    """Return the one cell size that would give a face about as many vertices."""
    if sizing is None:
        return size
    low, high = np.reshape(face.bounds, (2, 2))
    grid = np.meshgrid(*np.linspace(low, high, _SAMPLES).T)
    points = np.column_stack([axis.ravel() for axis in grid])
    points = points[shapely.contains_xy(face, points)]
    if not len(points):
        return size
    sizes = sizing.sizes_at(points).clip(max=size)
    return float(np.mean(sizes**-2) ** -0.5)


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
    if at_ends is None:
        at_ends = np.column_stack([sizes, sizes])

    # The number of edges is the integral of 1/size, taken over stretches shorter than any edge.
    finest = at_ends.min(axis=1).clip(max=sizing.size if sizing else np.inf)
    stretches = np.where(finest < sizes, np.ceil(2 * lengths / finest), 1)
    line, stretch = ragged_indices(stretches.astype(int))
    middle = ((stretch + 0.5) / stretches[line])[:, None]  # as a share of the line
    to_ends = lengths[line, None] * np.hstack([middle, 1 - middle])
    grown_sizes = (at_ends[line] + _GROWTH_ALONG * to_ends).min(axis=1)
    local_sizes = np.minimum(sizes[line], grown_sizes)
    if sizing:
        local_sizes = np.minimum(local_sizes, sizing.sizes_at(starts[line] + spans[line] * middle))
    edges_in_stretch = (lengths / stretches)[line] / local_sizes
    edges_in_line = np.bincount(line, edges_in_stretch)
    counts = np.ceil(edges_in_line - 1e-9).astype(int).clip(1)

    # Line k runs from k to k + 1, both by its share of the edges and by its share of the length.
    # Points are evenly spaced by the first, and one interpolation gives them all by the second.
    by_edges = np.append(0, np.cumsum(edges_in_stretch / edges_in_line[line]))
    by_length = np.append(line + stretch / stretches[line], len(starts))
    line, place = ragged_indices(counts + 1)
    shares = np.interp(line + place / counts[line], by_edges, by_length) - line
    points = starts[line] + spans[line] * shares[:, None]

    # Lines that meet must share their ends exactly.
    points[place == 0] = starts
    points[place == counts[line]] = ends
    return points, counts
