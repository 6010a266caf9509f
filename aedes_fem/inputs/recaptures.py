"""Tables of marked mosquitoes that were caught again, by ring."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.columns import matching
from aedes_fem.inputs.tables import read_table

_INNER, _OUTER = r"(inner|from)( .*)?", r"(outer|to)( .*)?"
_COUNT = r"count|recaptured|recaptures|caught"


@dataclass(frozen=True)
class Recaptures:
    """Counts in rings about the release point, each on a day after the release."""

    inner: Floats
    outer: Floats
    counts: Floats
    weights: Floats
    days: Floats
    released: float


def read_recaptures(path: Path, released: float, day: float | None) -> Recaptures:
    """Read the columns inner, outer and count, and weight and day if they are there."""
    table = read_table(
        path,
        lambda columns: all(matching(columns.plain, name) for name in (_INNER, _OUTER, _COUNT)),
        "inner, outer and count",
    )

    def column(pattern: str, otherwise: float | None = None) -> Floats:
        if (found := table.find(pattern)) is not None:
            return table.numbers(found, counts=pattern != "weight")
        if otherwise is None:
            raise InputError(f"{path}: give the day of recapture, as a column 'day' or by --day")
        return np.full(len(table.rows), otherwise)

    data = Recaptures(
        column(_INNER),
        column(_OUTER),
        column(_COUNT),
        column("weight", 1),
        column("days?", day),
        released,
    )
    sound = (data.inner >= 0) & (data.outer > data.inner) & (data.counts >= 0)
    for row in np.flatnonzero(~(sound & (data.weights > 0) & (data.days > 0))):
        raise table.error(int(row), "needs 0 ≤ inner < outer, count ≥ 0, weight > 0 and day > 0")
    if len(data.counts) < 3 or not 0 < data.counts.sum() <= released < np.inf:
        raise InputError(
            f"{path}: needs three rings or more, and from 1 to {released:g} recaptures"
        )
    return data
