"""Whether a map's polygons are buildings, blocks or districts, which decides its gaps."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from aedes_fem.geometry.polygons import Shape, polygons_of
from aedes_fem.inputs.maps.city import BUILDING, HOUSE, STREET, Feature

# Areas in m², each compared with the median of a map's polygons. They were chosen by hand: the
# footprints, lots and districts of tests/meshing/zones/test_polygon_maps.py would show a wrong one.
_LARGEST_FOOTPRINT = 300
_LARGEST_LOT = 2000
_LARGEST_BLOCK = 250_000
_SMALLEST_BLOCK = 1000  # of touching lots, or in a layer that is called buildings

_TOUCHING = 0.5  # metres; polygons this close count as one piece of land


def pieces_of_land(covered: Shape) -> np.ndarray:
    """Return the groups of polygons that touch."""
    return polygons_of(covered.buffer(_TOUCHING / 2, quad_segs=2))


def with_zones(
    features: list[Feature],
    pieces: np.ndarray,
    buildings: bool | None,
    mentions_buildings: bool,
    repairs: Counter[str],
) -> list[Feature]:
    """Return the features, each with a zone.

    Plain polygons, which have none, become houses. If all are plain they become buildings instead,
    where the user says so or they are that small.
    """
    if not features or any(feature.zone is not None for feature in features):
        return [replace(feature, zone=feature.zone or HOUSE) for feature in features]
    if buildings is None:
        buildings = _are_footprints(features, pieces, mentions_buildings)
        if buildings:
            what = "small polygons taken for buildings (buildings = false makes them city blocks)"
            repairs[what] += len(features)
    return [replace(feature, zone=BUILDING if buildings else HOUSE) for feature in features]


def _are_footprints(features: list[Feature], pieces: np.ndarray, mentions_buildings: bool) -> bool:
    median_area = np.median([feature.geometry.area for feature in features])
    if mentions_buildings:
        return bool(median_area < _SMALLEST_BLOCK)
    # Lots are as small as footprints, but they join into blocks.
    stand_apart = len(pieces) > 1 and np.median(shapely.area(pieces)) < _SMALLEST_BLOCK
    return bool(stand_apart and median_area < _LARGEST_FOOTPRINT)


def are_blocks(features: list[Feature], pieces: np.ndarray, has_plain_polygons: bool) -> bool:
    """Return whether the polygons are city blocks, whose streets the map leaves out.

    Otherwise they are districts, or zones that include their streets.
    """
    zones = {feature.zone for feature in features}
    if len(pieces) < 2 or STREET in zones:
        return False
    if HOUSE in zones and not has_plain_polygons:
        return True

    shapes = [feature.geometry for feature in features]
    median_area = np.median(shapely.area(shapes))
    piece_areas = shapely.area(pieces)
    piece, _ = shapely.STRtree(shapely.point_on_surface(shapes)).query(pieces, "intersects")
    shares_its_piece = np.bincount(piece)[piece] > 1
    most_touch = shares_its_piece.mean() > 0.5
    one_piece_dominates = median_area > _LARGEST_LOT and piece_areas.max() > piece_areas.sum() / 3
    are_districts = most_touch and (one_piece_dominates or piece_areas.max() > _LARGEST_BLOCK)
    return not are_districts and median_area <= _LARGEST_BLOCK
