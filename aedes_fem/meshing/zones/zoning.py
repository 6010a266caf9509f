"""From overlapping layers to faces that tile the window, with no sliver too thin to mesh."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cores import in_threads
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.polygons import Shape, faces_between, polygons_of
from aedes_fem.inputs.maps import read_map
from aedes_fem.meshing.zones.area_changes import Areas, area_notes
from aedes_fem.meshing.zones.cleaning import GAP, Tiling, cleaned, lowest_owner, straightened
from aedes_fem.meshing.zones.layers import Layers, build_layers
from aedes_fem.meshing.zones.outlines import simplified
from aedes_fem.meshing.zones.window import bare_map, choose_window
from aedes_fem.scenario.domain import Domain

BLOCK_AREA = "block_area"  # a column that is added to the user's: the area of each polygon, in m²

# Metres, chosen by hand. Too long a distance changes the areas in
# tests/meshing/zones/test_kept_areas.py, and too short a one leaves poor triangles on the real maps
# of tests/inputs/maps/test_osm.py.
_LONGEST_SNAP = 2.0
_LONGEST_SURVEYED_SNAP = 0.5  # so that surveyed polygons keep their alleys at any cell size

type _Kind = tuple[str | None, tuple[float, ...]]  # a zone, and the values of the columns


@dataclass(frozen=True)
class Zoning:
    """Polygons that share their vertices where they touch, in local metres."""

    faces: np.ndarray
    zones: list[str]  # of each face
    columns: dict[str, Floats]  # by face
    frame: Frame
    credit: str
    notes: list[str]


def zone_map(file: Path | None, domain: Domain) -> Zoning:
    """Read a map and return its cleaned zones. Without one, the domain's outline is one zone."""
    city = read_map(file, domain) if file else bare_map(domain)
    path = str(file) if file else "domain"
    repairs = city.repairs.copy()
    frame, window = choose_window(city, domain, path, repairs)
    layers = build_layers(city, frame, window, domain, repairs)
    snap = _snap_distance(domain, city.street_map)

    # Layers of the same kind get the same label, and their faces are joined where they touch.
    kinds: list[_Kind] = list(dict.fromkeys((f.zone, f.values) for f in layers.features))
    label_of = {kind: label for label, kind in enumerate(kinds)}
    layer_labels = np.array([label_of[f.zone, f.values] for f in layers.features], dtype=int)

    def tiled(snap: float, repairs: Counter[str]) -> Tiling:
        if not city.street_map:
            return cleaned(drawn, snap, repairs)
        smoothed = _overlay(layers, layer_labels, tolerance=snap)
        if len(smoothed.faces):
            smoothed = straightened(smoothed)
        return cleaned(smoothed, snap, repairs)

    def areas_at(snap: float) -> Areas:
        try:
            return _zone_areas(tiled(snap, Counter()), kinds)
        except shapely.errors.GEOSException:
            return {}  # a `snap` that fails is not one to advise

    try:
        drawn = _overlay(layers, layer_labels, tolerance=0)
        made = tiled(snap, repairs)
    except shapely.errors.GEOSException as error:
        raise InputError(f"{path}: its polygons are too tangled to repair ({error})") from None
    if not len(made.faces):
        raise InputError(f"{path}: no area wider than {snap:g} m is left to mesh")

    notes = [f"{count:,} {what}" for what, count in repairs.items() if count]
    notes += area_notes(_zone_areas(drawn, kinds), _zone_areas(made, kinds), snap, areas_at)

    names = [*domain.columns, BLOCK_AREA] if domain.columns else []
    no_values = np.full(len(names), np.nan)  # for the layers that fill the gaps of the map
    face_kinds = [kinds[label] for label in made.labels]
    face_values = np.array([values or no_values for _, values in face_kinds])
    return Zoning(
        made.faces,
        zones=[str(zone) for zone, _ in face_kinds],
        columns=dict(zip(names, face_values.T, strict=True)),
        frame=frame,
        credit=city.credit,
        notes=notes,
    )


def _snap_distance(domain: Domain, is_street_map: bool) -> float:
    """Return the metres below which details are merged: they would only make poor triangles."""
    if domain.snap is not None:
        return domain.snap
    finest = min([domain.cell_size, *(domain.zone_cell_size or {}).values()])
    return min(finest / 10, _LONGEST_SNAP if is_street_map else _LONGEST_SURVEYED_SNAP)


def _zone_areas(tiling: Tiling, kinds: list[_Kind]) -> Areas:
    areas: defaultdict[str, float] = defaultdict(float)
    for face, label in zip(tiling.faces, tiling.labels, strict=True):
        if label != GAP:
            zone, _ = kinds[label]
            areas[str(zone)] += face.area
    return areas


def _overlay(layers: Layers, layer_labels: Integers, tolerance: float) -> Tiling:
    """Cut the window along every boundary, and label each face by the uppermost layer over it.

    Details of the outlines under `tolerance` metres are smoothed away first.
    """

    def smoothed(shape: Shape) -> Shape:
        if shape is layers.window:
            return shape
        return _blunted(simplified(shape, tolerance), tolerance)

    shapely.prepare(layers.window)
    shapes = [feature.geometry for feature in layers.features]
    if tolerance:
        shapes = in_threads(smoothed, shapes)

    polygons = []
    layer_of_polygon = []
    for layer, shape in enumerate(shapes):
        inside = shape if layers.window.covers(shape) else shape.intersection(layers.window)
        for polygon in polygons_of(inside):
            polygons.append(polygon)
            layer_of_polygon.append(layer)
    if not polygons:
        return Tiling(np.array([]), np.array([], dtype=int))

    faces = faces_between(polygons)
    uppermost = lowest_owner(faces, polygons, np.array(layer_of_polygon))
    return Tiling(faces, np.where(uppermost == GAP, GAP, layer_labels[uppermost]))


def _blunted(shape: Shape, tolerance: float) -> Shape:
    """Fill the tips of thin gaps, as where two streets merge, which would mesh into needles."""
    swollen = shape.buffer(tolerance, join_style="mitre")
    return swollen.buffer(-tolerance, join_style="mitre", mitre_limit=2)
