"""The mosquitoes in each polygon of a user's layer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.geometry.mesh import Mesh, measures
from aedes_fem.geometry.overlay import overlaps
from aedes_fem.geometry.pixels import Overlaps
from aedes_fem.geometry.polygons import Shape, merged, pieces_of, polygons_of, repaired
from aedes_fem.inputs.vector.layer import Layer
from aedes_fem.results.export.snapshots import Snapshots

_CHUNK = 50_000  # cells turned into Shapely objects at once


@dataclass(frozen=True)
class PolygonCounts:
    """The counts in each polygon of a layer, and how far they are from adding up to the totals.

    The sum of `counts` is the total, less what is `outside`, plus what is counted `twice`.
    """

    snapshots: Snapshots
    layer: Layer
    counts: Floats  # [day, species, polygon]
    areas: Floats  # of each polygon's part of the map, in m²
    outside: Floats  # [day, species]
    twice: Floats  # [day, species]

    @classmethod
    def of(cls, snapshots: Snapshots, layer: Layer) -> Self:
        """Count the mosquitoes, and warn of the features that were left out or repaired."""
        mesh = snapshots.mesh
        has_area = np.array([len(polygons_of(shape)) > 0 for shape in layer.shapes], dtype=bool)
        layer = layer.only(has_area, "points and lines")
        if not len(layer.shapes):
            raise InputError(f"{layer.path}: it holds no polygons. Buffer points or lines first.")
        rows = len(layer.shapes) * len(snapshots.days)
        limits.refuse_above(limits.ROWS, rows, "polygons × days", "Export fewer days at once.")
        layer.warn_of_dropped()

        shapes = layer.in_frame(mesh.frame)
        if broken := np.count_nonzero(~shapely.is_valid(shapes)):
            warn(f"{layer.path}: {broken:,} polygons cross themselves, and were repaired")
        targets = _near_map(shapes, mesh)
        union = len(shapes)  # one more target, which tells gaps from overlaps
        targets[union] = merged(targets.values())
        counts, areas = snapshots.integrals(_overlaps(mesh, targets), mesh.points, union + 1)
        if not areas.any():
            spans = mesh.frame.describe([mesh.points.min(axis=0), mesh.points.max(axis=0)])
            raise InputError(
                f"{layer.path}: none of its polygons lies on the map. They span "
                f"{shapely.total_bounds(layer.shapes).tolist()}, and the map spans {spans}. "
                "If the file's coordinate system is wrong or missing, give it with --crs."
            )

        totals = snapshots.totals()
        in_polygons = counts[..., :union]
        in_union = counts[..., union]
        outside = totals - in_union
        twice = in_polygons.sum(axis=2) - in_union
        rounding = 1e-9 * np.abs(totals)
        return cls(
            snapshots,
            layer,
            counts=in_polygons,
            areas=areas[:union],
            outside=np.where(outside > rounding, outside, 0),
            twice=np.where(twice > rounding, twice, 0),
        )

    def describe(self) -> str:
        """Return how the polygons lie on the map, in words."""
        whole = shapely.area(self.layer.in_frame(self.snapshots.mesh.frame))
        off = self.areas == 0
        partly = ~off & (self.areas < 0.999 * whole)
        parts = [f"counts in the {len(whole):,} polygons of {self.layer.path.name}"]
        if partly.any():
            parts.append(f"{partly.sum():,} partly off the map")
        if off.any():
            parts.append(f"{off.sum():,} wholly off the map, with counts of 0")
        return "; ".join(parts)


def _near_map(shapes: np.ndarray, mesh: Mesh) -> dict[int, Shape]:
    """Return the shapes that reach the map's bounding box, repaired and cut to it, by index."""
    box = shapely.box(*mesh.points.min(axis=0) - 1, *mesh.points.max(axis=0) + 1)
    near = {}
    for index in np.flatnonzero(shapely.intersects(shapely.envelope(shapes), box)).tolist():
        valid = merged(repaired(polygon) for polygon in polygons_of(shapes[index]))
        near[index] = valid.intersection(box)
    return near


def _overlaps(mesh: Mesh, targets: dict[int, Shape]) -> Iterator[Overlaps]:
    """Yield, in batches, the overlaps of the cells with these shapes."""
    numbered = [(index, piece) for index, shape in targets.items() for piece in pieces_of(shape)]
    owners = np.array([index for index, _ in numbered], dtype=int)
    pieces = np.array([piece for _, piece in numbered], dtype=object)
    shapely.prepare(pieces)
    for start in range(0, len(mesh.cells), _CHUNK):
        corners = mesh.points[mesh.cells[start : start + _CHUNK]]
        cell, piece, sizes, centroids = overlaps(corners, pieces)
        shares = sizes / measures(corners[cell])
        yield Overlaps(start + cell, owners[piece], shares, centroids)
