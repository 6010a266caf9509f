"""The layout of sweep.json."""

from typing import Literal, NotRequired, TypedDict

from aedes_fem.results.summary_format import Fate
from aedes_fem.studies.records import StudyRecord, Verdict

type FigureName = Literal[
    "mean_females", "final_females", "suppression", "released", "dose", "caught", "cases", "cost"
]


class SweepFigures(TypedDict):
    """The figures by which a sweep compares runs. Those of a failed run are None."""

    mean_females: float | None
    final_females: float | None
    suppression: float | None
    released: float | None
    dose: float | None
    caught: NotRequired[float | None]
    cases: float | None
    cost: NotRequired[float | None]


class AvertedInRun(TypedDict):
    """The cases of a run in one place, against those of its run without control."""

    cases: float | None
    cases_without_control: float | None
    cases_averted: float | None  # negative if it adds some
    share_averted: float | None
    cost_per_case_averted: float | None  # None if it averts too few, or if a cost is missing


class Averted(AvertedInRun):
    """The medians over a plan's samples, and bands from 5% to 95%. None may mean unbounded."""

    rank: int | None  # by cases averted, from 1
    cost_rank: int | None  # by the cost for each
    cases_averted_band: list[float | None]
    share_averted_band: list[float | None]
    cost_per_case_averted_band: list[float | None]
    share_best: float | None  # of the samples, in which it averts more than any other plan


class SweepRow(SweepFigures):
    """A row of sweep.csv. It also has the swept keys, any `AvertedInRun`, and those of areas."""

    run: int
    case: str
    status: Literal["ok", "failed"]
    error: str


class AreaFigures(TypedDict):
    """The figures of a sweep that are also taken in each `[[area]]`."""

    mean_females: float | None
    final_females: float | None
    suppression: float | None
    averted: NotRequired[Averted]


class SweepGroup(SweepFigures):
    """The medians over one variant's samples. The curves are the 5%, 50% and 95% quantiles."""

    label: str
    suppression_band: list[float | None]
    days: list[float]
    females: list[list[float]]
    without_control: list[list[float]]
    areas: NotRequired[dict[str, AreaFigures]]
    start: NotRequired[str | None]  # the date of day 0
    cost_band: NotRequired[list[float | None]]
    without_cost: NotRequired[list[str]]  # the keys of the interventions that have none
    averted: NotRequired[Averted]  # if every variant has cases
    cases_by_day: NotRequired[list[list[float]]]  # since day 0, with `[dengue]`
    cases_by_day_without_control: NotRequired[list[list[float]]]


class Judged(TypedDict):
    """What the replicates of one run gave, and whether it meets the sweep's goal."""

    run: int
    label: str
    fates: NotRequired[list[Fate]]  # under `[chance]`
    verdict: NotRequired[Verdict]  # if there is a goal


class SweepRecord(StudyRecord):
    """sweep.json."""

    counted: list[str]
    runs: list[SweepRow]
    failed: int
    samples: int
    groups: list[SweepGroup]
    ranking: list[str]  # by cases averted if there are cases, and otherwise by suppression
    cost_ranking: NotRequired[list[str]]  # of the plans that have a cost for each case averted
    goal: NotRequired[str]
    judged: NotRequired[list[Judged]]  # the runs that succeeded, with a goal or under `[chance]`
    drawn: NotRequired[list[str]]  # the keys that were drawn from a fit
