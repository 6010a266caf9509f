"""The layout of optimize.json, for the cheapest plan that meets a goal and for a budget."""

from typing import NotRequired, TypedDict

from aedes_fem.studies.records import StudyRecord


class PeriodRecord(TypedDict):
    """The mosquitoes from one day until just before another."""

    start: float
    end: float
    released: float


class RunRecord(TypedDict):
    """One run of a plan, with the figures that the goal names."""

    released: float
    met: bool
    figures: dict[str, float]
    cost: NotRequired[float | None]  # of all its interventions


class ReserveRecord(TypedDict):
    """The share of draws in which a multiple of the plan meets the goal."""

    factor: float
    released: float
    share_met: float


class DrawsRecord(TypedDict):
    """The draws from a fit, with the goal's figures for the plan itself in each."""

    values: list[dict[str, float]]
    figures: list[dict[str, float]]
    reserves: list[ReserveRecord]


class PlanRecord(StudyRecord):
    """optimize.json. `released` is what plan.toml releases, and `even` what the even plan does."""

    goal: str
    species: str
    counted: list[str]
    weekly_cap: float | None
    released: float
    even: float | None
    periods: list[PeriodRecord]
    points: list[list[float]] | None  # x, y and share
    places: list[dict[str, list]]  # as a run's `release_places`; none on an interval
    runs: dict[str, RunRecord]
    converged: bool
    draws: DrawsRecord | None
    days: list[float]
    females: dict[str, list[float]]  # by plan
    start: NotRequired[str | None]  # the date of day 0
    cost: NotRequired[float | None]  # of all the interventions of plan.toml
    release_cost: NotRequired[float | None]  # of the planned release alone
    cases: NotRequired[dict[str, float]]  # by plan, on the whole map, if the model has any
    cases_by_day: NotRequired[dict[str, list[float]]]  # by plan, with `[dengue]`


class OptimizeRecord(StudyRecord):
    """optimize.json, of the best points for a budget."""

    species: str
    counted: list[str]
    budget: float
    zone: str | None
    points: list[list[float]]  # x, y and share
    female_days: dict[str, float]  # by plan
    random_plans: list[float]
    even_points: list[list[float]]
    descents: list[list[float]]  # from each start, the least female-days after each trial
    days: list[float]
    females: dict[str, list[float]]  # by plan
