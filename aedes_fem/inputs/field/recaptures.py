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
_TRAPS = r"((number|no|n|num) (of )?)?traps"
_NIGHTS = r"nights"
_EFFORT = r"effort|trap (nights|days)"


@dataclass(frozen=True)
class Recaptures:
    """Counts in rings about the release point, each on a day after the release."""

    inner: Floats  # each ring's radii, in metres
    outer: Floats
    counts: Floats
    weights: Floats
    days: Floats
    released: float
    # The traps or trap-nights in each ring. Without them, every m² was searched equally well.
    effort: Floats | None = None
    nights: Floats | None = None  # over which each count was caught, which end on its day

    @property
    def areas(self) -> Floats:
        """Of the rings, in m²."""
        return np.pi * (self.outer**2 - self.inner**2)


def read_recaptures(path: Path, released: float, day: float | None) -> Recaptures:
    """Read the columns inner, outer and count, and any of weight, day, traps, nights and effort."""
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
            return table.numbers(position, counts=role not in ("weight", "nights", "effort"))
        if otherwise is None:
            raise InputError(f"{path}: give the day of recapture, as a column 'day' or by --day")
        return np.full(len(table.rows), otherwise)

    def optional(role: str, pattern: str) -> Floats | None:
        return None if table.find(pattern) is None else column(role, pattern)

    traps = optional("traps", _TRAPS)
    effort = optional("effort", _EFFORT)
    if traps is not None and effort is not None:
        raise InputError(
            f"{path} has both traps and an effort, which may or may not include them. Keep the "
            "effort alone if it is that of the whole ring, or call it 'nights' if it is of a trap."
        )
    data = Recaptures(
        inner=column("inner", _INNER),
        outer=column("outer", _OUTER),
        counts=column("count", _COUNT),
        weights=column("weight", "weight", otherwise=1),
        days=column("day", "days?", otherwise=day),
        released=released,
        effort=effort if traps is None else traps,
        nights=optional("nights", _NIGHTS),
    )

    is_ring = (data.inner >= 0) & (data.outer > data.inner)
    is_sound = is_ring & (data.counts >= 0) & (data.weights > 0) & (data.days > 0)
    if not is_sound.all():
        row = int(is_sound.argmin())
        raise table.error(row, "needs 0 ≤ inner < outer, count ≥ 0, weight > 0 and day > 0")
    if effort is not None and data.nights is not None:
        raise InputError(f"{path} has both an effort and nights. Give traps with the nights.")
    _require_effort(table, data)
    searched = len(data.counts) if data.effort is None else np.count_nonzero(data.effort)
    if searched < 3 or not 0 < data.counts.sum() <= released < np.inf:
        raise InputError(
            f"{path}: needs three rings or more, and from 1 to {released:g} recaptures"
        )
    record_columns(table.columns, roles)
    _warn_of_unused(table, roles)
    return data


def _require_effort(table: Table, data: Recaptures) -> None:
    """Refuse a count that its traps and nights cannot have caught."""
    if data.effort is not None:
        is_sound = (data.effort > 0) | ((data.effort == 0) & (data.counts == 0))
        if not is_sound.all():
            raise table.error(int(is_sound.argmin()), "needs traps or an effort above 0")
    if data.nights is not None:
        is_sound = (data.nights > 0) & (data.nights <= data.days)
        if not is_sound.all():
            why = "needs 0 < nights ≤ day, since the nights follow the release and end on that day"
            raise table.error(int(is_sound.argmin()), why)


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
                "The fit is wrong if these say how well each ring was searched. To be used, a "
                "column needs the name 'traps', 'nights', 'effort', 'day' or 'weight'."
            )
        else:
            continue
        warn(f"{table.path}: the column '{names[column]}' is not used. {doubt}")
