"""One variable of a weather file, in °C, mm, m/s or degrees, with NaN in its gaps."""

import re
from dataclasses import dataclass, replace

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import Columns, matching, plain_name
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.weather.file import TEMPERATURE_ROLES, Variable, WeatherFile
from aedes_fem.inputs.weather.periods import periods, without_padding
from aedes_fem.inputs.weather.times import Times, read_times
from aedes_fem.inputs.weather.units import (
    Unit,
    find_unit,
    is_unit,
    parse_unit,
    unit_names,
    usual_unit,
)

TEMPERATURES = (-60.0, 60.0)  # °C; an air temperature outside is a mistake
NO_DIRECTION = -1.0  # of a wind that is calm or variable
_RANGES = {"temperature": TEMPERATURES, "rain": (0, 2000), "wind": (0, 120)}
_CODES = (-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, 999.9, 999.99, 9999)
_CODES_IF_WHOLE = (-99, 999, 9999.9, 99999)  # in tenths, the first two are real values
ROUNDING = 0.02  # mm; packed totals wander by about this much
_QUANTITY_OF = dict.fromkeys(TEMPERATURE_ROLES, "temperature") | {
    "wind_east": "wind",
    "wind_north": "wind",
    "rain_of_days": "rain",
}
_MEAN = r"mean|avg|average|med(ia)?\b|daily|diari[ao]"
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_WORDS = {
    "rain": dict.fromkeys(("t", "tr", "trace", "inap"), "0"),
    "wind": {"calm": "0"},
    "wind_direction": {point: str(22.5 * i) for i, point in enumerate(_COMPASS.split())}
    | dict.fromkeys(("calm", "c", "vrb", "var", "variable"), "990"),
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
    if (variable := file.variable(role)) is None:
        return None
    return read_values(file, variable, role)


def read_values(file: WeatherFile, variable: Variable, role: str) -> Readings:
    """Return the values of a column that has the given role."""
    file.used[variable.name] = role.replace("_", " ")
    quantity = _QUANTITY_OF.get(role, role)
    unit = known = _unit(file, variable, quantity)
    raw = _numbers(file, variable, quantity, unit or usual_unit(quantity))
    if unit is None:
        _warn_of_doubt(file, variable, quantity, raw)
        unit = usual_unit(quantity)
    if not unit.agrees(usual_unit(quantity)):
        file.notes.append(f"'{variable.name}' is converted from {unit}")
        if quantity == "temperature":
            file.temperature_unit = unit
    values = (raw.clip(-1e99, 1e99) + unit.shift) * unit.scale
    low, high = _RANGES.get(quantity, (0, 360))
    if quantity == "rain":
        values[(values < 0) & (values > -ROUNDING)] = 0
    variable_wind = (values == 990) & (role == "wind_direction")
    low = -high if role in ("wind_east", "wind_north") else low
    for row in np.flatnonzero(((values < low) | (values > high)) & ~variable_wind):
        raise variable.table.error(
            int(row),
            f"{variable.table.rows[row][variable.column]} under '{variable.name}' is impossible: "
            f"expected {low / unit.scale - unit.shift:g} to {high / unit.scale - unit.shift:g}. "
            + _remedy(file, quantity, unit, raw),
        )
    values[variable_wind] = NO_DIRECTION
    times, days = read_times(file, variable.table), np.ones(len(values), dtype=int)
    if unit.per_month:
        values = without_padding(times.clock, values)
    if role != "rain_of_days":
        times, days = periods(file, variable.table, times, values, unit.per_day is not None)
    is_mean = (
        unit.is_mean
        or file.metadata.methods.get(variable.name) == "mean"
        or bool(re.search(_MEAN, plain_name(variable.name)))
    )
    return Readings(variable.table, times, values, variable.name, known, days, is_mean)


def _remedy(file: WeatherFile, quantity: str, unit: Unit, raw: Floats) -> str:
    """Return what would mend impossible values: a unit in which all are usual, if any."""
    known = raw[~np.isnan(raw)].clip(-1e99, 1e99)
    for name in ("K", "F", "0.1 C", "C") if quantity == "temperature" else ():
        other = parse_unit(quantity, name)
        celsius = (known + other.shift) * other.scale
        if np.abs(celsius).max() <= TEMPERATURES[1] and 5 < np.median(celsius) < 35:
            rain = ""
            if name != "C" and "rain" not in file.options.units:
                rain = " If the file has rain of no stated unit, set weather.units.rain too."
            return f'The values fit weather.units.temperature = "{name}".{rain}'
    return (
        f"Set weather.units.{quantity} if the unit is not {unit}, "
        "or weather.missing if this marks a gap."
    )


def _unit(file: WeatherFile, variable: Variable, quantity: str) -> Unit | None:
    """Return the unit that the user, the file or its source gives, if any of them does."""
    path, given = file.table.path, file.options.units
    # NASA POWER gives its units above the table.
    start = f"{plain_name(variable.name)} "
    titles = (title for title in file.table.titles if plain_name(title).startswith(start))
    ends = (re.search(r"\(([^()]*)\)\W*$", title) for title in titles)
    above = [end[1] for end in ends if end and is_unit(quantity, end[1])]
    units = (find_unit(quantity, text) for text in (variable.unit, variable.name, *above))
    stated = next(filter(None, units), None)
    if quantity in given:
        unit = parse_unit(quantity, given[quantity])
        if stated and not stated.agrees(unit):
            raise InputError(
                f"{path} gives '{variable.name}' in {stated}, but weather.units.{quantity} "
                f"is '{given[quantity]}'. Correct one of them."
            )
        if stated and not (unit.per_day or unit.per_month or unit.per_row):
            return replace(unit, per_day=stated.per_day, per_month=stated.per_month)
        return unit
    if stated:
        return stated
    strange = r"/|\b(km|ft|fps|bft|beaufort|rad|radians|hundredths|tenths|0 0?1)\b"
    if plain_name(variable.unit) or re.search(strange, plain_name(variable.name)):
        raise InputError(
            f"{path}: give '{f'{variable.name} {variable.unit}'.strip()}' in "
            f"{unit_names(quantity)}, or say which it is with weather.units.{quantity}"
        )
    return _unit_of_source(file, variable, quantity)


def _unit_of_source(file: WeatherFile, variable: Variable, quantity: str) -> Unit | None:
    """Return the source's unit. Where it serves several, another given unit may settle which."""
    served = {name: units for name, units in file.source.systems.items() if quantity in units}
    if not served or not re.fullmatch(file.source.own_columns, plain_name(variable.name)):
        return None
    given = {key: parse_unit(key, text) for key, text in file.options.units.items()}
    systems = {
        name: units
        for name, units in served.items()
        if all(parse_unit(key, units[key]).agrees(given[key]) for key in units.keys() & given)
    }
    if not systems and all(units[quantity] == "K" for units in served.values()):
        systems = served  # no other unit can pass for kelvin
    if not systems:
        raise InputError(
            f"{file.table.path}: weather.units differs from what {file.source.name} serves, so "
            f"'{variable.name}' may have been converted too. Set weather.units.{quantity} to "
            f"{unit_names(quantity)}."
        )
    if len({units[quantity] for units in systems.values()}) > 1:
        choices = "; ".join(
            "{ " + ", ".join(f'{key} = "{text}"' for key, text in units.items()) + f" }} for {name}"
            for name, units in systems.items()
        )
        first = next(filter(None, variable.table.texts(variable.column)), "empty")
        raise InputError(
            f"{file.table.path}: {file.source.name} does not say in which unit '{variable.name}' "
            f"is (its first value is {first}). Set weather.units to what was downloaded: {choices}."
        )
    return next((parse_unit(quantity, units[quantity]) for units in systems.values()), None)


def _warn_of_doubt(file: WeatherFile, variable: Variable, quantity: str, raw: Floats) -> None:
    known, doubt = raw[~np.isnan(raw)], ""
    if quantity == "temperature" and known.size:
        doubt = file.source.caution
    elif quantity == "wind_direction" and known.size and 0 < known.max() <= 36:
        doubt = "no value is above 36, as with tens of degrees"
    elif quantity == "wind" and known.size:
        doubt = "nothing gives its unit"
    if doubt:
        (file.warnings if quantity == "temperature" else file.wind_warnings).append(
            f"'{variable.name}' is taken to be in {usual_unit(quantity).name}, but {doubt}. "
            "Set weather.units to be sure."
        )


def _numbers(file: WeatherFile, variable: Variable, quantity: str, unit: Unit) -> Floats:
    """Return the numbers as written, less codes for a gap and values that the source rejects."""
    table, missing = variable.table, file.options.missing
    words = _WORDS.get(quantity, {}) if unit.scale == 1 or quantity != "wind_direction" else {}
    words = words | {code.lower(): "" for code in missing if isinstance(code, str)}
    rows = [[words.get(text.lower(), text)] for text in table.texts(variable.column)]
    alone = replace(table, columns=Columns(table.path, [variable.name]), rows=rows)
    raw = alone.numbers(0, gaps=True)
    codes = [*_CODES, *(code for code in missing if not isinstance(code, str))]
    codes += _CODES_IF_WHOLE[2 * unit.tenths :] + ((99.99,) if unit.name == "in" else ())
    coded = np.isin(raw, codes)
    flags = _flags(file, variable)
    rejected = (flags != "") & ~np.isnan(raw)
    unseen = rejected & (flags == file.source.dry_flag) & (raw == 0)
    if unseen.any() and not (rejected | coded | np.isnan(raw)).all():
        rejected &= ~unseen
        file.rain_warnings.append(
            f"counted as dry the days on which the station neither measured nor saw rain: "
            f"{unseen.sum():,} of {len(raw):,}, the first in {table.place(int(unseen.argmax()))}"
        )
    for found, said, why in (
        (coded, file.notes, "hold a code for a gap"),
        (
            rejected & ~coded,
            file.warnings,
            f"are flagged by {file.source.name} as unsound or unreported",
        ),
    ):
        if found.any():
            first = int(found.argmax())
            said.append(
                f"left out the values of '{variable.name}' that {why}: {found.sum():,} in all, "
                f"the first being {table.rows[first][variable.column]} in {table.place(first)}"
            )
    return np.where(coded | rejected, np.nan, raw)


def _flags(file: WeatherFile, variable: Variable) -> np.ndarray:
    """Return the flag by which the source rejects each value, or "" where it does not."""
    table = variable.table
    if file.source.flags:
        name, bad = file.source.flags
        for column in matching(table.columns.plain, name.format(plain_name(variable.name))):
            file.used[table.columns.spelled[column]] = "flags"
            flags = [flag if re.fullmatch(bad, flag) else "" for flag in table.texts(column)]
            return np.array(flags, dtype=object)
    return np.full(len(table.rows), "", dtype=object)
