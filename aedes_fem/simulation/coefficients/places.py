"""A scenario's places on the distributed mesh. Everything here is collective."""

from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.polygons import Shape
from aedes_fem.inputs.zone_names import zone_named
from aedes_fem.meshing.places.shapes import Points, as_shape, resolve_place, zone_area
from aedes_fem.scenario.domain import Place
from aedes_fem.solver.space.overlap import Location, SparseField, coverage, locate
from aedes_fem.solver.space.space import Space

_WIDEST_DRIFT = 1e7  # metres, which cover any map


class Spread(NamedTuple):
    """One individual, spread over a place."""

    density: SparseField  # per m²
    area: SparseField | None  # the share of each site that lies in the place, unless it is points


def covered(space: Space, place: Place, key: str, drift: float = 0) -> SparseField:
    """Return the share of each site that lies in a place, or within `drift` metres of it."""
    shape = shape_of(space, place, key)
    if isinstance(shape, Points) and not drift:
        raise InputError(f"{key}: points have no area. Use a circle, a box, a polygon or a zone.")
    return covered_by(space, place, None if shape is None else as_shape(shape), key, drift)


def area_of(space: Space, place: Place, key: str) -> Shape | None:
    """Return the shape of a place that has an area on the map, without its zones."""
    covered(space, place, key)  # refuses points, and a place off the map
    return shape_of(space, place, key)


def unit_density(space: Space, place: Place, key: str) -> Spread:
    """Return the density of one individual spread over a place, and the place's area if any."""
    return spread_over(space, place, shape_of(space, place, key), key)


def spread_over(space: Space, place: Place, shape: Shape | Points | None, key: str) -> Spread:
    """Return one individual spread over a `shape`, within the zones of a place."""
    if isinstance(shape, Points):
        if place.zone is not None:
            raise InputError(f"{key}: give points or a zone, not both")
        location = located(space, shape.positions, key)
        return Spread(location.spread(space, shape.shares), area=None)
    area = covered_by(space, place, shape, key, drift=0)
    return Spread(SparseField(area.sites, area.values / area.integral(space)), area)


def points_of(space: Space, place: Place, key: str) -> Points | None:
    """Return the points of a place, or None if it is an area."""
    shape = shape_of(space, place, key)
    return shape if isinstance(shape, Points) else None


def is_points(space: Space, place: Place, key: str) -> bool:
    """Return whether a place, or the file that it names, is points and not an area."""
    return points_of(space, place, key) is not None


def located(space: Space, positions: Floats, key: str) -> Location:
    """Find points given in local metres, refusing any that is off the mesh."""
    location = locate(space, positions)
    if not location.on_mesh.all():
        point = space.mesh.frame.describe(positions[~location.on_mesh][:1])
        raise InputError(f"{key}: the point {point} is outside the map, {extent_of(space)}")
    return location


def lie_in(space: Space, place: Place, key: str, positions: Floats) -> Flags:
    """Return which of some points on the map, in local metres, lie in an area."""
    zones = zones_of(space, place, key)
    shape = area_of(space, place, key)
    inside = np.ones(len(positions), dtype=bool)
    if zones is not None:
        in_zones = np.isin(space.mesh.zones, zones)[space.site_zones]
        inside = locate(space, positions).sample(space, in_zones.astype(float)) > 0.5
    if shape is None:
        return inside
    x, y = np.pad(positions, ((0, 0), (0, 2 - positions.shape[1]))).T  # on an interval, y is 0
    return inside & shapely.intersects_xy(shape, x, y)


def zones_of(space: Space, place: Place, key: str) -> list[str] | None:
    """Return the zones of a place as the mesh spells them, or None if it names none."""
    if place.zone is None:
        return None
    return [zone_named(zone, space.mesh.zones, f"{key}.zone") for zone in place.zone]


def shape_of(space: Space, place: Place, key: str) -> Shape | Points | None:
    """Return the shape of a place in local metres, without its zones."""
    mesh = space.mesh
    zones_of(space, place, key)  # refuses a zone that the map lacks
    return on_root(space.comm, lambda: resolve_place(place, mesh.frame, mesh.dimension, key))


def covered_by(
    space: Space, place: Place, shape: Shape | None, key: str, drift: float
) -> SparseField:
    """Return the share of each site in both a `shape` and a place's zones, widened by `drift` m."""
    mesh = space.mesh
    zones = zones_of(space, place, key)
    if drift and zones is not None:  # a drift crosses kerbs, so the zones become part of the shape
        in_zones = on_root(space.comm, partial(zone_area, mesh, zones))
        shape = in_zones if shape is None else in_zones.intersection(shape)
        zones = None
    if drift and shape is not None:
        distance = min(drift, _WIDEST_DRIFT)
        if mesh.dimension == 1:  # where an area is a strip, which must keep its square ends
            shape = shape.buffer(distance, cap_style="square", join_style="mitre")
        else:
            shape = shape.buffer(distance)

    patch = coverage(space, shape, np.isin(mesh.zones, zones or mesh.zones))
    if patch.integral(space) <= 0:
        within = f" or outside its zone {' and '.join(place.zone)}" if place.zone else ""
        raise InputError(f"{key}: the place is outside the map{within}, {extent_of(space)}")
    return patch


def extent_of(space: Space) -> str:
    """Return the words that say where the map lies."""
    points = space.mesh.points
    corners = space.mesh.frame.describe([points.min(axis=0), points.max(axis=0)])
    return f"which spans {corners} in its own coordinates"
