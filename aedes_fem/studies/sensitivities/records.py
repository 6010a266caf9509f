"""The layout of sensitivities.json. A derivative that does not exist, or is not found, is None."""

import math
from typing import Literal, NotRequired, TypedDict

from aedes_fem.studies.records import StudyRecord


class Derivatives(TypedDict):
    """The derivatives of the objective J by a parameter p, changed for the whole run."""

    derivative: float | None  # by an amount that is added to p
    relative: float | None  # by a share of p, which is p times the derivative if p is one number
    elasticity: float | None  # `relative` over J


class ParameterRecord(Derivatives):
    """The derivatives for a change all over the map, and for one in each zone alone."""

    through_start: float | None  # the part of `relative` that comes through the state of day 0
    zones: dict[str, Derivatives]


class PulseRecord(TypedDict):
    """One day of a release that comes in pulses."""

    day: float
    count: float
    per_mosquito: float
    delay: float | None


class ReleaseRecord(TypedDict):
    """The derivatives by a release's size, and by days of delay."""

    species: str
    size: str  # the key that `derivative` refers to
    derivative: float | None
    per_mosquito: float | None
    delay: float | None  # of the whole release
    start: NotRequired[float]
    end: NotRequired[float]
    pulses: NotRequired[list[PulseRecord]]


class Site(TypedDict):
    """A place, in the map's coordinates, and the fall in J for a unit of capacity taken there."""

    position: list[float]
    zone: str
    worth: float


class SensitivitiesRecord(StudyRecord):
    """sensitivities.json."""

    objective: str
    value: float
    counted: list[str]
    start: Literal["follows", "given", "held"]  # whether day 0 changes with the parameters
    parameters: dict[str, ParameterRecord]
    releases: list[ReleaseRecord]
    best_removals: list[Site]
    steps: int
    longest_step: float  # days


def finite_or_none(value: float) -> float | None:
    """Return a derivative as a record holds it."""
    return float(value) if math.isfinite(value) else None
