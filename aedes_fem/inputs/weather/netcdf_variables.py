"""What the variables of a NetCDF file are, by the attributes of the CF conventions."""

import re
from pathlib import Path
from typing import Any

from aedes_fem.inputs.tables.columns import Columns, plain_name
from aedes_fem.inputs.weather.names import NAMES

# CF's standard names. The first pattern that any variable matches serves for the role.
_STANDARD_NAMES = {
    "temperature": ("air_temperature",),
    "rain": (
        "precipitation_(flux|amount)|lwe_(thickness_of_precipitation_amount|precipitation_rate)",
        "rainfall_(flux|amount|rate)|thickness_of_rainfall_amount",
    ),
    "wind": ("wind_speed",),
    "wind_direction": ("wind_from_direction",),
    "wind_east": ("eastward_wind",),
    "wind_north": ("northward_wind",),
}
_EXTREMES = {"minimum": "tmin", "maximum": "tmax"}


def attribute(variable: Any, name: str) -> str:
    """Return an attribute of a variable as text, or "" if it has none of that name."""
    return str(getattr(variable, name, "")).strip()


def coordinate(
    path: Path, dataset: Any, names: tuple[str, ...], standard_name: str, units: str
) -> Any | None:
    """Return a coordinate by its usual names, or else by its standard name or its units.

    All three are patterns.
    """
    columns = Columns(path, dataset.variables)
    column = columns.find(*names)
    if column is not None:
        return dataset.variables[columns.spelled[column]]
    bounds = {attribute(variable, "bounds") for variable in dataset.variables.values()}
    for key, pattern in (("standard_name", standard_name), ("units", units)):
        for variable in dataset.variables.values():
            if variable.name not in bounds and re.fullmatch(pattern, attribute(variable, key)):
                return variable
    return None


def time_method(variable: Any, clock: Any) -> str:
    """Return how a value was first drawn from its period, such as "mean", or "" if nothing says.

    Its `cell_methods` tell, or else its long name.
    """
    axes = "|".join(map(re.escape, ["time", clock.name, *clock.dimensions]))
    match = re.search(rf"\b(?:{axes}): *(?:\w+: *)*(\w+)", attribute(variable, "cell_methods"))
    if match:
        return match[1].lower()
    long_name = attribute(variable, "long_name").lower().replace("average", "mean")
    match = re.search(r"\b(minimum|maximum|mean)\b", long_name)
    return match[1] if match else ""


def declared_roles(variables: list[Any], methods: dict[str, str]) -> dict[str, list[str]]:
    """Return the names of the variables that have the standard name of each role.

    `methods` has each variable's `time_method`. Only a temperature's extremes have a role.
    """
    roles: dict[str, list[str]] = {}
    for role, patterns in _STANDARD_NAMES.items():
        for pattern in patterns:
            for variable in variables:
                if not re.fullmatch(pattern, _standard_name(variable)):
                    continue
                extreme = _EXTREMES.get(methods[variable.name])
                if extreme is None:
                    roles.setdefault(role, []).append(variable.name)
                elif role == "temperature":
                    roles.setdefault(extreme, []).append(variable.name)
            if role in roles:
                break
    return roles


def _standard_name(variable: Any) -> str:
    """Return the standard name, which the usual name of the air's temperature implies."""
    if re.fullmatch("|".join(NAMES["temperature"]), plain_name(variable.name)):
        return "air_temperature"
    return attribute(variable, "standard_name")
