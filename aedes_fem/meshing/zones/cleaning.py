"""Ridding the faces of a map of slivers and of details too small to mesh."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import shapely

from aedes_fem.base.arrays import Integers
from aedes_fem.base.cores import in_threads
from aedes_fem.geometry.polygons import faces_between, polygons_of, segments_of

GAP = -1  # the label of a face that no layer covers
_HALVINGS = 6  # at most, of the distance over which details are joined
_STRAIGHT = 0.03  # metres; a vertex this near to a straight edge is no corner


class Tiling(NamedTuple):
    """Polygons that do not overlap and that share their vertices, each with a label."""

    faces: np.ndarray
    labels: Integers

    def without_gaps(self) -> "Tiling":
        """Return the faces that some layer covers."""
        is_covered = self.labels != GAP
        return Tiling(self.faces[is_covered], self.labels[is_covered])


def lowest_owner(faces: np.ndarray, polygons: list | np.ndarray, owners: Integers) -> Integers:
    """Return for each face the lowest of the `owners` of the polygons over it, or else `GAP`."""
    polygon, face = shapely.STRtree(shapely.point_on_surface(faces)).query(polygons, "intersects")
    unowned = np.iinfo(int).max
    lowest = np.full(len(faces), unowned)
    np.minimum.at(lowest, face, owners[polygon])
    return np.where(lowest == unowned, GAP, lowest)


def straightened(tiling: Tiling) -> Tiling:
    """Return the tiling without the vertices that hidden layers leave on straight edges.

    A corner that snapped to one of them would tilt a whole street.
    """
    faces, labels = _dissolved(tiling)
    return Tiling(shapely.coverage_simplify(faces, _STRAIGHT), labels)


def cleaned(tiling: Tiling, snap: float, repairs: Counter[str]) -> Tiling:
    """Return the tiling without its gaps, and with details under `snap` metres merged.

    A map with no such detail is left as it is. What was done is counted in `repairs`.
    """
    for _ in range(2):  # snapping can pinch off new slivers
        tiling = _with_slivers_relabelled(_dissolved(tiling), snap, repairs)
        faces, labels = _dissolved(tiling).without_gaps()
        if not len(faces):
            return Tiling(faces, labels)

        snapped = _snapped(faces, snap)
        moved = ~shapely.equals_exact(shapely.normalize(faces), shapely.normalize(snapped), 1e-5)
        repairs[f"faces with details under {snap:g} m snapped together"] += int(moved.sum())
        tiling = _retiled(snapped, labels)
        if not moved.any():
            break
    return tiling.without_gaps()


def _snapped(faces: np.ndarray, snap: float) -> np.ndarray:
    """Return the faces with their close details joined, by a shorter distance if need be.

    Where a narrow face collapses, GEOS may hand it the whole of the face around it. That shows as
    the loss of more land than moving an outline by `snap` could cost.
    """
    least_areas = shapely.area(faces) - snap * shapely.length(faces)
    for distance in snap / 2.0 ** np.arange(_HALVINGS):
        snapped = shapely.coverage_clean(faces, gap_width=snap, snapping_distance=distance)
        if (shapely.area(snapped) >= least_areas).all():
            return snapped
    return faces


def _retiled(shapes: np.ndarray, labels: Integers) -> Tiling:
    """Return a tiling of labelled shapes that snapping may have split, flattened or tangled."""
    parts, shape_of_part = shapely.get_parts(shapely.make_valid(shapes), return_index=True)
    is_polygon = (shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)
    polygons = parts[is_polygon]
    faces = faces_between(polygons)
    return Tiling(faces, lowest_owner(faces, polygons, labels[shape_of_part[is_polygon]]))


def _dissolved(tiling: Tiling) -> Tiling:
    """Return the tiling with neighbours of the same label joined into one face."""
    labels = np.unique(tiling.labels)
    groups = [tiling.faces[tiling.labels == label] for label in labels]
    joined = [polygons_of(union) for union in in_threads(shapely.union_all, groups)]
    counts = [len(faces) for faces in joined]
    return Tiling(np.concatenate([[], *joined]), labels.repeat(counts).astype(int))


def _with_slivers_relabelled(tiling: Tiling, snap: float, repairs: Counter[str]) -> Tiling:
    """Give each face that is on average thinner than `snap` the label along most of its border."""
    faces, labels = tiling
    is_thin = 2 * shapely.area(faces) < snap * shapely.length(faces)
    repairs[f"slivers under {snap:g} m wide merged into a neighbour"] += int(is_thin.sum())

    # The faces share their vertices, so sorting the edges brings those of neighbours together.
    rings, face_of_ring = shapely.get_rings(faces, return_index=True)
    segments, ring = segments_of(rings)
    edges = np.sort(segments.view(complex).reshape(-1, 2), axis=1)
    order = np.lexsort((edges[:, 1], edges[:, 0]))
    edges = edges[order]
    face_of_edge = face_of_ring[ring][order]
    equals_next = (edges[:-1] == edges[1:]).all(axis=1)
    borders_a_sliver = is_thin[face_of_edge[:-1]] | is_thin[face_of_edge[1:]]

    border_lengths: defaultdict[int, Counter[int]] = defaultdict(Counter)  # by sliver and label
    for index in np.flatnonzero(equals_next & borders_a_sliver):
        first, second = face_of_edge[index : index + 2]
        length = abs(edges[index, 0] - edges[index, 1])
        for sliver, neighbour in ((first, second), (second, first)):
            if is_thin[sliver] and not is_thin[neighbour] and labels[neighbour] != GAP:
                border_lengths[sliver][labels[neighbour]] += length

    labels = labels.copy()
    for sliver, lengths in border_lengths.items():
        labels[sliver] = lengths.most_common(1)[0][0]
    return Tiling(faces, labels)
