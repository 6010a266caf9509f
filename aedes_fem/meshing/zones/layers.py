"""From a map's features to layers of zones in local metres, the uppermost first."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
import shapely

from aedes_fem.base.cores import in_threads
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.polygons import Shape, faces_between, merged, polygons_of, repaired
from aedes_fem.inputs.maps.city import (
    BUILDING,
    COASTLINE,
    HOUSE,
    OPEN,
    PARK,
    STREET,
    WATER,
    CityMap,
    Feature,
)
from aedes_fem.inputs.zone_names import spellings
from aedes_fem.meshing.zones.land_between import are_blocks, pieces_of_land, with_zones
from aedes_fem.meshing.zones.window import wrapped_copies
from aedes_fem.scenario.domain import Domain

SETTLED_REACH = 75  # metres from a street or a building within which land is taken for houses
BLOCK_REACH = 30  # metres from a plain block within which a gap is taken for a street
_SMALLEST_CLEARING = 5000  # m²; a smaller hole in the houses is the middle of a large block
_OUTSIDE = "features outside the simulated area"


@dataclass(frozen=True)
class Layers:
    """Areas that may overlap, in which case the earlier wins, and the window that they fill."""

    features: list[Feature]
    window: Shape


def build_layers(
    city: CityMap, frame: Frame, window: Shape | None, domain: Domain, repairs: Counter[str]
) -> Layers:
    """Project, widen and repair the features, and fill in what the map leaves implied."""
    features = _local_features(city, frame, window, repairs)
    if city.street_map:
        assert window is not None
        zones = {feature.zone for feature in city.features}
        buildings = STREET not in zones if domain.buildings is None else domain.buildings
        return _street_layers(features, window, buildings)
    return _polygon_layers(features, window, domain, city.mentions_buildings, repairs)


def _local_features(
    city: CityMap, frame: Frame, window: Shape | None, repairs: Counter[str]
) -> list[Feature]:
    features = city.features
    if window is not None:
        around = window.envelope.buffer(1000, join_style="mitre")
        near = wrapped_copies(shapely.transform(around, frame.to_map), city.crs)
        boxes = shapely.envelope([feature.geometry for feature in features])
        close = np.any([shapely.intersects(area, boxes) for area in near], axis=0)
        repairs[_OUTSIDE] += int((~close).sum())
        features = [f for f, keep in zip(features, close, strict=True) if keep]
    shapes = shapely.transform([feature.geometry for feature in features], frame.to_local)
    local = []
    for feature, shape in zip(features, shapes, strict=True):
        if not np.isfinite(shapely.get_coordinates(shape)).all():
            repairs["shapes too far away to project, left out"] += 1
            continue
        if feature.width:
            shape = shape.buffer(feature.width / 2, quad_segs=2)
        elif feature.zone != COASTLINE and not shape.is_valid:
            repairs["invalid polygons repaired"] += 1
            shape = repaired(shape)
        if shape.is_empty:
            repairs["polygons without an area, left out"] += 1
            continue
        repairs[_OUTSIDE] += window is not None and not window.intersects(shape)
        local.append(replace(feature, geometry=shape))
    return local


def _street_layers(features: list[Feature], window: Shape, buildings: bool) -> Layers:
    shapes = defaultdict[str | None, list[Shape]](list)
    for feature in features:
        shapes[feature.zone].append(feature.geometry)
    shapes[WATER] += _sea(shapes.pop(COASTLINE, []), window)
    built = shapes[STREET] + list(shapely.envelope(shapes[BUILDING]))

    def layer(zone: str) -> Feature:
        implied = _clearings(built, window) if zone == OPEN else []
        return Feature(merged(shapes[zone] + implied), zone)

    layers = in_threads(layer, [STREET, *([BUILDING] if buildings else []), WATER, PARK, OPEN])
    return Layers([*layers, Feature(window, HOUSE)], window)


def _clearings(built: list[Shape], window: Shape) -> list[Shape]:
    """Return the land that is far from everything built."""
    reach = merged(shapely.buffer(shapely.simplify(built, 5), SETTLED_REACH, quad_segs=3))
    clearings = polygons_of(window.difference(reach.simplify(5)))
    return list(clearings[shapely.area(clearings) >= _SMALLEST_CLEARING])


def _sea(coastlines: list[Shape], window: Shape) -> list[Shape]:
    """Return the faces of the window that lie to the right of the coastline."""
    if not coastlines:
        return []
    chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(coastlines), True))
    ends = [_extended(chain, window) for chain in chains]
    faces = faces_between([window, *ends])
    votes = np.zeros(len(faces))
    tree = shapely.STRtree(faces)
    for chain in chains:
        points = shapely.get_coordinates(chain.segmentize(20))
        along = np.diff(points, axis=0)
        length = np.hypot(*along.T).clip(1e-9)
        right = 0.05 * np.column_stack([along[:, 1], -along[:, 0]]) / length[:, None]
        for side in (1, -1):
            beside = shapely.points(points[:-1] + along / 2 + side * right)
            segment, face = tree.query(beside, predicate="within")
            np.add.at(votes, face, side * length[segment])
    if not votes.any():  # no coast crosses the window, so the nearest stretch decides
        middle = window.point_on_surface()
        chain = min(chains, key=middle.distance)
        at = chain.project(middle)
        before, after = (chain.interpolate(max(0, at + step)) for step in (-1, 1))
        return [] if shapely.LinearRing([before, after, middle]).is_ccw else [window]
    return list(faces[votes > 0])


def _extended(chain: Shape, window: Shape) -> Shape:
    """Carry a coastline that stops inside the window on to just beyond the nearest edge."""
    if chain.is_closed:
        return chain
    points = list(chain.coords)
    for end in (0, -1):
        if window.contains(tip := shapely.Point(points[end])):
            start, edge = np.array(shapely.shortest_line(tip, window.boundary).coords)
            beyond = tuple(edge + (edge - start) / max(math.dist(start, edge), 1e-9))
            points = [beyond, *points] if end == 0 else [*points, beyond]
    return shapely.LineString(points)


def _polygon_layers(
    features: list[Feature],
    window: Shape | None,
    domain: Domain,
    mentions_buildings: bool,
    repairs: Counter[str],
) -> Layers:
    # Lines go on top and then the smaller polygons, so that a pond shows in its park in any order.
    features = sorted(
        features, key=lambda f: (not f.width, round(f.geometry.area, 3), f.zone or "", f.values)
    )
    covered = merged(feature.geometry for feature in features)
    if (overlap := sum(f.geometry.area for f in features) - covered.area) > 1e-6 * covered.area:
        repairs["m² of overlap, given to the smaller polygon"] += math.ceil(overlap)
    if domain.columns:
        features = [replace(f, values=(*f.values, f.geometry.area)) for f in features]
    plain, pieces = any(f.zone is None for f in features), pieces_of_land(covered)
    features = with_zones(features, pieces, domain.buildings, mentions_buildings, repairs)
    filled = covered.convex_hull if window is None else window
    if domain.gaps is not None:
        named = spellings([*(str(feature.zone) for feature in features), domain.gaps])
        return Layers([*features, Feature(filled, named[domain.gaps])], filled)
    if {feature.zone for feature in features} == {BUILDING}:
        clearings = _clearings([feature.geometry.envelope for feature in features], filled)
        return Layers([*features, Feature(merged(clearings), OPEN), Feature(filled, HOUSE)], filled)
    if domain.map is not None and are_blocks(features, pieces, plain):
        repairs["separate blocks, with streets added between them (see domain.gaps)"] += len(pieces)
        beside = covered.buffer(BLOCK_REACH, quad_segs=3)
        return Layers([*features, Feature(beside, STREET), Feature(filled, OPEN)], filled)
    if len(pieces) > 1:
        repairs["separate pieces, with nothing between (see domain.gaps)"] += len(pieces)
    return Layers(features, covered if window is None else window.intersection(covered))
