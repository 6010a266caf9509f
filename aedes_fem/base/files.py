"""Reading text as people save it, and writing files that a kill cannot leave half done."""

import codecs
import csv
import glob
import io
import json
import math
import os
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aedes_fem.base.errors import InputError, RunError, log

_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".xdmf": (".h5",), ".xmf": (".h5",)}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte by byte, since a UTF-8 file may have had one line pasted in from elsewhere.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable file with something in it."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        raise InputError(f"{path}: {'not a file' if os.path.lexists(path) else 'no such file'}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: permission to read it is denied")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")


def with_companions(path: Path) -> list[Path]:
    """Return a file, and those beside it that hold the rest of its content."""
    require_file(path)
    endings = _COMPANIONS.get(path.suffix.lower(), ())
    beside = path.parent.glob(f"{glob.escape(path.stem)}.*") if endings else ()
    return [path, *sorted(other for other in beside if other.suffix.lower() in endings)]


def read_text(path: Path) -> str:
    """Return the text of a UTF-8, UTF-16 or Windows-1252 file, with plain newlines."""
    require_file(path)
    data = path.read_bytes()
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        log.info(f"{path} is not UTF-8, so it is read as Windows-1252 (Western European)")
        text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:8:2] == bytes(4):
        return "utf-16-le"
    return "utf-16-be" if data[0:8:2] == bytes(4) else "utf-8"


def read_json(path: Path) -> Any:
    """Return the content of a JSON file."""
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None


def require_format(found: object, newest: int, path: Path | str) -> None:
    """Refuse stored data that a later release wrote."""
    if not isinstance(found, int) or found > newest:
        raise InputError(
            f"{path} has format {found}, and this aedes-fem reads up to {newest}. Upgrade it."
        )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into a `RunError` that names `path`."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(f"cannot write {path}: {reason}") from None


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
