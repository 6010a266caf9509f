"""What an OpenStreetMap file holds, in whichever encoding it came."""

from collections import Counter
from dataclasses import dataclass, field

type Position = tuple[float, float]
type Tags = dict[str, str]


@dataclass
class Way:
    """A line through nodes. A position is None where the file lacks the node."""

    tags: Tags
    positions: list[Position | None]


@dataclass
class Relation:
    """A group of ways, each given by its id with its role."""

    tags: Tags
    members: dict[int, str]


@dataclass
class Extract:
    """Ways and relations by id, and the boxes (west, south, east, north) that were downloaded."""

    ways: dict[int, Way] = field(default_factory=dict)
    relations: dict[int, Relation] = field(default_factory=dict)
    bounds: list[tuple[float, ...]] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
