"""Tables of marked mosquitoes that were caught again, by ring."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.column_values import ColumnValues
from aedes_fem.inputs.tables.columns import listed, matching
from aedes_fem.inputs.tables.table import Table, read_table

_INNER = r"(inner|from)( .*)?"
_OUTER = r"(outer|to)( .*)?"
_COUNT = r"count|recaptured|recaptures|caught"


@dataclass(frozen=True)
class Recaptures:
    """Counts in rings about the release point, each on a day after the release."""

    inner: Floats  # each ring's radii, in metres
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
        "inner, outer and count, which are the names that the two radii and the recaptures need",
    )
    roles: dict[int, str] = {}

    def column(role: str, pattern: str, otherwise: float | None = None) -> Floats:
        position = table.find(pattern)
        if position is not None:
            roles[position] = role
            return table.numbers(position, counts=role != "weight")
        if otherwise is None:
            raise InputError(f"{path}: give the day of recapture, as a column 'day' or by --day")
        return np.full(len(table.rows), otherwise)

    data = Recaptures(
        inner=column("inner", _INNER),
        outer=column("outer", _OUTER),
        counts=column("count", _COUNT),
        weights=column("weight", "weight", otherwise=1),
        days=column("day", "days?", otherwise=day),
        released=released,
    )

    is_ring = (data.inner >= 0) & (data.outer > data.inner)
    is_sound = is_ring & (data.counts >= 0) & (data.weights > 0) & (data.days > 0)
    if not is_sound.all():
        row = int(is_sound.argmin())
        raise table.error(row, "needs 0 ≤ inner < outer, count ≥ 0, weight > 0 and day > 0")
    if len(data.counts) < 3 or not 0 < data.counts.sum() <= released < np.inf:
        raise InputError(
            f"{path}: needs three rings or more, and from 1 to {released:g} recaptures"
        )
    record_columns(table.columns, roles)
    _warn_of_unused(table, roles)
    return data


def _warn_of_unused(table: Table, roles: dict[int, str]) -> None:
    """Warn of each column that may multiply, split or date the counts."""
    contents = ColumnValues(table)
    names = table.columns.spelled
    unused = [column for column in range(len(names)) if column not in roles]
    count = next(column for column, role in roles.items() if role == "count")
    parts = contents.parts_of(count, unused) or ()
    for column in unused:
        if contents.holds_kinds(column):
            doubt = f"It holds {listed(contents.distinct(column), 8)}: keep the rows of one kind."
        elif column in parts:
            doubt = f"It is a part of '{names[count]}', which is fitted as a whole."
        elif contents.holds_dates(column) and "day" not in roles.values():
            doubt = "Give the days since the release in a column 'day'."
        elif contents.holds_numbers(column):
            doubt = (
                "The fit takes every ring to be searched equally well, so it is wrong if these are "
                "traps or nights and their number per square metre differs. Days and weights need "
                "the names 'day' and 'weight'."
            )
        else:
            continue
        warn(f"{table.path}: the column '{names[column]}' is not used. {doubt}")
