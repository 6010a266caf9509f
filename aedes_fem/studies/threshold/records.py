"""The layout of threshold.json."""

from typing import NotRequired, TypedDict

from aedes_fem.studies.records import StudyRecord


class Trial(TypedDict):
    """One run of a bisection, with the figures that the goal names."""

    value: float
    met: bool
    figures: dict[str, float]


class ThresholdRecord(StudyRecord):
    """threshold.json."""

    value: float
    key: str
    goal: str
    day: float | None  # None if the goal needs no run
    met_above: bool
    bracket: list[float]
    well_mixed: float | None
    cost: NotRequired[float | None]  # of the run at the threshold
    has_terms: NotRequired[bool]  # whether the model has its own, and so no well-mixed estimate
    trials: list[Trial]
