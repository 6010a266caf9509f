"""Tables of counts by trap and day."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.dates import DateOrder, read_dates
from aedes_fem.inputs.points import read_points


@dataclass(frozen=True)
class TrapCounts:
    """Each count, with its trap and its day."""

    positions: Floats  # of the distinct traps
    traps: Integers
    days: Floats
    counts: Floats


def read_traps(
    path: Path, frame: Frame, start: date | None, last_day: float, order: DateOrder | None
) -> TrapCounts:
    """Read the columns x, y, count, and date or day."""
    points = read_points(path)
    table, counts = points.table, points.amounts("count|contagem|caught")
    dated, numbered = table.find("date|data|fecha"), table.find("days?|dia")
    if counts is None or (dated is None and numbered is None):
        raise InputError(f"{path}: beside the position it needs the columns count, and date or day")
    if numbered is not None:
        days = table.numbers(numbered)
    elif start is None:
        raise InputError(f"{path} has dates, so the scenario needs a start, such as 2024-01-01")
    else:
        assert dated is not None
        moments = read_dates(table, dated, order, "weather.date_order")
        days = np.array(
            [(m - datetime.combine(start, time())) / timedelta(days=1) for m in moments]
        )
    for row in np.flatnonzero((days < 0) | (days > last_day)):
        raise table.error(int(row), f"day {days[row]:g} is outside the run, 0 to {last_day:g}")
    if not counts.any():
        raise InputError(f"{path}: every count is 0, so there is nothing to fit")
    positions, traps = np.unique(points.on_map(frame), axis=0, return_inverse=True)
    return TrapCounts(positions, traps.ravel(), days, counts)
