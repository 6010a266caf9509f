"""Text as people save it, in whatever encoding and with whatever line ends."""

import codecs
import json
import re
import unicodedata
from pathlib import Path
from typing import Any

from aedes_fem.base.errors import InputError, log
from aedes_fem.base.files import first_bytes, require_file

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte by byte, since a UTF-8 file may have had one line pasted in from elsewhere.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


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


def read_xml_text(path: Path) -> str:
    """Return the text of an XML file without its declaration, which may name another encoding."""
    declared = re.match(rb"<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", first_bytes(path, 200), re.I)
    try:
        text = path.read_bytes().decode(declared[1].decode()) if declared else read_text(path)
    except (LookupError, UnicodeError):
        text = read_text(path)
    return re.sub(r"\A\s*<\?xml[^>]*>", "", text).lstrip()
