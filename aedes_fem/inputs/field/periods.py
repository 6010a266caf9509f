"""The days that each row covers, where a table gives one date and no day of setting."""

import re

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import WEEK_BEGINNING, WEEK_ENDING, Kind

_SHORTEST_MONTH = 28  # days


def ends_and_starts(
    file: ObservationFile, days: Floats, column: int, kind: Kind
) -> tuple[Floats, Floats | None]:
    """Return the days on which the rows end and, if that can be known, those on which they begin.

    `days` are those under `column`.
    """
    title = file.title(column)
    name = file.columns.plain[column]
    period = file.options.period
    if "since" not in file.options.columns and period in (None, 7):
        if re.fullmatch(WEEK_BEGINNING, name):
            file.note(file.used, f"each row covers the 7 days from its {title}")
            return days + 6, days - 1
        if re.fullmatch(WEEK_ENDING, name):
            file.note(file.used, f"each row covers the 7 days up to its {title}")
            return days, days - 7

    remedy = "observations.period can give the days that a row covers"
    if period is None and kind == "cases":
        period = _spacing(file, days, title)
        span = "day" if period == 1 else f"{period:g} days"
        text = f"each row is taken as the cases of the {span} up to its {title}"
        file.note(file.used, f"{text}, as the rows are that far apart; {remedy}")
    if period is None and kind in ("rate", "bare_share"):
        file.note(file.used, f"each row is compared with the model on its {title} alone; {remedy}")
    return days, None if period is None else days - period


def _spacing(file: ObservationFile, days: Floats, title: str) -> float:
    """Return the days between the rows of a regular series, in which a few may be missing."""
    gaps = np.diff(np.unique(days[file.used & np.isfinite(days)]))
    if len(gaps) > 1:
        step = gaps.min()
        if step < _SHORTEST_MONTH and (gaps % step == 0).all() and (gaps == step).mean() > 0.5:
            return float(step)
    raise InputError(
        f"{file.table.path}: it is not clear which days the cases of a row fell in. Give "
        f"observations.period, the number of days up to its {title}. Or name a column of weeks, "
        "months or first days as observations.columns.week, month or since."
    )


def starts_of_cases(file: ObservationFile, ends: Floats, firsts: Floats) -> Floats:
    """Return the days after which cases are counted, from a column of each row's first day.

    Reports from 1 to 7 March and from 8 to 14 March count both their dates. Those from 1 to 8 March
    and from 8 to 15 March cannot.
    """
    has_both = np.isfinite(ends - firsts)
    longer = has_both & (firsts < ends)
    follows_on = np.isin(firsts[longer], ends[longer]).sum()
    leaves_a_day = np.isin(firsts[has_both] - 1, ends[has_both]).sum()
    if follows_on and 2 * follows_on > leaves_a_day:
        return firsts
    file.note(has_both, "the cases of a row are taken to include both its first and its last day")
    return firsts - 1
