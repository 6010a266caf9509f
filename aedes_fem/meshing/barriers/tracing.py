"""Inserting lines into a mesh as constrained edges.

Each segment pq of a line is followed from vertex to vertex. A vertex near it is moved onto it
where that is allowed, and otherwise the edge that it crosses is split. Points are complex numbers.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from aedes_fem.base.arrays import Flags
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import segments_of
from aedes_fem.geometry.triangle_patch import TrianglePatch, cross, dot

# Fitted by hand. tests/meshing/barriers/test_cracks.py would show a wrong one: it sets the parts
# that random lines cut from a mesh against their exact areas, and checks the quality of the
# triangles.
_LARGEST_SNAP = 0.5  # metres
_PULL = 0.3  # of the cell size: a free vertex this near to a line is moved onto it
_GRAZING = 1e-3  # of an edge: it is not split this near to its end
_MARGIN = 2.5  # cell sizes on either side of a line, within which the mesh may change


class _EdgePoint(NamedTuple):
    """A point on the edge ab, with a distance by which such points are sorted."""

    distance: float
    a: int
    b: int
    share: float  # of the way from a to b


def snap_distance(cell_size: float) -> float:
    """Return the metres by which a line may be bent to meet a vertex, a border or another line."""
    return min(cell_size / 10, _LARGEST_SNAP)


def cells_near(mesh: Mesh, lines: np.ndarray) -> Flags:
    """Return which cells the tracing of these lines may change."""
    corners = (mesh.points @ np.array([1, 1j]))[mesh.cells]
    longest = np.abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    centres = corners.mean(axis=1)
    reach = _MARGIN * longest + 2 * snap_distance(longest.max())
    segments, _ = segments_of(lines)
    tree = shapely.STRtree(shapely.linestrings(segments))
    near, _ = tree.query(shapely.points(centres.real, centres.imag), "dwithin", reach)
    return np.isin(mesh.cells, mesh.cells[near]).any(axis=1)


def _foot(point: complex, p: complex, q: complex) -> complex:
    """Return the nearest point of the segment pq."""
    if p == q:
        return p
    share = dot(point - p, q - p) / abs(q - p) ** 2
    return p + min(max(share, 0), 1) * (q - p)


class Tracer:
    """Marks the edges along lines, and makes those that are missing."""

    def __init__(self, patch: TrianglePatch) -> None:
        self._patch = patch
        # The index is of the triangles before any edit, and is never updated.
        self._original = [(a, b, c) for a, b, c, _ in patch.triangles()]
        points = np.array([[patch.at[vertex] for vertex in corners] for corners in self._original])
        self._index = shapely.STRtree(shapely.polygons(np.stack([points.real, points.imag], 2)))

    def trace(self, line: shapely.LineString, number: int) -> None:
        """Mark with a `number` the edges along the parts of a line that lie on the mesh."""
        corners = self._corners(line)
        start = self._vertex_at(corners[0])
        for p, q in pairwise(corners):
            end = self._vertex_at(q, pinned=start)
            if p != q:
                self._trace_segment(p, q, start, end, number)
            start = end

    def _corners(self, line: shapely.LineString) -> list[complex]:
        """Return a line's points, without those that show detail finer than the mesh can."""
        coordinates = shapely.get_coordinates(line)
        cells = self._index.nearest(shapely.points(coordinates))
        points = (coordinates @ np.array([1, 1j])).tolist()

        corners = [points[0]]
        skipped = []  # since the last corner
        for point, following, cell in zip(points[1:-1], points[2:], cells[1:-1], strict=True):
            size = min(self._patch.size[vertex] for vertex in self._original[cell])
            snap = snap_distance(size)
            skipped.append(point)
            # Without this point, a chord would run from the last corner to the following point.
            chord = abs(following - corners[-1])
            offset = max(abs(other - _foot(other, corners[-1], following)) for other in skipped)
            is_crowded = min(abs(point - corners[-1]), abs(point - points[-1])) < 2 * snap
            if not is_crowded and (chord > size or offset > snap / 2):
                corners.append(point)
                skipped = []
        return [*corners, points[-1]]

    def _trace_segment(
        self, p: complex, q: complex, start: int | None, end: int | None, number: int
    ) -> None:
        """Mark the edges along pq, whose vertices `start` and `end` are None if off the mesh.

        The segment may leave the mesh and come onto it again, as across a hole.
        """

        def progress(vertex: int) -> float:
            return dot(self._patch.at[vertex] - p, q - p) / abs(q - p) - self._snap(vertex)

        reached = 0.0
        if start is not None:
            last = self._walk(start, p, q, end, number)
            if last == end:
                return
            reached = progress(last)
        for entry in self._entries(p, q):
            if entry.distance >= reached and self._patch.has_edge(entry.a, entry.b):
                last = self._walk(self._vertex_on_edge(entry), p, q, end, number)
                reached = progress(last)

    def _snap(self, vertex: int) -> float:
        return snap_distance(self._patch.size[vertex])

    def _vertices_near(self, shape: shapely.Geometry) -> list[int]:
        """Return the vertices of the original cells at a shape, and those added among them."""
        patch = self._patch
        cells = self._index.query(shape, "dwithin", _LARGEST_SNAP)
        original = {vertex for cell in cells for vertex in self._original[cell]}
        reached = set(original)
        pending = list(original)
        while pending:
            for other in patch.neighbours(pending.pop()):
                if other in reached:
                    continue
                reached.add(other)
                point = shapely.Point(patch.at[other].real, patch.at[other].imag)
                if other in patch.touched and shape.distance(point) < 2 * patch.size[other]:
                    pending.append(other)
        return sorted(reached)

    def _vertex_at(self, point: complex, pinned: int | None = None) -> int | None:
        """Return a vertex at a point, or None if it is off the mesh. `pinned` is not moved."""
        patch = self._patch
        vertices = self._vertices_near(shapely.Point(point.real, point.imag))
        if not vertices:
            return None
        nearest = min(vertices, key=lambda vertex: abs(patch.at[vertex] - point))
        distance = abs(patch.at[nearest] - point)
        snap = self._snap(nearest)

        # A border or another line comes first, so that no gap is left beside it.
        feet = self._feet_within(snap, point, vertices)
        for foot in feet:
            if patch.is_fixed(foot.a, foot.b):
                return self._vertex_on_edge(foot)

        may_be_pulled = distance < _PULL * patch.size[nearest] and nearest != pinned
        if may_be_pulled and patch.move(nearest, point):
            return nearest
        if distance <= snap:
            return nearest
        if feet and feet[0].distance < _GRAZING * snap:
            return patch.split_edge(feet[0].a, feet[0].b, feet[0].share)
        base = self._triangle_around(point, vertices)
        if base is None:
            return None
        return patch.split_triangle(*base, point)

    def _feet_within(self, reach: float, point: complex, vertices: list[int]) -> list[_EdgePoint]:
        """Return the nearest point of each edge from these vertices, if in reach, nearest first."""
        patch = self._patch
        feet = []
        for a in vertices:
            for b in patch.fan[a]:
                foot = _foot(point, patch.at[a], patch.at[b])
                share = abs(foot - patch.at[a]) / patch.length(a, b)
                if abs(foot - point) <= reach:
                    feet.append(_EdgePoint(abs(foot - point), a, b, share))
        return sorted(feet)

    def _triangle_around(self, point: complex, vertices: list[int]) -> tuple[int, int] | None:
        """Return an anticlockwise edge of the triangle at these vertices that holds a point."""
        at = self._patch.at
        base = None
        for a in vertices:
            for b, (c, _) in self._patch.fan[a].items():
                if all(cross(at[u] - point, at[v] - point) > 0 for u, v in pairwise((a, b, c, a))):
                    base = a, b
        return base

    def _vertex_on_edge(self, point: _EdgePoint) -> int:
        """Return a new vertex at a point of an edge, or an end of the edge that is near enough."""
        _, a, b, share = point
        nearer_end = a if share < 0.5 else b
        if min(share, 1 - share) * self._patch.length(a, b) <= self._snap(nearer_end):
            return nearer_end
        return self._patch.split_edge(a, b, share)

    def _entries(self, p: complex, q: complex) -> list[_EdgePoint]:
        """Return the points at which pq comes onto the mesh, by their distance from p."""
        patch = self._patch
        at = patch.at
        along = (q - p) / abs(q - p)
        entries = []
        for a in self._vertices_near(shapely.LineString([(p.real, p.imag), (q.real, q.imag)])):
            for b in patch.fan[a]:
                is_boundary = a not in patch.fan[b] and not {a, b} <= patch.rim
                # The mesh lies to the left of ab, so pq enters it if a is on the left and b is not.
                offset_a = cross(along, at[a] - p)
                offset_b = cross(along, at[b] - p)
                if is_boundary and offset_a > 0 >= offset_b:
                    share = offset_a / (offset_a - offset_b)
                    distance = dot(along, at[a] + share * (at[b] - at[a]) - p)
                    if 0 <= distance <= abs(q - p):
                        entries.append(_EdgePoint(distance, a, b, share))
        return sorted(entries)

    def _walk(self, vertex: int, p: complex, q: complex, end: int | None, number: int) -> int:
        """Mark edges along pq, up to its `end` or the boundary. Return the last vertex."""
        while vertex != end:
            following = self._step(vertex, p, q, end)
            if following is None:
                break
            self._patch.mark(vertex, following, number)
            self._patch.touched |= {vertex, following}
            vertex = following
        return vertex

    def _step(self, vertex: int, p: complex, q: complex, end: int | None) -> int | None:
        """Return the next vertex along pq, which may be moved or new, or None if there is none."""
        patch = self._patch
        at = patch.at
        here = at[vertex]
        along = (q - p) / abs(q - p)
        neighbours = patch.neighbours(vertex)
        if end in neighbours:
            return end
        if end is None and dot(along, q - here) <= 0:
            return None

        # Aiming at the line just ahead brings a chain that was bent back onto it.
        reach = max(patch.length(vertex, other) for other in neighbours)
        goal = q if end is None else at[end]
        ahead = p + along * (dot(along, here - p) + reach)
        heading = (goal if abs(goal - here) < 2 * reach else ahead) - here
        crossed = self._edge_ahead(vertex, heading)

        candidates = neighbours if crossed is None else crossed
        offsets = {other: cross(along, at[other] - p) for other in candidates}
        for other, offset in sorted(offsets.items(), key=lambda item: abs(item[1])):
            foot = at[other] - 1j * along * offset
            advances = dot(along, foot - here) > 0 and abs(goal - at[other]) < abs(goal - here)
            if not advances:
                continue
            may_be_pulled = abs(offset) < _PULL * patch.size[other] and dot(along, goal - foot) > 0
            if may_be_pulled and patch.move(other, foot):
                return other
            # A vertex of a border or a line cannot move, so this line bends to meet it.
            if abs(offset) <= self._snap(other) and patch.fixed_neighbours(other):
                return other

        if crossed is None:
            return None
        right, left = crossed
        share = cross(heading, here - at[right]) / cross(heading, at[left] - at[right])
        if min(share, 1 - share) < _GRAZING:
            return right if share < 0.5 else left
        return patch.split_edge(right, left, share)

    def _edge_ahead(self, vertex: int, heading: complex) -> tuple[int, int] | None:
        """Return the right and the left end of the edge that a ray from a vertex crosses first."""
        at = self._patch.at
        here = at[vertex]
        for right, (left, _) in self._patch.fan[vertex].items():
            if cross(heading, at[right] - here) <= 0 <= cross(heading, at[left] - here):
                return right, left
        return None
