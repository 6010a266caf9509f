"""Numbers and tables as people read them."""

import math
from collections.abc import Iterable, Sequence


def figure(value: float | None) -> str:
    """Return a number to about five digits, with thousands separated."""
    if value is None or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:,.5g}"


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
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join(f"  {line}".rstrip() for line in lines)
