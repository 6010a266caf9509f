"""From a scenario's barriers to a mesh in the cache that is cut open along them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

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
from aedes_fem.meshing.places.shapes import in_local_metres
from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.scenario.domain import Domain

_LISTED_ENDS = 3


class _Entry(NamedTuple):
    """A barrier with its key in the scenario, for messages."""

    key: str
    barrier: Barrier


def with_barriers(stored: StoredMesh, domain: Domain, barriers: Sequence[Barrier]) -> StoredMesh:
    """Return the mesh cut open along the barriers. It depends only on where they run."""
    entries: dict[str, _Entry] = {}  # the first barrier along each course
    for number, barrier in enumerate(barriers):
        entries.setdefault(barrier.course(), _Entry(f"barrier.{number}", barrier))

    already_cut = stored.open().barriers.keys()
    if already_cut == entries.keys():
        return stored
    if already_cut:
        raise InputError(
            f"domain.mesh: {domain.mesh} is cut open along the barriers of its own run, and this "
            f"scenario has {'other' if barriers else 'no'} barriers. Give the same lines in "
            "[[barrier]], with any permeability, or start from that run's own [domain]."
        )

    def make() -> Mesh:
        return _cut(opened_with_warnings(stored), domain, entries).tidied()

    keys = {course: entry.key for course, entry in entries.items()}
    return cached_mesh(digest(stored.path.parent.name, keys), make)


def _cut(mesh: Mesh, domain: Domain, entries: dict[str, _Entry]) -> Mesh:
    """Return the mesh cut open along each course, with notes on the cuts."""
    from aedes_fem.meshing.barriers import cracks  # SciPy's graphs are slow to import

    for entry in entries.values():
        _require_form_for_dimension(entry, mesh.dimension)

    notes: list[str] = []
    if mesh.dimension == 1:
        positions = [entry.barrier.at or 0.0 for entry in entries.values()]
        mesh, facets = cracks.at_positions(mesh, positions)
    else:
        lines, notes = _lines_of(list(entries.values()), domain, mesh.frame)
        try:
            mesh, facets = cracks.along_lines(mesh, lines)
        except InputError as error:
            raise InputError(f"barrier: {error}") from None
    mesh = cracks.cut_open(mesh, dict(zip(entries, facets, strict=True)))

    for course, entry in entries.items():
        _require_on_map(mesh, mesh.barriers[course], entry.key)
        if mesh.dimension == 2:
            notes.append(_note(mesh, mesh.barriers[course], entry.key))
    return replace(mesh, notes=(*mesh.notes, *notes))


def _require_form_for_dimension(entry: _Entry, dimension: int) -> None:
    """Refuse a line on an interval, and a single position on a map."""
    given = entry.barrier.given("at", "line", "file", "roads")[0]
    if dimension == 1 and entry.barrier.at is None:
        raise InputError(f"{entry.key}: on an interval, give at, not {given}")
    if dimension == 2 and entry.barrier.at is not None:
        raise InputError(f"{entry.key}: give line, file or roads, not {given}")


def _lines_of(
    entries: list[_Entry], domain: Domain, frame: Frame
) -> tuple[list[np.ndarray], list[str]]:
    """Return the lines of each barrier in local metres, and notes on what its file leaves out."""
    lines = []
    notes = []
    city = None  # read once, and only for roads
    for key, barrier in entries:
        if barrier.file is not None:
            layer = read_lines(barrier.file, barrier.layer, f"{key}.layer")
            lines.append(_outlines(layer, frame, key))
            notes += [f"{key}.file: {count:,} {what}" for what, count in layer.dropped.items()]
        elif barrier.roads is not None:
            if city is None and domain.map:
                city = read_map(domain.map, domain)
            lines.append(_roads(city, barrier.roads, frame, key))
        else:
            points = in_local_metres(barrier.line, frame, 2, key)
            lines.append(np.array([shapely.LineString(points)]))
    return lines, notes


def _outlines(layer: Layer, frame: Frame, key: str) -> np.ndarray:
    """Return a layer's lines and the rings of its polygons, in local metres."""
    if not len(layer.shapes):
        raise InputError(f"{key}.file: {layer.path} holds no lines or polygons")
    parts = shapely.get_parts([p for shape in layer.in_frame(frame) for p in simple_parts(shape)])
    return np.concatenate([parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts)])


def _roads(city: CityMap | None, classes: list[str], frame: Frame, key: str) -> np.ndarray:
    """Return the centre lines of a map's roads of these classes, in local metres."""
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


def _require_on_map(mesh: Mesh, facets: Integers, key: str) -> None:
    if not len(facets):
        corners = mesh.frame.describe([mesh.points.min(axis=0), mesh.points.max(axis=0)])
        raise InputError(
            f"{key}: no part of it lies inside the map, which spans {corners} in its own "
            "coordinates. For the edge of the map, use [[boundary]]."
        )


def _note(mesh: Mesh, facets: Integers, key: str) -> str:
    """Return a sentence on how long a barrier is, and where it has free ends."""
    one_side = facets[:, 0]
    other_side = facets[:, 1]
    length = np.linalg.norm(np.diff(mesh.points[one_side], axis=1), axis=2).sum()
    note = f"{key} runs for {figure(float(length))} m on the map"

    free_ends = np.unique(one_side[one_side == other_side])  # where both sides share the vertex
    if not len(free_ends):
        return note
    listed = [mesh.frame.describe(mesh.points[[end]]) for end in free_ends[:_LISTED_ENDS]]
    if len(free_ends) > _LISTED_ENDS:
        listed.append(f"{len(free_ends) - _LISTED_ENDS:,} more")
    return f"{note}; mosquitoes can fly around its ends at {', '.join(listed)}"
