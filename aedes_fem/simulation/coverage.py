"""A scenario's places on the distributed mesh. Everything here is collective."""

from functools import partial

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.polygons import Shape
from aedes_fem.inputs.zone_names import zone_named
from aedes_fem.meshing.place_shapes import Points, as_shape, resolve_place, zone_area
from aedes_fem.scenario.domain import Place
from aedes_fem.solver.overlap import Location, SparseField, coverage, locate
from aedes_fem.solver.space import Space


def covered(space: Space, place: Place, key: str, drift: float = 0) -> SparseField:
    """Return the share of each site that lies in a place, or within `drift` metres of it."""
    shape = _resolve(space, place, key)
    if isinstance(shape, Points) and not drift:
        raise InputError(f"{key}: points have no area. Use a circle, a box, a polygon or a zone.")
    return _covered(space, place, None if shape is None else as_shape(shape), key, drift)


def area_of(space: Space, place: Place, key: str) -> Shape | None:
    """Return the shape of a place that has an area on the map, without its zones."""
    covered(space, place, key)
    return _resolve(space, place, key)


def unit_density(space: Space, place: Place, key: str) -> tuple[SparseField, SparseField | None]:
    """Return the density of one individual spread over a place, and the place's area if any."""
    shape = _resolve(space, place, key)
    if isinstance(shape, Points):
        if place.zone is not None:
            raise InputError(f"{key}: give points or a zone, not both")
        return located(space, shape.positions, key).spread(space, shape.shares), None
    area = _covered(space, place, shape, key, 0)
    return SparseField(area.sites, area.values / area.integral(space)), area


def points_of(space: Space, place: Place, key: str) -> Points | None:
    """Return the points of a place, or None if it is an area."""
    return shape if isinstance(shape := _resolve(space, place, key), Points) else None


def is_points(space: Space, place: Place, key: str) -> bool:
    """Return whether a place, or the file that it names, is points and not an area."""
    return points_of(space, place, key) is not None


def located(space: Space, positions: Floats, key: str) -> Location:
    """Find points given in local metres, refusing any that is off the mesh."""
    location = locate(space, positions)
    for lost in np.flatnonzero(~location.found):
        point = space.mesh.frame.describe(positions[[lost]])
        raise InputError(f"{key}: the point {point} is outside the map, {extent_of(space)}")
    return location


def zones_of(space: Space, place: Place, key: str) -> list[str] | None:
    """Return the zones of a place as the mesh spells them, or None if it names none."""
    return place.zone and [zone_named(z, space.mesh.zones, f"{key}.zone") for z in place.zone]


def _resolve(space: Space, place: Place, key: str) -> Shape | Points | None:
    mesh = space.mesh
    zones_of(space, place, key)
    return on_root(space.comm, lambda: resolve_place(place, mesh.frame, mesh.dimension, key))


def _covered(
    space: Space, place: Place, shape: Shape | None, key: str, drift: float
) -> SparseField:
    mesh, zones = space.mesh, zones_of(space, place, key)
    if drift and zones is not None:
        inside = on_root(space.comm, partial(zone_area, mesh, zones))
        shape, zones = inside if shape is None else inside.intersection(shape), None
    if drift and shape is not None:
        strip = {"cap_style": "square", "join_style": "mitre"}  # as areas on an interval are
        shape = shape.buffer(min(drift, 1e7), **(strip if mesh.dimension == 1 else {}))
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
