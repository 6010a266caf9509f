"""Cells that name something, such as a trap or a status, however they are spelled."""

from collections.abc import Iterable, Sequence

import numpy as np

from aedes_fem.base.arrays import Flags
from aedes_fem.inputs.tables.numbers import parse_number


def label(text: str) -> str:
    """Return what spellings of one label share: 007, 7 and 7.0 are the same, as are OK and ok."""
    number = _number(text)
    if number is not None and number.is_integer():
        return str(int(number))
    return " ".join(text.casefold().split())


def among(cells: Sequence[str], values: Iterable[str]) -> Flags:
    """Return which cells equal one of the `values` of a `keep`, as a label or as a number."""

    def meaning(text: str) -> float | str:
        number = _number(text)
        return label(text) if number is None else number

    wanted = {meaning(value) for value in values}
    allowed = {text for text in set(cells) if meaning(text) in wanted}
    return np.array([text in allowed for text in cells], dtype=bool)


def _number(text: str) -> float | None:
    """Return the number in a label. Long serial numbers, and codes such as 2E1, have none."""
    return parse_number(text) if len(text) < 15 and "e" not in text.lower() else None
