"""The layout of analyze.json."""

from typing import NotRequired, TypedDict

from aedes_fem.studies.records import StudyRecord


class EquilibriumRecord(TypedDict):
    """An `Equilibrium`, with its stability."""

    densities: dict[str, float]
    growth_rate: float
    family: NotRequired[dict[str, list[float]] | None]
    stable: bool
    neutral: NotRequired[bool]


class ZoneAnalysis(TypedDict):
    """One zone, taken alone and well mixed."""

    area: float
    equilibria: list[EquilibriumRecord]
    q0: float | None
    q0_obstacle: NotRequired[str | None]  # why there is no Q₀
    q0_by_type: NotRequired[dict[str, float]]
    thresholds: dict[str, float]
    elasticities: dict[str, float]
    critical_release: dict[str, float | None]  # per m² a day, by species


class Persistence(TypedDict, total=False):
    """The map itself. A figure is None where it does not exist, and its obstacle says why."""

    r0: float | None
    growth_rate: float | None  # per day
    r0_obstacle: str | None
    allee_effect: bool
    decisive: bool  # whether any population must die out if a rare one does on day 0
    invasion_rate: float | None  # per day
    invasion_obstacle: str | None
    front_speed: float | None  # metres a day, with the wind and drift
    front_speed_upwind: float | None
    front_obstacle: str | None
    frozen: str | None  # what changes over time, and is taken as on day 0
    immigration: bool
    added_diffusion: float  # by upwinding, as a share of the whole


class AveragedFigures(TypedDict):
    """The figures of equations that have each rate at its mean over a period."""

    r0: float | None
    growth_rate: float | None  # per day


class Course(TypedDict):
    """A rare population through one period, once its pattern has settled."""

    days: list[float]
    log_total: list[float]  # the natural logarithm of its size over that of day 0


class PeriodicFigures(TypedDict):
    """A rare population under coefficients that repeat. The errors are those in time."""

    r0: float | None
    r0_error: float | None
    r0_obstacle: str | None  # why there is no R₀, or no growth rate either
    growth_rate: float | None  # per day
    growth_rate_error: float | None
    averaged: AveragedFigures
    course: Course | None


class PeriodicRecord(PeriodicFigures):
    """The figures on the map, and the same well mixed."""

    period: float  # days
    well_mixed: PeriodicFigures


class MixedDengueFigures(TypedDict):
    """The virus among one kind of mosquitoes, on day 0."""

    r0: float | None  # from person to person, with nobody immune
    effective: float | None  # with those who are immune on day 0
    r0_obstacle: str | None  # why there is neither
    females_per_person: float | None  # that bite
    introduced_share: float | None  # of those


class DengueFigures(MixedDengueFigures):
    """The figures on the map, and the same well mixed."""

    mean_infected: float | None  # the people whom one infectious resident infects, on average
    share_above_one: float | None  # of the residents, for whom that is above 1
    residents_in_focus: float | None  # among whom the cases lie after many generations
    well_mixed: MixedDengueFigures


class DengueCourse(TypedDict):
    """R₀ if the rates and the mosquitoes of a day stayed for ever."""

    days: list[float]
    dates: list[str] | None
    r0: list[float]


class DengueYear(TypedDict):
    """The virus among wild mosquitoes that follow their cycle."""

    period: float  # days
    well_mixed: DengueCourse | None
    on_map: DengueCourse | None
    periodic_r0: float | None  # well mixed
    periodic_r0_error: float | None
    obstacle: str | None


class DengueRecord(DengueFigures):
    """The figures among the wild mosquitoes at rest."""

    residents: float
    immune: float  # their share
    uniform: bool  # whether the map behaves as if well mixed, for the virus too
    frozen: bool  # whether anything changes over time, and is taken as on day 0
    takeover: DengueFigures | None
    year: DengueYear | None


class CapacityFit(TypedDict):
    """The capacities at which the zones' equilibria hold an observed count."""

    observed: dict[str, float]
    by_zone: dict[str, float]
    totals: dict[str, float]


class Peak(TypedDict):
    """The maximum of a `TemperatureCurve`."""

    celsius: float
    value: float


class TemperatureCurve(TypedDict):
    """The threshold number of the mixed map against temperature."""

    celsius: list[float]
    values: list[float]
    crosses_one: list[float]
    peak: Peak


class MonthlyValues(TypedDict):
    """The threshold number at each month's mean temperature, and its range over the years."""

    celsius: list[float]
    values: list[float]
    lowest: list[float]
    highest: list[float]


class AnalyzeRecord(StudyRecord):
    """analyze.json."""

    model: str
    number: str | None  # the name of the threshold number: Q₀, or else the model's own
    zones: dict[str, ZoneAnalysis]
    ignored: NotRequired[list[str]]  # by the well-mixed figures
    uniform: NotRequired[bool]  # whether the map is closed and the same everywhere
    spatial: NotRequired[Persistence | None]
    capacity: CapacityFit | None
    temperature: TemperatureCurve | None
    months: MonthlyValues | None
    periodic: NotRequired[PeriodicRecord | None]
    dengue: NotRequired[DengueRecord]
