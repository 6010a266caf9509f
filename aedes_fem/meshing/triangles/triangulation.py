"""From zone polygons to triangles. Shapely has done the geometry; gmsh only triangulates."""

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.geometry.gmsh_process import with_gmsh
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import Shape
from aedes_fem.inputs.zone_names import zone_table
from aedes_fem.meshing.triangles.cell_sizes import FINE_MARGIN, Refinement, expected_vertices
from aedes_fem.meshing.triangles.gmsh_tasks import mesh_at_once
from aedes_fem.meshing.triangles.pieces import mesh_in_pieces
from aedes_fem.meshing.zones.zoning import Zoning
from aedes_fem.scenario.domain import Domain

# A mesh of more vertices is made in pieces, on all the cores. This was chosen by hand, for speed,
# which `meshing` in benchmarks/scale.py measures.
_MOST_AT_ONCE = 100_000


def refuse_too_fine(vertices: float) -> None:
    """Refuse a mesh of this many vertices before it is made."""
    limits.refuse_above(limits.VERTICES, vertices, "mesh vertices", "Raise the cell size, or crop.")


def triangulate(zoning: Zoning, domain: Domain, releases: list[Shape], name: str) -> Mesh:
    """Return a mesh that follows every zone boundary, finer about the `releases` if asked."""
    zones = sorted(set(zoning.zones))
    by_zone = zone_table(domain.zone_cell_size or {}, zones, "domain.zone_cell_size")
    sizes = np.array([by_zone.get(zone, domain.cell_size) for zone in zoning.zones])
    with np.errstate(over="ignore"):
        vertices = float(expected_vertices(zoning.faces, sizes).sum())
    refuse_too_fine(vertices)

    refinement = None
    if domain.release_cell_size and releases:
        refinement, fine_vertices = _refinement(releases, domain.release_cell_size, zoning.faces)
        vertices += fine_vertices

    failure = f"{name}: the map could not be meshed"
    if vertices > _MOST_AT_ONCE:
        points, cells, face = mesh_in_pieces(zoning.faces, sizes, refinement, failure)
    else:
        points, cells, face = with_gmsh(failure, mesh_at_once, zoning.faces, sizes, refinement)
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


def _refinement(
    releases: list[Shape], size: float, faces: np.ndarray
) -> tuple[Refinement | None, float]:
    """Return where cells are finer, and about how many vertices lie there."""
    window = shapely.box(*shapely.total_bounds(faces))
    places = shapely.get_parts(shapely.intersection(releases, window))
    places = places[~shapely.is_empty(places)]
    with np.errstate(over="ignore"):
        vertices = float(expected_vertices(shapely.buffer(places, FINE_MARGIN), size).sum())
    refuse_too_fine(vertices)
    if not len(places):
        return None, vertices

    # gmsh measures distances from points, so they must cover each place and its outline.
    points = [shapely.get_coordinates(shapely.segmentize(places, FINE_MARGIN / 2))]
    for place in places:
        west, south, east, north = place.bounds
        grid = np.mgrid[west:east:FINE_MARGIN, south:north:FINE_MARGIN].reshape(2, -1).T
        points.append(grid[shapely.contains_xy(place, grid)])
    return Refinement(np.vstack(points), size), vertices
