"""The treated area of a run: the land on which any of its interventions acts."""

from collections import defaultdict

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.notices import without_warnings
from aedes_fem.geometry.polygons import Shape
from aedes_fem.meshing.places.shapes import Points, as_shape
from aedes_fem.results.summary_format import AROUND_POINTS
from aedes_fem.scenario.domain import Place
from aedes_fem.simulation.coefficients.areas import Areas
from aedes_fem.simulation.coefficients.places import shape_of, zones_of
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import SparseField, coverage
from aedes_fem.solver.space.space import Space

_SAME_SHARE = 1e-6  # of a site, within which two places are one

type _Land = tuple[Shape | None, list[str] | None]  # a shape within some zones. None is all


def treated_area(problem: Problem) -> Areas | None:
    """Return the treated area, as the only one of some `Areas`. Collective.

    There is none if it is the whole map or an `[[area]]`, or if a release moves.
    """
    schedule = problem.schedule
    space = problem.space
    places = {
        key: intervention.where
        for key, intervention in problem.scenario.interventions().items()
        if not intervention.is_import(problem.model)
    }
    moving = {effect.key for effect in schedule.effects if effect.route}
    moving |= {pulse.key for pulse in schedule.pulses if pulse.route}
    if problem.scenario.solver.well_mixed or not places or not moving.isdisjoint(places):
        return None
    with without_warnings():  # the schedule has given them
        lands = [_land_of(problem, place, key) for key, place in places.items()]
    if (None, None) in lands:
        return None

    shares = _shares_in_any(space, lands)
    counted = [
        np.ones(space.sites),
        *(place.dense(space) for place in problem.areas.places.values()),
    ]
    for other in counted:
        if space.largest(np.abs(shares - other).max(initial=0)) < _SAME_SHARE:
            return None
    return Areas({"treated": SparseField.of(shares)}, space)


def _land_of(problem: Problem, place: Place, key: str) -> _Land:
    """Return the land that an intervention treats. Points stand for the land around them."""
    space = problem.space
    replay = problem.schedule.replays.get(key)
    if replay is not None and replay.points is not None:
        return _around(Points(replay.points, np.ones(len(replay.points))), space), None
    shape = shape_of(space, place, key)
    if isinstance(shape, Points):
        shape = _around(shape, space)
    return shape, zones_of(space, place, key)


def _around(points: Points, space: Space) -> Shape:
    if space.mesh.dimension == 1:  # where an area is a strip
        return as_shape(points).buffer(AROUND_POINTS, cap_style="square")
    return as_shape(points).buffer(AROUND_POINTS)


def _shares_in_any(space: Space, lands: list[_Land]) -> Floats:
    """Return the share of each site that lies in any of the lands, which may overlap."""
    zones_by_lands = defaultdict(list)  # by the numbers of the lands that include them
    for zone in space.mesh.zones:
        numbers = [n for n, (_, zones) in enumerate(lands) if zones is None or zone in zones]
        if numbers:
            zones_by_lands[tuple(numbers)].append(zone)

    shares = np.zeros(space.sites)
    for including, zones in zones_by_lands.items():
        shapes = [lands[number][0] for number in including]
        union = None if None in shapes else shapely.union_all(shapes)
        shares += coverage(space, union, np.isin(space.mesh.zones, zones)).dense(space)
    return shares
