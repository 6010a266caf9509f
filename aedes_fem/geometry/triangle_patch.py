"""Part of a mesh of triangles, in a form that can be edited one vertex or edge at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Flags
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.mesh import Mesh

type Edge = tuple[int, int]
type Mark = int | str  # the number of a line, or the name of a boundary group

_ROUNDING = 1e-9

# The least share of its area that a triangle keeps when a vertex is moved, or merged into another.
# Chosen by hand. A wrong one would show in the quality that tests/meshing/barriers/test_cracks.py
# checks.
_LEAST_AFTER_MOVE = 0.25
_LEAST_AFTER_COLLAPSE = 0.1


def cross(u: complex, v: complex) -> float:
    """Return the cross product, which is positive if v points to the left of u."""
    return u.real * v.imag - u.imag * v.real


def dot(u: complex, v: complex) -> float:
    """Return the scalar product."""
    return u.real * v.real + u.imag * v.imag


def edge(a: int, b: int) -> Edge:
    """Return the same pair whichever way round the vertices come."""
    return (a, b) if a < b else (b, a)


class TrianglePatch:
    """The chosen cells of a mesh. Points are complex numbers, and vertices keep their numbers.

    An edge is *fixed* if it is marked, on the boundary, or between cells that differ in their zone
    or their columns. No edit moves the border of a zone.

    Attributes:
        at: The position of each vertex.
        size: The mean length of the edges at each vertex, as the mesh had them before any edit.
        rim: The vertices that are shared with cells outside the patch, and so are never edited.
        touched: The vertices that an edit has added, moved or given new edges.
        fan: `fan[a][b]` is `(c, cell)` for the anticlockwise triangle abc, which lies in that cell
            of the original mesh.
        marks: The lines and the boundary groups to which each marked edge belongs.
    """

    def __init__(self, mesh: Mesh, chosen: Flags) -> None:
        self._mesh = mesh
        self._chosen = chosen
        self._vertex_count = len(mesh.points)
        numbers = np.flatnonzero(chosen)
        cells = mesh.cells[chosen]
        corners = mesh.points[cells] @ np.array([1, 1j])

        vertices, vertex_of_corner = np.unique(cells.ravel(), return_inverse=True)
        sides = np.abs(corners - np.roll(corners, 1, axis=1))
        both_sides = sides + np.roll(sides, -1, axis=1)  # that meet at each corner
        sizes = (
            np.bincount(vertex_of_corner, both_sides.ravel()) / np.bincount(vertex_of_corner) / 2
        )
        self.at: dict[int, complex] = dict(
            zip(cells.ravel().tolist(), corners.ravel().tolist(), strict=True)
        )
        self.size: dict[int, float] = dict(zip(vertices.tolist(), sizes.tolist(), strict=True))
        self.rim = set(np.intersect1d(vertices, mesh.cells[~chosen]).tolist())
        self.touched: set[int] = set()

        self.fan: defaultdict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        for cell, (a, b, c) in zip(numbers.tolist(), cells.tolist(), strict=True):
            if self.area(a, b, c) > 0:
                self._add(a, b, c, cell)
            else:
                self._add(a, c, b, cell)
        if sum(len(triangles) for triangles in self.fan.values()) != cells.size:
            raise InputError("the mesh has cells that overlap there. Remesh it.")
        self._kind = dict(zip(numbers.tolist(), mesh.cell_kinds(numbers), strict=True))

        self.marks: dict[Edge, frozenset[Mark]] = {}
        self._facets_elsewhere = {}  # of each boundary group, outside the patch
        for name, facets in mesh.boundaries.items():
            here = np.array([self.has_edge(a, b) for a, b in facets.tolist()], dtype=bool)
            self._facets_elsewhere[name] = facets[~here]
            for a, b in facets[here].tolist():
                self.mark(a, b, name)

    def mesh(self) -> Mesh:
        """Return the whole mesh, with the edits."""
        mesh = self._mesh
        points = np.resize(mesh.points, (self._vertex_count, 2))
        points[list(self.at)] = [(point.real, point.imag) for point in self.at.values()]

        outside = np.flatnonzero(~self._chosen)
        triangles = np.array(list(self.triangles()))
        parents = np.concatenate([outside, triangles[:, 3]])
        return replace(
            mesh,
            points=points,
            cells=np.vstack([mesh.cells[outside], triangles[:, :3]]),
            cell_zones=mesh.cell_zones[parents],
            columns={name: values[parents] for name, values in mesh.columns.items()},
            boundaries={
                name: np.vstack([facets, *self.marked(name)])
                for name, facets in self._facets_elsewhere.items()
            },
        )

    def triangles(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield each triangle once: its corners anticlockwise from the lowest, and its cell."""
        for a, triangles in self.fan.items():
            for b, (c, cell) in triangles.items():
                if a < min(b, c):
                    yield a, b, c, cell

    def area(self, a: int, b: int, c: int) -> float:
        """Return the area of a triangle, which is negative if it runs clockwise."""
        return cross(self.at[b] - self.at[a], self.at[c] - self.at[a]) / 2

    def length(self, a: int, b: int) -> float:
        """Return the distance between two vertices."""
        return abs(self.at[b] - self.at[a])

    def neighbours(self, a: int) -> list[int]:
        """Return the vertices that share an edge with this one."""
        return sorted({*self.fan[a], *(c for c, _ in self.fan[a].values())})

    def is_interior(self, a: int) -> bool:
        """Return whether triangles of the patch lie all around a vertex."""
        return len(self.fan[a]) == len(self.neighbours(a))

    def has_edge(self, a: int, b: int) -> bool:
        """Return whether two vertices share an edge."""
        return b in self.fan[a] or a in self.fan[b]

    def sides(self, a: int, b: int) -> Iterator[tuple[int, int, int, int]]:
        """Yield each triangle at an edge: the edge anticlockwise, the third corner and its cell."""
        for start, end in ((a, b), (b, a)):
            if end in self.fan[start]:
                yield start, end, *self.fan[start][end]

    def cotangent(self, a: int, b: int, c: int) -> float:
        """Return cot(angle at c). Its sum over both sides of ab is that edge's stiffness × 2."""
        u = self.at[a] - self.at[c]
        v = self.at[b] - self.at[c]
        return dot(u, v) / cross(u, v)

    def is_border(self, a: int, b: int) -> bool:
        """Return whether an edge is on the boundary, or between cells that differ."""
        left = self.fan[a].get(b)
        right = self.fan[b].get(a)
        if left is None or right is None:
            return True
        return self._kind[left[1]] != self._kind[right[1]]

    def is_fixed(self, a: int, b: int) -> bool:
        """Return whether an edge is a border, or is marked."""
        return edge(a, b) in self.marks or self.is_border(a, b)

    def fixed_neighbours(self, a: int) -> list[int]:
        """Return the far ends of the fixed edges at a vertex."""
        return [b for b in self.neighbours(a) if self.is_fixed(a, b)]

    def mark(self, a: int, b: int, mark: Mark) -> None:
        """Mark an edge. Its parts keep the mark when it is split."""
        self.marks[edge(a, b)] = self.marks_of(a, b) | {mark}

    def marks_of(self, a: int, b: int) -> frozenset[Mark]:
        """Return the marks of an edge."""
        return self.marks.get(edge(a, b), frozenset())

    def marked(self, mark: Mark) -> list[Edge]:
        """Return the edges with this mark."""
        return [ends for ends, marks in self.marks.items() if mark in marks]

    def move(self, a: int, point: complex) -> bool:
        """Move a vertex to a point, and return whether that was done.

        It is not done if the vertex is on a fixed edge, or if a triangle would shrink too much.
        """
        if a in self.rim or self.fixed_neighbours(a):
            return False
        for b, (c, _) in self.fan[a].items():
            new_area = cross(self.at[b] - point, self.at[c] - point) / 2
            if new_area < _LEAST_AFTER_MOVE * self.area(a, b, c):
                return False
        self.at[a] = point
        self.touched.add(a)
        return True

    def split_edge(self, a: int, b: int, share: float) -> int:
        """Return a new vertex, this share of the way from a to b."""
        new = self._new_vertex(self.at[a] + share * (self.at[b] - self.at[a]), a, b)
        for start, end, apex, cell in list(self.sides(a, b)):
            self._remove(start, end, apex)
            self._add(start, new, apex, cell)
            self._add(new, end, apex, cell)
        if marks := self.marks.pop(edge(a, b), None):
            self.marks[edge(a, new)] = marks
            self.marks[edge(new, b)] = marks
        return new

    def split_triangle(self, a: int, b: int, point: complex) -> int:
        """Return a new vertex at a point inside the triangle to the left of ab."""
        c, cell = self.fan[a][b]
        new = self._new_vertex(point, a, b, c)
        self._remove(a, b, c)
        for start, end in ((a, b), (b, c), (c, a)):
            self._add(start, end, new, cell)
        return new

    def collapse(self, a: int, b: int) -> bool:
        """Merge a into its neighbour b, and return whether that was done.

        It is not done if a triangle would turn over or become flat.
        """
        if a in self.rim:
            return False
        around = [(c, d, cell) for c, (d, cell) in self.fan[a].items()]
        surviving = [(c, d, cell) for c, d, cell in around if b not in (c, d)]
        for c, d, _ in surviving:
            if self.area(b, c, d) < _LEAST_AFTER_COLLAPSE * self.area(a, c, d):
                return False

        for c in self.neighbours(a):
            self.touched.add(c)
            marks = self.marks.pop(edge(a, c), None)
            if marks and c != b:
                self.marks[edge(b, c)] = marks | self.marks_of(b, c)
        for c, d, _ in around:
            self._remove(a, c, d)
        for c, d, cell in surviving:
            self._add(b, c, d, cell)
        return True

    def make_delaunay(self, vertices: Iterable[int]) -> None:
        """Flip edges that are not fixed, from these vertices outwards, until all are Delaunay."""
        pending = [(b, c) for a in vertices for b, (c, _) in self.fan[a].items()]
        pending += [(a, b) for a in vertices for b in self.fan[a]]
        while pending:
            a, b = pending.pop()
            if self.is_fixed(a, b):
                continue
            c, cell = self.fan[a][b]
            d, _ = self.fan[b][a]
            if self.cotangent(a, b, c) + self.cotangent(b, a, d) < -_ROUNDING:
                self._remove(a, b, c)
                self._remove(b, a, d)
                self._add(a, d, c, cell)
                self._add(d, b, c, cell)
                pending += [(a, d), (d, b), (b, c), (c, a)]

    def _new_vertex(self, point: complex, *between: int) -> int:
        new = self._vertex_count
        self._vertex_count += 1
        self.at[new] = point
        self.size[new] = sum(self.size[vertex] for vertex in between) / len(between)
        self.touched.add(new)
        return new

    def _add(self, a: int, b: int, c: int, cell: int) -> None:
        self.fan[a][b] = (c, cell)
        self.fan[b][c] = (a, cell)
        self.fan[c][a] = (b, cell)

    def _remove(self, a: int, b: int, c: int) -> None:
        del self.fan[a][b], self.fan[b][c], self.fan[c][a]
