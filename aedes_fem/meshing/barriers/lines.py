"""From a scenario's barriers to a mesh in the cache that is cut open along them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import shapely

from aedes_fem.base.arrays import Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.display import figure
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.maps import read_map
from aedes_fem.inputs.maps.city import CityMap
from aedes_fem.inputs.vector import read_lines
from aedes_fem.inputs.vector.layer import Layer, simple_parts
from aedes_fem.meshing.mesh_cache import cached_mesh, opened_with_warnings
from aedes_fem.meshing.place_shapes import in_local_metres
from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.scenario.domain import Domain

_LISTED_ENDS = 3


def with_barriers(stored: StoredMesh, domain: Domain, barriers: Sequence[Barrier]) -> StoredMesh:
    """Return the mesh cut open along the barriers. It depends only on where they run."""
    courses: dict[str, tuple[str, Barrier]] = {}
    for number, barrier in enumerate(barriers):
        courses.setdefault(barrier.course(), (f"barrier.{number}", barrier))
    if (cut := stored.open().barriers.keys()) == courses.keys():
        return stored
    if cut:
        raise InputError(
            f"domain.mesh: {domain.mesh} is cut open along the barriers of its own run, and this "
            f"scenario has {'other' if barriers else 'no'} barriers. Give the same lines in "
            "[[barrier]], with any permeability, or start from that run's own [domain]."
        )

    def make() -> Mesh:
        return _cut(opened_with_warnings(stored), domain, courses).tidied()

    keys = {course: key for course, (key, _) in courses.items()}
    return cached_mesh(digest(stored.path.parent.name, keys), make)


def _cut(mesh: Mesh, domain: Domain, courses: dict[str, tuple[str, Barrier]]) -> Mesh:
    from aedes_fem.meshing.barriers import cracks  # SciPy's graphs are slow to import

    for key, barrier in courses.values():
        if (barrier.at is None) == (mesh.dimension == 1):
            wanted = "on an interval, give at" if barrier.at is None else "give line, file or roads"
            raise InputError(
                f"{key}: {wanted}, not {barrier.given('at', 'line', 'file', 'roads')[0]}"
            )
    notes: list[str] = []
    if mesh.dimension == 1:
        mesh, facets = cracks.at_positions(mesh, [b.at or 0.0 for _, b in courses.values()])
    else:
        city = cache(partial(read_map, domain.map, domain)) if domain.map else None
        lines = []
        for key, barrier in courses.values():
            if barrier.file is not None:
                layer = read_lines(barrier.file, barrier.layer, f"{key}.layer")
                lines.append(_outlines(layer, mesh.frame, key))
                notes += [f"{key}.file: {n:,} {what}" for what, n in layer.dropped.items()]
            elif barrier.roads is None:
                points = in_local_metres(barrier.line, mesh.frame, 2, key)
                lines.append(np.array([shapely.LineString(points)]))
            else:
                lines.append(_roads(city() if city else None, barrier.roads, mesh.frame, key))
        try:
            mesh, facets = cracks.along_lines(mesh, lines)
        except InputError as error:
            raise InputError(f"barrier: {error}") from None
    mesh = cracks.cut_open(mesh, dict(zip(courses, facets, strict=True)))
    notes += [_note(mesh, mesh.barriers[course], key) for course, (key, _) in courses.items()]
    return replace(mesh, notes=(*mesh.notes, *filter(None, notes)))


def _outlines(layer: Layer, frame: Frame, key: str) -> np.ndarray:
    if not len(layer.shapes):
        raise InputError(f"{key}.file: {layer.path} holds no lines or polygons")
    parts = shapely.get_parts([p for shape in layer.in_frame(frame) for p in simple_parts(shape)])
    return np.concatenate([parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts)])


def _roads(city: CityMap | None, classes: list[str], frame: Frame, key: str) -> np.ndarray:
    features = city.features if city else []
    present = sorted({road for feature in features for road in feature.roads})
    if not present:
        raise InputError(
            f"{key}.roads: this needs a domain.map with OpenStreetMap's classes of roads. "
            "Give a line or a file instead."
        )
    chosen = [feature.geometry for feature in features if feature.roads & {*classes}]
    if not chosen:
        raise InputError(
            f"{key}.roads: the map has no {' or '.join(classes)} road. It has {', '.join(present)}."
        )
    lines = shapely.transform(chosen, frame.to_local)
    return lines[np.isfinite(shapely.length(lines))]


def _note(mesh: Mesh, facets: Integers, key: str) -> str:
    """Return how long a barrier is and where it has free ends. Refuse one off the map."""
    if not len(facets):
        corners = mesh.frame.describe([mesh.points.min(axis=0), mesh.points.max(axis=0)])
        raise InputError(
            f"{key}: no part of it lies inside the map, which spans {corners} in its own "
            "coordinates. For the edge of the map, use [[boundary]]."
        )
    if mesh.dimension == 1:
        return ""
    length = np.linalg.norm(np.diff(mesh.points[facets[:, 0]], axis=1), axis=2).sum()
    tips = np.unique(facets[:, 0][facets[:, 0] == facets[:, 1]])
    listed = [mesh.frame.describe(mesh.points[[tip]]) for tip in tips[:_LISTED_ENDS]]
    listed += [f"{len(tips) - _LISTED_ENDS:,} more"] * (len(tips) > _LISTED_ENDS)
    ends = f"; mosquitoes can fly around its ends at {', '.join(listed)}" * bool(listed)
    return f"{key} runs for {figure(float(length))} m on the map{ends}"
