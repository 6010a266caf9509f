"""Numbers as people write them, with decimal points or commas and with thousands separators."""

import re
import unicodedata

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_TIMES_TEN = re.compile(r"([+-]?\d+(?:[.,]\d+)?) ?[×x*·⋅] ?10(?:\^([+-]?\d+)|([⁺⁻]?[⁰¹²³⁴-⁹]+))")
_WITH_FRACTION = re.compile(r"([+-]?)(\d*) ?([¼-¾⅐-⅞])")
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
    return _printed_number(text)


def _printed_number(text: str) -> float | None:
    """Return the value of a cell such as 1.5×10⁶ or 1½.

    Any other raised digit may point to a footnote, so a cell with one is no number.
    """
    if match := _TIMES_TEN.fullmatch(text):
        mantissa, typed_exponent, raised_exponent = match.groups()
        if "," in mantissa and may_be_thousands(mantissa):
            return None
        exponent = plain_signs(unicodedata.normalize("NFKC", typed_exponent or raised_exponent))
        return float(f"{mantissa.replace(',', '.')}e{exponent}")
    if match := _WITH_FRACTION.fullmatch(text):
        sign, whole, fraction = match.groups()
        size = float(whole or 0) + unicodedata.numeric(fraction)
        return -size if sign == "-" else size
    return None
