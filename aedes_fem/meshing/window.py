"""The part of a map that is simulated, and the frame about its middle."""

from pathlib import Path

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import LOCAL, Frame, parse_crs
from aedes_fem.geometry.polygons import Shape, merged, repaired
from aedes_fem.inputs.maps import read_map
from aedes_fem.inputs.maps.city import BUILDING, STREET, CityMap
from aedes_fem.scenario.domain import Domain

_HINT = 'If the coordinates are plain metres, set crs = "local" (--crs local); else give the crs.'


def choose_window(city: CityMap, domain: Domain, path: Path) -> tuple[Frame, Shape | None]:
    """Return the frame and the window in local metres. None leaves the polygons uncropped."""
    extent = _extent(city, path)
    if domain.centre is not None and domain.size is not None:
        frame = Frame.about(city.crs, *domain.centre)
        x, y = frame.to_local(np.array([domain.centre]))[0]
        half = domain.size / 2
        window = shapely.box(x - half, y - half, x + half, y + half)
        crop = shapely.transform(window, frame.to_map)
    else:
        crop = _crop(domain, city.crs) or extent
        window = None
    if not crop.intersects(extent):
        raise InputError(
            f"{path}: the crop {_corners(crop)} misses the map, which spans {_corners(extent)}. "
            "Use the map's own coordinates, longitude first."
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


def _extent(city: CityMap, path: Path) -> Shape:
    if not city.features:
        wanted = "streets, buildings, parks or water" if city.street_map else "polygons"
        raise InputError(f"{path}: the map holds no {wanted}")
    # Rivers, forests and coasts run far beyond the area that was asked for.
    built = [f for f in city.features if city.street_map and f.zone in (STREET, BUILDING)]
    bounds = city.bounds or shapely.total_bounds([f.geometry for f in built or city.features])
    west, south, east, north = bounds
    beyond = max(abs(west), abs(east)) > 180.1 or max(abs(south), abs(north)) > 90
    if city.crs != LOCAL and parse_crs(city.crs).is_geographic and beyond:
        raise InputError(
            f"{path}: the map spans {_corners(shapely.box(*bounds))}, which is not longitude and "
            f"latitude. {_HINT}"
        )
    return shapely.box(*bounds)


def _crop(domain: Domain, crs: str) -> Shape | None:
    if domain.bbox is not None:
        return shapely.box(*domain.bbox)
    if domain.polygon is not None:
        shapes = [shapely.Polygon(domain.polygon)]
    elif domain.polygon_file is not None:
        outline = read_map(domain.polygon_file, Domain(map=domain.polygon_file))
        shapes = [feature.geometry for feature in outline.features]
        if crs != LOCAL and outline.crs != crs:
            from pyproj import Transformer

            change = Transformer.from_crs(parse_crs(outline.crs), parse_crs(crs), always_xy=True)
            shapes = list(shapely.transform(shapes, change.transform, interleaved=False))
    else:
        return None
    finite = np.isfinite(shapely.get_coordinates(shapes)).all()
    if not finite or (crop := merged(map(repaired, shapes))).is_empty:
        raise InputError("domain: the polygon to crop by encloses no area on this map")
    return crop


def _corners(shape: Shape) -> str:
    return "[" + ", ".join(f"{value:.8g}" for value in shape.bounds) + "]"
