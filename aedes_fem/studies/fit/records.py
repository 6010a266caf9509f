"""The layout of fit.json for a fit to a scenario's observations."""

from typing import Literal, TypedDict

from aedes_fem.studies.records import Estimate, StudyRecord


class StartRecord(TypedDict):
    """Where the search from one start ended, and how much worse than the best that is."""

    values: list[float]
    excess_loss: float


class Estimates(TypedDict):
    """The fitted values. `covariance` is on a scale where each of the `ranges` is 0 to 1."""

    parameters: dict[str, Estimate]
    ranges: dict[str, list[float]]
    covariance: list[list[float]]
    not_identifiable: list[list[str]]  # by the observations alone, without the priors
    starts: list[StartRecord]


class PriorRecord(TypedDict):
    """A prior, with its `value` at the fitted parameters."""

    of: str
    between: list[float]
    value: float


class Skill(TypedDict):
    """Scores by forecast, of which lower is better, and the share of rows in their intervals."""

    rows: int
    scores: dict[str, float]
    covered: float


class WeeklyMeans(TypedDict):
    """The share, or the mean count, in each week: `observed`, and by each forecast."""

    days: list[float]
    held_out: list[bool]
    means: dict[str, list[float]]


class TrapMeans(TypedDict):
    """The share, or the mean count, at each trap, over any held-out rows."""

    metres: list[list[float]]
    positions: list[list[float]]  # in the map's own coordinates
    means: dict[str, list[float]]
    local_effect: list[float]


class ObservationsRecord(StudyRecord, Estimates):
    """fit.json."""

    kind: Literal["observations"]
    species: list[str]
    among: list[str] | None
    start: str | None
    converged: bool
    loss: float
    priors: list[PriorRecord]
    concentration: float
    effects: dict[str, dict[str, float]]  # the scales of each
    fitted: Skill
    held_out: Skill | None
    weeks: WeeklyMeans
    traps: TrapMeans | None
