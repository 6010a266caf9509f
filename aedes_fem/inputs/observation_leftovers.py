"""The columns of a trap table that have no known name, and that may yet change what it means."""

from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.inputs.column_values import NEARLY_ALL
from aedes_fem.inputs.columns import listed, matching
from aedes_fem.inputs.mosquito_kinds import KINDS, is_aegypti, sex_of
from aedes_fem.inputs.observation_counts import CountColumns, wanted_sexes
from aedes_fem.inputs.observation_dates import other_dates
from aedes_fem.inputs.observation_file import ObservationFile
from aedes_fem.inputs.observation_names import STATUS, TRAP_TYPE
from aedes_fem.inputs.observation_times import Times, positive_numbers

_FEWEST_REVISITS = 3  # that show a column to be the nights between visits
_ROWS_COMPARED = 5000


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
        names = [row[column] for row in cells]
        tells_apart = len(set(zip(kinds, names, strict=True))) >= 0.98 * len(rows)
        if tells_apart and len(set(names)) < NEARLY_ALL * len(rows):
            sizes[column] = len(set(names))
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


def note_leftovers(file: ObservationFile, columns: CountColumns, counted: Flags) -> None:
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
        _note_factors(file)
    if not (columns.tested or file.named("count")) and len(columns.observed) == 1:
        total = columns.observed[0]
        if parts := file.contents.parts_of(total, file.unused()):
            text = f"the count, {file.title(total)}, is the sum of {file.titles(parts)}"
            file.note(file.used, f"{text}; observations.columns.count can choose one")


def _note_kinds(file: ObservationFile, counted: Flags) -> None:
    """Note the species, sexes and stages that are counted although they are not those wanted."""
    for column in file.unused():
        for kind in KINDS:
            if kind in file.options.columns or not file.contents.naming(kind, column):
                continue
            values = file.contents.naming(kind, column, counted)
            if not _are_doubtful(file, kind, column, values):
                continue
            file.note(
                counted & file.where(column, values.__contains__),
                f"{file.title(column)} is not used, although it holds {listed(values, 8)}; if that "
                f"is the {kind} of the catch, name it as observations.columns.{kind}",
            )
            break


def _are_doubtful(file: ObservationFile, kind: str, column: int, values: list[str]) -> bool:
    if kind == "species":
        return "species" not in file.roles.values() and not all(map(is_aegypti, values))
    if kind == "stage":
        return len(values) > 1 or (bool(values) and "stage" not in file.roles.values())
    is_one_of_many_letters = len(file.contents.distinct(column)) > 4 and all(
        len(value) == 1 for value in values
    )
    return not is_one_of_many_letters and not set(map(sex_of, values)) <= wanted_sexes(file)


def _note_factors(file: ObservationFile) -> None:
    settled = {*file.options.columns, *file.roles.values()}
    roles = [role for role in ("effort", "traps") if role not in settled]
    factors = list(filter(file.contents.holds_factors, file.unknown()))
    if roles and factors:
        meanings = {"effort": "trap nights", "traps": "numbers of traps"}
        file.note(
            file.used,
            f"the small whole numbers under {file.titles(factors)} are not used; if they are "
            f"{' or '.join(meanings[role] for role in roles)}, name the column as "
            f'observations.columns.{" or ".join(roles)}, and otherwise give "" there',
        )
