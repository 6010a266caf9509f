"""Text as people save it, in whatever encoding and with whatever line ends."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

from charset_normalizer import CharsetMatch, from_bytes

from aedes_fem.base.errors import InputError, log
from aedes_fem.inputs.compressed import unpacked

# Of the encodings that fit, the one of lowest rank is taken. The library's own ranking goes by how
# the words look. In a table of numbers, it takes a few in a hundred UTF-8 files for Windows-1252.
_RANKS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}


def decoded(data: bytes, path: Path) -> CharsetMatch:
    """Return the text of some bytes of a file, with its encoding."""
    matches = from_bytes(data, cp_isolation=list(_RANKS), threshold=1e9, preemptive_behaviour=False)
    texts = [match for match in matches if "\0" not in str(match)]
    if not texts:
        raise InputError(
            f"{path}: this is not a text file in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8."
        )
    best = min(texts, key=lambda match: _RANKS.get(match.encoding, 0))
    if best.encoding == "cp1252":
        log.info(f"{path} is not UTF-8, so it is read as Windows-1252 (Western European)")
    elif best.encoding.startswith(("utf_16", "utf_32")):
        log.info(f"{path} is not UTF-8, so it is read as UTF-{best.encoding[4:6]}")
    return best


def read_text(path: Path) -> str:
    """Return the text of a file, which may be compressed, with plain newlines."""
    with unpacked(path) as file:
        text = str(decoded(file.read(), path))
    text = text.replace("\ufeff", "")  # byte-order marks
    text = text.replace("\xa0", " ")  # no-break spaces
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def read_json(path: Path) -> Any:
    """Return the content of a JSON file."""
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None


def read_xml_text(path: Path) -> str:
    """Return the text of an XML file without its declaration, to be written again as UTF-8."""
    return re.sub(r"\A\s*<\?xml[^>]*>", "", read_text(path)).lstrip()
