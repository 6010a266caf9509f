"""Rows that have no value yet, because their days are still to come."""

import numpy as np

from aedes_fem.base.arrays import Flags
from aedes_fem.inputs.field.names import MEASURED
from aedes_fem.inputs.field.repeats import FileContents

NO_VALUE_REMEDY = "Name the right columns in observations.columns, and write 0 for an empty trap."


def keep_rows_to_come(contents: list[FileContents]) -> None:
    """Leave out the rows with no value, but for blank ones after the last value of any file."""
    last_day = -np.inf
    for content in contents:
        days = content.times.days[content.file.used & _has_value(content)]
        last_day = float(days.max(initial=last_day))

    for content in contents:
        file = content.file
        to_come = file.blank & (content.times.days > last_day) & np.isfinite(last_day)
        to_come &= ~_has_value(content)
        is_gap = ~_has_value(content) & ~to_come
        columns = content.columns
        if columns.tested:
            untested = np.all([file.where_blank(column) for column in columns.tested], axis=0)
            file.leave_out(is_gap & untested, "none tested")
        why = f"no {MEASURED[columns.kind]}"
        if (to_come & file.used).any():  # a calendar of visits, which another file has overtaken
            file.leave_out(is_gap & file.blank, why)
        file.leave_out_faulty(is_gap, why, columns.observed + columns.tested, NO_VALUE_REMEDY)
        file.note(to_come, "blank rows after the last observation are predicted, and not fitted")


def _has_value(content: FileContents) -> Flags:
    return ~np.isnan(content.counts[0])
