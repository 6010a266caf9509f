"""The meshing that runs in gmsh's processes. It imports little, so that they start quickly."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.mesh import facet_keys, outline
from aedes_fem.meshing.triangles.cell_sizes import FINE_MARGIN, Refinement


@dataclass(frozen=True)
class Piece:
    """A polygon whose edges are those of the mesh, so that it can be filled on its own."""

    points: Floats
    edges: Integers
    size: float
    graded: bool  # whether its cells start from the lengths of its edges
    refinement: Refinement | None


def mesh_at_once(
    gmsh: Any, faces: np.ndarray, sizes: Floats, refinement: Refinement | None
) -> tuple[Floats, Integers, Integers]:
    """Return the points, the triangles, and the face of each triangle."""
    geo = gmsh.model.geo
    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    point_tags: dict[tuple[float, float], int] = {}
    line_tags: dict[tuple[int, int], int] = {}

    def loop(ring: shapely.LinearRing) -> int:
        """Add a ring. Neighbours get the same points and lines, so that their meshes conform."""
        corners = list(ring.coords)
        for x, y in corners:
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
    markers = _markers(gmsh, refinement)
    geo.synchronize()
    _set_sizes(gmsh, np.array(surfaces), sizes, markers, refinement)
    gmsh.model.mesh.generate(2)

    triangles = [gmsh.model.mesh.getElementsByType(2, surface)[1] for surface in surfaces]
    if any(len(corners) == 0 for corners in triangles):
        raise RuntimeError("a face was left without triangles")
    face = np.repeat(np.arange(len(faces)), [len(corners) // 3 for corners in triangles])
    return _points_by_tag(gmsh), np.concatenate(triangles).reshape(-1, 3).astype(np.int32), face


def fill(gmsh: Any, pieces: list[Piece]) -> list[tuple[Floats, Integers]]:
    """Return the new points inside each piece, and its triangles.

    The triangles number the piece's own `points` first, and the new ones after them.
    """
    return [_filled(gmsh, piece) for piece in pieces]


def _filled(gmsh: Any, piece: Piece) -> tuple[Floats, Integers]:
    model = gmsh.model
    count = len(piece.points)
    gmsh.clear()
    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    gmsh.option.setNumber("Mesh.Renumber", 0)

    # One closed curve, which is already meshed, holds the outline and the holes.
    nodes = np.column_stack([piece.points, np.zeros(count)])
    end = model.addDiscreteEntity(0)
    curve = model.addDiscreteEntity(1, boundary=[end, end])
    model.mesh.addNodes(0, end, [1], nodes[0])
    model.mesh.addNodes(1, curve, np.arange(1, count) + 1, nodes[1:].ravel())
    model.mesh.addElementsByType(curve, 1, [], piece.edges.ravel() + 1)

    surface = model.geo.addPlaneSurface([model.geo.addCurveLoop([curve])])
    markers = _markers(gmsh, piece.refinement)
    model.geo.synchronize()
    _set_sizes(gmsh, np.array([surface]), np.array([piece.size]), markers, piece.refinement)
    model.mesh.setSizeFromBoundary(2, surface, int(piece.graded))
    model.mesh.generate(2)

    # Tags count from 1, and those above `count` are new points.
    tags = model.mesh.getElementsByType(2)[1].astype(np.int32)
    inside = np.unique(tags[tags > count])
    cells = np.where(tags > count, count + np.searchsorted(inside, tags), tags - 1).reshape(-1, 3)
    made_edges = np.sort(facet_keys(outline(cells)))
    if not np.array_equal(made_edges, np.sort(facet_keys(piece.edges))):
        raise RuntimeError("the triangles of a face do not follow its edges")
    return _points_by_tag(gmsh)[inside], cells.astype(np.int32)


def _points_by_tag(gmsh: Any) -> Floats:
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = coordinates.reshape(-1, 3)[:, :2]
    return points


def _markers(gmsh: Any, refinement: Refinement | None) -> list[int]:
    """Add the points about which cells are finer, and return their tags."""
    if refinement is None:
        return []
    return [gmsh.model.geo.addPoint(x, y, 0) for x, y in refinement.points]


def _set_sizes(
    gmsh: Any, surfaces: Integers, sizes: Floats, markers: list[int], refinement: Refinement | None
) -> None:
    """Give gmsh the cell size of each surface, and the finer sizes about the `markers`."""
    field = gmsh.model.mesh.field

    def add(kind: str, **settings: Any) -> int:
        tag = field.add(kind)
        for name, value in settings.items():
            if isinstance(value, list):
                field.setNumbers(tag, name, value)
            else:
                field.setNumber(tag, name, value)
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
                DistMin=FINE_MARGIN,
                DistMax=refinement.reach(coarsest),
            )
        )
    if fields:
        field.setAsBackgroundMesh(add("Min", FieldsList=fields))
