"""Rasters as columns of a mesh: the exact mean of the pixels over each cell."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.display import figure
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.geometry.mesh import Mesh, frame_from, measures
from aedes_fem.geometry.pixels import pixel_overlaps
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.rasters.geotiff import RasterWindow, read_window
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.meshing.mesh_cache import cached_mesh, opened_with_warnings
from aedes_fem.scenario.raster_source import RasterSource

_INDICES = "ndvi|evi|ndwi|savi"  # which lie between −1 and 1, or nearly
# Words that tell what the pixels hold, and whether they leave doubt. The first row found wins.
_WORDS = (
    (r"dens\w*|pd|pph|km2|m2|index|share|fraction|percent|rate|ratio", "values", True),
    (r"per (pixel|cell)|ppp", "counts", False),
    (r"(?<= )per [a-z]+", "values", True),  # a name that starts with it is Peru's
    (
        r"counts?|pop|popul\w*|poblacion|worldpop|landscan|hrsl|people|persons|residents"
        r"|inhabitants|habitantes|households",
        "counts",
        True,
    ),
    (_INDICES, "values", False),
)
_ROUNDING = 1e-6  # of an area


def with_rasters(stored: StoredMesh, sources: Mapping[str, RasterSource]) -> StoredMesh:
    """Return the mesh with a column for each raster, and what is doubtful as its warnings."""
    facts = stored.facts()
    if facts["dimension"] != 2:
        raise InputError("domain.rasters: a raster needs a domain with an area, not an interval")
    frame, windows = frame_from(facts["frame"]), {}
    read: list[object] = [stored.path.parent.name]
    for name, source in sources.items():
        with _under_key(name):
            windows[name] = window = read_window(source.file, frame, facts["bounds"], source)
        # The window stands for the file and its sidecars, which may hold a whole country.
        pixels = window.values.shape, hashlib.sha256(window.values.data).hexdigest()
        said = source.file.name, source.pixels, source.missing, source.scale
        read += [name, said, pixels, replace(window, values=np.empty(0))]

    def make() -> Mesh:
        mesh = opened_with_warnings(stored)
        for name, source in sources.items():
            with _under_key(name):
                column, note, doubts = _column(name, source, windows[name], mesh)
            notes = (*mesh.notes, note)
            mesh = replace(mesh, columns=mesh.columns | {name: column}, notes=notes)
            for doubt in doubts:
                warn(f"domain.rasters.{name}: {doubt}")
        return mesh

    return cached_mesh(digest(*read), make)


@contextmanager
def _under_key(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"domain.rasters.{name}: {error}") from None


def _column(
    name: str, source: RasterSource, window: RasterWindow, mesh: Mesh
) -> tuple[Floats, str, list[str]]:
    """Return the value in each cell, a sentence that says what it is, and warnings."""
    points = window.placement.in_pixels(mesh.points)
    areas, in_pixels = measures(mesh.points[mesh.cells]), measures(points[mesh.cells])
    means, known, covered, (low, high) = _averages(window.values, points, mesh)
    kind, warnings = _kind(name, source, window)
    warnings += window.doubts or _beyond_an_index(name, source, window, max(-low, high))
    counts, file = kind == "counts", source.file.name
    if counts and low < 0:
        raise InputError(
            f"{source.file}: a count cannot be negative, but a pixel holds {low:.10g}. Set nodata "
            'to its code for no data, or pixels = "values" if these are not counts.'
        )
    outside, blank = (float(s @ areas / areas.sum()) for s in (1 - covered, covered - known))
    gaps = " and ".join(
        f"{100 * share:.3g}% of the map {where}"
        for share, where in ((outside, "lies outside it"), (blank, "has no data"))
        if share > _ROUNDING
    )
    # Maps of population have no data where nobody lives.
    unexplained = outside if counts else outside + blank
    if not known.any() or (source.missing is None and unexplained > limits.RASTER_GAPS):
        remedy = ", or give the value there, as in missing = 0" * bool(known.any())
        raise InputError(f"{source.file}: {gaps}. Use a raster that covers the map{remedy}.")
    if counts or source.missing is not None:
        fill = source.missing or 0.0
        means = np.where(known > 1 - 1e-9, means, known * means + (1 - known) * fill)
        gaps += f", and is taken as {fill:g}" * bool(gaps)
    else:
        means[known == 0] = np.average(means, weights=known * areas)
        gaps += ", and takes the mean of the rest of its cell, or else of the map" * bool(gaps)
    if gaps and source.missing is None:
        warnings.append(f"in {file}, {gaps}. Set missing to the value that belongs there.")
    if window.has_classes:
        warnings.append(
            f"{file} has a colour table, so its pixels may be classes, whose mean says nothing. "
            "Make a raster of 0 and 1 for each class that you need."
        )
    column = means * in_pixels / areas if counts else means
    mean, pixel = float(np.average(column, weights=areas)), np.sqrt(areas.sum() / in_pixels.sum())
    note = (
        f"{name} is a density per m², from the counts per pixel of {file}: "
        f"{figure(float(column @ areas))} in all on the map, or {figure(mean)} per m²"
        if counts
        else f"{name} is the values of {file}, in its own unit: "
        f"{figure(mean)} on average over the map"
    )
    details = [f"pixels of about {pixel:,.4g} m hold {figure(low)} to {figure(high)}"]
    if (window.scale, window.offset) != (1, 0):
        details[0] += f" after the file's scale of {window.scale:g} and offset of {window.offset:g}"
    return column, f"{note} ({'; '.join(filter(None, [*details, gaps]))})", warnings


def _averages(
    pixels: Floats, points: Floats, mesh: Mesh
) -> tuple[Floats, Floats, Floats, tuple[float, float]]:
    """Return each cell's mean, its shares with data and with pixels, and the pixels' range."""
    sums, known, covered = np.zeros((3, len(mesh.cells)))
    lowest, highest = np.full(len(sums), np.inf), np.full(len(sums), -np.inf)
    for cells, targets, shares, _ in pixel_overlaps(points, mesh.cells, pixels.shape):
        np.add.at(covered, cells, shares)
        has_data = ~np.isnan(values := pixels.ravel()[targets])
        cells, shares, values = cells[has_data], shares[has_data], values[has_data]
        np.add.at(known, cells, shares)
        np.add.at(sums, cells, shares * values)
        np.minimum.at(lowest, cells, values)
        np.maximum.at(highest, cells, values)
    # Without the clip, rounding would leave a cell of equal pixels unequal to them.
    means = np.where(known > 0, (sums / known.clip(1e-300)).clip(lowest, highest), 0)
    return means, known.clip(max=1), covered, (float(lowest.min()), float(highest.max()))


def _word(pattern: str, name: str, source: RasterSource, window: RasterWindow) -> str | None:
    """Return the first such word among those that describe a raster."""
    text = plain_name(f"{window.label}, {source.file.stem}, {name}".replace("/", " per "))
    match = re.search(rf"(?<![a-z])({pattern})(?![a-z])", text)
    return match[0] if match else None


def _beyond_an_index(
    name: str, source: RasterSource, window: RasterWindow, size: float
) -> list[str]:
    """Return a warning if a vegetation index reaches a `size` that none has."""
    index = _word(_INDICES, name, source, window)
    if index is None or size <= 2 or source.scale is not None:
        return []
    return [
        f"{source.file.name} reaches {figure(size)}, but an {index.upper()} lies between −1 and 1. "
        "Set scale to the product's factor, such as 0.0001, or to 1 if your formula has it."
    ]


def _kind(name: str, source: RasterSource, window: RasterWindow) -> tuple[str, list[str]]:
    """Return what the pixels are taken to hold, and a warning unless that is certain."""
    if source.pixels:
        return source.pixels, []
    file = source.file.name
    kind, reason = "values", "nothing says that they are counts"
    for pattern, meaning, doubtful in _WORDS:
        if word := _word(pattern, name, source, window):
            if not doubtful:
                return meaning, []
            kind, reason = meaning, f"the word '{word}' suggests"
            break
    taken, other = (
        (f"counts per pixel, as {reason}, so {name} is a density per m²", "a density or an index")
        if kind == "counts"
        else (f"values, as {reason}, so {name} is in the file's own unit", "counts per pixel")
    )
    opposite = "values" if kind == "counts" else "counts"
    return kind, [
        f"the pixels of {file} are taken as {taken}. Confirm that with "
        f'{name} = {{ file = "…", pixels = "{kind}" }}, or set pixels = "{opposite}" if they '
        f"hold {other}."
    ]
