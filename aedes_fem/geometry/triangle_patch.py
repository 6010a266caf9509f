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
_SHRINKING = 0.25  # the least share of its area that a triangle keeps when a vertex is moved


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
    """

    def __init__(self, mesh: Mesh, chosen: Flags) -> None:
        self._mesh, self._chosen, self._count = mesh, chosen, len(mesh.points)
        numbers, cells = np.flatnonzero(chosen), mesh.cells[chosen]
        corners = mesh.points[cells] @ np.array([1, 1j])
        vertices, corner_of = np.unique(cells, return_inverse=True)
        sides = np.abs(corners - np.roll(corners, 1, axis=1))
        lengths = np.bincount(corner_of.ravel(), (sides + np.roll(sides, -1, axis=1)).ravel())
        sizes = lengths / np.bincount(corner_of.ravel()) / 2
        self.at: dict[int, complex] = dict(
            zip(cells.ravel().tolist(), corners.ravel().tolist(), strict=True)
        )
        self.size: dict[int, float] = dict(zip(vertices.tolist(), sizes.tolist(), strict=True))
        self.rim = set(np.intersect1d(vertices, mesh.cells[~chosen]).tolist())  # is never edited
        self.touched = set[int]()
        # fan[a][b] is (c, cell) for the anticlockwise triangle abc, cut from that cell of the mesh.
        self.fan = defaultdict[int, dict[int, tuple[int, int]]](dict)
        for cell, (a, b, c) in zip(numbers.tolist(), cells.tolist(), strict=True):
            self._add(*((a, b, c) if self.area(a, b, c) > 0 else (a, c, b)), cell)
        if sum(map(len, self.fan.values())) != cells.size:
            raise InputError("the mesh has cells that overlap there. Remesh it.")
        kinds = np.column_stack([c[chosen] for c in (mesh.cell_zones, *mesh.columns.values())])
        self._kind = dict(zip(numbers.tolist(), map(bytes, kinds), strict=True))
        self.marks = dict[Edge, frozenset[Mark]]()
        self._groups = {}  # the facets of each boundary group that lie elsewhere
        for name, facets in mesh.boundaries.items():
            here = np.array([self.has_edge(a, b) for a, b in facets.tolist()], dtype=bool)
            self._groups[name] = facets[~here]
            for a, b in facets[here].tolist():
                self.mark(a, b, name)

    def mesh(self) -> Mesh:
        """Return the whole mesh, with the edits."""
        mesh, kept = self._mesh, np.flatnonzero(~self._chosen)
        points = np.resize(mesh.points, (self._count, 2))
        points[list(self.at)] = [(point.real, point.imag) for point in self.at.values()]
        made = np.array(
            [
                (a, b, *rest)
                for a in self.fan
                for b, rest in self.fan[a].items()
                if a < min(b, rest[0])
            ]
        )
        parents = np.concatenate([kept, made[:, 3]])
        return replace(
            mesh,
            points=points,
            cells=np.vstack([mesh.cells[kept], made[:, :3]]),
            cell_zones=mesh.cell_zones[parents],
            columns={name: values[parents] for name, values in mesh.columns.items()},
            boundaries={n: np.vstack([f, *self.marked(n)]) for n, f in self._groups.items()},
        )

    def area(self, a: int, b: int, c: int) -> float:
        """Return the area of a triangle, which is negative if it runs clockwise."""
        return cross(self.at[b] - self.at[a], self.at[c] - self.at[a]) / 2

    def length(self, a: int, b: int) -> float:
        """Return the distance between two vertices."""
        return abs(self.at[b] - self.at[a])

    def neighbours(self, a: int) -> list[int]:
        """Return the vertices that share an edge with this one."""
        return sorted({*self.fan[a], *(c for c, _ in self.fan[a].values())})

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
        u, v = self.at[a] - self.at[c], self.at[b] - self.at[c]
        return dot(u, v) / cross(u, v)

    def is_border(self, a: int, b: int) -> bool:
        """Return whether an edge is on the boundary, or between cells that differ."""
        left, right = self.fan[a].get(b), self.fan[b].get(a)
        return not (left and right) or self._kind[left[1]] != self._kind[right[1]]

    def is_fixed(self, a: int, b: int) -> bool:
        """Return whether an edge is a border, or is marked."""
        return edge(a, b) in self.marks or self.is_border(a, b)

    def fixed_neighbours(self, a: int) -> list[int]:
        """Return the far ends of the fixed edges at a vertex."""
        return [b for b in self.neighbours(a) if self.is_fixed(a, b)]

    def mark(self, a: int, b: int, mark: Mark) -> None:
        """Mark an edge. Its parts keep the mark when it is split."""
        self.marks[edge(a, b)] = self.marks.get(edge(a, b), frozenset()) | {mark}

    def marked(self, mark: Mark) -> list[Edge]:
        """Return the edges with this mark."""
        return [ends for ends, marks in self.marks.items() if mark in marks]

    def move(self, a: int, point: complex) -> bool:
        """Move a vertex, unless it is on a fixed edge or a triangle would shrink too much."""
        if a in self.rim or self.fixed_neighbours(a):
            return False
        for b, (c, _) in self.fan[a].items():
            if cross(self.at[b] - point, self.at[c] - point) / 2 < _SHRINKING * self.area(a, b, c):
                return False
        self.at[a] = point
        self.touched.add(a)
        return True

    def split_edge(self, a: int, b: int, share: float) -> int:
        """Return a new vertex, this share of the way from a to b."""
        new = self._vertex(self.at[a] + share * (self.at[b] - self.at[a]), a, b)
        for start, end, apex, cell in list(self.sides(a, b)):
            self._remove(start, end, apex)
            self._add(start, new, apex, cell)
            self._add(new, end, apex, cell)
        if marks := self.marks.pop(edge(a, b), None):
            self.marks[edge(a, new)] = self.marks[edge(new, b)] = marks
        return new

    def split_triangle(self, a: int, b: int, point: complex) -> int:
        """Return a new vertex at a point inside the triangle to the left of ab."""
        c, cell = self.fan[a][b]
        new = self._vertex(point, a, b, c)
        self._remove(a, b, c)
        for start, end in ((a, b), (b, c), (c, a)):
            self._add(start, end, new, cell)
        return new

    def collapse(self, a: int, b: int) -> bool:
        """Merge a into its neighbour b, unless a triangle would turn over or become flat."""
        around = [(c, d, cell) for c, (d, cell) in self.fan[a].items()]
        kept = [(c, d, cell) for c, d, cell in around if b not in (c, d)]
        if a in self.rim or any(self.area(b, c, d) < 0.1 * self.area(a, c, d) for c, d, _ in kept):
            return False
        for c in self.neighbours(a):
            self.touched.add(c)
            if (marks := self.marks.pop(edge(a, c), None)) and c != b:
                self.marks[edge(b, c)] = marks | self.marks.get(edge(b, c), frozenset())
        for c, d, _ in around:
            self._remove(a, c, d)
        for c, d, cell in kept:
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
            (c, cell), (d, _) = self.fan[a][b], self.fan[b][a]
            if self.cotangent(a, b, c) + self.cotangent(b, a, d) < -_ROUNDING:
                self._remove(a, b, c)
                self._remove(b, a, d)
                self._add(a, d, c, cell)
                self._add(d, b, c, cell)
                pending += [(a, d), (d, b), (b, c), (c, a)]

    def _vertex(self, point: complex, *between: int) -> int:
        new, self._count = self._count, self._count + 1
        self.at[new] = point
        self.size[new] = sum(self.size[vertex] for vertex in between) / len(between)
        self.touched.add(new)
        return new

    def _add(self, a: int, b: int, c: int, cell: int) -> None:
        self.fan[a][b], self.fan[b][c], self.fan[c][a] = (c, cell), (a, cell), (b, cell)

    def _remove(self, a: int, b: int, c: int) -> None:
        del self.fan[a][b], self.fan[b][c], self.fan[c][a]
