"""The part of a map that is simulated, and the frame about its middle."""

from collections import Counter

import numpy as np
import shapely
from shapely.affinity import translate

from aedes_fem.base import limits
from aedes_fem.base.display import coordinates
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import WGS84, Frame, in_degrees, unwrapped
from aedes_fem.geometry.polygons import Shape, merged, repaired
from aedes_fem.inputs.maps import read_outline
from aedes_fem.inputs.maps.city import BUILDING, STREET, CityMap, Feature
from aedes_fem.scenario.domain import Domain

_HINT = 'If the coordinates are plain metres, set crs = "local" (--crs local); else give the crs.'


def bare_map(domain: Domain) -> CityMap:
    """Return a map of one zone, for a domain that is only an outline."""
    declared_crs = read_outline(domain.polygon_file).crs if domain.polygon_file else None
    crs = domain.crs or declared_crs or WGS84
    repairs: Counter[str] = Counter()
    outline = _crop(domain, crs, repairs)
    if outline is None:
        assert domain.centre is not None and domain.size is not None
        frame, square = _square(crs, domain.centre, domain.size)
        outline = wrapped_copies(shapely.transform(square, frame.to_map), crs)[0]
    return CityMap([Feature(outline, "domain")], crs, repairs=repairs)


def wrapped_copies(shape: Shape, crs: str) -> list[Shape]:
    """Return a shape and, if it is in degrees, its copies 360° to the east and the west."""
    if not in_degrees(crs):
        return [shape]
    whole = shapely.transform(shape, unwrapped)
    return [whole, translate(whole, 360), translate(whole, -360)]


def choose_window(
    city: CityMap, domain: Domain, path: str, repairs: Counter[str]
) -> tuple[Frame, Shape | None]:
    """Return the frame, and the window in its local metres.

    The window is None for a map of polygons that is not cropped, since they are their own outline.
    """
    extent = _extent(city, path)
    if domain.map is not None and domain.centre is not None and domain.size is not None:
        frame, window = _square(city.crs, domain.centre, domain.size)
        crop = shapely.transform(window, frame.to_map)
        _require_overlap(crop, extent, city.crs, path)
    else:
        chosen = _crop(domain, city.crs, repairs) if domain.map is not None else None
        crop = extent if chosen is None else chosen
        _require_overlap(crop, extent, city.crs, path)
        west, south, east, north = crop.bounds
        frame = Frame.about(city.crs, (west + east) / 2, (south + north) / 2)
        window = shapely.transform(crop, frame.to_local)
    _require_plausible_size(window, city.crs, path)

    if crop is extent and not city.street_map:
        return frame, None
    return frame, window


def _require_overlap(crop: Shape, extent: Shape, crs: str, path: str) -> None:
    if not shapely.intersects(wrapped_copies(crop, crs), extent).any():
        raise InputError(
            f"{path}: the crop {coordinates(crop.bounds)} misses the map, which spans "
            f"{coordinates(extent.bounds)}. Use the map's own coordinates, longitude first."
        )


def _require_plausible_size(window: Shape, crs: str, path: str) -> None:
    """Refuse a window so large or so small that the coordinate system must be wrong."""
    bounds = np.nan_to_num(window.bounds, posinf=1e99, neginf=-1e99)
    sides = np.ptp(np.reshape(bounds, (2, 2)), axis=0)
    limits.refuse_above(
        limits.MAP_WIDTH, sides.max(), f"{path}: metres across", f"Crop it. {_HINT}"
    )
    if sides.min() < 1:
        raise InputError(
            f"{path}: the map is only {sides.min():.2g} m across in {crs[:40]}. Check its crs."
        )


def _square(crs: str, centre: list[float], size: float) -> tuple[Frame, Shape]:
    """Return the frame about a point of the map, and a square around it in local metres."""
    frame = Frame.about(crs, *centre)
    x, y = frame.to_local(np.array([centre]))[0]
    return frame, shapely.box(x - size / 2, y - size / 2, x + size / 2, y + size / 2)


def _extent(city: CityMap, path: str) -> Shape:
    """Return the box that a map spans, in its own coordinates."""
    if not city.features:
        wanted = "streets, buildings, parks or water" if city.street_map else "polygons"
        left_out = "".join(f". It has {n:,} {what}" for what, n in city.repairs.items() if n)
        raise InputError(f"{path}: the map holds no {wanted}{left_out}")

    features = city.features
    if city.street_map:
        # Rivers, forests and coasts run far beyond the area that was asked for.
        built = [feature for feature in features if feature.zone in (STREET, BUILDING)]
        if built:
            features = built
    shapes = [feature.geometry for feature in features]
    extent = city.bounds or shapely.box(*shapely.total_bounds(shapes))

    west, south, east, north = extent.bounds
    farthest_east = 360 if west > 90 else 180.1  # a map across 180° runs on past it
    is_off_the_globe = west < -180.1 or east > farthest_east or max(-south, north) > 90
    if is_off_the_globe and in_degrees(city.crs):
        raise InputError(
            f"{path}: the map spans {coordinates(extent.bounds)}, which is not longitude and "
            f"latitude. {_HINT}"
        )
    return extent


def _crop(domain: Domain, crs: str, repairs: Counter[str]) -> Shape | None:
    """Return the domain's box or polygon in the system `crs`, or None if it gives neither."""
    if domain.bbox is not None:
        return shapely.box(*domain.bbox)
    if domain.polygon is not None:
        shapes = [shapely.Polygon(domain.polygon)]
    elif domain.polygon_file is not None:
        outline = read_outline(domain.polygon_file)
        repairs.update({f"{what} of polygon_file": n for what, n in outline.dropped.items()})
        # Without a map, domain.crs is the system of this file, so there is nothing to convert.
        shapes = list(outline.shapes if domain.map is None else outline.in_crs(crs))
    else:
        return None

    if shapes and in_degrees(crs):
        shapes = list(shapely.transform(shapes, unwrapped))
    if np.isfinite(shapely.get_coordinates(shapes)).all():
        crop = merged(repaired(shape) for shape in shapes)
        if not crop.is_empty:
            return crop
    raise InputError("domain: the polygon to crop by encloses no area on this map")
