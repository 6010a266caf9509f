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
from aedes_fem.geometry.polygons import merged, pieces_of, polygons_of, repaired
from aedes_fem.inputs.vector.layer import Layer
from aedes_fem.results.export.snapshots import Snapshots

_CHUNK = 50_000  # cells turned into Shapely objects at once


@dataclass(frozen=True)
class PolygonCounts:
    """The sum of `counts` is the total, less what is `outside`, plus what is counted `twice`."""

    snapshots: Snapshots
    layer: Layer
    counts: Floats  # [day, species, polygon]
    areas: Floats  # of each polygon's part of the map
    outside: Floats  # [day, species]
    twice: Floats

    @classmethod
    def of(cls, snapshots: Snapshots, layer: Layer) -> Self:
        """Count, and log the features that were left out or repaired, or that miss the map."""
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
        box = shapely.box(*mesh.points.min(axis=0) - 1, *mesh.points.max(axis=0) + 1)
        near = np.flatnonzero(shapely.intersects(shapely.envelope(shapes), box))
        areas = {n: merged(map(repaired, polygons_of(shapes[n]))) & box for n in near.tolist()}
        areas[len(shapes)] = merged(areas.values())  # to tell gaps from overlaps
        counts, sizes = snapshots.integrals(_overlaps(mesh, areas), mesh.points, len(shapes) + 1)
        if not sizes.any():
            spans = mesh.frame.describe([mesh.points.min(axis=0), mesh.points.max(axis=0)])
            raise InputError(
                f"{layer.path}: none of its polygons lies on the map. They span "
                f"{shapely.total_bounds(layer.shapes).tolist()}, and the map spans {spans}. "
                "If the file's coordinate system is wrong or missing, give it with --crs."
            )
        totals, once, counts = snapshots.totals(), counts[..., -1], counts[..., :-1]
        outside, twice = (
            np.where(part > 1e-9 * np.abs(totals), part, 0)
            for part in (totals - once, counts.sum(axis=2) - once)
        )
        return cls(snapshots, layer, counts, sizes[:-1], outside, twice)

    def describe(self) -> str:
        """Return how the polygons lie on the map, in words."""
        whole = shapely.area(self.layer.in_frame(self.snapshots.mesh.frame))
        off = self.areas == 0
        partly = ~off & (self.areas < 0.999 * whole)
        parts = [f"counts in the {len(whole):,} polygons of {self.layer.path.name}"]
        parts += [f"{partly.sum():,} partly off the map"] * bool(partly.any())
        parts += [f"{off.sum():,} wholly off the map, with counts of 0"] * bool(off.any())
        return "; ".join(parts)


def _overlaps(mesh: Mesh, areas: dict[int, shapely.Geometry]) -> Iterator[Overlaps]:
    found = [(number, piece) for number, area in areas.items() for piece in pieces_of(area)]
    owners = np.array([number for number, _ in found], dtype=int)
    pieces = np.array([piece for _, piece in found], dtype=object)
    shapely.prepare(pieces)
    for start in range(0, len(mesh.cells), _CHUNK):
        corners = mesh.points[mesh.cells[start : start + _CHUNK]]
        cell, piece, sizes, centroids = overlaps(corners, pieces)
        shares = sizes / measures(corners[cell])
        yield Overlaps(start + cell, owners[piece], shares, centroids)
