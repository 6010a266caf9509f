"""The columns that hold a rate or a share, whose numbers need not be whole."""

import re

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.tables.numbers import parse_number

_PER_CENT = re.compile(r"%|per ?cent|\bpct\b|por ?c(i?)ent")


def read_rates(file: ObservationFile, column: int) -> Floats:
    """Return a column of means for each trap and night, with NaN where a cell is none."""
    values = file.numbers(column)
    # This raises an error if 1,234 may hold thousands, and nothing shows the decimal mark.
    file.table.only(np.flatnonzero(np.isfinite(values))).numbers(column)
    file.note(values < 0, f"a negative number under {file.title(column)} is taken as missing")
    return np.where(values < 0, np.nan, values)


def read_shares(file: ObservationFile, column: int) -> Floats:
    """Return a column of shares, from 0 to 1, with NaN where a cell is none."""
    has_sign = file.where(column, lambda text: text.endswith("%"))
    numbers = file.each(column, lambda text: parse_number(text.removesuffix("%").strip()))
    values = np.array(numbers, dtype=float)
    in_per_cent = has_sign | _is_in_per_cent(file, column, values, has_sign)

    title = file.title(column)
    file.note(in_per_cent, f"the shares under {title} are read as per cent")
    shares = np.where(in_per_cent, values / 100, values)
    is_impossible = (shares < 0) | (shares > 1)
    file.note(is_impossible, f"a share under {title} below 0 or above 100% is taken as missing")
    return np.where(is_impossible, np.nan, shares)


def _is_in_per_cent(file: ObservationFile, column: int, values: Floats, has_sign: Flags) -> bool:
    """Return whether the numbers without a % sign are per cent. Ask unless all the signs agree."""
    if file.options.percent is not None:
        return file.options.percent
    heading = f"{file.table.columns.plain[column]} {file.table.units[column].lower()}"
    is_said = bool(_PER_CENT.search(heading)) or bool(has_sign.any())
    is_bare = (values > 0) & ~has_sign
    is_above_one = is_bare & (values > 1)
    if not is_bare.any() or is_said == is_above_one.any():
        return is_said

    row = int((is_bare if is_said else is_above_one).argmax())
    raise file.table.error(
        row,
        f"it is not clear whether '{file.table.rows[row][column]}' under {file.title(column)} is "
        "in per cent. Give observations.percent = true, or false for shares from 0 to 1.",
    )
