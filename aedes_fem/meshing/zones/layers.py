"""From a map's features to layers of zones in local metres, the uppermost first."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import shapely

from aedes_fem.base.cores import in_threads
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.polygons import Shape, merged, polygons_of, repaired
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
from aedes_fem.meshing.zones.coastline import sea_in
from aedes_fem.meshing.zones.land_between import are_blocks, pieces_of_land, with_zones
from aedes_fem.meshing.zones.window import wrapped_copies
from aedes_fem.scenario.domain import Domain

# Chosen by hand. The areas of the zones in tests/inputs/maps/test_osm.py and
# tests/meshing/zones/test_polygon_maps.py would show a wrong one.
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
    """Return the features near the window as valid shapes in local metres, with lines widened."""
    features = city.features
    if window is not None:
        surroundings = window.envelope.buffer(1000, join_style="mitre")
        on_map = wrapped_copies(shapely.transform(surroundings, frame.to_map), city.crs)
        boxes = shapely.envelope([feature.geometry for feature in features])
        is_near = np.any([shapely.intersects(area, boxes) for area in on_map], axis=0)
        repairs[_OUTSIDE] += int((~is_near).sum())
        features = list(compress(features, is_near))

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
        if window is not None and not window.intersects(shape):
            repairs[_OUTSIDE] += 1
        local.append(replace(feature, geometry=shape))
    return local


def _street_layers(features: list[Feature], window: Shape, buildings: bool) -> Layers:
    """Return one layer for each zone of a street map. What none of them covers is houses."""
    shapes: defaultdict[str | None, list[Shape]] = defaultdict(list)
    for feature in features:
        shapes[feature.zone].append(feature.geometry)
    shapes[WATER] += sea_in(shapes.pop(COASTLINE, []), window)
    built = shapes[STREET] + list(shapely.envelope(shapes[BUILDING]))

    def layer(zone: str) -> Feature:
        implied = _clearings(built, window) if zone == OPEN else []
        return Feature(merged(shapes[zone] + implied), zone)

    zones = [STREET, BUILDING, WATER, PARK, OPEN]
    if not buildings:
        zones.remove(BUILDING)
    layers = in_threads(layer, zones)
    return Layers([*layers, Feature(window, HOUSE)], window)


def _clearings(built: list[Shape], window: Shape) -> list[Shape]:
    """Return the land that is far from everything built."""
    reach = merged(shapely.buffer(shapely.simplify(built, 5), SETTLED_REACH, quad_segs=3))
    clearings = polygons_of(window.difference(reach.simplify(5)))
    return list(clearings[shapely.area(clearings) >= _SMALLEST_CLEARING])


def _polygon_layers(
    features: list[Feature],
    window: Shape | None,
    domain: Domain,
    mentions_buildings: bool,
    repairs: Counter[str],
) -> Layers:
    """Return a layer for each feature of a map of polygons, and layers that fill its gaps."""
    features = sorted(features, key=_stacking_order)
    covered = merged(feature.geometry for feature in features)
    overlap = sum(feature.geometry.area for feature in features) - covered.area
    if overlap > 1e-6 * covered.area:
        repairs["m² of overlap, given to the smaller polygon"] += math.ceil(overlap)
    if domain.columns:  # the last value is the column `block_area`
        features = [replace(f, values=(*f.values, f.geometry.area)) for f in features]

    has_plain_polygons = any(feature.zone is None for feature in features)
    pieces = pieces_of_land(covered)
    features = with_zones(features, pieces, domain.buildings, mentions_buildings, repairs)
    filled = covered.convex_hull if window is None else window

    if domain.gaps is not None:
        spelling = spellings([*(str(feature.zone) for feature in features), domain.gaps])
        return Layers([*features, Feature(filled, spelling[domain.gaps])], filled)
    if {feature.zone for feature in features} == {BUILDING}:
        clearings = _clearings([feature.geometry.envelope for feature in features], filled)
        return Layers([*features, Feature(merged(clearings), OPEN), Feature(filled, HOUSE)], filled)
    if domain.map is not None and are_blocks(features, pieces, has_plain_polygons):
        repairs["separate blocks, with streets added between them (see domain.gaps)"] += len(pieces)
        streets = covered.buffer(BLOCK_REACH, quad_segs=3)
        return Layers([*features, Feature(streets, STREET), Feature(filled, OPEN)], filled)
    if len(pieces) > 1:
        repairs["separate pieces, with nothing between (see domain.gaps)"] += len(pieces)
    return Layers(features, covered if window is None else window.intersection(covered))


def _stacking_order(feature: Feature) -> tuple:
    """Put lines on top and then the smaller polygons, so that a pond shows in its park.

    The zone and the values break ties, so the order in the file does not matter.
    """
    is_polygon = not feature.width
    return is_polygon, round(feature.geometry.area, 3), feature.zone or "", feature.values
