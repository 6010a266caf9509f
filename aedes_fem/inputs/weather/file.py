"""One weather file: its source, its station, and the column that holds each thing."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import Columns, matching, plain_name
from aedes_fem.inputs.tables.dates import DateOrder
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.numbers import parse_number
from aedes_fem.inputs.tables.table import Table, read_table
from aedes_fem.inputs.weather.names import NAMES, VARIABLES
from aedes_fem.inputs.weather.netcdf import Metadata, is_netcdf, read_netcdf
from aedes_fem.inputs.weather.sources import SOURCES, Source, recognise
from aedes_fem.inputs.weather.units import Unit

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
    metadata: Metadata = field(default_factory=Metadata)
    used: dict[str, str] = field(default_factory=dict)  # what each column was read as, by name
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rain_warnings: list[str] = field(default_factory=list)  # for a run that uses the rain
    wind_warnings: list[str] = field(default_factory=list)  # for a run that uses the wind
    temperature_unit: Unit | None = None  # once one has been read that is not in °C

    def patterns(self, role: str) -> tuple[str, ...]:
        """Return the names that a column may have in this source."""
        return self.source.names.get(role, NAMES.get(role, ()))

    def column(self, role: str, among: Columns | None = None) -> int | None:
        """Return the column that the user named for a role, or else the usual or declared one.

        It is sought `among` some other names, such as the `variable_names`, or else in the header.
        """
        columns = among or self.table.columns
        if role in self.options.columns:
            return columns.get(self.named_parts(role)[0])
        candidates = self._by_name(role, columns) or self._declared(role, columns)
        if len(candidates) > 1:
            names = " and ".join(f"'{columns.spelled[column]}'" for column in candidates)
            raise InputError(
                f"{self.table.path}: the columns {names} mean the same. Keep one, or choose with "
                f"weather.columns.{role}."
            )
        taken = [columns.get(name) for name in self.options.columns.values()]
        return next((column for column in candidates if column not in taken), None)

    def named_parts(self, role: str) -> list[str]:
        """Return the column that the user named for a role. Rain may be a sum of several."""
        name = self.options.columns[role]
        if role != "rain" or self.variable_names().get(name) is not None:
            return [name]
        return [part.strip() for part in name.split("+")]

    def columns_with_a_role(self) -> set[int]:
        """Return the columns whose names say that they are times, places, temperatures or wind."""
        plain = self.table.columns.plain
        roles = [role for role in NAMES if role != "rain"] + ["rain_of_days", "days_of_rain"]
        patterns = [pattern for role in roles for pattern in self.patterns(role)]
        return {column for pattern in patterns for column in matching(plain, pattern)}

    def _by_name(self, role: str, columns: Columns) -> list[int]:
        """Return the columns with the role's most wanted name, less those that describe them."""
        is_extreme = role in ("tmin", "tmax")
        declared_otherwise: set[str] = set()
        if not is_extreme:  # extremes are often declared as temperatures and no more
            for other_role, names in self.metadata.roles.items():
                if other_role != role:
                    declared_otherwise.update(names)

        has_cells = columns is self.table.columns  # and is not a long file's list of variables
        for pattern in self.patterns(role):
            matches = [
                column
                for column in matching(columns.plain, pattern)
                if columns.spelled[column] not in declared_otherwise
            ]
            if has_cells and is_extreme:
                matches = [column for column in matches if not self._has_only_words(column)]
            if has_cells and len(matches) > 1 and role in VARIABLES:
                matches = self._without_descriptions(matches)
            if matches:
                return matches
        return []

    def _without_descriptions(self, columns: list[int]) -> list[int]:
        """Return columns without those that describe one, as "tmax source" does for "tmax"."""
        names = self.table.columns.plain
        columns = list(filter(self._has_numbers, columns)) or columns
        shortest = min((names[column] for column in columns), key=len)
        return [column for column in columns if not names[column].startswith(f"{shortest} ")]

    def _declared(self, role: str, columns: Columns) -> list[int]:
        """Return the columns to which a NetCDF file's standard names give a role."""
        declared = [columns.spelled.index(name) for name in self.metadata.roles.get(role, ())]
        if role != "temperature":
            return declared
        extremes = self._by_name("tmin", columns) + self._by_name("tmax", columns)
        return [column for column in declared if column not in extremes]

    def _has_only_words(self, column: int) -> bool:
        texts = {text.lower() for text in self.table.texts(column)} - GAPS
        return bool(texts) and not self._has_numbers(column)

    def _has_numbers(self, column: int) -> bool:
        return any(parse_number(text) is not None for text in set(self.table.texts(column)))

    def variable_names(self) -> Columns:
        """Return the columns, or in a file with a row for each variable, the variables."""
        if self.source.long is None:
            return self.table.columns
        return Columns(self.table.path, dict.fromkeys(self._labels()))

    def listing(self) -> str:
        """Return a sentence that lists the file's variables, for a message."""
        if self.metadata.variables:
            return Columns(self.table.path, self.metadata.variables).listing()
        return self.variable_names().listing()

    def variable(self, role: str) -> Variable | None:
        """Return where the file holds a variable, if it does."""
        names = self.variable_names()
        column = self.column(role, names)
        return None if column is None else self._variable(names, column)

    def named_variable(self, name: str, role: str) -> Variable:
        """Return where the file holds a variable that the user named, which it must."""
        names = self.variable_names()
        return self._variable(names, names.named(name, f"weather.columns.{role}"))

    def _variable(self, names: Columns, column: int) -> Variable:
        name = names.spelled[column]
        layout = self.source.long
        if layout is None:
            return Variable(self.table, column, name, self.table.units[column])

        table = self.table.only(row for row, label in enumerate(self._labels()) if label == name)
        value_column = table.find(layout.value)
        assert value_column is not None  # the source was recognised by it
        self.used[table.columns.spelled[value_column]] = "value"
        unit_column = table.find(layout.unit) if layout.unit else None
        units = [""] if unit_column is None else table.texts(unit_column)
        for row, unit in enumerate(units):
            if unit != units[0]:
                raise table.error(row, f"the unit of '{name}' changes from {units[0]} to {unit}")
        return Variable(table, value_column, name, units[0])

    def _labels(self) -> list[str]:
        """Return the variable of each row, in a file with a row for each variable."""
        assert self.source.long is not None
        column = self.table.find(*self.source.long.variable)
        assert column is not None  # the source was recognised by it
        self.used[self.table.columns.spelled[column]] = "variable"
        return self.table.texts(column)


def open_weather(path: Path, options: WeatherOptions, alone: bool) -> WeatherFile:
    """Read a table of weather. Unless it is `alone`, it need not have the temperature."""

    def has(columns: Columns, roles: Sequence[str]) -> bool:
        """Return whether some column may have one of these roles, in any source."""
        named = [options.columns[role] for role in roles if role in options.columns]
        named += [name.split("+")[0] for name in named]
        if any(columns.get(name) is not None for name in named):
            return True
        return any(matching(columns.plain, pattern) for pattern in _every_pattern(roles))

    def is_header(columns: Columns) -> bool:
        if len(columns.spelled) < 2 or not has(columns, _DATE_ROLES):
            return False
        return has(columns, TEMPERATURE_ROLES if alone else VARIABLES) or _is_long(columns)

    def is_wanted(name: str) -> bool:
        """Return whether a NetCDF variable was named by the user, or has a usual name."""
        as_column = Columns(path, [name])
        for given in options.columns.values():
            if any(as_column.get(term) is not None for term in (given, *given.split("+"))):
                return True
        usual = "|".join(_every_pattern(VARIABLES))
        return bool(re.fullmatch(usual, plain_name(name)))

    if is_netcdf(path):
        table, metadata, notes = read_netcdf(path, is_wanted, options.station)
        return WeatherFile(table, recognise(table), options, metadata, notes=notes)
    expected = (
        f"a date and {'an air temperature' if alone else 'weather'}, such as date,temperature "
        "(weather.columns can give other names)"
    )
    table = read_table(path, is_header, expected, options.sheet)
    return WeatherFile(table, recognise(table), options)


def _is_long(columns: Columns) -> bool:
    """Return whether a header has the columns of a file with a row for each variable."""
    layouts = [source.long for source in SOURCES if source.long]
    has_values = any(matching(columns.plain, layout.value) for layout in layouts)
    has_variables = any(matching(columns.plain, "|".join(layout.variable)) for layout in layouts)
    return has_values and has_variables


def _every_pattern(roles: Sequence[str]) -> Iterator[str]:
    for role in roles:
        yield from NAMES[role]
        for source in SOURCES:
            yield from source.names.get(role, ())
