"""What OpenStreetMap's tags mean for a mosquito."""

import re
from collections.abc import Mapping

from aedes_fem.inputs.maps.city import BUILDING, COASTLINE, OPEN, PARK, STREET, WATER

CREDIT = "© OpenStreetMap contributors, ODbL"

# The words under which the readers count their repairs.
NO_ZONE = "footpaths and other features that make no zone, left out"
UNDERGROUND = "tunnels, culverts and other underground ways left out"
NOT_CLOSED = "areas that are not closed, left out"
POINTS = "points left out"

# Metres from wall to wall, pavements included. Footpaths and tracks are too narrow to count.
# These widths and those of waterways were chosen by hand, and no test sets them against a survey.
STREET_WIDTHS = {
    "motorway": 16, "trunk": 16, "primary": 14, "secondary": 12, "tertiary": 10,
    "motorway_link": 8, "trunk_link": 8, "primary_link": 8, "secondary_link": 8,
    "tertiary_link": 8, "residential": 8, "unclassified": 8, "road": 8, "busway": 8,
    "living_street": 6, "pedestrian": 6, "service": 5,
}  # fmt: skip
_WATERWAY_WIDTHS = {"river": 15, "canal": 8, "stream": 3}
_AREAS = {
    WATER: {
        "natural": {"water"},
        "waterway": {"riverbank", "dock"},
        "landuse": {"reservoir", "basin"},
    },
    PARK: {
        "leisure": {"park", "garden", "pitch", "playground", "golf_course", "common"},
        "landuse": {"grass", "forest", "meadow", "recreation_ground", "village_green", "cemetery"},
        "amenity": {"grave_yard"},
        "natural": {"wood", "scrub", "grassland"},
    },
    OPEN: {
        "aeroway": {"aerodrome"},
        "landuse": {"farmland", "quarry"},
        "natural": {"beach", "sand", "bare_rock", "wetland"},
    },
}
# The keys that can make a zone. A column "amenity" alone does not show that a layer has tags.
KEYS = ("highway", "waterway", "natural", "landuse", "leisure", "aeroway", "building")
ALL_KEYS = (*KEYS, "amenity")
_MEASURE = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s*([^\d\s]*)\s*")  # a number and its unit
_METRES = {
    **dict.fromkeys(["", "m", "meter", "meters", "metre", "metres", "metros"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "'", "′", "’"], 0.3048),
    **dict.fromkeys(["in", "inch", "inches", '"', "″", "”", "''"], 0.0254),
    "cm": 0.01,
    "km": 1000.0,
    "yd": 0.9144,
    "mi": 1609.344,
}


def is_underground(tags: Mapping[str, str]) -> bool:
    """Return whether the tags are of a tunnel, a culvert or anything else not on the surface."""
    return (
        tags.get("tunnel", "no") != "no"
        or tags.get("location") == "underground"
        or tags.get("indoor", "no") != "no"
        or (tags.get("covered") == "yes" and "waterway" in tags)
    )


def area_zone(tags: Mapping[str, str]) -> str | None:
    """Return the zone of a closed shape with these tags."""
    if tags.get("building", "no") != "no":
        return BUILDING
    paved = tags.get("area") == "yes" or tags.get("type") == "multipolygon"
    if paved and tags.get("highway") in STREET_WIDTHS:
        return STREET
    for zone, rules in _AREAS.items():
        if any(tags.get(key) in values for key, values in rules.items()):
            return zone
    return None


def line_zone(tags: Mapping[str, str]) -> tuple[str, float] | None:
    """Return the zone of a line with these tags, and its width in metres."""
    if tags.get("natural") == "coastline":
        return COASTLINE, 0
    if tags.get("highway") in STREET_WIDTHS:
        return STREET, _width(tags, widest=60) or STREET_WIDTHS[tags["highway"]]
    if tags.get("waterway") in _WATERWAY_WIDTHS:
        return WATER, _width(tags, widest=2000) or _WATERWAY_WIDTHS[tags["waterway"]]
    return None


def road_classes(*readings: Mapping[str, str]) -> frozenset[str]:
    """Return the classes of road that any of these sets of tags gives a line."""
    return frozenset(tags["highway"] for tags in readings if tags.get("highway") in STREET_WIDTHS)


def _width(tags: Mapping[str, str], widest: float) -> float | None:
    """Return the metres in a tag `width` such as 7.5, 7 m or 16'3", or None if it is unusable."""
    text = tags.get("width", "").lower()
    measures = _MEASURE.findall(text)
    units = [_METRES.get(unit, 0) for _, unit in measures]
    is_feet_and_inches = units == [_METRES["ft"], _METRES["in"]]
    if _MEASURE.sub("", text) or not (len(units) == 1 or is_feet_and_inches):
        return None
    width = sum(float(number.replace(",", ".")) * _METRES.get(unit, 0) for number, unit in measures)
    return width if 1 <= width <= widest else None
