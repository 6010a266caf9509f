"""The layout of fit.json, for each of the three fits."""

from typing import Literal, NotRequired, TypedDict, cast

from aedes_fem.inputs.field.observations import Kind
from aedes_fem.studies.fit.inference.rolling import RollingScores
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


class Dispersal(TypedDict):
    """What recaptures say of marked mosquitoes. Distances are in metres from their release."""

    species: str | None  # in a scenario
    day: float  # of the last recaptures, since the release
    diffusion: Estimate
    daily_survival: Estimate
    mean_distance: Estimate  # of those alive on that day
    lifetime_distance: Estimate  # the mean at death


class FitRecord(StudyRecord):
    """What the fits to recaptures and to trap counts share in fit.json."""

    parameters: dict[str, Estimate]
    not_identifiable: list[list[str]]
    loss: float
    observed: list[float]
    expected: list[float]
    dispersal: NotRequired[list[Dispersal]]


class DispersalRecord(FitRecord):
    """fit.json, of mark-release-recapture counts."""

    kind: Literal["dispersal"]
    method: Literal["weighted", "poisson"]
    capture_times_survival: float
    day: float
    flight_range: dict[str, float]  # metres, by rule
    rings: list[list[float]]  # inner radius, outer radius and day
    profile: LossProfile
    by_traps: NotRequired[bool]  # whether each ring has its own effort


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
    weeks_covered: NotRequired[float]  # the share of the weekly means in theirs


class WeeklyMeans(TypedDict):
    """The share, or the mean count, in each week: `observed`, and by each forecast.

    A week that is yet to be observed is `held_out`, and its observed mean is None.
    """

    days: list[float]
    held_out: list[bool]
    means: dict[str, list[float]]
    low: NotRequired[list[float]]  # the ends of the 95% interval of the observed mean
    high: NotRequired[list[float]]


class TrapMeans(TypedDict):
    """The share, or the mean count, at each trap, over any held-out rows."""

    names: NotRequired[list[str] | None]  # of the traps, or of their zones or areas
    metres: list[list[float]]
    positions: list[list[float]]  # in the map's own coordinates
    means: dict[str, list[float]]
    local_effect: list[float]


class TableFindings(TypedDict):
    """What a fit finds for one table of observations."""

    species: list[str]
    among: list[str] | None
    concentration: float
    effects: dict[str, dict[str, float]]  # the scales of each
    fitted: Skill
    held_out: Skill | None
    weeks: WeeklyMeans
    traps: TrapMeans | None


class TableRecord(TableFindings):
    """One table, with what it takes to predict from newer rows without another search.

    The `concentration` and the `effects` are its hyperparameters.
    """

    name: str
    kind: Kind
    given_catch: NotRequired[float | None]
    last_fitted_day: NotRequired[float]
    unit: NotRequired[float]  # of the likelihood, to which the concentration of rates refers
    # Of the unknowns, on the scale of `covariance`: from the ranges, priors and other tables.
    precision_from_the_rest: NotRequired[list[list[float]]]
    rejections: NotRequired[list[str]]  # each way in which the residuals reject the model
    swings_kept: NotRequired[float]  # of the model's departures from its usual season
    weekly_offsets: NotRequired[dict[str, float]]  # the model's part of η, by fitted week
    rolling: NotRequired[RollingScores | None]  # of forecasts from each held-out week


class ObservationsRecord(StudyRecord, Estimates, TableFindings):
    """fit.json, of a scenario's own observations. The first table's findings are at its top too."""

    kind: Literal["observations"]
    start: str | None
    converged: bool
    loss: float
    priors: list[PriorRecord]
    dispersal: NotRequired[list[Dispersal]]  # of each species that is marked and released
    tables: NotRequired[list[TableRecord]]


def tables_of(record: ObservationsRecord) -> list[TableRecord]:
    """Return the tables of a fit, also of one from a release that knew only one table."""
    if "tables" in record:
        return record["tables"]
    findings = {key: value for key, value in record.items() if key in TableFindings.__annotations__}
    kind = "count" if record["among"] is None else "share"
    return [cast(TableRecord, {"name": "observations", "kind": kind, **findings})]
