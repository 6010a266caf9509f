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
    declared = domain.polygon_file and read_outline(domain.polygon_file).crs
    crs, repairs = domain.crs or declared or WGS84, Counter[str]()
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
    """Return the frame and the window in local metres. None leaves the polygons uncropped."""
    extent = _extent(city, path)
    if domain.map is None:
        crop, window = extent, None
    elif domain.centre is not None and domain.size is not None:
        frame, window = _square(city.crs, domain.centre, domain.size)
        crop = shapely.transform(window, frame.to_map)
    else:
        crop, window = _crop(domain, city.crs, repairs) or extent, None
    if not shapely.intersects(wrapped_copies(crop, city.crs), extent).any():
        raise InputError(
            f"{path}: the crop {coordinates(crop.bounds)} misses the map, which spans "
            f"{coordinates(extent.bounds)}. Use the map's own coordinates, longitude first."
        )
    if window is None:
        west, south, east, north = crop.bounds
        frame = Frame.about(city.crs, (west + east) / 2, (south + north) / 2)
        window = shapely.transform(crop, frame.to_local)
    width = np.ptp(np.reshape(np.nan_to_num(window.bounds, posinf=1e99, neginf=-1e99), (2, 2)), 0)
    limits.refuse_above(
        limits.MAP_WIDTH, width.max(), f"{path}: metres across", f"Crop it. {_HINT}"
    )
    if width.min() < 1:
        raise InputError(
            f"{path}: the map is only {width.min():.2g} m across in {city.crs[:40]}. Check its crs."
        )
    return frame, window if city.street_map or crop is not extent else None


def _square(crs: str, centre: list[float], size: float) -> tuple[Frame, Shape]:
    frame = Frame.about(crs, *centre)
    x, y = frame.to_local(np.array([centre]))[0]
    return frame, shapely.box(x - size / 2, y - size / 2, x + size / 2, y + size / 2)


def _extent(city: CityMap, path: str) -> Shape:
    if not city.features:
        wanted = "streets, buildings, parks or water" if city.street_map else "polygons"
        found = "".join(f". It has {n:,} {what}" for what, n in city.repairs.items() if n)
        raise InputError(f"{path}: the map holds no {wanted}{found}")
    # Rivers, forests and coasts run far beyond the area that was asked for.
    built = [f for f in city.features if city.street_map and f.zone in (STREET, BUILDING)]
    shapes = [feature.geometry for feature in built or city.features]
    extent = city.bounds or shapely.box(*shapely.total_bounds(shapes))
    west, south, east, north = extent.bounds
    beyond = west < -180.1 or east > (360 if west > 90 else 180.1) or max(-south, north) > 90
    if beyond and in_degrees(city.crs):
        raise InputError(
            f"{path}: the map spans {coordinates(extent.bounds)}, which is not longitude and "
            f"latitude. {_HINT}"
        )
    return extent


def _crop(domain: Domain, crs: str, repairs: Counter[str]) -> Shape | None:
    if domain.bbox is not None:
        return shapely.box(*domain.bbox)
    if domain.polygon is not None:
        shapes = [shapely.Polygon(domain.polygon)]
    elif domain.polygon_file is not None:
        outline = read_outline(domain.polygon_file)
        repairs.update({f"{what} of polygon_file": n for what, n in outline.dropped.items()})
        alone = domain.map is None  # then domain.crs is about this file
        shapes = list(outline.shapes if alone else outline.in_crs(crs))
    else:
        return None
    if shapes and in_degrees(crs):
        shapes = list(shapely.transform(shapes, unwrapped))
    finite = np.isfinite(shapely.get_coordinates(shapes)).all()
    if not finite or (crop := merged(map(repaired, shapes))).is_empty:
        raise InputError("domain: the polygon to crop by encloses no area on this map")
    return crop
