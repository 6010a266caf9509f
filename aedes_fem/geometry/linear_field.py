"""Fields that are linear in each cell, their norms, and their distance across two meshes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import Mesh, barycentric, corner_chunks, measures

# By dimension, Gauss points of equal weight, as [point, corner]. They are exact for a quadratic.
_GAUSS_POINTS = {
    1: 1 / 2 + (2 * np.eye(2) - 1) / np.sqrt(12),
    2: 1 / 6 + np.eye(3) / 2,
}
_CANDIDATES = 12  # cells with the nearest centres, which are tried before all the others
_INSIDE = -1e-9  # the lowest barycentric coordinate of a point in a cell


class Norms(NamedTuple):
    """The norms of each of several fields."""

    l2: Floats  # √∫u²
    h1: Floats  # the seminorm √∫|∇u|², summed over the cells, so a jump between two adds nothing


@dataclass(frozen=True)
class LinearFields:
    """Several fields on one mesh, which may jump from one cell to the next."""

    mesh: Mesh
    corner_nodes: Integers  # [cell, corner], the row of `values` that holds there
    values: Floats  # [node, field]

    def norms(self) -> Norms:
        """Return the norms of the fields."""
        return self._norms_less(None)

    def distance_to(self, coarser: "LinearFields") -> Norms:
        """Return the norms of the difference from the same fields on another mesh of the map.

        They are exact if each cell of this mesh lies in one of the other. Otherwise they have the
        error of a Gauss rule on the cells that do not.
        """
        return self._norms_less(_Sampler(coarser))

    def _norms_less(self, other: "_Sampler | None") -> Norms:
        rule = _GAUSS_POINTS[self.mesh.dimension]
        squared_l2 = np.zeros(self.values.shape[1])
        squared_h1 = np.zeros(self.values.shape[1])
        for chunk, corners in corner_chunks(self.mesh.points, self.mesh.cells):
            weights = measures(corners) / len(rule)
            at_corners = self.values[self.corner_nodes[chunk]]
            own_gradients = _gradients(corners, at_corners)
            for point in rule:
                values = np.einsum("k,ckf->cf", point, at_corners)
                gradients = own_gradients
                if other:
                    other_values, other_gradients = other.at(np.einsum("k,ckx->cx", point, corners))
                    values = values - other_values
                    gradients = gradients - other_gradients
                squared_l2 += weights @ values**2
                squared_h1 += weights @ (gradients**2).sum(axis=1)
        return Norms(np.sqrt(squared_l2), np.sqrt(squared_h1))


class _Sampler:
    """Reads fields at many points at once."""

    def __init__(self, fields: LinearFields) -> None:
        self._corners = fields.mesh.points[fields.mesh.cells]
        self._at_corners = fields.values[fields.corner_nodes]
        self._gradients = _gradients(self._corners, self._at_corners)
        self._centres = KDTree(self._corners.mean(axis=1))
        self._outlines: shapely.STRtree | None = None  # which is slow, and seldom needed

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the values as [point, field], and the gradients as [point, axis, field]."""
        cells = self._cells_of(points)
        weights = barycentric(self._corners[cells], points)
        return np.einsum("pk,pkf->pf", weights, self._at_corners[cells]), self._gradients[cells]

    def _cells_of(self, points: Floats) -> Integers:
        """Return the cell that holds each point, or else the nearest."""
        cells = np.empty(len(points), dtype=int)
        lost = np.arange(len(points))
        for rank in range(1, min(_CANDIDATES, len(self._corners)) + 1):
            _, nearest = self._centres.query(points[lost], k=[rank])
            cells[lost] = nearest[:, 0]
            weights = barycentric(self._corners[cells[lost]], points[lost])
            lost = lost[weights.min(axis=1) < _INSIDE]
            if not len(lost):
                return cells

        if self._outlines is None:
            shape_of = shapely.polygons if points.shape[1] == 2 else shapely.linestrings
            self._outlines = shapely.STRtree(shape_of(_in_the_plane(self._corners)))
        cells[lost] = self._outlines.nearest(shapely.points(_in_the_plane(points[lost])))
        return cells


def _gradients(corners: Floats, at_corners: Floats) -> Floats:
    """Return the gradients of fields that are given by [cell, corner], as [cell, axis, field]."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.linalg.solve(edges, at_corners[:, 1:] - at_corners[:, :1])


def _in_the_plane(points: Floats) -> Floats:
    """Return points with two coordinates. Those of an interval get y = 0."""
    if points.shape[-1] == 2:
        return points
    return np.concatenate([points, np.zeros_like(points)], axis=-1)
