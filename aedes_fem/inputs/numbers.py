"""Numbers as people write them, with decimal points or commas and with thousands separators."""

import re

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def plain_signs(text: str) -> str:
    """Return text with a typographic minus sign and narrow spaces replaced by ASCII ones."""
    return text.replace("−", "-").replace("\u202f", " ")


def may_be_thousands(text: str) -> bool:
    """Return whether a number such as 1.234 or 1,234 can be read in two ways."""
    return bool(_THOUSANDS_OR_DECIMALS.fullmatch(text))


def parse_number(text: str) -> float | None:
    """Return the number in a cell, if it is one. A single point or comma marks the decimals."""
    text = plain_signs(text)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    grouped = _GROUPED.fullmatch(text)
    # Points alone, as in 27.080.000, are what a spreadsheet leaves of a damaged decimal.
    if grouped and not (grouped["group"] == "." and "," not in text):
        return float(text.replace(grouped["group"], "").replace(",", "."))
    return None
