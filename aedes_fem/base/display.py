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
    widths = [max(len(text) for text in column) for column in zip(*rows, strict=True)]
    lines = []
    for label, *values in rows:
        cells = [label.ljust(widths[0])]
        cells += [text.rjust(width) for text, width in zip(values, widths[1:], strict=True)]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(lines)
