"""Dotted keys, such as `release.0.per_day`, into a scenario's dictionary."""

import tomllib
from typing import Any

from aedes_fem.base.errors import InputError
from aedes_fem.scenario.schema import Schema
from aedes_fem.scenario.values import repeated_tables

_REPEATED_TABLES = repeated_tables(Schema)
_BY_SPECIES = ["dengue", "blocking"]


def parse_value(text: str) -> object:
    """Return a value typed on the command line: as TOML if it is TOML, else as text."""
    if not text.strip():
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def get_key(content: Any, key: str) -> Any:
    """Return the value at a dotted key, or None."""
    for name in key.split("."):
        if isinstance(content, list) and name.isdecimal() and int(name) < len(content):
            content = content[int(name)]
        elif isinstance(content, dict):
            content = content.get(name)
        else:
            return None
    return content


def set_key(content: dict[str, Any], key: str, value: object) -> None:
    """Set a dotted key in place, making the tables on its way. None or "" removes it."""
    *path, last = key.split(".")
    parent: Any = content
    for depth, name in enumerate(path):
        slot = _slot(parent, name, key, path[:depth])
        child = parent[slot]
        may_differ_by_zone = depth == 1 and path[0] in ("parameters", "initial", "dengue")
        if child is None:
            parent[slot] = [] if depth == 0 and _is_repeated(key) else {}
        elif (
            may_differ_by_zone and path[:2] != _BY_SPECIES and isinstance(child, int | float | str)
        ):
            parent[slot] = {"default": child}  # the other zones keep the uniform value
        parent = parent[slot]

    slot = _slot(parent, last, key, path)
    if value is None or (isinstance(value, str) and not value):
        del parent[slot]
    else:
        parent[slot] = value


def _is_repeated(key: str) -> bool:
    """Return whether a dotted key leads into a list of tables. Observations may be one or many."""
    section, inner, *_ = key.split(".")
    return section in _REPEATED_TABLES or (section == "observations" and inner.isdecimal())


def _slot(parent: Any, name: str, key: str, path: list[str]) -> str | int:
    """Return the index of `name` in the table or list at `path`, adding None if it is new."""
    if isinstance(parent, dict):
        parent.setdefault(name, None)
        return name
    parent_key = ".".join(path)
    if not isinstance(parent, list):
        raise InputError(f"{key}: {parent_key} is a single value, with nothing inside it")
    if not name.isdecimal() or int(name) > len(parent):
        raise InputError(
            f"{key}: after {parent_key} comes a number, from 0; it has {len(parent)} entries"
        )
    if int(name) == len(parent):
        parent.append(None)
    return int(name)
