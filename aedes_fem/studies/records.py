"""What the JSON files of all studies share.

Each study lays out its own in the `records.py` beside it. The study writes that record, and its
page reads it. A key that is `NotRequired` there is missing from files of earlier releases.
"""

from typing import NotRequired, TypedDict

from aedes_fem.results.odds import Odds
from aedes_fem.results.summary_format import LargestError, ScenarioDict


class MeasuredError(TypedDict, total=False):
    """The numerical error of the runs that are a study's answer, if it was measured."""

    largest_error: LargestError
    measured_runs: dict[str, LargestError]  # by a description of the run


class Verdict(TypedDict):
    """Whether a goal is met, with the figures that it names."""

    met: bool
    figures: dict[str, float]
    # If it names chances: each with its interval, and whether all of those give the same verdict.
    odds: NotRequired[dict[str, Odds]]
    is_clear: NotRequired[bool]


class StudyRecord(MeasuredError, total=False):
    """What is added to the findings of every study when they are stored."""

    format: int
    study: str
    version: str
    warnings: list[str]
    scenario: ScenarioDict | None
