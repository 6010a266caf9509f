"""The keys of summary.json that say what traps caught."""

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


def control_of(summary: Summary) -> ControlSummary:
    """Return these keys of any summary."""
    absent: ControlSummary = {"caught": {}, "traps": []}
    return cast(ControlSummary, {key: summary.get(key, empty) for key, empty in absent.items()})
