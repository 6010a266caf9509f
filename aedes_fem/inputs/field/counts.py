"""The columns that hold what was observed, and the numbers in them."""

import re
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.measures import read_rates
from aedes_fem.inputs.field.names import (
    COUNTS_BY_SEX,
    ROLES,
    Kind,
    sex_alone_pattern,
    with_species_pattern,
)
from aedes_fem.inputs.tables.columns import matching
from aedes_fem.inputs.tables.mosquito_kinds import EGGS, TRAP, sex_of
from aedes_fem.inputs.tables.numbers import may_be_thousands

# With a larger share of fractions among the counts above 0, a column holds rates. It was chosen by
# hand. tests/inputs/field/test_observations.py has a slip that must pass, and rates that must not.
_MOST_FRACTIONS = 0.05
EGGS_NOTE = "eggs are taken as proportional to the females, since observations.species is not given"


@dataclass(frozen=True)
class CountColumns:
    """The columns to add up: of counts, rates, cases, positives or a share, and of those tested."""

    kind: Kind
    observed: list[int]
    tested: list[int]


def wanted_sexes(file: ObservationFile) -> set[str | None]:
    """Return the sexes of the model's species that are caught. None is for a name that has none."""
    return set(map(sex_of, file.options.species or ["females"]))


def count_columns(file: ObservationFile) -> CountColumns:
    """Return the columns that were named, or else those with a usual name."""
    if shares := file.named("share"):
        file.use("share", *shares)
        tested = file.named("tested")
        file.use("tested", *tested)
        return CountColumns("share" if tested else "bare_share", shares, tested)
    if rates := file.named("rate"):
        return _caught(file, "rate", rates)
    if not file.options.shares:
        if not file.named("cases") and (counts := file.named("count") or _usual_counts(file)):
            return _caught(file, "count", counts)
        if cases := _columns_of(file, "cases"):
            file.use("cases", *cases)
            return CountColumns("cases", cases, tested=[])

    positive = _columns_of(file, "positive")
    tested = _columns_of(file, "tested")
    if positive and tested:
        file.use("positive", *positive)
        file.use("tested", *tested)
        return CountColumns("share", positive, tested)

    likely = list(filter(file.contents.holds_counts, file.unknown()))
    if not file.options.shares:
        column = _called_a_count(file, likely)
        if column is None:
            raise _missing(file, "the count", "count", likely)
        file.recognise("count", column, "the count")
        return CountColumns("count", [column], tested=[])
    if positive:
        raise _missing(file, "the number tested", "tested", likely)
    raise _missing(file, "the number of positives", "positive", likely)


def _caught(file: ObservationFile, kind: Kind, columns: list[int]) -> CountColumns:
    """Use some columns as the counts or the rates of a catch."""
    file.counts_eggs = any(re.search(EGGS, file.columns.plain[column]) for column in columns)
    if file.counts_eggs and file.options.species is None:
        file.note(file.used, EGGS_NOTE)
    file.use(kind, *columns)
    return CountColumns(kind, columns, tested=[])


def _missing(file: ObservationFile, what: str, role: str, likely: list[int]) -> InputError:
    """Return the error for a lack of counts, which says how to name any column of fractions."""
    error = file.missing(what, role, likely)
    for column in filter(file.contents.holds_numbers, file.unknown()):
        if not file.contents.holds_counts(column) and not file.contents.holds_dates(column):
            return InputError(f"{error} {_how_to_name(file, column)}")
    return error


def _how_to_name(file: ObservationFile, column: int) -> str:
    """Return the keys to write for a column of numbers that are not whole."""
    name = file.columns.spelled[column]
    share = f'give observations.columns.share = "{name}"'
    if file.options.shares:
        return f"If '{name}' is the share itself, {share}."
    text = f"If '{name}' is a mean for each trap and night"
    text += f', give observations.columns.rate = "{name}".'
    if not (file.numbers(column) > 1).any():
        text += f" If it is a share, {share}."
    return text


def _columns_of(file: ObservationFile, role: str) -> list[int]:
    """Return the columns that were named for a role, or else the one with a usual name."""
    named = file.named(role)
    if named:
        return named
    column = file.column(role)
    return [] if column is None else [column]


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
    species_and_sex = [with_species_pattern(sex) for sex in sexes]
    species_alone = [with_species_pattern(None)]
    sex_alone = [sex_alone_pattern(sex) for sex in sexes]
    for patterns in (species_and_sex, species_alone, sex_alone):
        matches = [file.find("count", pattern) for pattern in patterns]
        columns = [column for column in matches if column is not None]
        if len(columns) == len(patterns):
            text = f"the count is {' + '.join(map(file.title, columns))}"
            if patterns == species_alone and file.column("sex") is None:
                text += ", whatever its sex"
            file.note(file.used, text)
            return columns

    column = file.column("count")
    if column is None:
        return []
    if matching(file.columns.plain, COUNTS_BY_SEX) or file.columns.plain[column] == "total":
        file.note(file.used, f"the count is {file.title(column)}, whatever its species and sex")
    return [column]


def read_counts(file: ObservationFile, columns: list[int], kind: Kind) -> Floats:
    """Return the sum of some columns. A blank beside a number is 0, and anything unusable NaN."""
    if kind == "rate":
        values = np.array([read_rates(file, column) for column in columns])
    else:
        values = np.array([_numbers(file, column, kind) for column in columns])
    blank = np.array([file.where_blank(column) for column in columns])
    totals = np.where(blank, 0, values).sum(axis=0)
    return np.where(blank.all(axis=0), np.nan, totals)


def _numbers(file: ObservationFile, column: int, kind: Kind) -> Floats:
    """Return one column of counts, with NaN where a cell is no count."""
    values = file.numbers(column)
    name = file.title(column)
    remedy = "" if kind == "cases" else f" {_how_to_name(file, column)}"

    is_unclear = file.where(column, may_be_thousands) & file.used
    fractions = (values > 0) & (values != values.round()) & file.used & ~is_unclear
    are_rates = fractions.sum() > _MOST_FRACTIONS * ((values > 0) & file.used).sum()
    if are_rates and not file.options.fractions:
        row = int(fractions.argmax())
        cell = file.table.rows[row][column]
        raise file.table.error(row, f"'{cell}' under {name} is not a whole number.{remedy}")

    if is_unclear.any() and file.options.fractions:
        # This raises an error, unless other rows show which mark is the decimal one.
        file.table.only(np.flatnonzero(np.isfinite(values))).numbers(column, counts=True)
    elif is_unclear.any():
        row = int(is_unclear.argmax())
        raise file.table.error(
            row,
            f"'{file.table.rows[row][column]}' under {name} may hold decimals or thousands. "
            f"Save the file with whole numbers, and without thousands separators.{remedy}",
        )

    file.note(values < 0, f"a negative number under {name} is taken as a missing count")
    if file.options.fractions:
        not_whole = (values > 0) & (values != values.round())
        file.note(not_whole, f"a count under {name} is not whole; rates give wrong intervals")
        return np.where(values < 0, np.nan, values)
    file.note(fractions, f"a fraction under {name} is taken as a missing count")
    return np.where((values < 0) | fractions, np.nan, values)
