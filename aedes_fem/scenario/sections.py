"""The smaller sections of a scenario."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    create_model,
    model_validator,
)

from aedes_fem.base import limits
from aedes_fem.scenario.domain import Place, check_file_keys
from aedes_fem.scenario.values import (
    ByZone,
    File,
    Fraction,
    Names,
    NonNegative,
    NumberOrFormula,
    Pair,
    Positive,
    Section,
)


class Placed(Section):
    """A starting population in a place: a `total` count, or a `density` per m²."""

    total: NonNegative | None = None
    density: NonNegative | None = None
    where: Place = Place()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one_of("total", "density")
        return self


def _kind_of_start(value: object) -> str:
    """Return the tag of a start. It has brackets, so that error messages can leave it out."""
    has_placed_keys = isinstance(value, dict) and not value.keys().isdisjoint(Placed.model_fields)
    return "(placed)" if has_placed_keys or isinstance(value, Placed) else "(field)"


Start = Annotated[
    Annotated[Placed, Tag("(placed)")] | Annotated[ByZone, Tag("(field)")],
    Discriminator(_kind_of_start),
]


# `from` is a keyword of Python, so no class statement can declare that field.
_FROM_FIELD: dict[str, Any] = {"from": (File | None, None)}


class Initial(create_model("_From", __base__=Section, **_FROM_FIELD), extra="allow"):  # type: ignore[misc, call-arg]
    """The state at day 0: `state` or `from`, then a key per species that differs from it."""

    __pydantic_extra__: dict[str, Start] = Field(init=False)
    state: Literal["empty", "equilibrium", "steady", "periodic"] = "empty"
    period: Positive | None = None  # days, of a periodic state
    first_shares: dict[str, str] | None = None  # by each carrier, the species that it replaces

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.earlier is not None and self.state != "empty":
            raise ValueError("give state or from, not both")
        if self.period is not None and self.state != "periodic":
            raise ValueError('period belongs to state = "periodic"')
        paired = [name for pair in (self.first_shares or {}).items() for name in pair]
        if len(set(paired)) < len(paired):
            raise ValueError("first_shares may name each species only once")
        return self

    @property
    def is_steady(self) -> bool:
        """Whether it is the steady state, with nothing added or replaced."""
        return self.state == "steady" and not self.species and not self.first_shares

    @property
    def earlier(self) -> Path | None:
        """The folder of the run at whose end this one starts."""
        return getattr(self, "from")

    @property
    def species(self) -> dict[str, Any]:
        """The starts that are given, by species."""
        return self.__pydantic_extra__


UNDISTURBED = "undisturbed"  # a boundary's value: the population that no intervention has touched


class Boundary(Section):
    """The density beyond the edge of the map, or beyond a named `group` of it.

    The density on the edge is that `value`, unless it has a `permeability` in metres a day.
    """

    value: NumberOrFormula = 0.0
    permeability: NonNegative | None = None
    species: Names | None = None
    group: Names | None = None


class MovementSection(Section):
    """How some species move, beyond spreading evenly. `drift` is in metres a day."""

    species: Names | None = None
    preference: ByZone | None = None
    law: Literal["fick", "fokker-planck"] | None = None
    drift: Annotated[list[NumberOrFormula], Field(min_length=1, max_length=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("preference", "law", "drift"):
            raise ValueError("give a preference, a law or a drift")
        return self


class Probe(Section):
    """A point whose densities are recorded, or a `file` of such points."""

    name: str | None = None
    at: Annotated[list[float], Field(min_length=1, max_length=2)] | None = None
    file: File | None = None
    layer: str | None = None
    columns: dict[str, str] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one_of("at", "file")
        check_file_keys(self, "name")
        return self


class Solver(Section):
    """How time is stepped."""

    scheme: Literal["rosenbrock", "newton", "strang", "lie"] = "rosenbrock"
    # Left out it means "builtin", so that the stored scenarios of earlier releases stay the same.
    backend: Literal["builtin", "petsc"] | None = None
    accuracy: Annotated[float, Field(ge=1e-6, le=0.2)] | None = None
    tolerance: Annotated[float, Field(ge=1e-12, le=0.5)] | None = None
    step: Positive | None = None
    max_step: Positive | None = None
    linear_tolerance: Annotated[float, Field(gt=0, le=0.1)] | None = None
    theta: Fraction = 0.5
    runge_kutta: Literal["euler", "heun", "rk4"] | None = None
    substeps: Annotated[int, Field(ge=1, le=limits.STEPS)] | None = None
    cross_check: bool = True
    well_mixed: bool = False
    petsc: dict[str, Any] = {}

    @property
    def adapts(self) -> bool:
        """Whether the program chooses cells and steps. A well-mixed run has no need to."""
        return self.accuracy is not None and not self.well_mixed

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scheme in ("strang", "lie") and self.step is None and not self.well_mixed:
            raise ValueError(f"the {self.scheme} scheme needs a step, in days")
        if self.accuracy is not None and self.step is not None:
            raise ValueError("accuracy has the program choose its steps: remove step or accuracy")
        return self


class Chance(Section):
    """Replicates of the scenario with whole individuals."""

    replicates: Annotated[int, Field(ge=1, le=limits.REPLICATES)] = 200
    seed: Annotated[int, Field(ge=0)] = 0
    reach: Annotated[float, Field(gt=0, le=limits.MAP_WIDTH)] = 30.0  # metres


class Output(Section):
    """What is written, and how often, in days."""

    every: Positive = 1
    fields_every: Positive | None = None
    precision: Literal["single", "double"] | None = None
    checkpoint_seconds: NonNegative = 60
    report: bool = True
    baseline: bool | None = None


def _dotted_keys(table: object) -> object:
    """TOML reads an unquoted a.b = 1 as a whole table a, which would replace the scenario's."""
    if not isinstance(table, dict):
        return table
    for key, value in table.items():
        if "." not in key and isinstance(value, dict) and value:
            raise ValueError(f'put each dotted key in quotes, as in "{key}.{next(iter(value))}"')
    return table


DOTTED = BeforeValidator(_dotted_keys)


class Sweep(Section):
    """The runs that the `sweep` command makes. Keys are dotted paths into the scenario."""

    vary: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], DOTTED] = {}
    sample: Annotated[dict[str, Pair], DOTTED] = {}
    fit: File | None = None
    samples: Annotated[int, Field(ge=1, le=limits.RUNS)] = 20
    seed: Annotated[int, Field(ge=0)] = 0
    link: Annotated[dict[str, NumberOrFormula], DOTTED] = {}
    cases: dict[str, Annotated[dict[str, Any], DOTTED]] = {}

    @property
    def is_empty(self) -> bool:
        """Whether it gives no variant."""
        return not (self.vary or self.sample or self.cases or self.fit)
