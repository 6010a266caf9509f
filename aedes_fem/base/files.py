"""Checking files before they are read, and writing them atomically."""

import csv
import errno
import io
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from aedes_fem.base.errors import InputError, WriteError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a full disk, a quota, a limit on size


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable file with something in it."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        raise InputError(f"{path}: {'not a file' if os.path.lexists(path) else 'no such file'}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: permission to read it is denied")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")


def first_bytes(path: Path, count: int) -> bytes:
    """Return the start of a file, which shows its format. Refuse one that cannot be read."""
    require_file(path)
    with path.open("rb") as file:
        return file.read(count)


def require_format(version: object, newest: int, path: Path | str) -> None:
    """Refuse stored data whose format `version` is later than the `newest` that can be read."""
    if not isinstance(version, int) or version > newest:
        raise InputError(
            f"{path} has format {version}, and this aedes-fem reads up to {newest}. Upgrade it."
        )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into a `WriteError` that names `path`."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise WriteError(f"cannot write {path}: {reason}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path whose file takes the place of `path` once it is whole."""
    partial = path.with_name(f".partial-{path.name}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace `path` atomically."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: Path, content: object) -> None:
    """Write strict JSON: NaN becomes null, and infinity the text "inf"."""
    write_text(path, json.dumps(_finite(content), indent=2, ensure_ascii=False, default=str) + "\n")


def _finite(content: object) -> object:
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    if isinstance(content, float) and not math.isfinite(content):
        return None if math.isnan(content) else str(content)
    return content


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return rows as CSV. Text that a spreadsheet would run as a formula gets a leading '."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def _csv_cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def refuse_existing(overwrite: bool, *paths: Path) -> None:
    """Refuse to write over any of these files, unless that was asked for."""
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Use another name, or --overwrite.")
