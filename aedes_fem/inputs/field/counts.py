"""The columns that hold counts or shares, and the numbers in them."""

import re
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import ROLES, wide_patterns
from aedes_fem.inputs.tables.columns import matching
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.mosquito_kinds import EGGS, TRAP, sex_of
from aedes_fem.inputs.tables.numbers import may_be_thousands

_MOST_FRACTIONS = 0.05  # of the counts above 0; with more, the column holds rates
EGGS_NOTE = "eggs are taken as proportional to the females, since observations.species is not given"


@dataclass(frozen=True)
class CountColumns:
    """The columns to add up: of counts or positives, and of the numbers tested."""

    observed: list[int]
    tested: list[int]


def wanted_sexes(file: ObservationFile) -> set[str | None]:
    """Return the sexes of the model's species that are caught. None is for a name that has none."""
    return set(map(sex_of, file.options.species or ["females"]))


def count_columns(file: ObservationFile) -> CountColumns:
    """Return the columns that were named, or else those with a usual name."""
    if not file.options.shares and (counts := file.named("count") or _usual_counts(file)):
        if file.options.species is None and any(
            re.search(EGGS, file.columns.plain[column]) for column in counts
        ):
            file.note(file.used, EGGS_NOTE)
        file.use("count", *counts)
        return CountColumns(counts, [])
    positive, tested = (
        file.named(role) or [column for column in [file.column(role)] if column is not None]
        for role in ("positive", "tested")
    )
    if positive and tested:
        file.use("positive", *positive)
        file.use("tested", *tested)
        return CountColumns(positive, tested)
    likely = list(filter(file.contents.holds_counts, file.unknown()))
    if not file.options.shares and (column := _called_a_count(file, likely)) is not None:
        file.recognise("count", column, "the count")
        return CountColumns([column], [])
    if not file.options.shares:
        raise file.missing("the count", "count", likely)
    if positive:
        raise file.missing("the number tested", "tested", likely)
    raise file.missing("the number of positives", "positive", likely)


def _called_a_count(file: ObservationFile, columns: list[int]) -> int | None:
    """Return the one column that has the word for a count in a longer name.

    There is none if another column's numbers vary as catches do.
    """
    other_words = "|".join([f"{TRAP}s?", *ROLES["effort"], *ROLES["day"], *ROLES["species"]])
    called = []
    for column in columns:
        name = file.table.columns.plain[column]
        words = name.split()
        if sex_of(name) is not None and {sex_of(name)} != wanted_sexes(file):
            continue
        if file.is_called("count", column) and not matching(words, other_words):
            called.append(column)
    rivals = [
        column
        for column in columns
        if len(file.contents.distinct(column)) > 1 and not file.contents.holds_factors(column)
    ]
    return called[0] if len(called) == 1 and set(rivals) <= set(called) else None


def _usual_counts(file: ObservationFile) -> list[int]:
    """Return Aedes aegypti's columns in a wide table, or else the one column of counts."""
    sexes = sorted(wanted_sexes(file), key=str)
    for choice in (
        [wide_patterns(sex)[0] for sex in sexes],
        [wide_patterns(None)[0]],
        [wide_patterns(sex)[1] for sex in sexes],
    ):
        found = [file.find("count", pattern) for pattern in choice]
        if None not in found:
            columns = [column for column in found if column is not None]
            names = " + ".join(map(file.title, columns))
            unsexed = choice == [wide_patterns(None)[0]] and file.column("sex") is None
            file.note(file.used, f"the count is {names}" + ", whatever its sex" * unsexed)
            return columns
    if (column := file.column("count")) is None:
        return []
    by_sex = "|".join(pattern for sex in ("female", "male") for pattern in wide_patterns(sex))
    if matching(file.columns.plain, by_sex) or file.columns.plain[column] == "total":
        file.note(file.used, f"the count is {file.title(column)}, whatever its species and sex")
    return [column]


def read_counts(file: ObservationFile, columns: list[int]) -> Floats:
    """Return the sum of some columns. A blank beside a number is 0, and anything unusable NaN."""
    values = np.array([_numbers(file, column) for column in columns])
    blank = np.array([file.where(column, lambda text: text.lower() in GAPS) for column in columns])
    return np.where(blank.all(axis=0), np.nan, np.where(blank, 0, values).sum(axis=0))


def _numbers(file: ObservationFile, column: int) -> Floats:
    values, name = file.numbers(column), file.title(column)
    for row in np.flatnonzero(file.where(column, may_be_thousands) & file.used).tolist():
        if file.options.fractions:  # other rows may show which mark is the decimal one
            file.table.only(np.flatnonzero(np.isfinite(values))).numbers(column, counts=True)
            break
        raise file.table.error(
            row,
            f"'{file.table.rows[row][column]}' under {name} may hold decimals or thousands. "
            "Save the file with whole numbers, and without thousands separators.",
        )
    file.note(values < 0, f"a negative number under {name} is taken as a missing count")
    fractions = (values > 0) & (values != values.round()) & file.used
    if file.options.fractions:
        file.note(fractions, f"a count under {name} is not whole; rates give wrong intervals")
        return np.where(values < 0, np.nan, values)
    if fractions.sum() > _MOST_FRACTIONS * ((values > 0) & file.used).sum():
        row = int(fractions.argmax())
        raise file.table.error(
            row,
            f"'{file.table.rows[row][column]}' under {name} is not a whole number. Give the "
            "numbers caught, not rates, with the trap nights as observations.columns.effort.",
        )
    file.note(fractions, f"a fraction under {name} is taken as a missing count")
    return np.where((values < 0) | fractions, np.nan, values)
