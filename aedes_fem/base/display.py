"""Numbers and tables as people read them."""

import math
from collections.abc import Iterable, Sequence
from typing import Self

_DIGITS = 5


class Rounded(float):
    """A number that keeps its value, but of which `figure` shows no more than so many `digits`."""

    digits: int

    def __new__(cls, value: float, digits: int) -> Self:
        number = super().__new__(cls, value)
        number.digits = digits
        return number


def figure(value: float | None) -> str:
    """Return a number to about five digits, with thousands separated."""
    if value is None or math.isnan(value):
        return "–"
    is_written_whole = 1e4 <= abs(value) < 1e12
    if isinstance(value, Rounded):
        usual_digits = len(f"{abs(value):.0f}") if is_written_whole else _DIGITS
        if value.digits < usual_digits:
            return _to_digits(value, value.digits)
    return f"{value:,.0f}" if is_written_whole else f"{value:,.{_DIGITS}g}"


def _to_digits(value: float, digits: int) -> str:
    """Return a number with just so many significant digits, of which the last may be zeros."""
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    if not -4 <= exponent < 12:
        return scientific
    return f"{float(scientific):,.{max(digits - 1 - exponent, 0)}f}"


def coordinates(values: Iterable[float]) -> str:
    """Return a point or a box as a scenario would list it."""
    return "[" + ", ".join(f"{value:.8g}" for value in values) + "]"


def cell(value: object) -> str:
    """Return a number, a truth value or text as a table shows it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return figure(value) if isinstance(value, int | float | None) else str(value)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Return aligned text: the first column to the left, and the others to the right."""
    widths = [max(len(text) for text in column) for column in zip(*rows, strict=True)]
    lines = []
    for label, *values in rows:
        cells = [label.ljust(widths[0])]
        cells += [text.rjust(width) for text, width in zip(values, widths[1:], strict=True)]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(lines)
