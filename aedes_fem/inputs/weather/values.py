"""One variable of a weather file, in °C, mm, m/s or degrees, with NaN in its gaps."""

import re
from dataclasses import dataclass, replace

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.inputs.tables.columns import Columns, matching, plain_name
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.weather.column_units import unit_of
from aedes_fem.inputs.weather.file import TEMPERATURE_ROLES, Variable, WeatherFile
from aedes_fem.inputs.weather.periods import periods, without_padding
from aedes_fem.inputs.weather.times import Times, read_times
from aedes_fem.inputs.weather.units import (
    Unit,
    parse_unit,
    usual_unit,
)

TEMPERATURES = (-60.0, 60.0)  # °C; an air temperature outside is a mistake
NO_DIRECTION = -1.0  # of a wind that is calm or variable
_NO_DIRECTION_CODE = 990  # as files write it
_RANGES = {
    "temperature": TEMPERATURES,
    "rain": (0, 2000),  # mm
    "wind": (0, 120),  # m/s
    "wind_direction": (0, 360),
}
# Numbers that mark a gap.
_CODES = (
    -99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9,
    999.9, 999.99, 9999, 9999.9, 99999,
)  # fmt: skip
_CODES_UNLESS_TENTHS = (-99, 999)  # in tenths, these are real values
_CODE_IN_INCHES = 99.99
ROUNDING = 0.02  # mm; packed totals wander by about this much
_QUANTITY_OF = dict.fromkeys(TEMPERATURE_ROLES, "temperature") | {
    "wind_east": "wind",
    "wind_north": "wind",
    "rain_of_days": "rain",
}
_MEAN = r"mean|avg|average|med(ia)?\b|daily|diari[ao]"
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
# Words that files write in place of a number, and that number.
_WORDS = {
    "rain": dict.fromkeys(("t", "tr", "trace", "inap"), "0"),
    "wind": {"calm": "0"},
    "wind_direction": {point: str(22.5 * i) for i, point in enumerate(_COMPASS.split())}
    | dict.fromkeys(("calm", "c", "vrb", "var", "variable"), str(_NO_DIRECTION_CODE)),
}


@dataclass(frozen=True)
class Readings:
    """The values of one variable in the rows of a table."""

    table: Table
    times: Times
    values: Floats
    name: str  # as the file spells it
    unit: Unit | None  # that they were converted from, if anything gave one
    days: np.ndarray  # for how many days each row stands, from its time on
    is_mean: bool  # whether the file or the user says that these are means


def read_variable(file: WeatherFile, role: str) -> Readings | None:
    """Return a variable, if the file has it. Rain may still be a rate or a running total."""
    variable = file.variable(role)
    if variable is None:
        return None
    return read_values(file, variable, role)


def read_values(file: WeatherFile, variable: Variable, role: str) -> Readings:
    """Return the values of a column that has the given role."""
    file.used[variable.name] = role.replace("_", " ")
    quantity = _QUANTITY_OF.get(role, role)
    known_unit = unit_of(file, variable, quantity)
    unit = known_unit or usual_unit(quantity)
    raw = _numbers(file, variable, quantity, unit)
    if known_unit is None:
        _warn_of_doubt(file, variable, quantity, raw)
    if not unit.agrees(usual_unit(quantity)):
        file.notes.append(f"'{variable.name}' is converted from {unit}")
        if quantity == "temperature":
            file.temperature_unit = unit
    values = _converted(file, variable, role, unit, raw)

    times = read_times(file, variable.table)
    if unit.per_month:
        values = without_padding(times.clock, values)
    if role == "rain_of_days":  # another column says how many days each total covers
        days = np.ones(len(values), dtype=int)
    else:
        times, days = periods(file, variable.table, times, values, is_rate=unit.per_day is not None)

    is_mean = (
        unit.is_mean
        or file.metadata.methods.get(variable.name) == "mean"
        or bool(re.search(_MEAN, plain_name(variable.name)))
    )
    return Readings(variable.table, times, values, variable.name, known_unit, days, is_mean)


def _converted(file: WeatherFile, variable: Variable, role: str, unit: Unit, raw: Floats) -> Floats:
    """Return the `raw` numbers in °C, mm, m/s or degrees, and refuse any that is impossible."""
    quantity = _QUANTITY_OF.get(role, role)
    values = unit.convert(raw.clip(-1e99, 1e99))  # so that no product overflows
    if quantity == "rain":
        values[(values < 0) & (values > -ROUNDING)] = 0

    low, high = _RANGES[quantity]
    if role in ("wind_east", "wind_north"):
        low = -high
    is_impossible = (values < low) | (values > high)
    if role == "wind_direction":
        has_no_direction = values == _NO_DIRECTION_CODE
        values[has_no_direction] = NO_DIRECTION
        is_impossible &= ~has_no_direction

    if is_impossible.any():
        row = int(is_impossible.argmax())
        raise variable.table.error(
            row,
            f"{variable.table.rows[row][variable.column]} under '{variable.name}' is impossible: "
            f"expected {low / unit.scale - unit.shift:g} to {high / unit.scale - unit.shift:g}. "
            + _remedy(file, quantity, unit, raw),
        )
    return values


def _remedy(file: WeatherFile, quantity: str, unit: Unit, raw: Floats) -> str:
    """Return advice that would mend impossible values: a unit in which all are usual, if any."""
    fitting_unit = _fitting_temperature_unit(raw) if quantity == "temperature" else None
    if fitting_unit is None:
        return (
            f"Set weather.units.{quantity} if the unit is not {unit}, "
            "or weather.missing if this marks a gap."
        )
    remedy = f'The values fit weather.units.temperature = "{fitting_unit}".'
    if fitting_unit != "C" and "rain" not in file.options.units:
        remedy += " If the file has rain of no stated unit, set weather.units.rain too."
    return remedy


def _fitting_temperature_unit(raw: Floats) -> str | None:
    numbers = raw[~np.isnan(raw)].clip(-1e99, 1e99)
    for name in ("K", "F", "0.1 C", "C"):
        celsius = parse_unit("temperature", name).convert(numbers)
        if np.abs(celsius).max() <= TEMPERATURES[1] and 5 < np.median(celsius) < 35:
            return name
    return None


def _warn_of_doubt(file: WeatherFile, variable: Variable, quantity: str, raw: Floats) -> None:
    """Warn where a column that has no known unit may well not be in the usual one."""
    if np.isnan(raw).all():
        return
    doubt = ""
    if quantity == "temperature":
        doubt = file.source.caution
    elif quantity == "wind_direction" and 0 < np.nanmax(raw) <= 36:
        doubt = "no value is above 36, as with tens of degrees"
    elif quantity == "wind":
        doubt = "nothing gives its unit"
    if doubt:
        warnings = file.warnings if quantity == "temperature" else file.wind_warnings
        warnings.append(
            f"'{variable.name}' is taken to be in {usual_unit(quantity).name}, but {doubt}. "
            "Set weather.units to be sure."
        )


def _numbers(file: WeatherFile, variable: Variable, quantity: str, unit: Unit) -> Floats:
    """Return the numbers as written, less codes for a gap and values that the source rejects."""
    table = variable.table
    raw = _parsed(file, variable, quantity, unit)

    codes = [*_CODES, *(code for code in file.options.missing if not isinstance(code, str))]
    if not unit.tenths:
        codes += _CODES_UNLESS_TENTHS
    if unit.name == "in":
        codes.append(_CODE_IN_INCHES)
    is_code = np.isin(raw, codes)

    flags = _flags(file, variable)
    is_rejected = (flags != "") & ~np.isnan(raw)
    is_dry = is_rejected & (flags == file.source.dry_flag) & (raw == 0)
    ever_reports = not (is_rejected | is_code | np.isnan(raw)).all()
    if is_dry.any() and ever_reports:
        is_rejected &= ~is_dry
        file.rain_warnings.append(
            f"counted as dry the days on which the station neither measured nor saw rain: "
            f"{is_dry.sum():,} of {len(raw):,}, the first in {table.place(int(is_dry.argmax()))}"
        )

    if is_code.any():
        file.notes.append(_left_out(variable, is_code, "hold a code for a gap"))
    if (is_rejected & ~is_code).any():
        why = f"are flagged by {file.source.name} as unsound or unreported"
        file.warnings.append(_left_out(variable, is_rejected & ~is_code, why))
    return np.where(is_code | is_rejected, np.nan, raw)


def _parsed(file: WeatherFile, variable: Variable, quantity: str, unit: Unit) -> Floats:
    """Return the numbers in a column, in which words such as "trace" or "NNE" stand for some."""
    words = _WORDS.get(quantity, {})
    if quantity == "wind_direction" and unit.scale != 1:  # the words stand for whole degrees
        words = {}
    words = words | {code.lower(): "" for code in file.options.missing if isinstance(code, str)}
    table = variable.table
    rows = [[words.get(text.lower(), text)] for text in table.texts(variable.column)]
    one_column = replace(table, columns=Columns(table.path, [variable.name]), rows=rows)
    return one_column.numbers(0, gaps=True)


def _left_out(variable: Variable, rows: Flags, why: str) -> str:
    table = variable.table
    first = int(rows.argmax())
    return (
        f"left out the values of '{variable.name}' that {why}: {rows.sum():,} in all, "
        f"the first being {table.rows[first][variable.column]} in {table.place(first)}"
    )


def _flags(file: WeatherFile, variable: Variable) -> np.ndarray:
    """Return the flag by which the source rejects each value, or "" where it does not."""
    table = variable.table
    if file.source.flags:
        pattern, rejecting = file.source.flags
        columns = matching(table.columns.plain, pattern.format(plain_name(variable.name)))
        if columns:
            file.used[table.columns.spelled[columns[0]]] = "flags"
            texts = table.texts(columns[0])
            flags = [text if re.fullmatch(rejecting, text) else "" for text in texts]
            return np.array(flags, dtype=object)
    return np.full(len(table.rows), "", dtype=object)
