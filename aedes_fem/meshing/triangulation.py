"""From zone polygons to triangles. Shapely has done the geometry; gmsh only triangulates."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.gmsh_process import with_gmsh
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import Shape
from aedes_fem.inputs.zone_names import zone_table
from aedes_fem.meshing.zoning import Zoning
from aedes_fem.scenario.domain import Domain

_VERTICES_PER_SQUARE = 2 / 3**0.5  # of equilateral triangles, in a square of their side
_FINE_MARGIN = 25  # metres around a release that keep its cell size
_GROWTH = 0.2  # of the cell size, per metre beyond that


@dataclass(frozen=True)
class _Refinement:
    points: Floats
    size: float


def refuse_too_fine(vertices: float) -> None:
    """Refuse a mesh of this many vertices before it is made."""
    limits.refuse_above(limits.VERTICES, vertices, "mesh vertices", "Raise the cell size, or crop.")


def triangulate(zoning: Zoning, domain: Domain, releases: list[Shape], name: str) -> Mesh:
    """Return a mesh that follows every zone boundary, finer about the `releases` if asked."""
    zones = sorted(set(zoning.zones))
    by_zone = zone_table(domain.zone_cell_size or {}, zones, "domain.zone_cell_size")
    sizes = np.array([by_zone.get(zone, domain.cell_size) for zone in zoning.zones])
    with np.errstate(over="ignore"):
        refuse_too_fine(_VERTICES_PER_SQUARE * (shapely.area(zoning.faces) / sizes / sizes).sum())
    refinement = None
    if domain.release_cell_size and releases:
        refinement = _refinement(releases, domain.release_cell_size, zoning.faces)
    points, cells, face = with_gmsh(
        f"{name}: the map could not be meshed", _generate, zoning.faces, sizes, refinement
    )
    return Mesh(
        points,
        cells,
        cell_zones=np.searchsorted(zones, zoning.zones)[face],
        zones=tuple(zones),
        frame=zoning.frame,
        columns={column: values[face] for column, values in zoning.columns.items()},
        credit=zoning.credit,
        notes=tuple(zoning.notes),
    )


def _refinement(releases: list[Shape], size: float, faces: np.ndarray) -> _Refinement | None:
    window = shapely.box(*shapely.total_bounds(faces))
    places = shapely.get_parts(shapely.intersection(releases, window))
    places = places[~shapely.is_empty(places)]
    area = shapely.area(shapely.buffer(places, _FINE_MARGIN)).sum()
    refuse_too_fine(_VERTICES_PER_SQUARE * float(area) / size / size)
    points = [shapely.get_coordinates(shapely.segmentize(places, _FINE_MARGIN / 2))]
    for place in places:
        west, south, east, north = place.bounds
        grid = np.mgrid[west:east:_FINE_MARGIN, south:north:_FINE_MARGIN].reshape(2, -1).T
        points.append(grid[shapely.contains_xy(place, grid)])
    return _Refinement(np.vstack(points), size) if len(places) else None


def _generate(
    gmsh: Any, faces: np.ndarray, sizes: Floats, refinement: _Refinement | None
) -> tuple[Floats, Integers, Integers]:
    geo = gmsh.model.geo
    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    point_tags: dict[tuple[float, float], int] = {}
    line_tags: dict[tuple[int, int], int] = {}

    def loop(ring: shapely.LinearRing) -> int:
        for x, y in (corners := list(ring.coords)):
            if (x, y) not in point_tags:
                point_tags[x, y] = geo.addPoint(x, y, 0)
        lines = []
        for a, b in pairwise(point_tags[corner] for corner in corners):
            if (a, b) not in line_tags:
                line_tags[a, b] = geo.addLine(a, b)
                line_tags[b, a] = -line_tags[a, b]
            lines.append(line_tags[a, b])
        return geo.addCurveLoop(lines)

    surfaces = [
        geo.addPlaneSurface([loop(ring) for ring in (face.exterior, *face.interiors)])
        for face in faces
    ]
    markers = [geo.addPoint(x, y, 0) for x, y in refinement.points] if refinement else []
    geo.synchronize()
    _set_sizes(gmsh, np.array(surfaces), sizes, markers, refinement)
    gmsh.model.mesh.generate(2)

    triangles = [gmsh.model.mesh.getElementsByType(2, surface)[1] for surface in surfaces]
    if not all(map(len, triangles)):
        raise RuntimeError("a face was left without triangles")
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = coordinates.reshape(-1, 3)[:, :2]
    face = np.repeat(np.arange(len(faces)), [len(corners) // 3 for corners in triangles])
    return points, np.concatenate(triangles).reshape(-1, 3).astype(np.int32), face


def _set_sizes(
    gmsh: Any, surfaces: Integers, sizes: Floats, markers: list[int], refinement: _Refinement | None
) -> None:
    field = gmsh.model.mesh.field

    def add(kind: str, **settings: Any) -> int:
        tag = field.add(kind)
        for name, value in settings.items():
            (field.setNumbers if isinstance(value, list) else field.setNumber)(tag, name, value)
        return tag

    coarsest = float(sizes.max())
    gmsh.option.setNumber("Mesh.MeshSizeMax", coarsest)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    # Short edges would refine whole blocks. Only coarser zones need their boundary's sizes, to
    # grade away from it.
    for surface in surfaces[sizes == sizes.min()].tolist():
        gmsh.model.mesh.setSizeFromBoundary(2, surface, 0)
    fields = [
        add("Constant", VIn=size, SurfacesList=surfaces[sizes == size].tolist())
        for size in np.unique(sizes)[:-1]
    ]
    if refinement and refinement.size < coarsest:
        fields.append(
            add(
                "Threshold",
                InField=add("Distance", PointsList=markers),
                SizeMin=refinement.size,
                SizeMax=coarsest,
                DistMin=_FINE_MARGIN,
                DistMax=_FINE_MARGIN + (coarsest - refinement.size) / _GROWTH,
            )
        )
    if fields:
        field.setAsBackgroundMesh(add("Min", FieldsList=fields))
