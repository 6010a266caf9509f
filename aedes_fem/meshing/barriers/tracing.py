"""Inserting lines into a mesh as constrained edges."""

from itertools import pairwise

import numpy as np
import shapely

from aedes_fem.base.arrays import Flags
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import segments_of
from aedes_fem.geometry.triangle_patch import TrianglePatch, cross, dot

_LARGEST_SNAP = 0.5  # metres
_PULL = 0.3  # of the cell size: a free vertex this near to a line is moved onto it
_GRAZING = 1e-3  # of an edge: it is not split this near to its end
_MARGIN = 2.5  # cell sizes on either side of a line, within which the mesh may change


def snap_distance(cell_size: float) -> float:
    """Return the metres by which a line may be bent to meet a vertex, a border or another line."""
    return min(cell_size / 10, _LARGEST_SNAP)


def cells_near(mesh: Mesh, lines: np.ndarray) -> Flags:
    """Return which cells the tracing of these lines may change."""
    corners = (mesh.points @ np.array([1, 1j]))[mesh.cells]
    longest = np.abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    centres, reach = corners.mean(axis=1), _MARGIN * longest + 2 * snap_distance(longest.max())
    tree = shapely.STRtree(shapely.linestrings(segments_of(lines)[0]))
    near = tree.query(shapely.points(centres.real, centres.imag), "dwithin", reach)[0]
    return np.isin(mesh.cells, mesh.cells[near]).any(axis=1)


def _foot(point: complex, p: complex, q: complex) -> complex:
    """Return the nearest point of the segment pq."""
    return p if p == q else p + min(max(dot(point - p, q - p) / abs(q - p) ** 2, 0), 1) * (q - p)


class Tracer:
    """Marks the edges along lines, and makes those that are missing."""

    def __init__(self, patch: TrianglePatch) -> None:
        self._patch = patch
        triangles = [(a, b, c) for a in patch.fan for b, (c, _) in patch.fan[a].items()]
        self._first = [corners for corners in triangles if corners[0] == min(corners)]
        points = np.array([[patch.at[vertex] for vertex in corners] for corners in self._first])
        self._index = shapely.STRtree(shapely.polygons(np.stack([points.real, points.imag], 2)))

    def trace(self, line: shapely.LineString, number: int) -> None:
        """Mark the edges along the parts of a line that lie on the mesh."""
        corners = self._corners(line)
        start = self._place(corners[0])
        for p, q in pairwise(corners):
            end = self._place(q, keep=start)
            if p != q:
                self._trace_segment(p, q, start, end, number)
            start = end

    def _corners(self, line: shapely.LineString) -> list[complex]:
        """Return a line's points, without those that show detail finer than the mesh can."""
        coordinates = shapely.get_coordinates(line)
        cells = self._index.nearest(shapely.points(coordinates))
        points = (coordinates @ np.array([1, 1j])).tolist()
        kept, skipped = [points[0]], []
        for point, following, cell in zip(points[1:-1], points[2:], cells[1:-1], strict=True):
            size = min(self._patch.size[vertex] for vertex in self._first[cell])
            snap, chord = snap_distance(size), following - kept[-1]
            skipped.append(point)
            offset = max(abs(other - _foot(other, kept[-1], following)) for other in skipped)
            crowded = min(abs(point - kept[-1]), abs(point - points[-1])) < 2 * snap
            if not crowded and (abs(chord) > size or offset > snap / 2):
                kept, skipped = [*kept, point], []
        return [*kept, points[-1]]

    def _trace_segment(
        self, p: complex, q: complex, start: int | None, end: int | None, number: int
    ) -> None:
        at, reached = self._patch.at, 0.0
        if start is not None:
            if (last := self._walk(start, p, q, end, number)) == end:
                return
            reached = dot(at[last] - p, q - p) / abs(q - p) - self._snap(last)
        for distance, a, b, share in self._entries(p, q):
            if distance >= reached and self._patch.has_edge(a, b):
                last = self._walk(self._on_edge(a, b, share), p, q, end, number)
                reached = dot(at[last] - p, q - p) / abs(q - p) - self._snap(last)

    def _snap(self, vertex: int) -> float:
        return snap_distance(self._patch.size[vertex])

    def _vertices_near(self, shape: shapely.Geometry) -> list[int]:
        """Return the vertices of the original cells at a shape, and those added among them."""
        patch = self._patch
        cells = self._index.query(shape, "dwithin", _LARGEST_SNAP)
        seeds = {vertex for cell in cells for vertex in self._first[cell]}
        found, pending = set(seeds), list(seeds)
        while pending:
            for other in patch.neighbours(pending.pop()):
                if other not in found:
                    found.add(other)
                    point = shapely.Point(patch.at[other].real, patch.at[other].imag)
                    if other in patch.touched and shape.distance(point) < 2 * patch.size[other]:
                        pending.append(other)
        return sorted(found)

    def _place(self, point: complex, keep: int | None = None) -> int | None:
        """Return a vertex at a point, or None if it is off the mesh. `keep` is not moved."""
        patch, at = self._patch, self._patch.at
        vertices = self._vertices_near(shapely.Point(point.real, point.imag))
        if not vertices:
            return None
        nearest = min(vertices, key=lambda vertex: abs(at[vertex] - point))
        snap, edges, inside = self._snap(nearest), [], None
        for a in vertices:
            for b, (c, _) in patch.fan[a].items():
                foot = _foot(point, at[a], at[b])
                edges.append((abs(foot - point), a, b, abs(foot - at[a]) / patch.length(a, b)))
                if all(cross(at[u] - point, at[v] - point) > 0 for u, v in pairwise((a, b, c, a))):
                    inside = a, b
        close = sorted(found for found in edges if found[0] <= snap)
        for _, a, b, share in close:
            if patch.is_fixed(a, b):
                return self._on_edge(a, b, share)
        distance = abs(at[nearest] - point)
        if (
            distance < _PULL * patch.size[nearest]
            and nearest != keep
            and patch.move(nearest, point)
        ):
            return nearest
        if distance <= snap:
            return nearest
        if close and close[0][0] < _GRAZING * snap:
            return patch.split_edge(*close[0][1:])
        return None if inside is None else patch.split_triangle(*inside, point)

    def _on_edge(self, a: int, b: int, share: float) -> int:
        """Return a vertex this share of the way along an edge, or an end that is near enough."""
        end, way = (a, share) if share < 0.5 else (b, 1 - share)
        if way * self._patch.length(a, b) <= self._snap(end):
            return end
        return self._patch.split_edge(a, b, share)

    def _entries(self, p: complex, q: complex) -> list[tuple[float, int, int, float]]:
        """Return where a segment comes onto the mesh: how far along, and where on which edge."""
        patch, at, along, found = self._patch, self._patch.at, (q - p) / abs(q - p), []
        for a in self._vertices_near(shapely.LineString([(p.real, p.imag), (q.real, q.imag)])):
            for b in patch.fan[a]:
                left, right = cross(along, at[a] - p), cross(along, at[b] - p)
                if a not in patch.fan[b] and left > 0 >= right and not {a, b} <= patch.rim:
                    share = left / (left - right)
                    distance = dot(along, at[a] + share * (at[b] - at[a]) - p)
                    if 0 <= distance <= abs(q - p):
                        found.append((distance, a, b, share))
        return sorted(found)

    def _walk(self, vertex: int, p: complex, q: complex, end: int | None, number: int) -> int:
        """Mark edges from a vertex along the segment pq, up to its `end` or to the boundary."""
        while vertex != end and (following := self._step(vertex, p, q, end)) is not None:
            self._patch.mark(vertex, following, number)
            self._patch.touched |= {vertex, following}
            vertex = following
        return vertex

    def _step(self, vertex: int, p: complex, q: complex, end: int | None) -> int | None:
        patch, at, along = self._patch, self._patch.at, (q - p) / abs(q - p)
        here, neighbours = at[vertex], patch.neighbours(vertex)
        if end in neighbours:
            return end
        # Aiming at the line just ahead brings a chain that was bent back onto it.
        reach = max(patch.length(vertex, other) for other in neighbours)
        goal = q if end is None else at[end]
        ahead = p + along * (dot(along, here - p) + reach)
        heading = (goal if abs(goal - here) < 2 * reach else ahead) - here
        if end is None and dot(along, q - here) <= 0:
            return None
        crossed = [
            (right, left)
            for right, (left, _) in patch.fan[vertex].items()
            if cross(heading, at[right] - here) <= 0 <= cross(heading, at[left] - here)
        ]
        offsets = {other: cross(along, at[other] - p) for other in (*crossed, neighbours)[0]}
        for other, offset in sorted(offsets.items(), key=lambda item: abs(item[1])):
            foot = at[other] - 1j * along * offset
            if dot(along, foot - here) > 0 and abs(goal - at[other]) < abs(goal - here):
                near = abs(offset) < _PULL * patch.size[other] and dot(along, goal - foot) > 0
                if near and patch.move(other, foot):
                    return other
                if abs(offset) <= self._snap(other) and patch.fixed_neighbours(other):
                    return other
        if not crossed:
            return None
        right, left = crossed[0]
        share = cross(heading, here - at[right]) / cross(heading, at[left] - at[right])
        if min(share, 1 - share) < _GRAZING:
            return right if share < 0.5 else left
        return patch.split_edge(right, left, share)
