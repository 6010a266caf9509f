"""Whether a map's polygons are buildings, blocks or districts, which decides its gaps."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from aedes_fem.geometry.polygons import Shape, polygons_of
from aedes_fem.inputs.maps.city import BUILDING, HOUSE, STREET, Feature

# Areas in m², each compared with the median of a map's polygons.
_LARGEST_FOOTPRINT = 300
_LARGEST_LOT = 2000
_LARGEST_BLOCK = 250_000
_SMALLEST_BLOCK = 1000  # of touching lots, or in a layer that is called buildings
_TOUCHING = 0.5  # metres


def pieces_of_land(covered: Shape) -> np.ndarray:
    """Return the groups of polygons that touch."""
    return polygons_of(covered.buffer(_TOUCHING / 2, quad_segs=2))


def with_zones(
    features: list[Feature],
    pieces: np.ndarray,
    buildings: bool | None,
    mentioned: bool,
    repairs: Counter[str],
) -> list[Feature]:
    """Call plain polygons buildings if the user says so or they are that small, else houses."""
    if not features or any(feature.zone is not None for feature in features):
        return [replace(feature, zone=feature.zone or HOUSE) for feature in features]
    if buildings is None:
        median = np.median([feature.geometry.area for feature in features])
        apart = len(pieces) > 1 and np.median(shapely.area(pieces)) < _SMALLEST_BLOCK
        buildings = median < _SMALLEST_BLOCK if mentioned else apart and median < _LARGEST_FOOTPRINT
        what = "small polygons taken for buildings (buildings = false makes them city blocks)"
        repairs[what] += len(features) * int(buildings)
    return [replace(feature, zone=BUILDING if buildings else HOUSE) for feature in features]


def are_blocks(features: list[Feature], pieces: np.ndarray, plain: bool) -> bool:
    """Return whether the polygons are city blocks, whose streets the map leaves out.

    The others are districts, or zones that include their streets.
    """
    zones = {feature.zone for feature in features}
    if len(pieces) < 2 or STREET in zones:
        return False
    if HOUSE in zones and not plain:
        return True
    shapes = [feature.geometry for feature in features]
    median, areas = np.median(shapely.area(shapes)), shapely.area(pieces)
    piece, _ = shapely.STRtree(shapely.point_on_surface(shapes)).query(pieces, "intersects")
    touching = (np.bincount(piece)[piece] > 1).mean() > 0.5
    dominant = median > _LARGEST_LOT and areas.max() > areas.sum() / 3
    districts = touching and (dominant or areas.max() > _LARGEST_BLOCK)
    return not districts and median <= _LARGEST_BLOCK
