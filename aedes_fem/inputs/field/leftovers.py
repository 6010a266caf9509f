"""The columns of a trap table that have no known name, and that may yet change what it means."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.inputs.field.counts import CountColumns, wanted_sexes
from aedes_fem.inputs.field.dates import other_dates
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import STATUS, TRAP_TYPE
from aedes_fem.inputs.field.times import Times, positive_numbers
from aedes_fem.inputs.tables.column_values import NEARLY_ALL
from aedes_fem.inputs.tables.columns import listed, matching
from aedes_fem.inputs.tables.mosquito_kinds import KINDS, is_aegypti, names, sex_of

_TOLD_APART = 0.98  # of the rows, by a column of traps; the rest may be entered twice
_FEWEST_REVISITS = 3  # that show a column to be the nights between visits
_ROWS_COMPARED = 5000
_MOST_SEX_CODES = 4  # more letters than these number something else
_FACTORS = {"effort": "trap nights", "traps": "numbers of traps"}


def trap_by_values(file: ObservationFile, labels: list[int], days: Floats) -> int | None:
    """Return a column that names traps: one that tells apart the rows of one day and kind.

    Without it, a table with a row for each species would lose its empty visits.
    """
    rows = np.flatnonzero(file.used)[:_ROWS_COMPARED].tolist()
    cells = [file.table.rows[row] for row in rows]
    kinds = [(days[row], *(file.table.rows[row][column] for column in labels)) for row in rows]
    if len(set(kinds)) == len(rows):
        return None
    sizes = {}
    for column in file.unknown():
        traps = [row[column] for row in cells]
        tells_apart = len(set(zip(kinds, traps, strict=True))) >= _TOLD_APART * len(rows)
        if tells_apart and len(set(traps)) < NEARLY_ALL * len(rows):  # a record's number is no trap
            sizes[column] = len(set(traps))
    return min(sizes, key=sizes.__getitem__, default=None)


def with_nights(file: ObservationFile, times: Times, traps: Integers) -> Times:
    """Return the times, with any column that gives the days since each trap's last visit."""
    if "effort" in file.options.columns or "effort" in file.roles.values():
        return times
    for column in filter(file.contents.holds_factors, file.unknown()):
        nights = file.contents.numbers(column)
        if times.has_periods:
            if (np.abs(nights - times.periods) < 1)[file.used].mean() >= NEARLY_ALL:
                file.use("nights, which the dates give too", column)
        elif _are_revisits(nights, times.days, traps, file.used):
            file.recognise("effort", column, "trap nights, as it equals the days between visits")
            nights = positive_numbers(file, column, "effort", shares=False)
            return replace(times, periods=nights, effort=times.effort * nights)
    return times


def _are_revisits(nights: Floats, days: Floats, traps: Integers, used: Flags) -> bool:
    rows = np.flatnonzero(used)
    rows = rows[np.lexsort((days[rows], traps[rows]))]
    gaps = np.diff(days[rows])
    is_revisit = (np.diff(traps[rows]) == 0) & (gaps > 0)
    if is_revisit.sum() < _FEWEST_REVISITS:
        return False
    return bool((np.abs(nights[rows[1:]] - gaps) < 1)[is_revisit].mean() >= NEARLY_ALL)


def note_leftovers(
    file: ObservationFile, columns: CountColumns, times: Times, counted: Flags
) -> None:
    """Say which unused columns may matter. `counted` has the rows whose mosquitoes were counted."""
    _note_kinds(file, counted)
    for column in matching(file.columns.plain, f"{STATUS}|{TRAP_TYPE}"):
        if column in file.unused() and len(values := file.values(column, file.used)) > 1:
            text = f"{listed(values, 8)} under {file.title(column)} are treated alike"
            file.note(file.used, f"{text}; observations.keep can choose among them")
    has_setting = "since" in file.roles.values() or "since" in file.options.columns
    if not has_setting and (dates := other_dates(file)):
        file.note(
            file.used,
            f"the dates under {file.titles(dates)} are not used; if traps were set or collected "
            'then, name observations.columns.since and date, and otherwise give since = ""',
        )
    if not columns.tested:
        _note_factors(file, times, _note_parts(file, columns.observed))


def _note_parts(file: ObservationFile, counts: list[int]) -> Sequence[int]:
    """Note the columns that split the count, by their sum or by their names, and return them."""
    if len(counts) > 1:
        return ()
    total, spelled = counts[0], file.columns.spelled
    parts: Sequence[int] = file.contents.parts_of(total, file.unused()) or ()
    if parts:
        text = f"the count, {file.title(total)}, is the sum of {file.titles(parts)}"
    else:
        if sex_of(spelled[total]) or is_aegypti(spelled[total]):
            return ()
        parts = [
            column
            for column in filter(file.contents.holds_counts, file.unknown())
            if any(names(kind, spelled[column]) for kind in KINDS)
        ]
        text = f"the count is {file.title(total)}, and not {file.titles(parts)}"
    if parts and not file.named("count"):
        file.note(file.used, f"{text}; observations.columns.count can choose")
    return parts


def _note_kinds(file: ObservationFile, counted: Flags) -> None:
    """Note the species, sexes and stages that are counted although they are not those wanted."""
    settled = {*file.options.columns, *file.roles.values()}
    for column in file.unused():
        for kind in KINDS:
            if kind not in settled and (values := _doubtful_values(file, kind, column, counted)):
                file.note(
                    counted & file.where(column, set(values).__contains__),
                    f"{file.title(column)} is not used, although it holds {listed(values, 8)}; if "
                    f"that is the {kind} of the catch, name it as observations.columns.{kind}",
                )
                break


def _doubtful_values(file: ObservationFile, kind: str, column: int, counted: Flags) -> list[str]:
    """Return the cells that show a column to hold a kind, unless they are all as wanted."""
    contents = file.contents
    if file.is_called(kind, column) and len(contents.distinct(column, counted)) > 1:  # in codes
        return contents.distinct(column, counted)
    if not contents.naming(kind, column):
        return []
    values = contents.naming(kind, column, counted)
    if kind == "species" and values:
        others = contents.distinct(column, counted)
        return [] if all(map(is_aegypti, others)) else sorted(others, key=lambda v: v not in values)
    if kind == "sex":
        are_letters = all(len(value) == 1 for value in values)
        are_wanted = set(map(sex_of, values)) <= wanted_sexes(file)
        if are_wanted or (are_letters and len(contents.distinct(column)) > _MOST_SEX_CODES):
            return []
    return values


def _note_factors(file: ObservationFile, times: Times, parts: Sequence[int]) -> None:
    """Note the columns that may be trap nights or numbers of traps."""
    settled = {*file.options.columns, *file.roles.values()}
    roles = [role for role in _FACTORS if role not in settled]
    lacks_nights = "effort" in roles and not times.has_periods
    factors = [
        column
        for column in file.unknown()
        if column not in parts
        and (
            file.contents.holds_factors(column)
            or (lacks_nights and file.contents.holds_durations(column))
        )
    ]
    if roles and factors:
        file.note(
            file.used,
            f"the small numbers under {file.titles(factors)} are not used; if they are "
            f"{' or '.join(_FACTORS[role] for role in roles)}, name the column as "
            f'observations.columns.{" or ".join(roles)}, and otherwise give "" there',
        )
