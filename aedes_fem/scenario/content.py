"""What a user gave, on its way into pydantic and out of its errors."""

import os
import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError


def plain(value: Any, folder: Path | None = None) -> Any:
    """Return tuples, arrays, NumPy numbers and paths as the types that TOML has.

    With a `folder`, paths become relative to it.
    """
    if isinstance(value, Mapping):
        return {key: plain(entry, folder) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry, folder) for entry in value]
    if isinstance(value, Path):
        return os.path.relpath(value.resolve(), folder) if folder else str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def describe(error: ValidationError, section: str = "") -> str:
    """Return the first problem that pydantic found, in the terms of the scenario file."""
    first = error.errors()[0]
    location = [str(name) for name in (section, *first["loc"])]
    # A name in brackets is the tag of a union's member, and no key of the file.
    key = ".".join(name for name in location if name and not name.startswith("("))
    if first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        problem = "this key is required"
    elif first["type"] == "list_type" and isinstance(first["input"], dict):
        problem = f"write it with double brackets, as [[{key}]]"
    elif first["type"] == "float_type" and isinstance(first["input"], date):
        problem = "give a number of days; only the start of the whole scenario is a date"
    else:
        message = re.sub(r"dictionary( or instance of \w+)?", "table", first["msg"])
        problem = f"{message.removeprefix('Input ').lower()}; found {first['input']!r:.80}"
    return f"{key}: {problem}" if key else problem
