"""The window of a GeoTIFF that lies under a map."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import shapely

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.display import coordinates
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.geometry.frame import LOCAL, Frame, converted, parse_crs
from aedes_fem.inputs.rasters.pixel_values import Declared, declared_in, undeclared_codes


class RasterOptions(Protocol):
    """The keys of a scenario that override what a file says."""

    @property
    def band(self) -> int | None: ...
    @property
    def crs(self) -> str | None: ...
    @property
    def nodata(self) -> float | None: ...
    @property
    def valid(self) -> list[float] | None: ...
    @property
    def scale(self) -> float | None: ...


@dataclass(frozen=True)
class Placement:
    """Where the local metres of a mesh fall among pixels."""

    frame: Frame
    crs: str
    transform: tuple[float, ...]  # a to f, of x = a·column + b·row + c and y = d·column + e·row + f
    meridian: float | None = None  # of a raster in angles: longitudes are kept near this one
    turn: float = 360  # a full circle, in the raster's unit of angles
    corner: tuple[int, int] = (0, 0)  # the column and the row of the window's first pixel

    def in_crs(self, points: Floats) -> Floats:
        """Return rows of local metres in the raster's coordinates."""
        positions = self.frame.to_map(points)
        if self.crs not in (LOCAL, self.frame.crs):
            positions = converted(positions, self.frame.crs, self.crs)
        if self.meridian is not None:
            positions[:, 0] -= self.turn * np.round((positions[:, 0] - self.meridian) / self.turn)
        return positions

    def in_pixels(self, points: Floats) -> Floats:
        """Return rows of local metres as (column, row) in the window."""
        matrix = np.reshape(self.transform, (2, 3))
        from_origin = self.in_crs(points) - matrix[:, 2]
        return from_origin @ np.linalg.inv(matrix[:, :2]).T - self.corner


@dataclass(frozen=True)
class RasterWindow:
    """Pixels by row and column, with the file's scale and offset applied."""

    values: Floats  # NaN where there is no data
    placement: Placement
    label: str  # the band's own unit and description
    scale: float
    offset: float
    has_classes: bool
    doubts: tuple[str, ...]  # warnings about codes and scales


def read_window(
    path: Path, frame: Frame, bounds: list[float], options: RasterOptions
) -> RasterWindow:
    """Read the pixels under a box of local metres."""
    import rasterio

    require_file(path)
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path}: a raster ends in .tif or .tiff. Save it as a GeoTIFF.")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as file:
            band = _band(path, file, options.band)
            whole_raster = _placement(path, file, frame, options.crs)
            placement, height, width = _window(path, file, whole_raster, bounds)
            values = _values(path, file, band, placement.corner, (height, width))
            scale = file.scales[band - 1]
            offset = file.offsets[band - 1]
            tags = file.tags() | file.tags(band)
            codes = (file.nodatavals[band - 1], options.nodata)
            stored_as = np.dtype(file.dtypes[band - 1])
            label = " ".join(filter(None, [file.units[band - 1], file.descriptions[band - 1]]))
            has_classes = file.colorinterp[band - 1].name == "palette"
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        raise InputError(
            f"{path}: cannot be read as a GeoTIFF ({error.__cause__ or error}). "
            "Download it again, or save it again from a GIS."
        ) from None

    declared = declared_in(tags, scale, offset)
    known_codes = (*declared.codes, *(code for code in codes if code is not None))
    valid_range = options.valid or declared.valid
    Declared(known_codes, valid_range).remove_from(values)
    doubts = []
    if not valid_range:
        doubts += undeclared_codes(path, values, stored_as, refuse=options.nodata is None)

    if options.scale is None:
        doubts += _scale_doubts(path, scale, tags)
    else:
        scale = options.scale
    values *= scale
    values += offset
    return RasterWindow(values, placement, label, scale, offset, has_classes, tuple(doubts))


def _scale_doubts(path: Path, scale: float, tags: dict[str, str]) -> list[str]:
    """Return a warning of a scale that may be a divisor, or that is only in a tag."""
    if scale >= 10:
        return [
            f"the pixels of {path.name} are multiplied by its scale of {scale:g}, but some "
            f"products mean to divide by it. Set scale = {1 / scale:g} to divide, or {scale:g}."
        ]
    tagged = tags.get("scale_factor", "1")
    if scale == 1 and not re.fullmatch(r"1(\.0*)?", tagged.strip()):
        return [
            f"{path.name} has the tag scale_factor = {tagged:.30}, which is not applied, since a "
            "conversion may have applied it already. Set scale to the factor that is due, or to 1."
        ]
    return []


def _band(path: Path, file: Any, chosen: int | None) -> int:
    """Return the number of the band to read, from 1: the `chosen` one, or the only one of data."""
    bands = [n for n, use in enumerate(file.colorinterp, start=1) if use.name != "alpha"]
    if chosen is None and len(bands) == 1:
        chosen = bands[0]
    if chosen is None or chosen not in bands:
        listed = ", ".join(f"{n} {file.descriptions[n - 1] or ''}".strip() for n in bands[:40])
        raise InputError(f"{path}: set band to one of its bands: {listed}")
    if "complex" in file.dtypes[chosen - 1]:
        raise InputError(f"{path}: its pixels are complex numbers. Save their magnitude instead.")
    return chosen


def _placement(path: Path, file: Any, frame: Frame, given: str | None) -> Placement:
    """Return where the whole raster lies. A `given` coordinate system overrules the file's."""
    if file.transform.is_identity or file.transform.is_degenerate:
        raise InputError(
            f"{path} has no georeference: nothing says where its grid lies. Keep its .tfw or "
            ".aux.xml file beside it, or georeference it in a GIS and save it as a GeoTIFF."
        )
    on_earth = file.crs and (file.crs.is_geographic or file.crs.is_projected)
    crs = given or (file.crs.to_wkt(version="WKT2_2019") if on_earth else None)
    if crs is None and frame.crs != LOCAL:
        raise InputError(
            f"{path} declares no coordinate system. Give its code, as in "
            f'{{ file = "{path.name}", crs = "EPSG:4326" }}.'
        )
    placement = Placement(frame, crs or LOCAL, tuple(file.transform)[:6])
    if placement.crs == LOCAL:
        return placement
    system = parse_crs(placement.crs)
    if frame.crs == LOCAL:
        raise InputError(
            f"{path} is in {system.name}, but the domain is in plain metres. Set domain.crs for a "
            'map or a mesh, or give the raster crs = "local" if its coordinates are those metres.'
        )
    if not system.is_geographic:
        return placement
    # The map may cross 180°, and the raster may count longitudes from 0 to 360.
    turn = round(2 * math.pi / system.axis_info[0].unit_conversion_factor, 6)
    middle = (file.bounds.left + file.bounds.right) / 2
    placement = replace(placement, meridian=middle, turn=turn)
    return replace(placement, meridian=float(placement.in_crs(np.zeros((1, 2)))[0, 0]))


def _window(
    path: Path, file: Any, placement: Placement, bounds: list[float]
) -> tuple[Placement, int, int]:
    """Return the placement of the window, its height and its width."""
    box = shapely.box(*bounds)
    outline = shapely.get_coordinates(shapely.segmentize(box, box.length / 400))
    pixels = placement.in_pixels(outline)
    low = np.floor(pixels.min(axis=0)) - 1
    high = np.ceil(pixels.max(axis=0)) + 1

    # In a raster that circles the Earth, the window may run over either side and wrap round.
    span = abs(file.transform.a) * file.width
    circles = placement.meridian is not None and math.isclose(span, placement.turn, rel_tol=1e-6)
    overhang = file.width if circles else 0
    low = low.clip((-overhang, 0))
    high = high.clip(max=(file.width + overhang, file.height))
    if not (np.isfinite(pixels).all() and (low < high).all()):
        positions = placement.in_crs(outline)
        raster_box = coordinates(file.bounds)
        map_box = coordinates([*positions.min(axis=0), *positions.max(axis=0)])
        raise InputError(
            f"{path} does not cover the map: it spans {raster_box}, and in the same coordinates "
            f"the map spans {map_box}. Use the tile that holds the map, or set the right crs."
        )

    width, height = map(int, high - low)
    limits.refuse_above(
        limits.RASTER_PIXELS,
        width * height,
        f"{path}: pixels under the map",
        "Resample it to larger pixels (for counts, with gdalwarp -r sum), or crop the map.",
    )
    return replace(placement, corner=(int(low[0]), int(low[1]))), height, width


def _values(
    path: Path,
    file: Any,
    band: int,
    corner: tuple[int, int],
    shape: tuple[int, int],
) -> Floats:
    """Return the stored numbers, with NaN where a mask or an alpha band hides them."""
    bands_in_block = file.count if file.profile.get("interleave") == "pixel" else 1
    pixel_bytes = np.dtype(file.dtypes[band - 1]).itemsize * bands_in_block
    limits.refuse_above(
        limits.RASTER_BLOCK_BYTES,
        math.prod(file.block_shapes[band - 1]) * pixel_bytes,
        f"{path}: bytes in one of its blocks",
        "Save it in tiles, as with gdal_translate -co TILED=YES.",
    )

    alpha_bands = [n for n, use in enumerate(file.colorinterp, start=1) if use.name == "alpha"]
    left, top = corner
    height, width = shape
    values = np.empty(shape)
    for start in (left - file.width, left, left + file.width):  # a raster may circle the Earth
        first = max(start, 0)
        last = min(start + width, file.width)
        if first >= last:
            continue
        window = (top, top + height), (first, last)
        strip = file.read(band, window=window, masked=True).astype(float).filled(np.nan)
        # GDAL heeds an alpha band only in some types, and only if the file has no nodata.
        for alpha in alpha_bands:
            strip[file.read(alpha, window=window) == 0] = np.nan
        values[:, first - start : last - start] = strip
    values[np.isinf(values)] = np.nan
    return values
