"""A scenario's tables, in the words of a page."""

from collections.abc import Mapping
from pathlib import Path

from aedes_fem.base.display import figure

_FILE_KEYS = ("file", "log", "map", "mesh", "polygon_file", "from")
_ZERO_BY_DEFAULT = ("start", "drift", "refine")  # a 0 of any other key says something
_LONGEST_VALUE = 120  # characters


def settings_text(table: object) -> str:
    """Return a scenario's table as "key: value; key: value".

    Empty values are left out, a path is shortened to its file's name, and points are counted.
    """
    if not isinstance(table, Mapping):
        return _value_text(table)

    flat = dict(table)
    if isinstance(flat.get("where"), Mapping):
        flat |= flat.pop("where")
    flat = {key: value for key, value in flat.items() if key not in _ZERO_BY_DEFAULT or value != 0}
    if isinstance(flat.get("points"), list):
        flat["points"] = len(flat["points"])
    for key in _FILE_KEYS:
        paths = flat.get(key)
        if isinstance(paths, str):
            flat[key] = Path(paths).name
        elif isinstance(paths, list):
            flat[key] = ", ".join(Path(path).name for path in paths)

    return "; ".join(
        f"{key.replace('_', ' ')}: {_value_text(value)}"
        for key, value in flat.items()
        if value not in ({}, [], None)
    )


def _value_text(value: object) -> str:
    if isinstance(value, int | float):
        return figure(value)
    return str(value).replace("'", "")[:_LONGEST_VALUE]
