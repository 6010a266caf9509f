"""The `[domain]` section, and the places that a scenario can point at."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from aedes_fem.scenario.raster_source import Rasters
from aedes_fem.scenario.values import Box, File, Names, Pair, Positive, Ring, Section

_SOURCES = ("map", "mesh", "rectangle", "interval")
DEFAULT_CELL_SIZE = 5
_OUTLINES = ("bbox", "centre", "polygon", "polygon_file")
_MESHING = ("size", "snap", "zone_cell_size", "release_cell_size")
_READING = ("layer", "zone_column", "gaps", "columns", "buildings")


def _across_180(box: object) -> object:
    """A box from 179.9° to -179.9° runs eastwards, to 180.1°."""
    match box:
        case [int() | float() as west, south, int() | float() as east, north]:
            if 170 <= west <= 180 and -180 <= east <= -170:
                return [west, south, east + 360, north]
    return box


MapBox = Annotated[Box, BeforeValidator(_across_180)]


class Domain(Section):
    """Where the mosquitoes live, and how finely it is meshed. Lengths are in metres."""

    map: File | None = None
    mesh: File | None = None
    rectangle: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    interval: Positive | None = None
    crs: str | None = None
    rasters: Rasters | None = None

    cell_size: Positive = DEFAULT_CELL_SIZE
    zone_cell_size: dict[str, Positive] | None = None
    release_cell_size: Positive | None = None
    snap: Positive | None = None
    refine: Annotated[int, Field(ge=0, le=30)] = 0

    bbox: MapBox | None = None
    centre: Pair | None = None
    size: Positive | None = None
    polygon: Ring | None = None
    polygon_file: File | None = None

    layer: str | None = None
    zone_column: str | None = None
    gaps: str | None = None
    columns: Names | None = None
    buildings: bool | None = None

    @property
    def has_cell_size(self) -> bool:
        """Whether the user gave a `cell_size`. Without one, `solver.accuracy` starts coarse."""
        return "cell_size" in self.model_fields_set

    @model_validator(mode="after")
    def _check(self) -> Self:
        crops = self.given(*_OUTLINES)
        if self.given(*_SOURCES):
            self.require_one_of(*_SOURCES)
            map_keys = self.given(*_OUTLINES, *_MESHING, *_READING)
        elif crops:  # an outline alone is meshed as a map of one zone
            map_keys = self.given(*_READING)
        else:
            raise ValueError(f"give one of {', '.join(_SOURCES)}; or a bbox or a polygon alone")
        if self.map is None and map_keys:
            raise ValueError(f"{map_keys[0]} applies to a map only")
        if len(crops) > 1:
            raise ValueError(f"crop in one way, not by {' and '.join(crops)}")
        if len(self.given("centre", "size")) == 1:
            raise ValueError("centre and size go together")
        if self.bbox is not None and len(self.bbox) != 4:
            raise ValueError("bbox is [west, south, east, north]")
        return self


def check_file_keys(section: Section, extra: str) -> None:
    """Check the `layer` and the `columns` of a file of points, which are x, y and one `extra`."""
    file_keys = section.given("layer", "columns")
    if file_keys and not section.given("file"):
        raise ValueError(f"{file_keys[0]} applies to a file only")
    for role in getattr(section, "columns", None) or ():
        if role not in ("x", "y", extra):
            raise ValueError(f"columns takes x, y and {extra}, and not '{role}'")


class Place(Section):
    """An area or a set of points, in the map's own coordinates. An empty place is everywhere."""

    zone: Names | None = None
    box: MapBox | None = None
    circle: Annotated[list[float], Field(min_length=2, max_length=3)] | None = None
    polygon: Ring | None = None
    points: Annotated[list[list[float]], Field(min_length=1)] | None = None
    file: File | None = None
    layer: str | None = None
    columns: dict[str, str] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_file_keys(self, "share")
        if len(self.shapes) > 1:
            raise ValueError(f"give one shape, not {' and '.join(self.shapes)}")
        if self.circle is not None and self.circle[-1] <= 0:
            raise ValueError("circle is [x, y, radius], with a radius above 0")
        return self

    @property
    def shapes(self) -> list[str]:
        """The shape keys that have a value."""
        return self.given("box", "circle", "polygon", "points", "file")
