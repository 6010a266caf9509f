"""Restoring the quality of the triangles along traced lines.

Diffusion keeps densities positive if no edge has a negative sum of the cotangents opposite it. A
line will be cut open, so along it each side counts alone.
"""

from collections import Counter

from aedes_fem.geometry.triangle_patch import Edge, TrianglePatch, cross, dot, edge
from aedes_fem.meshing.barriers.tracing import snap_distance

# Fitted by hand. tests/meshing/barriers/test_cracks.py would show a wrong one: it cuts meshes along
# slanted and random lines, and checks the quality of the triangles and the sums of their
# cotangents.
_SHORT = 0.5  # of the cell size: a shorter edge is collapsed
_FINEST = 1 / 16  # of the cell size, at a free end
_GRADING = 0.8  # the longest edge near a free end, over its distance from it
_ROUNDS = 8  # at most, of collapsing and of splitting
_LEAST_PART = 0.02  # of the cell size: no shorter part is split from an edge

_STRAIGHT = 1e-9  # of the cell size: a border that bends by less has no corner there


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
    return [vertex for vertex in uses if uses[vertex] == 1 and patch.is_interior(vertex)]


def _is_line(patch: TrianglePatch, a: int, b: int) -> bool:
    """Return whether a traced line runs along an edge."""
    return any(isinstance(mark, int) for mark in patch.marks_of(a, b))


def _refine_about(patch: TrianglePatch, tip: int) -> None:
    """Halve edges towards a free end, where the density goes as the root of the distance."""
    radius = patch.size[tip] / _GRADING
    last_edge = patch.length(tip, min(patch.fixed_neighbours(tip)))
    finest = min(_FINEST * patch.size[tip], last_edge / 2)
    while True:
        too_long = []
        for a, b in _edges_at(patch, _vertices_about(patch, tip, radius)):
            distance = abs((patch.at[a] + patch.at[b]) / 2 - patch.at[tip])
            length = patch.length(a, b)
            if distance < radius and length > max(finest, _GRADING * distance):
                too_long.append((length, a, b))
        if not too_long:
            return
        for _, a, b in sorted(too_long, reverse=True):
            if patch.has_edge(a, b):
                patch.make_delaunay([patch.split_edge(a, b, 0.5)])


def _vertices_about(patch: TrianglePatch, centre: int, radius: float) -> set[int]:
    """Return the vertices that edges reach within a radius, and their neighbours off the rim."""
    reached = {centre}
    pending = [centre]
    while pending:
        new = set(patch.neighbours(pending.pop())) - reached - patch.rim
        pending += [vertex for vertex in new if patch.length(vertex, centre) < radius]
        reached |= new
    return reached


def _edges_at(patch: TrianglePatch, vertices: set[int]) -> set[Edge]:
    return {edge(a, b) for a in vertices for b in patch.neighbours(a)}


def _collapse_short_edges(patch: TrianglePatch) -> bool:
    """Collapse the short edges at the lines, the shortest first. Return whether any was."""
    on_lines = {vertex for ends in _line_edges(patch) for vertex in ends}
    changed = False
    for length, a, b in sorted((patch.length(a, b), a, b) for a, b in _edges_at(patch, on_lines)):
        if length >= _SHORT * min(patch.size[a], patch.size[b]) or not patch.has_edge(a, b):
            continue
        # An end that is off the lines is the first to go.
        for gone, kept in sorted([(a, b), (b, a)], key=lambda pair: pair[0] in on_lines):
            if _is_needless(patch, gone, kept) and patch.collapse(gone, kept):
                patch.make_delaunay([kept])
                changed = True
                break
    return changed


def _is_needless(patch: TrianglePatch, a: int, b: int) -> bool:
    """Return whether every border and line keeps its course if a is merged into b."""
    fixed = patch.fixed_neighbours(a)
    if not fixed:
        return True
    if len(fixed) != 2 or b not in fixed:
        return False

    # A border or a line runs from b through a to c, and the edge bc would take its place.
    c = fixed[1] if fixed[0] == b else fixed[0]
    marks = patch.marks_of(a, b)
    if marks != patch.marks_of(a, c) or patch.has_edge(b, c):
        return False

    is_in_boundary_group = any(isinstance(mark, str) for mark in marks)
    if patch.is_border(a, b) or patch.is_border(a, c) or is_in_boundary_group:
        allowed_bend = _STRAIGHT * patch.size[a]
    else:
        allowed_bend = snap_distance(patch.size[a]) / 2
    to_b = patch.at[b] - patch.at[a]
    to_c = patch.at[c] - patch.at[a]
    bend = abs(cross(to_b, to_c)) / patch.length(b, c)
    return bend <= allowed_bend and dot(to_b, to_c) < 0


def _split_under_obtuse_angles(patch: TrianglePatch) -> bool:
    """Split fixed edges, which no flip can mend, at the foot of the obtuse angle's altitude.

    Return whether any was split.
    """
    edges = set()
    for a in patch.touched:
        for b, (c, _) in patch.fan[a].items():
            edges |= {edge(a, b), edge(b, c), edge(c, a)}

    at = patch.at
    changed = False
    for a, b in sorted(edges):
        if not patch.has_edge(a, b) or not patch.is_fixed(a, b) or {a, b} <= patch.rim:
            continue
        cotangents = {c: patch.cotangent(start, end, c) for start, end, c, _ in patch.sides(a, b)}
        coupling = min(cotangents.values()) if _is_line(patch, a, b) else sum(cotangents.values())
        apex = min(cotangents, key=cotangents.__getitem__)
        share = dot(at[apex] - at[a], at[b] - at[a]) / patch.length(a, b) ** 2
        has_room = min(share, 1 - share) * patch.length(a, b) > _LEAST_PART * patch.size[a]
        if coupling < -1e-9 and has_room:
            patch.make_delaunay([patch.split_edge(a, b, share)])
            changed = True
    return changed
