"""The separate houses of a place, and a random share of them that no mesh has a say in."""

import random
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn, without_warnings
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import Shape, merged, polygons_of
from aedes_fem.inputs.zone_names import zone_key
from aedes_fem.meshing.build import domain_key
from aedes_fem.meshing.place_shapes import zone_area
from aedes_fem.meshing.zoning import zone_map
from aedes_fem.scenario.domain import Domain

_CELL_KEYS = ("cell_size", "zone_cell_size", "release_cell_size", "refine", "rasters")
_CLOSE_ENOUGH = 0.05  # to the share that was asked for


def houses_in(
    domain: Domain, mesh: Mesh, zones: list[str] | None, shape: Shape | None
) -> np.ndarray:
    """Return the pieces of some zones whose middles lie in a shape, or else those of the shape."""
    if zones is None:
        pieces, shape = polygons_of([shape] if shape else []), _outline(domain, mesh, mesh.zones)
    else:
        pieces = polygons_of(_outline(domain, mesh, zones))
    if shape is not None:
        shapely.prepare(shape)
        pieces = pieces[shapely.intersects(shape, shapely.point_on_surface(pieces))]
    return pieces[np.lexsort(shapely.get_coordinates(shapely.centroid(pieces)).round(3).T)]


def share_of(houses: np.ndarray, share: float, seed: int, key: str) -> np.ndarray:
    """Return a share of the houses, chosen at random. A larger share holds the smaller ones."""
    if len(houses) < 2:
        raise InputError(
            f"{key}: it chooses among the separate pieces of its place, of which there are "
            f'{len(houses)}. Give a place such as where = {{ zone = "house" }}.'
        )
    count, draws = int(share * len(houses) + 0.5), random.Random(seed)
    if abs(count / len(houses) - share) > _CLOSE_ENOUGH:
        warn(f"{key}: the nearest to {share:g} is {count} of the {len(houses)} houses")
    return houses[np.argsort([draws.random() for _ in houses])[:count]]


def _outline(domain: Domain, mesh: Mesh, zones: Sequence[str]) -> Shape:
    """Return the area of some zones. A map's is as the default cell size has it."""
    if domain.map is None:
        return zone_area(mesh, list(zones))
    usual = domain.model_copy(update={key: Domain.model_fields[key].default for key in _CELL_KEYS})
    wanted = sorted(map(zone_key, zones))

    def build(folder: Path) -> None:
        with without_warnings():
            zoning = zone_map(usual.map, usual)
        faces = zoning.faces[[zone_key(zone) in wanted for zone in zoning.zones]]
        (folder / "area.wkb").write_bytes(merged(faces).wkb)

    folder = cached_folder("zones", digest(domain_key(usual, {}), wanted), build)
    return shapely.from_wkb((folder / "area.wkb").read_bytes())
