"""A scenario's tables, in the words of a page."""

from collections.abc import Mapping
from pathlib import Path

from aedes_fem.base.display import figure

_FILES = ("file", "log", "map", "mesh", "polygon_file", "from")
_LONGEST = 120  # characters of one value


def settings_text(table: object) -> str:
    """Return the keys of a table that say something, with the names of files for their paths."""
    if not isinstance(table, Mapping):
        return _value_text(table)
    flat = dict(table)
    if isinstance(flat.get("where"), Mapping):
        flat |= flat.pop("where")
    if "where" in table or "refine" in table:  # a 0 is a default there
        flat = {key: value for key, value in flat.items() if value != 0}
    if "log" in table:
        flat["scale"] = table["scale"]  # which says something even when it is 0
    if isinstance(flat.get("points"), list):
        flat["points"] = len(flat["points"])
    for key in _FILES:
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
    return str(value).replace("'", "")[:_LONGEST]
