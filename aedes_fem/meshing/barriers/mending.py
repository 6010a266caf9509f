"""Restoring the quality of the triangles along traced lines.

Diffusion keeps densities positive if no edge has a negative sum of the cotangents opposite it. A
line will be cut open, so along it each side counts alone.
"""

from collections import Counter

from aedes_fem.geometry.triangle_patch import Edge, TrianglePatch, cross, dot, edge
from aedes_fem.meshing.barriers.tracing import snap_distance

_SHORT = 0.5  # of the cell size
_STRAIGHT = 1e-9  # of the cell size: a border that bends by less has no corner there
_FINEST = 1 / 16  # of the cell size, at a free end
_GRADING = 0.8  # the longest edge near a free end, over its distance from it
_ROUNDS = 8
_LEAST_PART = 0.02  # of the cell size: no shorter part is split from an edge


def mend(patch: TrianglePatch) -> None:
    """Remove short edges and obtuse angles along the lines, and refine about their free ends."""
    patch.make_delaunay(patch.touched)
    for _ in range(_ROUNDS):
        if not _collapse_short_edges(patch):
            break
    for tip in _free_ends(patch):
        _refine_about(patch, tip)
    for _ in range(_ROUNDS):
        if not _split_under_obtuse_angles(patch):
            break


def _line_edges(patch: TrianglePatch) -> list[Edge]:
    return [ends for ends in patch.marks if _is_line(patch, *ends)]


def _free_ends(patch: TrianglePatch) -> list[int]:
    """Return the vertices at which a line stops, away from the boundary and from other lines."""
    uses = Counter(vertex for ends in _line_edges(patch) for vertex in ends)
    return [a for a in uses if uses[a] == 1 and len(patch.fan[a]) == len(patch.neighbours(a))]


def _is_line(patch: TrianglePatch, a: int, b: int) -> bool:
    return any(isinstance(mark, int) for mark in patch.marks.get(edge(a, b), ()))


def _refine_about(patch: TrianglePatch, tip: int) -> None:
    """Halve edges towards a free end, where the density goes as the root of the distance."""
    at, size = patch.at, patch.size[tip]
    finest = min(_FINEST * size, patch.length(tip, min(patch.fixed_neighbours(tip))) / 2)
    while True:
        near, pending = {tip}, [tip]
        while pending:
            found = set(patch.neighbours(pending.pop())) - near - patch.rim
            pending += [a for a in found if patch.length(a, tip) < size / _GRADING]
            near |= found
        long = [
            (length, a, b)
            for a, b in {edge(a, b) for a in near for b in patch.neighbours(a)}
            if (distance := abs((at[a] + at[b]) / 2 - at[tip])) < size / _GRADING
            and (length := patch.length(a, b)) > max(finest, _GRADING * distance)
        ]
        if not long:
            return
        for _, a, b in sorted(long, reverse=True):
            if patch.has_edge(a, b):
                patch.make_delaunay([patch.split_edge(a, b, 0.5)])


def _collapse_short_edges(patch: TrianglePatch) -> bool:
    on_lines = {vertex for ends in _line_edges(patch) for vertex in ends}
    edges = {edge(a, b) for a in on_lines for b in patch.neighbours(a)}
    changed = False
    for length, a, b in sorted((patch.length(a, b), a, b) for a, b in edges):
        if length < _SHORT * min(patch.size[a], patch.size[b]) and patch.has_edge(a, b):
            for gone, kept in sorted([(a, b), (b, a)], key=lambda pair: pair[0] in on_lines):
                if _is_needless(patch, gone, kept) and patch.collapse(gone, kept):
                    patch.make_delaunay([kept])
                    changed = True
                    break
    return changed


def _is_needless(patch: TrianglePatch, a: int, b: int) -> bool:
    """Return whether every border and line keeps its course if a is merged into b."""
    fixed = patch.fixed_neighbours(a)
    if len(fixed) != 2 or b not in fixed:
        return not fixed
    c, at = sum(fixed) - b, patch.at
    marks = patch.marks.get(edge(a, b), frozenset())
    if marks != patch.marks.get(edge(a, c), frozenset()) or patch.has_edge(b, c):
        return False
    exact = patch.is_border(a, b) or patch.is_border(a, c) or any(isinstance(m, str) for m in marks)
    allowed = _STRAIGHT * patch.size[a] if exact else snap_distance(patch.size[a]) / 2
    bend = abs(cross(at[b] - at[a], at[c] - at[a])) / patch.length(b, c)
    return bend <= allowed and dot(at[b] - at[a], at[c] - at[a]) < 0


def _split_under_obtuse_angles(patch: TrianglePatch) -> bool:
    """Split fixed edges, which no flip can mend, at the foot of the obtuse angle's altitude."""
    at, changed = patch.at, False
    edges = {
        edge(*ends)
        for a in patch.touched
        for b, (c, _) in patch.fan[a].items()
        for ends in ((a, b), (b, c), (c, a))
    }
    for a, b in sorted(edges):
        if not patch.has_edge(a, b) or not patch.is_fixed(a, b) or {a, b} <= patch.rim:
            continue
        opposite = {c: patch.cotangent(start, end, c) for start, end, c, _ in patch.sides(a, b)}
        coupling = min(opposite.values()) if _is_line(patch, a, b) else sum(opposite.values())
        apex = min(opposite, key=opposite.__getitem__)
        share = dot(at[apex] - at[a], at[b] - at[a]) / patch.length(a, b) ** 2
        room = min(share, 1 - share) * patch.length(a, b) > _LEAST_PART * patch.size[a]
        if coupling < -1e-9 and room:
            patch.make_delaunay([patch.split_edge(a, b, share)])
            changed = True
    return changed
