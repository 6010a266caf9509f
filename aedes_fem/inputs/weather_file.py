"""One weather file: its source, its station, and the column that holds each thing."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from aedes_fem.inputs.columns import Columns, matching, plain_name
from aedes_fem.inputs.dates import DateOrder
from aedes_fem.inputs.netcdf import is_netcdf, read_netcdf
from aedes_fem.inputs.tables import Table, read_table
from aedes_fem.inputs.weather_names import NAMES, VARIABLES
from aedes_fem.inputs.weather_sources import SOURCES, Source, recognise
from aedes_fem.inputs.weather_units import Unit

TEMPERATURE_ROLES = ("temperature", "tmin", "tmax")
_DATE_ROLES = ("date", "time", "year", "day")


@dataclass(frozen=True)
class WeatherOptions:
    """What the user says about weather files. The fields are keys of `[weather]`."""

    date_order: DateOrder | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[float | str] = ()
    station: str | Sequence[float] | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Variable:
    """The rows and the column that hold one variable."""

    table: Table
    column: int
    name: str  # as the file spells it
    unit: str  # what the file says about it, apart from its name


@dataclass(eq=False)
class WeatherFile:
    """A table of weather, and what has to be said about how it was read."""

    table: Table
    source: Source
    options: WeatherOptions
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    wind_warnings: list[str] = field(default_factory=list)  # for a run that uses the wind
    temperature_unit: Unit | None = None  # once a temperature has been read

    def patterns(self, role: str) -> tuple[str, ...]:
        """Return the names that a column may have in this source."""
        return self.source.names.get(role, NAMES.get(role, ()))

    def column(self, role: str, among: Columns | None = None) -> int | None:
        """Return the column that the user named for a role, or else the one of the usual name."""
        columns = among or self.table.columns
        if (name := self.options.columns.get(role)) is not None:
            return columns.get(name)
        column = columns.find(*self.patterns(role), key=f"weather.columns.{role}")
        taken = (columns.get(name) for name in self.options.columns.values())
        return None if column in taken else column

    def variable_names(self) -> Columns:
        """Return the columns, or in a file with a row for each variable, the variables."""
        if self.source.long is None:
            return self.table.columns
        return Columns(self.table.path, dict.fromkeys(self._labels()))

    def variable(self, role: str) -> Variable | None:
        """Return where the file holds a variable, if it does."""
        table, names = self.table, self.variable_names()
        if (found := self.column(role, names)) is None:
            return None
        name = names.spelled[found]
        if self.source.long is None:
            return Variable(table, found, name, table.units[found])
        table = table.only(row for row, label in enumerate(self._labels()) if label == name)
        value, unit = (table.find(pattern) if pattern else None for pattern in self.source.long[1:])
        assert value is not None  # the source was recognised by it
        units = [""] if unit is None else table.texts(unit)
        for row in (row for row, text in enumerate(units) if text != units[0]):
            raise table.error(row, f"the unit of '{name}' changes from {units[0]} to {units[row]}")
        return Variable(table, value, name, units[0])

    def _labels(self) -> list[str]:
        assert self.source.long is not None
        column = self.table.find(*self.source.long[0])
        assert column is not None  # the source was recognised by it
        return self.table.texts(column)


def open_weather(path: Path, options: WeatherOptions, alone: bool) -> WeatherFile:
    """Read a table of weather. Unless it is `alone`, it need not have the temperature."""

    def has(columns: Columns, roles: Sequence[str]) -> bool:
        named = (options.columns[role] for role in roles if role in options.columns)
        return any(columns.get(name) is not None for name in named) or any(
            matching(columns.plain, pattern) for pattern in _every_pattern(roles)
        )

    def is_header(columns: Columns) -> bool:
        if len(columns.spelled) < 2 or not has(columns, _DATE_ROLES):
            return False
        values = (source.long[1] for source in SOURCES if source.long)
        return has(columns, TEMPERATURE_ROLES if alone else VARIABLES) or (
            any(matching(columns.plain, pattern) for pattern in values)
            and any(matching(columns.plain, p) for s in SOURCES if s.long for p in s.long[0])
        )

    if is_netcdf(path):
        known = re.compile("|".join(_every_pattern(VARIABLES)))
        table = read_netcdf(
            path,
            lambda name: (
                bool(known.fullmatch(plain_name(name)))
                or any(Columns(path, [name]).get(own) == 0 for own in options.columns.values())
            ),
            options.station,
        )
    else:
        expected = (
            f"a date and {'an air temperature' if alone else 'weather'}, such as date,temperature "
            "(weather.columns can give other names)"
        )
        table = read_table(path, is_header, expected, options.sheet)
    return WeatherFile(table, recognise(table), options)


def _every_pattern(roles: Sequence[str]) -> Iterator[str]:
    for role in roles:
        yield from NAMES[role]
        for source in SOURCES:
            yield from source.names.get(role, ())
