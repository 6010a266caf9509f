"""The houses or blocks of a place, and a random share of them that does not depend on the mesh."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import shapely

from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn, without_warnings
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import Shape, merged, polygons_of
from aedes_fem.inputs.zone_names import zone_key
from aedes_fem.meshing.build import domain_key
from aedes_fem.meshing.places.shapes import zone_area
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.domain import Domain

_CELL_KEYS = ("cell_size", "zone_cell_size", "release_cell_size", "refine", "rasters")
_CLOSE_ENOUGH = 0.05  # a share that differs by more from the one asked for is warned of
_ROUNDING = 1e-9  # of the land

# Chosen by hand. The coverages of houses and of blocks in
# tests/simulation/interventions/test_residual_sprays.py would show a wrong one.
_LARGEST_HOUSE = 1000  # m²; a larger piece is a block of many
_LARGEST_WHOLE = 2000  # m²; a piece of up to this size is never cut


@dataclass(frozen=True)
class Coverage:
    """What a treatment covers of its place."""

    treated: int  # pieces, of which one block may be treated in part
    pieces: int
    kind: Literal["houses", "blocks"]  # whichever has most of the land
    share: float  # of the land

    def __str__(self) -> str:
        return f"{self.share:.1%} of the land, in {self.treated:,} of {self.pieces:,} {self.kind}"


def housing_in(
    domain: Domain, mesh: Mesh, zones: list[str] | None, shape: Shape | None
) -> np.ndarray:
    """Return the pieces of some zones that lie in a shape, or else the pieces of the shape.

    A small piece counts whole if its middle lies inside. Of a large one, the part inside counts.
    The pieces are sorted by position, so that a seed always draws the same ones.
    """
    if zones is None:
        pieces = polygons_of([shape] if shape else [])
        pieces = _pieces_inside(pieces, _outline(domain, mesh, mesh.zones))
    else:
        pieces = polygons_of(_outline(domain, mesh, zones))
        if shape is not None:
            pieces = _pieces_inside(pieces, shape)
    centroids = shapely.get_coordinates(shapely.centroid(pieces)).round(3)
    return pieces[np.lexsort(centroids.T)]


def _pieces_inside(pieces: np.ndarray, shape: Shape) -> np.ndarray:
    shapely.prepare(shape)
    is_large = shapely.area(pieces) > _LARGEST_WHOLE
    small = pieces[~is_large]
    small = small[shapely.intersects(shape, shapely.point_on_surface(small))]

    large = pieces[is_large]
    is_cut = ~shapely.covers(shape, large)
    large[is_cut] = [merged([part]) for part in shapely.intersection(large[is_cut], shape)]
    return np.concatenate([small, large[shapely.area(large) > 0]])


def share_of(pieces: np.ndarray, share: float, seed: int, key: str) -> tuple[Shape, Coverage]:
    """Return a share of the pieces' land, drawn at random. A larger share holds the smaller ones.

    Pieces are taken whole, except that the last one is cut to fit if it is large.
    """
    if len(pieces) < 2:
        raise InputError(
            f"{key}: it chooses among the separate pieces of its place, of which there are "
            f'{len(pieces)}. Give a place such as where = {{ zone = "house" }}.'
        )

    draws = random.Random(seed)
    pieces = pieces[np.argsort([draws.random() for _ in pieces])]
    areas = shapely.area(pieces)
    land = areas.sum()

    fitting = int(np.searchsorted(areas.cumsum(), (share + _ROUNDING) * land, side="right"))
    chosen = list(pieces[:fitting])
    missing = share * land - areas[:fitting].sum()
    if missing > _ROUNDING * land:
        if areas[fitting] > _LARGEST_WHOLE:
            chosen.append(_western_part(pieces[fitting], missing))
        elif missing + _ROUNDING * land >= areas[fitting] / 2:
            chosen.append(pieces[fitting])
    treated = shapely.MultiPolygon(list(polygons_of(chosen)))

    in_blocks = areas[areas > _LARGEST_HOUSE].sum()
    kind: Literal["houses", "blocks"] = "blocks" if in_blocks > land / 2 else "houses"
    coverage = Coverage(len(chosen), len(pieces), kind, float(treated.area / land))
    if abs(coverage.share - share) > _CLOSE_ENOUGH:
        warn(f"{key}: small {kind} are treated whole, so the nearest to {share:g} is {coverage}")
    return treated, coverage


def _western_part(block: Shape, area: float) -> Shape:
    """Return the part of a block with this area that lies west of a straight line."""
    from scipy.optimize import brentq

    west, south, east, north = block.bounds

    def part(edge: float) -> Shape:
        return block.intersection(shapely.box(west - 1, south - 1, edge, north + 1))

    return part(brentq(lambda edge: part(edge).area - area, west, east))


def _outline(domain: Domain, mesh: Mesh, zones: Sequence[str]) -> Shape:
    """Return the area of some zones.

    A map is zoned again with the default cell sizes, since the cell size decides which of its
    details are merged.
    """
    if domain.map is None:
        return zone_area(mesh, list(zones))
    defaults = {key: Domain.model_fields[key].default for key in _CELL_KEYS}
    default_domain = domain.model_copy(update=defaults)
    wanted = sorted(map(zone_key, zones))

    def build(folder: Path) -> None:
        with without_warnings():
            zoning = zone_map(default_domain.map, default_domain)
        faces = zoning.faces[[zone_key(zone) in wanted for zone in zoning.zones]]
        (folder / "area.wkb").write_bytes(merged(faces).wkb)

    folder = cached_folder("zones", digest(domain_key(default_domain, {}), wanted), build)
    return shapely.from_wkb((folder / "area.wkb").read_bytes())
