"""The unit of a column of weather: from the user, from the file, or from the file's source."""

import re
from dataclasses import replace

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.weather.file import Variable, WeatherFile
from aedes_fem.inputs.weather.units import Unit, find_unit, is_unit, parse_unit, unit_names

# Signs in a column's name of a unit that `find_unit` does not know.
_STRANGE_UNIT = r"/|\b(km|ft|fps|bft|beaufort|rad|radians|hundredths|tenths|0 0?1)\b"


def unit_of(file: WeatherFile, variable: Variable, quantity: str) -> Unit | None:
    """Return the unit that the user, the file or its source gives, if any of them does."""
    path = file.table.path
    given = file.options.units
    stated = _stated_unit(file, variable, quantity)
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
    if plain_name(variable.unit) or re.search(_STRANGE_UNIT, plain_name(variable.name)):
        title = f"{variable.name} {variable.unit}".strip()
        raise InputError(
            f"{path}: give '{title}' in {unit_names(quantity)}, "
            f"or say which it is with weather.units.{quantity}"
        )
    return _unit_of_source(file, variable, quantity)


def _stated_unit(file: WeatherFile, variable: Variable, quantity: str) -> Unit | None:
    """Return the unit under a column's name, in that name, or in a line above the table."""
    texts = [variable.unit, variable.name]
    # NASA POWER has a line for each column, which begins with its name and ends with its unit.
    start = f"{plain_name(variable.name)} "
    for title in file.table.titles:
        if plain_name(title).startswith(start):
            brackets = re.search(r"\(([^()]*)\)\W*$", title)
            if brackets and is_unit(quantity, brackets[1]):
                texts.append(brackets[1])
    for text in texts:
        unit = find_unit(quantity, text)
        if unit is not None:
            return unit
    return None


def _unit_of_source(file: WeatherFile, variable: Variable, quantity: str) -> Unit | None:
    """Return the source's unit. Where it serves several, another given unit may settle which."""
    served = {name: units for name, units in file.source.systems.items() if quantity in units}
    if not served or not re.fullmatch(file.source.own_columns, plain_name(variable.name)):
        return None
    given = {key: parse_unit(key, text) for key, text in file.options.units.items()}

    def agrees_with_user(units: dict[str, str]) -> bool:
        return all(parse_unit(key, units[key]).agrees(given[key]) for key in units.keys() & given)

    systems = {name: units for name, units in served.items() if agrees_with_user(units)}
    if not systems and all(units[quantity] == "K" for units in served.values()):
        systems = served  # no other unit can pass for kelvin
    if not systems:
        raise InputError(
            f"{file.table.path}: weather.units differs from what {file.source.name} serves, so "
            f"'{variable.name}' may have been converted too. Set weather.units.{quantity} to "
            f"{unit_names(quantity)}."
        )

    possible_units = {units[quantity] for units in systems.values()}
    if len(possible_units) > 1:
        choices = "; ".join(f"{_as_toml(units)} for {name}" for name, units in systems.items())
        first = next(filter(None, variable.table.texts(variable.column)), "empty")
        raise InputError(
            f"{file.table.path}: {file.source.name} does not say in which unit '{variable.name}' "
            f"is (its first value is {first}). Set weather.units to what was downloaded: {choices}."
        )
    return parse_unit(quantity, possible_units.pop())


def _as_toml(units: dict[str, str]) -> str:
    entries = ", ".join(f'{quantity} = "{text}"' for quantity, text in units.items())
    return f"{{ {entries} }}"
