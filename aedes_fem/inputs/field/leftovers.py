"""The columns of a trap table that have no known name, and that may yet change what it means."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.inputs.field.counts import CountColumns, wanted_sexes
from aedes_fem.inputs.field.dates import other_dates
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import ROLES, STATUS, TRAP_TYPE
from aedes_fem.inputs.field.times import Times, positive_numbers
from aedes_fem.inputs.tables.column_values import NEARLY_ALL
from aedes_fem.inputs.tables.columns import listed, matching
from aedes_fem.inputs.tables.mosquito_kinds import KINDS, is_aegypti, names, sex_of

# These three were chosen by hand. A wrong value shows in tests/inputs/tables/ or
# tests/inputs/field/, as a column that is missed or mistaken.
_TOLD_APART = 0.98  # the share of rows that a column of traps tells apart; the rest may be repeats
_FEWEST_REVISITS = 3  # that can show a column to be the nights between visits
_MOST_SEX_CODES = 4  # a column with more different letters numbers something else

_ROWS_COMPARED = 5000
_FACTORS = {"effort": "trap nights", "traps": "numbers of traps"}


def trap_by_values(file: ObservationFile, labels: list[int], days: Floats) -> int | None:
    """Return a column that names traps: one that tells apart the rows of one day and kind.

    Without it, a table with a row for each species would lose its empty visits.
    """
    rows = np.flatnonzero(file.used)[:_ROWS_COMPARED].tolist()
    cells = file.table.rows
    days_and_kinds = [(days[row], *(cells[row][column] for column in labels)) for row in rows]
    if len(set(days_and_kinds)) == len(rows):
        return None

    trap_counts = {}
    for column in file.unknown():
        traps = [cells[row][column] for row in rows]
        told_apart = len(set(zip(days_and_kinds, traps, strict=True)))
        numbers_the_rows = len(set(traps)) >= NEARLY_ALL * len(rows)
        if told_apart >= _TOLD_APART * len(rows) and not numbers_the_rows:
            trap_counts[column] = len(set(traps))
    return min(trap_counts, key=lambda column: trap_counts[column], default=None)


def with_nights(file: ObservationFile, times: Times, traps: Integers) -> Times:
    """Return the times, with any column that gives the days since each trap's last visit."""
    if file.is_settled("effort"):
        return times
    for column in filter(file.contents.holds_factors, file.unknown()):
        nights = file.contents.numbers(column)
        if times.has_periods:
            agrees = np.abs(nights - times.periods) < 1
            if agrees[file.used].mean() >= NEARLY_ALL:
                file.use("nights, which the dates give too", column)
        elif _are_revisits(nights, times.days, traps, file.used):
            file.recognise("effort", column, "trap nights, as it equals the days between visits")
            nights = positive_numbers(file, column, "effort", shares=False)
            return replace(times, periods=nights, effort=times.effort * nights)
    return times


def _are_revisits(nights: Floats, days: Floats, traps: Integers, used: Flags) -> bool:
    """Return whether `nights` are nearly always the days since the same trap's last visit."""
    rows = np.flatnonzero(used)
    rows = rows[np.lexsort((days[rows], traps[rows]))]
    gaps = np.diff(days[rows])
    is_revisit = (np.diff(traps[rows]) == 0) & (gaps > 0)
    if is_revisit.sum() < _FEWEST_REVISITS:
        return False
    agrees = np.abs(nights[rows[1:]] - gaps) < 1
    return bool(agrees[is_revisit].mean() >= NEARLY_ALL)


def note_leftovers(
    file: ObservationFile, columns: CountColumns, times: Times, counted: Flags
) -> None:
    """Say which unused columns may matter. `counted` has the rows whose mosquitoes were counted."""
    if columns.kind != "cases":
        _note_kinds(file, counted)
    _note_statuses(file)
    _note_dates(file)
    if columns.kind == "count":
        _note_cases(file, columns)
        parts_of_count = _note_parts(file, columns.observed)
        _note_factors(file, times, parts_of_count)


def _note_cases(file: ObservationFile, columns: CountColumns) -> None:
    """Note a column of cases beside the one that was taken for the count."""
    cases = matching(file.columns.plain, "|".join(ROLES["cases"]))
    if cases and not file.named("count") and "cases" not in file.options.columns:
        text = f"{file.titles(columns.observed)} is read as a catch, and not {file.titles(cases)}"
        file.note(file.used, f"{text}; to fit cases, name observations.columns.cases")


def _note_statuses(file: ObservationFile) -> None:
    """Note a column that tells failed traps, or types of trap, from others."""
    for column in matching(file.columns.plain, f"{STATUS}|{TRAP_TYPE}"):
        if column not in file.unused():
            continue
        values = file.values(column, file.used)
        if len(values) > 1:
            text = f"{listed(values, 8)} under {file.title(column)} are treated alike"
            file.note(file.used, f"{text}; observations.keep can choose among them")


def _note_dates(file: ObservationFile) -> None:
    """Note further columns of dates, if the day of setting is still unknown."""
    if file.is_settled("since"):
        return
    dates = other_dates(file)
    if dates:
        file.note(
            file.used,
            f"the dates under {file.titles(dates)} are not used; if traps were set or collected "
            'then, name observations.columns.since and date, and otherwise give since = ""',
        )


def _note_parts(file: ObservationFile, counts: list[int]) -> Sequence[int]:
    """Note the columns that split the count, by their sum or by their names, and return them."""
    if len(counts) > 1:
        return ()
    total = counts[0]
    spelled = file.columns.spelled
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
    open_kinds = [kind for kind in KINDS if not file.is_settled(kind)]
    for column in file.unused():
        for kind in open_kinds:
            values = _doubtful_values(file, kind, column, counted)
            if values:
                file.note(
                    counted & file.where_among(column, values),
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
        cells = contents.distinct(column, counted)
        if all(map(is_aegypti, cells)):
            return []
        return values + [text for text in cells if text not in values]
    if kind == "sex":
        are_letters = all(len(value) == 1 for value in values)
        are_wanted = set(map(sex_of, values)) <= wanted_sexes(file)
        if are_wanted or (are_letters and len(contents.distinct(column)) > _MOST_SEX_CODES):
            return []
    return values


def _note_factors(file: ObservationFile, times: Times, parts: Sequence[int]) -> None:
    """Note the columns that may be trap nights or numbers of traps."""
    roles = [role for role in _FACTORS if not file.is_settled(role)]
    lacks_nights = "effort" in roles and not times.has_periods

    def may_be_factor(column: int) -> bool:
        if file.contents.holds_factors(column):
            return True
        return lacks_nights and file.contents.holds_durations(column)

    factors = [column for column in file.unknown() if column not in parts and may_be_factor(column)]
    if roles and factors:
        file.note(
            file.used,
            f"the small numbers under {file.titles(factors)} are not used; if they are "
            f"{' or '.join(_FACTORS[role] for role in roles)}, name the column as "
            f'observations.columns.{" or ".join(roles)}, and otherwise give "" there',
        )
