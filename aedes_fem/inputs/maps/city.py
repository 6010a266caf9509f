"""What every map reader returns: shapes with zones, still in the map's own coordinates."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Protocol

import shapely

HOUSE = "house"
STREET = "street"
PARK = "park"
WATER = "water"
OPEN = "open"
BUILDING = "building"
COASTLINE = "coastline"  # a line with the land on its left, not a zone


class MapOptions(Protocol):
    """The keys of `[domain]` that say how a map is read."""

    crs: str | None
    layer: str | None
    zone_column: str | None
    columns: list[str] | None

    def given(self, *keys: str) -> list[str]:
        """Return which of the `keys` have a value."""


@dataclass(frozen=True)
class Feature:
    """A polygon, or a line with a `width` in metres. A `zone` of None is a plain polygon."""

    geometry: shapely.Geometry
    zone: str | None
    width: float = 0
    values: tuple[float, ...] = ()  # one for each of `MapOptions.columns`
    roads: frozenset[str] = frozenset()  # the classes of a road's centre line, such as "primary"


@dataclass(frozen=True)
class CityMap:
    """The features of a map. A `street_map` draws the streets, and leaves the houses implied."""

    features: list[Feature]
    crs: str
    street_map: bool = False
    bounds: shapely.Geometry | None = None  # the area that was downloaded
    credit: str = ""
    repairs: Counter[str] = field(default_factory=Counter)  # how often each was made, by its words
    mentions_buildings: bool = False  # in the name or the columns of its layer
