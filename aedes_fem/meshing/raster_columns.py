"""Rasters as columns of a mesh: the exact mean of the pixels over each cell."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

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
from aedes_fem.meshing.mesh_cache import cached_mesh, opened_with_warnings
from aedes_fem.meshing.raster_meaning import index_warnings, pixel_kind
from aedes_fem.scenario.raster_source import RasterSource

_ROUNDING = 1e-6  # of an area


class _Averages(NamedTuple):
    """The pixels of a raster over each cell of a mesh."""

    means: Floats  # of the pixels that have data, or 0 where none has
    with_data: Floats  # the share of the cell under pixels that have data
    covered: Floats  # the share of the cell under any pixel
    lowest: float  # of all the pixels over the mesh
    highest: float


def with_rasters(stored: StoredMesh, sources: Mapping[str, RasterSource]) -> StoredMesh:
    """Return the mesh with a column for each raster, and what is doubtful as its warnings."""
    facts = stored.facts()
    if facts["dimension"] != 2:
        raise InputError("domain.rasters: a raster needs a domain with an area, not an interval")

    frame = frame_from(facts["frame"])
    windows = {}
    key_parts: list[object] = [stored.path.parent.name]
    for name, source in sources.items():
        with _under_key(name):
            window = read_window(source.file, frame, facts["bounds"], source)
        windows[name] = window
        # The window stands for the file and its sidecars, which may hold a whole country.
        pixels = window.values.shape, hashlib.sha256(window.values.data).hexdigest()
        settings = source.file.name, source.pixels, source.missing, source.scale
        key_parts += [name, settings, pixels, replace(window, values=np.empty(0))]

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

    return cached_mesh(digest(*key_parts), make)


@contextmanager
def _under_key(name: str) -> Iterator[None]:
    """Lead the message of any `InputError` in the block with the raster's key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"domain.rasters.{name}: {error}") from None


def _column(
    name: str, source: RasterSource, window: RasterWindow, mesh: Mesh
) -> tuple[Floats, str, list[str]]:
    """Return the value in each cell, a sentence that says what it is, and warnings."""
    points = window.placement.in_pixels(mesh.points)
    areas = measures(mesh.points[mesh.cells])
    areas_in_pixels = measures(points[mesh.cells])
    averages = _averages(window.values, points, mesh)
    file = source.file.name

    kind, warnings = pixel_kind(name, source, window)
    are_counts = kind == "counts"
    if window.doubts:
        warnings += window.doubts
    else:
        warnings += index_warnings(name, source, window, max(-averages.lowest, averages.highest))
    if are_counts and averages.lowest < 0:
        raise InputError(
            f"{source.file}: a count cannot be negative, but a pixel holds {averages.lowest:.10g}. "
            'Set nodata to its code for no data, or pixels = "values" if these are not counts.'
        )

    means, gaps = _with_gaps_filled(averages, areas, source, are_counts)
    if gaps and source.missing is None:
        warnings.append(f"in {file}, {gaps}. Set missing to the value that belongs there.")
    if window.has_classes:
        warnings.append(
            f"{file} has a colour table, so its pixels may be classes, whose mean says nothing. "
            "Make a raster of 0 and 1 for each class that you need."
        )

    column = means * areas_in_pixels / areas if are_counts else means
    mean = float(np.average(column, weights=areas))
    if are_counts:
        meaning = (
            f"{name} is a density per m², from the counts per pixel of {file}: "
            f"{figure(float(column @ areas))} in all on the map, or {figure(mean)} per m²"
        )
    else:
        meaning = (
            f"{name} is the values of {file}, in its own unit: "
            f"{figure(mean)} on average over the map"
        )

    pixel_size = np.sqrt(areas.sum() / areas_in_pixels.sum())
    details = (
        f"pixels of about {pixel_size:,.4g} m hold "
        f"{figure(averages.lowest)} to {figure(averages.highest)}"
    )
    if (window.scale, window.offset) != (1, 0):
        details += f" after the file's scale of {window.scale:g} and offset of {window.offset:g}"
    if gaps:
        details += f"; {gaps}"
    return column, f"{meaning} ({details})", warnings


def _with_gaps_filled(
    averages: _Averages, areas: Floats, source: RasterSource, are_counts: bool
) -> tuple[Floats, str]:
    """Return each cell's mean with the raster's gaps filled, and words on the gaps, if it has any.

    Refuse a raster whose gaps are too large to fill without being told how.
    """
    with_data = averages.with_data
    outside = float((1 - averages.covered) @ areas / areas.sum())
    blank = float((averages.covered - with_data) @ areas / areas.sum())
    gaps = " and ".join(
        f"{100 * share:.3g}% of the map {where}"
        for share, where in ((outside, "lies outside it"), (blank, "has no data"))
        if share > _ROUNDING
    )

    refusal = f"{source.file}: {gaps}. Use a raster that covers the map"
    if not with_data.any():
        raise InputError(f"{refusal}.")
    # Maps of population have no data where nobody lives.
    unexplained = outside if are_counts else outside + blank
    if source.missing is None and unexplained > limits.RASTER_GAPS:
        raise InputError(f"{refusal}, or give the value there, as in missing = 0.")

    if are_counts or source.missing is not None:
        fill = source.missing or 0.0
        blended = with_data * averages.means + (1 - with_data) * fill
        means = np.where(with_data > 1 - 1e-9, averages.means, blended)
        treatment = f"is taken as {fill:g}"
    else:
        map_mean = np.average(averages.means, weights=with_data * areas)
        means = np.where(with_data == 0, map_mean, averages.means)
        treatment = "takes the mean of the rest of its cell, or else of the map"
    if gaps:
        gaps += f", and {treatment}"
    return means, gaps


def _averages(pixels: Floats, points: Floats, mesh: Mesh) -> _Averages:
    """Average the pixels over each cell. The mesh's `points` are given as (column, row)."""
    sums, with_data, covered = np.zeros((3, len(mesh.cells)))
    lowest = np.full(len(mesh.cells), np.inf)
    highest = np.full(len(mesh.cells), -np.inf)
    for overlaps in pixel_overlaps(points, mesh.cells, pixels.shape):
        np.add.at(covered, overlaps.cells, overlaps.shares)
        values = pixels.ravel()[overlaps.targets]
        has_data = ~np.isnan(values)
        cells = overlaps.cells[has_data]
        shares = overlaps.shares[has_data]
        values = values[has_data]
        np.add.at(with_data, cells, shares)
        np.add.at(sums, cells, shares * values)
        np.minimum.at(lowest, cells, values)
        np.maximum.at(highest, cells, values)

    # Without the clip, rounding would leave a cell of equal pixels unequal to them.
    means = (sums / with_data.clip(1e-300)).clip(lowest, highest)
    return _Averages(
        means=np.where(with_data > 0, means, 0),
        with_data=with_data.clip(max=1),
        covered=covered,
        lowest=float(lowest.min()),
        highest=float(highest.max()),
    )
