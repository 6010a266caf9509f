"""The observations section of a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    PlainValidator,
    StringConstraints,
    Tag,
    model_validator,
)

from aedes_fem.base.errors import InputError, suggest
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.file import ObservationOptions
from aedes_fem.inputs.field.names import ADDED_UP, ROLES
from aedes_fem.inputs.field.observations import (
    ObservationTable,
    read_observation_tables,
)
from aedes_fem.inputs.field.times import LONGEST_PERIOD
from aedes_fem.scenario.values import File, Files, Names, Positive, Section


def _columns(table: object) -> dict[str, str | list[str]]:
    if not isinstance(table, dict):
        raise ValueError(f'expected a table such as {{ count = "Females" }}, found {table!r}')
    for role, names in table.items():
        if role not in ROLES:
            raise ValueError(f"unknown key '{role}'. {suggest(role, ROLES)}")
        are_several = role in ADDED_UP and isinstance(names, list) and len(names) > 0
        listed = names if are_several else [names]
        if not all(isinstance(name, str) for name in listed):
            more = ", or a list of names" if role in ADDED_UP else ""
            raise ValueError(f"{role}: expected the name of a column{more}, found {names!r}")
    return dict(table)


def _keep(table: object) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f'expected a table such as {{ Status = "OK" }}, found {table!r}')
    for name, values in table.items():
        cells = _as_list(values)
        if not cells or not all(isinstance(cell, str | int | float) for cell in cells):
            raise ValueError(f"{name}: expected a word, a number or a list, found {values!r}")
    return dict(table)


def _as_list(value: Any) -> list[Any]:
    """Return a list as it is, and anything else as a list of one."""
    return value if isinstance(value, list) else [value]


class Observations(Section):
    """Counts, rates, shares or cases, and how to read their files."""

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    file: Files = None
    catch: Positive | None = None
    columns: Annotated[Any, PlainValidator(_columns)] = {}
    keep: Annotated[Any, PlainValidator(_keep)] = {}
    species: Names | None = None
    among: Names | None = None
    positions: File | None = None
    crs: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    week_start: Literal["sunday", "monday"] = "sunday"
    period: Annotated[float, Field(gt=0, le=LONGEST_PERIOD)] | None = None
    percent: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = self._named("count", "rate", "cases")
        if self._are_shares and kinds:
            raise ValueError(
                f"give {kinds[0]}, or else a share by columns.positive, columns.tested and among"
            )
        self._refuse_together(*kinds)
        self._refuse_together(*self._named("positive", "share"))

        places = self._named("zone", "area")
        points = self._named("x", "y") + self.given("positions")
        self._refuse_together(*places, *points[:1])
        if self._named("cases"):
            for key in points + self.given("species"):
                self._refuse_together("columns.cases", key)
        if self.percent is not None and not self._named("share"):
            raise ValueError("percent is for a column that is named as columns.share")
        return self

    def _named(self, *roles: str) -> list[str]:
        """Return the keys of those roles for which a column is named."""
        return [f"columns.{role}" for role in roles if self.columns.get(role)]

    @staticmethod
    def _refuse_together(*keys: str) -> None:
        if len(keys) > 1:
            raise ValueError(f"give {keys[0]} or {keys[1]}, and not both")

    @property
    def _are_shares(self) -> bool:
        """Whether the keys speak of a share that tested positive, and not of a count."""
        return bool(self.among or self._named("positive", "tested", "share"))

    def options(self) -> ObservationOptions:
        """Return the keys that say how a file is read."""
        return ObservationOptions(
            columns={role: _as_list(names) for role, names in self.columns.items()},
            keep={name: list(map(str, _as_list(cells))) for name, cells in self.keep.items()},
            species=self.species,
            shares=self._are_shares,
            positions=self.positions,
            crs=self.crs,
            date_order=self.date_order,
            week_start=self.week_start,
            period=self.period,
            percent=self.percent,
        )

    def read_tables(
        self, frame: Frame, start: date | None, last_day: float, places: Mapping[str, list[str]]
    ) -> list[ObservationTable]:
        """Return the rows of `file` that fall in a run, with any eggs apart from the adults.

        `places` has the names that a column may hold, under "zone" and "area".
        """
        if self.file is None:
            raise InputError("observations.file: give a file, a pattern or a list of files")
        options = replace(self.options(), places=places)
        return read_observation_tables(_as_list(self.file), options, frame, start, last_day)


def _distinct_names(tables: list[Observations]) -> list[Observations]:
    names = [table.name for table in tables if table.name]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"the name '{name}' is used twice")
    return tables


def _form(value: object) -> str:
    return "(list)" if isinstance(value, list) else "(table)"


OneOrMoreObservations = Annotated[
    Annotated[Observations, Tag("(table)")]
    | Annotated[list[Observations], AfterValidator(_distinct_names), Tag("(list)")],
    Discriminator(_form),
]
