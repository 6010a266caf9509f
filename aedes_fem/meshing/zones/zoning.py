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
from aedes_fem.geometry.polygons import Shape, faces_between, polygons_of, segments_of
from aedes_fem.inputs.maps import read_map
from aedes_fem.meshing.zones.area_changes import Areas, area_notes
from aedes_fem.meshing.zones.layers import Layers, build_layers
from aedes_fem.meshing.zones.outlines import simplified
from aedes_fem.meshing.zones.window import bare_map, choose_window
from aedes_fem.scenario.domain import Domain

BLOCK_AREA = "block_area"  # the column that comes with the user's own
_GAP = -1
_HALVINGS = 6  # of the distance over which details are joined


@dataclass(frozen=True)
class Zoning:
    """Polygons that share their vertices where they touch, in local metres."""

    faces: np.ndarray
    zones: list[str]  # of each face
    columns: dict[str, Floats]  # by face
    frame: Frame
    credit: str
    notes: list[str]


def default_snap(domain: Domain) -> float:
    """Return the metres below which details are merged: they would only make poor triangles."""
    finest = min([domain.cell_size, *(domain.zone_cell_size or {}).values()])
    return domain.snap or min(finest / 10, 2.0)


def zone_map(file: Path | None, domain: Domain) -> Zoning:
    """Read a map and return its cleaned zones. Without one, the domain's outline is one zone."""
    city, path = (read_map(file, domain), str(file)) if file else (bare_map(domain), "domain")
    repairs = city.repairs.copy()
    frame, window = choose_window(city, domain, path, repairs)
    layers = build_layers(city, frame, window, domain, repairs)
    snap = default_snap(domain)
    if not city.street_map and domain.snap is None:
        snap = min(snap, 0.5)  # surveyed polygons keep their alleys at any cell size
    kinds = list(dict.fromkeys((feature.zone, feature.values) for feature in layers.features))
    number = {kind: index for index, kind in enumerate(kinds)}
    layer_kinds = np.array([number[f.zone, f.values] for f in layers.features], dtype=int)

    def tiled(snap: float, repairs: Counter[str]) -> tuple[np.ndarray, Integers]:
        faces, labels = _overlay(layers, layer_kinds, snap) if city.street_map else drawn
        if city.street_map and len(faces):
            faces, labels = _straightened(faces, labels)
        return _cleaned(faces, labels, snap, repairs)

    def areas(faces: np.ndarray, labels: Integers) -> Areas:
        found = defaultdict[str, float](float)
        for face, label in zip(faces[labels != _GAP], labels[labels != _GAP], strict=True):
            found[str(kinds[label][0])] += face.area
        return found

    def areas_at(snap: float) -> Areas:
        try:
            return areas(*tiled(snap, Counter()))
        except shapely.errors.GEOSException:
            return {}  # a `snap` that fails is not one to advise

    try:
        drawn = _overlay(layers, layer_kinds, 0)
        faces, labels = tiled(snap, repairs)
    except shapely.errors.GEOSException as error:
        raise InputError(f"{path}: its polygons are too tangled to repair ({error})") from None
    if not len(faces):
        raise InputError(f"{path}: no area wider than {snap:g} m is left to mesh")
    notes = [f"{count:,} {what}" for what, count in repairs.items() if count]
    notes += area_notes(areas(*drawn), areas(faces, labels), snap, areas_at)
    names = [*domain.columns, BLOCK_AREA] if domain.columns else []
    values = np.array([kinds[label][1] or [np.nan] * len(names) for label in labels])
    return Zoning(
        faces,
        zones=[str(kinds[label][0]) for label in labels],
        columns=dict(zip(names, values.T, strict=True)),
        frame=frame,
        credit=city.credit,
        notes=notes,
    )


def _overlay(layers: Layers, kinds: Integers, tolerance: float) -> tuple[np.ndarray, Integers]:
    """Cut the window along every boundary, and give each face the uppermost layer over it."""
    shapes = [feature.geometry for feature in layers.features]

    def smoothed(shape: Shape) -> Shape:
        if shape is layers.window:
            return shape
        return _blunted(simplified(shape, tolerance), tolerance)

    parts, owners = [], []
    shapely.prepare(layers.window)
    for number, shape in enumerate(in_threads(smoothed, shapes) if tolerance else shapes):
        inside = shape if layers.window.covers(shape) else shape.intersection(layers.window)
        found = polygons_of(inside)
        parts += list(found)
        owners += [number] * len(found)
    if not parts:
        return np.array([]), np.array([], dtype=int)
    faces = faces_between(parts)
    layer = _owner(faces, parts, np.array(owners))
    return faces, np.where(layer == _GAP, _GAP, kinds[layer])


def _blunted(shape: Shape, tolerance: float) -> Shape:
    """Fill the tips of thin gaps, as where two streets merge, which would mesh into needles."""
    swollen = shape.buffer(tolerance, join_style="mitre")
    return swollen.buffer(-tolerance, join_style="mitre", mitre_limit=2)


def _owner(faces: np.ndarray, parts: list | np.ndarray, owners: Integers) -> Integers:
    """Return the lowest of the `owners` whose part covers each face."""
    part, face = shapely.STRtree(shapely.point_on_surface(faces)).query(parts, "intersects")
    none = np.iinfo(int).max
    lowest = np.full(len(faces), none)
    np.minimum.at(lowest, face, owners[part])
    return np.where(lowest == none, _GAP, lowest)


def _straightened(faces: np.ndarray, labels: Integers) -> tuple[np.ndarray, Integers]:
    """Drop the vertices that hidden layers leave on straight edges.

    A corner that snapped to one of them would tilt a whole street.
    """
    faces, labels = _dissolved(faces, labels)
    return shapely.coverage_simplify(faces, 0.03), labels


def _cleaned(
    faces: np.ndarray, labels: Integers, snap: float, repairs: Counter[str]
) -> tuple[np.ndarray, Integers]:
    """Merge what is closer than `snap`. A map with nothing that close is left as it is."""
    for _ in range(2):  # snapping can pinch off new slivers
        faces, labels = _dissolved(faces, labels)
        faces, labels = _dissolved(faces, _absorb_thin(faces, labels, snap, repairs))
        faces, labels = faces[labels != _GAP], labels[labels != _GAP]
        if not len(faces):
            return faces, labels
        snapped = _snapped(faces, snap)
        moved = ~shapely.equals_exact(shapely.normalize(faces), shapely.normalize(snapped), 1e-5)
        repairs[f"faces with details under {snap:g} m snapped together"] += int(moved.sum())
        parts, index = shapely.get_parts(shapely.make_valid(snapped), return_index=True)
        areas = (shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)
        faces = faces_between(parts[areas])
        labels = _owner(faces, parts[areas], labels[index[areas]])
        if not moved.any():
            break
    return faces[labels != _GAP], labels[labels != _GAP]


def _snapped(faces: np.ndarray, snap: float) -> np.ndarray:
    """Return the faces with their close details joined, by a shorter distance if need be.

    Where a narrow face collapses, GEOS may hand it the whole of the face around it. That shows as
    the loss of more land than moving an outline by `snap` could cost.
    """
    least = shapely.area(faces) - snap * shapely.length(faces)
    for distance in snap / 2.0 ** np.arange(_HALVINGS):
        snapped = shapely.coverage_clean(faces, gap_width=snap, snapping_distance=distance)
        if (shapely.area(snapped) >= least).all():
            return snapped
    return faces


def _dissolved(faces: np.ndarray, labels: Integers) -> tuple[np.ndarray, Integers]:
    kinds = np.unique(labels)
    unions = in_threads(shapely.union_all, [faces[labels == kind] for kind in kinds])
    joined = list(map(polygons_of, unions))
    return np.concatenate([[], *joined]), kinds.repeat(list(map(len, joined))).astype(int)


def _absorb_thin(
    faces: np.ndarray, labels: Integers, snap: float, repairs: Counter[str]
) -> Integers:
    """Give each face that is on average thinner than `snap` the zone of its main neighbour."""
    thin = 2 * shapely.area(faces) < snap * shapely.length(faces)
    repairs[f"slivers under {snap:g} m wide merged into a neighbour"] += int(thin.sum())
    # The faces are noded, so neighbours are found by the edges that they share.
    rings, face_of_ring = shapely.get_rings(faces, return_index=True)
    segments, ring = segments_of(rings)
    edges = np.sort(segments.view(complex).reshape(-1, 2), axis=1)
    order = np.lexsort((edges[:, 1], edges[:, 0]))
    edges, face = edges[order], face_of_ring[ring][order]
    borders: dict[int, Counter[int]] = {}
    for first in np.flatnonzero(
        (edges[:-1] == edges[1:]).all(axis=1) & (thin[face[:-1]] | thin[face[1:]])
    ):
        for sliver, other in (face[first : first + 2], face[first : first + 2][::-1]):
            if thin[sliver] and not thin[other] and labels[other] != _GAP:
                length = abs(edges[first, 0] - edges[first, 1])
                borders.setdefault(sliver, Counter())[labels[other]] += length
    labels = labels.copy()
    for sliver, lengths in borders.items():
        labels[sliver] = lengths.most_common(1)[0][0]
    return labels
