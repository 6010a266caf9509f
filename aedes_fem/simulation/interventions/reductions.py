"""Source reductions that meet: side by side they add up, and where they overlap they compound."""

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
from aedes_fem.solver.space.overlap import SparseField, coverage
from aedes_fem.solver.space.space import Space

_SLIVER = 1e-6  # of a site: what rounding leaves along a seam


@dataclass(frozen=True)
class Reduction:
    """The removal of a fraction of the capacity within a shape, or everywhere, for some periods."""

    shape: Shape | None
    fractions: Floats  # by zone
    starts: Floats
    ends: Floats
    key: str  # of its table in the scenario

    def acts(self, day: float) -> bool:
        """Whether it acts just after this day."""
        return bool(((self.starts <= day) & (day < self.ends)).any())


class Reductions:
    """The map, cut into faces within each of which the same reductions act."""

    def __init__(self, space: Space, reductions: Sequence[Reduction]) -> None:
        """Collective."""
        self._space, self._reductions = space, reductions
        faces = on_root(space.comm, lambda: _overlay([one.shape for one in reductions]))
        anywhere = np.ones(len(space.mesh.zones), dtype=bool)
        self._faces: dict[tuple[int, ...], SparseField] = {
            members: coverage(space, face, anywhere) for members, face in faces.items()
        }

    @property
    def days(self) -> Floats:
        """The days on which any starts or ends."""
        return np.concatenate(
            [[], *(d for one in self._reductions for d in (one.starts, one.ends))]
        )

    def at(self, times: Mapping[str, tuple[Floats, Floats]]) -> Self:
        """Return a copy in which some have other starts and ends, by key."""
        other = copy(self)
        other._reductions = [
            replace(one, starts=times[one.key][0], ends=times[one.key][1])
            if one.key in times
            else one
            for one in self._reductions
        ]
        return other

    def remaining(self, day: float, of: Callable[[Floats], Floats] = np.asarray) -> Floats | None:
        """Return the share of each site's capacity that is left just after a day, if not all.

        With `of`, a power, return each site's mean of that power of the share.
        """
        space = self._space
        acting = {n: one for n, one in enumerate(self._reductions) if one.acts(day)}
        if not acting:
            return None

        def kept(members: Sequence[int]) -> Floats:
            factors = [1 - acting[member].fractions for member in members if member in acting]
            return of(np.prod([np.ones(len(space.mesh.zones)), *factors], axis=0))

        inside, outside = np.zeros(space.sites), np.ones(space.sites)
        for members, patch in self._faces.items():
            inside[patch.sites] += patch.values * kept(members)[space.site_zones[patch.sites]]
            outside[patch.sites] -= patch.values
        everywhere = kept([number for number, one in acting.items() if one.shape is None])
        return (inside + np.where(outside > _SLIVER, outside, 0)) * everywhere[space.site_zones]


def _overlay(shapes: list[Shape | None]) -> dict[tuple[int, ...], Shape]:
    """Return, for each set of the shapes, the area that lies in those and in no other."""
    if not any(shapes):
        return {}
    faces = faces_between(filter(None, shapes))
    members = defaultdict(list)
    middles = shapely.STRtree(shapely.point_on_surface(faces))
    for shape, face in middles.query(shapes, "contains").T.tolist():
        members[face].append(shape)
    areas = defaultdict(list)
    for face, inside in members.items():
        areas[tuple(sorted(inside))].append(faces[face])
    return {inside: shapely.MultiPolygon(parts) for inside, parts in sorted(areas.items())}
