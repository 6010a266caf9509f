"""The keys of summary.json that are about traps, treated houses and triggers."""

from typing import TypedDict, cast

from aedes_fem.results.summary_format import Summary


class TrapSummary(TypedDict):
    """The traps of one table, in its order."""

    points: list[list[float]]  # in the map's own coordinates
    caught: list[float]  # of all species together


class ControlSummary(TypedDict):
    """Files of earlier releases lack these keys."""

    caught: dict[str, float]  # by species
    traps: list[TrapSummary]
    houses: dict[str, list[int]]  # how many were treated and how many there are, by key
    triggered: dict[str, list[list[float]]]  # the days on and off of each spell, by key


def control_of(summary: Summary) -> ControlSummary:
    """Return these keys of any summary."""
    absent: ControlSummary = {"caught": {}, "traps": [], "houses": {}, "triggered": {}}
    return cast(ControlSummary, {key: summary.get(key, empty) for key, empty in absent.items()})
