"""The `[domain]` section, and the places that a scenario can point at."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from aedes_fem.scenario.raster_source import Rasters
from aedes_fem.scenario.values import Box, File, Names, Pair, Positive, Ring, Section

_MAP_ONLY = (
    "bbox", "centre", "size", "polygon", "polygon_file", "layer", "zone_column", "gaps",
    "columns", "buildings", "snap", "zone_cell_size", "release_cell_size",
)  # fmt: skip


class Domain(Section):
    """Where the mosquitoes live, and how finely it is meshed. Lengths are in metres."""

    map: File | None = None
    mesh: File | None = None
    rectangle: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    interval: Positive | None = None
    crs: str | None = None
    rasters: Rasters | None = None

    cell_size: Positive = 5
    zone_cell_size: dict[str, Positive] | None = None
    release_cell_size: Positive | None = None
    snap: Positive | None = None
    refine: Annotated[int, Field(ge=0, le=30)] = 0

    bbox: Box | None = None
    centre: Pair | None = None
    size: Positive | None = None
    polygon: Ring | None = None
    polygon_file: File | None = None

    layer: str | None = None
    zone_column: str | None = None
    gaps: str | None = None
    columns: Names | None = None
    buildings: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one_of("map", "mesh", "rectangle", "interval")
        if self.map is None and (extra := self.given(*_MAP_ONLY)):
            raise ValueError(f"{extra[0]} applies to a map only")
        if len(crops := self.given("bbox", "centre", "polygon", "polygon_file")) > 1:
            raise ValueError(f"crop in one way, not by {' and '.join(crops)}")
        if len(self.given("centre", "size")) == 1:
            raise ValueError("centre and size go together")
        if self.bbox is not None and len(self.bbox) != 4:
            raise ValueError("bbox is [west, south, east, north]")
        return self


class Place(Section):
    """An area or a set of points, in the map's own coordinates. An empty place is everywhere."""

    zone: Names | None = None
    box: Box | None = None
    circle: Annotated[list[float], Field(min_length=2, max_length=3)] | None = None
    polygon: Ring | None = None
    points: Annotated[list[list[float]], Field(min_length=1)] | None = None
    file: File | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(shapes := self.shapes) > 1:
            raise ValueError(f"give one shape, not {' and '.join(shapes)}")
        if self.circle is not None and self.circle[-1] <= 0:
            raise ValueError("circle is [x, y, radius], with a radius above 0")
        return self

    @property
    def shapes(self) -> list[str]:
        """The shape keys that have a value."""
        return self.given("box", "circle", "polygon", "points", "file")
