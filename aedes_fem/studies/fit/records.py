"""The layout of fit.json, for each of the three fits."""

from typing import Literal, TypedDict

from aedes_fem.studies.records import StudyRecord


class Estimate(TypedDict):
    """A fitted value and its 95% interval. Whatever the data leave open is None."""

    value: float | None
    low: float | None
    high: float | None


class LossProfile(TypedDict):
    """The least loss at each diffusion. Its 95% interval is where that is below `cutoff`."""

    diffusion: list[float]
    loss: list[float]
    cutoff: float


class FitRecord(StudyRecord):
    """What the fits to recaptures and to trap counts share in fit.json."""

    parameters: dict[str, Estimate]
    not_identifiable: list[list[str]]
    loss: float
    observed: list[float]
    expected: list[float]


class DispersalRecord(FitRecord):
    """fit.json, of mark-release-recapture counts."""

    kind: Literal["dispersal"]
    method: Literal["weighted", "poisson"]
    capture_times_survival: float
    day: float
    flight_range: dict[str, float]  # metres, by rule
    rings: list[list[float]]  # inner radius, outer radius and day
    profile: LossProfile


class TrapsRecord(FitRecord):
    """fit.json, of trap counts."""

    kind: Literal["traps"]
    species: list[str]
    converged: bool
    days: list[float]
    correlation: list[list[float]]
    dispersion: float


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
    """fit.json, of a scenario's own observations."""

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
