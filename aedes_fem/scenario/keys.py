"""Dotted keys, such as `release.0.per_day`, into a scenario's dictionary."""

import tomllib
from typing import Any

from aedes_fem.base.errors import InputError

_LISTS = (
    "release", "spray", "larvicide", "trap", "source_reduction", "movement", "barrier", "boundary",
    "probe",
)  # fmt: skip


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
    for part in key.split("."):
        if isinstance(content, list) and part.isdecimal() and int(part) < len(content):
            content = content[int(part)]
        else:
            content = content.get(part) if isinstance(content, dict) else None
    return content


def set_key(content: dict[str, Any], key: str, value: object) -> None:
    """Set a dotted key in place, making the tables on its way. None or "" removes it."""
    parts = key.split(".")
    by_zone = parts[0] in ("parameters", "initial")
    parent: Any = content
    for depth, part in enumerate(parts):
        slot = _slot(parent, part, key, ".".join(parts[:depth]))
        if depth == len(parts) - 1:
            parent[slot] = value
            if value is None or (isinstance(value, str) and not value):
                del parent[slot]
            return
        if parent[slot] is None:
            parent[slot] = [] if depth == 0 and part in _LISTS else {}
        elif depth == 1 and by_zone and isinstance(parent[slot], int | float | str):
            parent[slot] = {"default": parent[slot]}  # one zone of a uniform value
        parent = parent[slot]


def _slot(parent: Any, part: str, key: str, path: str) -> str | int:
    if isinstance(parent, dict):
        parent.setdefault(part, None)
        return part
    if not isinstance(parent, list):
        raise InputError(f"{key}: {path} is a single value, with nothing inside it")
    if not part.isdecimal() or int(part) > len(parent):
        raise InputError(
            f"{key}: after {path} comes a number, from 0; it has {len(parent)} entries"
        )
    if int(part) == len(parent):
        parent.append(None)
    return int(part)
