"""Arithmetic as it is printed, such as 1.5×10⁶ or 1½, in the plain signs of a keyboard.

Unicode's own normalisation keeps the digits and drops their position, so it turns 10⁶ into 106.
"""

import re
import unicodedata
from itertools import groupby

_SIGNS = str.maketrans({
    "^": "**", "−": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=",
    "\n": " ",
})  # fmt: skip
_FRACTION = re.compile(r"(?:(?<![\w.])(?P<whole>\d+)\s?)?(?P<part>[¼-¾⅐-⅞↉])")
_NAME_AT_END = re.compile(r"(?<![\w.])[^\W\d]\w*\Z")
_DOT_BETWEEN_DIGITS = re.compile(r"\d·(?!10\*\*)\d")


def plain_arithmetic(text: str) -> str:
    """Return the same arithmetic in Python's signs. Raise a `ValueError` if that is in doubt."""
    text = _with_plain_positions(_FRACTION.sub(_plain_fraction, text))
    for sign in text:
        hides_a_digit = any(letter.isdecimal() for letter in _normalised(sign))  # as ① does
        if hides_a_digit and not sign.isdecimal():
            raise ValueError(f"'{sign}' is no plain digit")
    text = _normalised(text).replace("^", "**")
    if _DOT_BETWEEN_DIGITS.search(text):
        raise ValueError("a · between digits may mark decimals or a product. Write . or *")
    return text.translate(_SIGNS)


def has_special_digits(text: str) -> bool:
    """Return whether text has digits that are raised, lowered, circled or part of a fraction."""
    return not text.isascii() and any(unicodedata.category(sign) == "No" for sign in text)


def _plain_fraction(match: re.Match[str]) -> str:
    fraction = _normalised(match["part"]).replace("⁄", "/")
    return f"({int(match['whole'] or 0)}+{fraction})"


def _with_plain_positions(text: str) -> str:
    """Return text with each superscript as a power, and each subscript as a part of its name."""
    plain = ""
    power_end = None  # where the latest power ends in `plain`
    for position, signs in groupby(text, _position):
        run = "".join(signs)
        if position == "<super>":
            follows_power = not plain[power_end:].strip()
            if power_end is not None and follows_power:
                raise ValueError("one power follows another. Add brackets")
            plain += f"**({_normalised(run)})"
            power_end = len(plain)
        elif position == "<sub>":
            if not _NAME_AT_END.search(plain):
                raise ValueError(f"the subscript '{run}' follows no name")
            plain += _normalised(run)
        elif len(plain) == power_end and run.lstrip().startswith(("^", "**")):
            raise ValueError("one power follows another. Add brackets")
        else:
            plain += run
    return plain


def _position(sign: str) -> str:
    """Return "<super>" for a raised sign, "<sub>" for a lowered one, and "" for any other."""
    tag = unicodedata.decomposition(sign).partition(" ")[0]
    return tag if tag in ("<super>", "<sub>") else ""


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text)
