"""Factors on one quantity, such as the capacity, within places and for some periods.

Side by side their effects add up, and where they overlap they compound. A site that an edge cuts
gets the mean of the factor over its area.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.polygons import Shape, faces_between
from aedes_fem.simulation.interventions.timing import Periods
from aedes_fem.solver.space.overlap import SparseField, coverage
from aedes_fem.solver.space.space import Space

type Numbers = tuple[int, ...]  # of some scalings, by their place in the list

_SLIVER = 1e-6  # of a site: what rounding leaves along a seam


@dataclass(frozen=True)
class Scaling:
    """One intervention's factor, within a shape or everywhere."""

    key: str  # of its table in the scenario
    shape: Shape | None
    factors: Floats  # by zone
    periods: Periods


class Scalings:
    """All the scalings of one quantity. The map is cut into faces that lie in the same shapes."""

    def __init__(self, space: Space, scalings: Sequence[Scaling]) -> None:
        """Collective."""
        self._space = space
        self._scalings = scalings
        shapes = [scaling.shape for scaling in scalings]
        faces = on_root(space.comm, lambda: _overlay(shapes))
        every_zone = np.ones(len(space.mesh.zones), dtype=bool)
        self._faces: dict[Numbers, SparseField] = {
            members: coverage(space, face, every_zone) for members, face in faces.items()
        }

    @property
    def keys(self) -> list[str]:
        """The keys of the interventions."""
        return [scaling.key for scaling in self._scalings]

    @property
    def days(self) -> Floats:
        """The days on which any of them starts or ends."""
        return np.concatenate([days for scaling in self._scalings for days in scaling.periods])

    def with_periods(self, periods: Mapping[str, Periods]) -> Self:
        """Return a copy in which some scalings have other periods, by key."""
        retimed = copy(self)
        retimed._scalings = [
            replace(scaling, periods=periods.get(scaling.key, scaling.periods))
            for scaling in self._scalings
        ]
        return retimed

    def acting_after(self, day: float) -> Numbers:
        """Return the scalings that act just after a day."""
        return self._acting(lambda starts, ends: (starts <= day) & (day < ends))

    def acting_before(self, day: float) -> Numbers:
        """Return the scalings that act just before a day."""
        return self._acting(lambda starts, ends: (starts < day) & (day <= ends))

    def site_means(self, acting: Numbers) -> Floats:
        """Return each site's mean of the product of some scalings."""
        space = self._space

        def product(members: Sequence[int]) -> Floats:
            factors = [self._scalings[number].factors for number in members if number in acting]
            return np.prod([np.ones(len(space.mesh.zones)), *factors], axis=0)

        inside = np.zeros(space.sites)
        outside = np.ones(space.sites)  # the share of each site that lies in no shape
        for members, patch in self._faces.items():
            by_zone = product(members)
            inside[patch.sites] += patch.values * by_zone[space.site_zones[patch.sites]]
            outside[patch.sites] -= patch.values
        within_shapes = inside + np.where(outside > _SLIVER, outside, 0)

        shapeless = [number for number in acting if self._scalings[number].shape is None]
        return within_shapes * product(shapeless)[space.site_zones]

    def _acting(self, holds: Callable[[Floats, Floats], np.ndarray]) -> Numbers:
        """Return the scalings for which a test `holds` of some start and its end."""
        return tuple(
            number for number, scaling in enumerate(self._scalings) if holds(*scaling.periods).any()
        )


def _overlay(shapes: list[Shape | None]) -> dict[Numbers, Shape]:
    """Return, for each set of the shapes, the area that lies in those and in no other."""
    if not any(shapes):
        return {}
    faces = faces_between(filter(None, shapes))
    middles = shapely.STRtree(shapely.point_on_surface(faces))
    shapes_around_face = defaultdict(list)
    for shape, face in middles.query(shapes, "contains").T.tolist():
        shapes_around_face[face].append(shape)

    faces_by_members = defaultdict(list)
    for face, members in shapes_around_face.items():
        faces_by_members[tuple(sorted(members))].append(faces[face])
    return {
        members: shapely.MultiPolygon(polygons)
        for members, polygons in sorted(faces_by_members.items())
    }
