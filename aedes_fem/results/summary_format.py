"""The layout of summary.json. Counts are of individuals, lengths in metres and times in days."""

from typing import Any, NotRequired, TypedDict

from aedes_fem.results.odds import Odds

type ScenarioDict = dict[str, Any]  # as `Scenario.to_dict` gave it, in this or an earlier release

# Metres around a point of release or a trap that count as treated. It is a convention, of the order
# of a female's flight in her life, and changes no other figure.
AROUND_POINTS = 100


class ModelSummary(TypedDict):
    """The model's name and source, and its species by role."""

    name: str
    source: str
    species: list[str]
    mobile: list[str]
    females: list[str]  # those that `Result.females` sums
    introduced: list[str]
    units: dict[str, str]  # by parameter
    # Files of earlier releases lack these.
    imported: NotRequired[list[str]]  # those whose arrival is no intervention
    stages: NotRequired[dict[str, list[str]]]  # the species of each
    alleles: NotRequired[dict[str, dict[str, float]]]  # each one's share of its locus, by species
    introduced_females: NotRequired[list[str]]  # those that may replace the `females`
    trait: NotRequired[str]  # what the introduced species carry, in words
    people: NotRequired[list[str]]
    residents: NotRequired[list[str]]  # the people of `[dengue]` who can become its cases
    parts: NotRequired[dict[str, str]]  # the species that counts each of these too


def are_females(species: list[str]) -> bool:
    """Return whether the species that `Result.females` sums may be called females in words."""
    return all("females" in name for name in species)


class MarkedPlace(TypedDict):
    """A place as a map shows it, in local metres. With nothing in it, it is everywhere."""

    points: list[list[float]]
    outlines: list[list[list[float]]]  # of its shape, and of the holes in that
    zones: list[str]


class MeshSummary(TypedDict):
    """What `Mesh.facts` returns. On an interval, areas are lengths."""

    vertices: int
    cells: int
    dimension: int
    area: float
    zone_areas: dict[str, float]
    bounds: list[float]
    quality: dict[str, float]
    frame: dict[str, Any]
    credit: str
    notes: list[str]


class TreatedArea(TypedDict):
    """The counts on the land where any intervention acts."""

    size: float  # m²
    days: list[float]  # those of the run's rows, or evenly spaced ones if it has thousands
    counts: dict[str, list[float]]  # by species
    mean: dict[str, float]


class Baseline(TypedDict):
    """The same scenario without interventions. The last of `days` is the run's last day."""

    days: list[float]
    totals: dict[str, list[float]]
    mean: dict[str, float]
    cases: float | None
    # By area, if the scenario has any.
    areas: NotRequired[dict[str, dict[str, list[float]]]]
    area_means: NotRequired[dict[str, dict[str, float]]]
    treated_area: NotRequired[TreatedArea]  # the run's, if it has one


class TrapSummary(TypedDict):
    """The traps of one table, in its order."""

    points: list[list[float]]  # in the map's own coordinates
    caught: list[float]  # of all species together


class CoverageSummary(TypedDict):
    """What a table with a `coverage` treats."""

    share: float  # of the land
    kind: str  # "houses" or "blocks"


class Solvers(TypedDict):
    """What took the steps of a run, as opposed to what its scenario asked for."""

    stepper: str  # "builtin", "petsc", "splitting", or "radau" if it was well mixed
    # The types of PETSc's objects in a step, or None where it has none.
    ts: str | None
    snes: str | None
    ksp: str | None
    transport: list[str]  # what made the transport solves: "builtin", "petsc" or both


class LargestError(TypedDict):
    """The figure of a run that is least accurate."""

    error: float  # relative
    figure: str  # in words


class Fate(TypedDict):
    """What became of the mosquitoes, an allele, a trait or the virus, over the replicates."""

    of: str
    area: str | None  # or else it is the whole map
    species: list[str]  # that count
    none_left: Odds  # on the last day
    vanished: Odds  # on some row, after one that had some
    came_back: Odds  # vanished, and is there on the last day
    never_there: Odds  # on any row


class ChanceSummary(TypedDict):
    """The settings of `[chance]`, and the odds that its replicates gave."""

    replicates: int
    seed: int
    reach: float
    step: float  # days, at most
    step_error: float | None  # relative, in the mean of the worst count, if it was measured
    elimination: Odds  # that no mosquitoes are left on the map on the last day
    fates: list[Fate]


class Summary(TypedDict):
    """What was run, how, and its main figures."""

    format: int
    scenario: ScenarioDict
    model: ModelSummary
    parameters: dict[str, dict[str, float | str]]  # a value or a formula, by parameter and zone
    start: str | None  # the date of day 0
    weather: list[str]
    mesh: MeshSummary
    release_places: list[dict[str, list]]  # points and outlines, by release
    final: dict[str, float]
    mean: dict[str, float]  # over time
    released: dict[str, float]
    dose: float
    cases: float | None
    lowest_value: float
    lowest_share_of_peak: float
    lowest: dict[str, float]
    highest: dict[str, float]
    method: str
    timings: dict[str, float]  # seconds
    steps: int
    work: dict[str, int]
    ranks: int
    largest_halo: int
    versions: dict[str, str]
    # Files of earlier releases lack these.
    warnings: NotRequired[list[str]]
    solvers: NotRequired[Solvers]
    descriptions: NotRequired[dict[str, str]]  # of interventions by key, if there is a folder
    places: NotRequired[dict[str, MarkedPlace]]  # of interventions and areas, if there are fields
    baseline: NotRequired[Baseline | None]
    cases_averted: NotRequired[float]  # if there are cases and a baseline
    area_cases_averted: NotRequired[dict[str, float]]  # the same by area, with dengue
    caught: NotRequired[dict[str, float]]  # by species
    cost: NotRequired[float | None]  # the sum of the `costs`, unless none is known
    costs: NotRequired[dict[str, float | None]]  # by key, without imports. None if it has no cost
    traps: NotRequired[list[TrapSummary]]
    houses: NotRequired[dict[str, list[int]]]  # [treated, all] of the houses or blocks, by key
    coverage: NotRequired[dict[str, CoverageSummary]]  # by key
    triggered: NotRequired[dict[str, list[list[float]]]]  # [day on, day off] of each spell, by key
    # Where the error was measured: the largest on any row of each species' count, and of all.
    error: NotRequired[dict[str, float]]
    largest_error: NotRequired[LargestError]
    area_means: NotRequired[dict[str, dict[str, float]]]  # by area and species, if there are any
    treated_area: NotRequired[TreatedArea]  # if there is a folder, and it is a part of the map
    chance: NotRequired[ChanceSummary]  # with `[chance]`
    # `Result.of` adds these three, and a run into a folder adds its identity.
    zones: NotRequired[list[str]]
    areas: NotRequired[list[str]]
    probes: NotRequired[list[str]]
    identity: NotRequired[dict[str, str]]
