"""The layout of threshold.json."""

from typing import NotRequired

from aedes_fem.studies.records import StudyRecord, Verdict


class Trial(Verdict):
    """One run of a bisection, with the figures that the goal names."""

    value: float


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
    # For a goal with a chance: the nearest trials below and above that are beyond sampling error.
    clear_between: NotRequired[list[float | None]]
    trials: list[Trial]
