"""Long tables, with a row for each species, sex or stage: from those rows to one for each visit."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.counts import EGGS_NOTE, wanted_sexes
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import TRAP_TYPE, VISIT
from aedes_fem.inputs.tables.columns import listed, matching
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import EGGS, KINDS, is_aegypti, names, sex_of, stage_of

type Labels = list[tuple[str, int]]  # each a kind, such as "sex", and a column that gives it

_MEANINGS: dict[str, Callable[[str], object]] = {
    "species": is_aegypti,
    "stage": stage_of,
    "sex": sex_of,
}


class Visit(NamedTuple):
    """One collection of one trap. Its position or its name is None if the table has none."""

    position: Hashable
    trap: str | None
    day: float


@dataclass(frozen=True)
class Choice:
    """The rows of the mosquitoes that are wanted, and those that may hold some."""

    wanted: Flags
    doubtful: Flags  # of unknown sex


def label_columns(file: ObservationFile, counts: list[int], kept: dict[int, Flags]) -> Labels:
    """Return the columns of species, stage and sex that the table has, by name or by content.

    One column may give several, as "Ae. aegypti female" does. `counts` has the columns of counts.
    """
    caught = np.zeros_like(file.used)
    for column in counts:
        caught |= file.numbers(column) > 0
    rows = caught if caught.any() else file.used  # an empty trap has no species
    named = {kind: file.column(kind) for kind in KINDS}
    unused = file.unused()

    labels: Labels = []
    for kind in KINDS:
        holding = [column for column in unused if _holds(file, kind, column, rows, labels)]
        for column in kept:
            if file.is_called(kind, column) and column not in holding:  # its cells may be codes
                holding.append(column)

        chosen = named[kind]
        if chosen is None and kind not in file.options.columns:
            chosen = _among_unknown(file, kind, holding, counts, kept, rows)
        if chosen is not None:
            labels.append((kind, chosen))
        # A genus may be kept beside the species, and its other rows still show that a trap was set.
        labels += [(kind, column) for column in holding if column in kept and column != chosen]

        # Stage and sex are judged on the rows of the wanted species alone.
        if kind == "species" and chosen is not None:
            is_wanted = kept[chosen] if chosen in kept else file.where(chosen, is_aegypti)
            if (rows & is_wanted).any():
                rows = rows & is_wanted

    for kind, column in reversed(labels):  # a column that gives several kinds is known by the first
        file.use(kind, column)
    return labels


def _holds(file: ObservationFile, kind: str, column: int, rows: Flags, labels: Labels) -> bool:
    """Return whether a column's cells give a kind: in these `rows`, or sometimes in all."""
    contents = file.contents
    if ("species", column) in labels:  # its cells may add a sex or stage to some of the rows only
        return bool(contents.naming(kind, column, rows))
    # Empty rows are evidence too, since no male and no Aedes aegypti need have been caught.
    names_aegypti = kind == "species" and any(map(is_aegypti, contents.naming(kind, column)))
    if (names_aegypti or kind == "sex") and contents.holds_kind(kind, column):
        return True
    return contents.holds_kind(kind, column, rows)


def _among_unknown(
    file: ObservationFile,
    kind: str,
    holding: list[int],
    counts: list[int],
    kept: dict[int, Flags],
    rows: Flags,
) -> int | None:
    """Return which of the columns `holding` a kind gives that of the catch. Ask if two disagree."""

    def names_aegypti(column: int) -> bool:
        return any(map(is_aegypti, file.contents.distinct(column)))

    for column in holding:
        is_genus = kind == "species" and not names_aegypti(column)
        if column in kept and (len(holding) == 1 or not is_genus):
            return column

    # A column that never varies may give the survey's target, so one that varies is preferred.
    varying = [column for column in holding if len(file.contents.distinct(column)) > 1]
    is_in_count = any(names(kind, file.columns.spelled[column]) for column in counts)
    if kind == "species":
        with_aegypti = [column for column in holding if names_aegypti(column)]
        candidates = [column for column in with_aegypti if column in varying]
        if not candidates:
            candidates = varying if varying and not is_in_count else with_aegypti
    elif is_in_count and kind == "sex":
        candidates = []
    else:
        candidates = varying or holding

    readings = {tuple(compress(file.each(column, _MEANINGS[kind]), rows)) for column in candidates}
    if len(readings) > 1:
        raise InputError(
            f"{file.table.path}: each of {file.titles(candidates)} may be the {kind} of the catch. "
            f'Choose, as in observations.columns.{kind} = "{file.columns.spelled[candidates[0]]}".'
        )
    return candidates[0] if candidates else None


def choose(file: ObservationFile, labels: Labels, kept: dict[int, Flags], shares: bool) -> Choice:
    """Return the rows that `keep` names, or else those that fit the model's species."""
    wanted = file.used.copy()
    doubtful = np.zeros_like(file.used)
    for kind, column in labels:
        values = file.values(column, wanted)
        if column in kept:
            chosen = kept[column]
        elif not values:
            continue
        else:
            counted = _fitting(file, kind, values, shares)
            if not counted:
                raise _unclear_rows(file, kind, column, values)
            chosen = file.where_among(column, counted)
            if len(values) > 1 or (kind == "sex" and not sex_of(counted[0])):
                text = f"under {file.title(column)}, the rows counted are {listed(counted, 12)}"
                file.note(wanted & chosen, text)
        if kind == "sex":
            doubtful = wanted & ~chosen & ~file.where(column, sex_of)
        wanted &= chosen
        if kind == "stage":
            eggs = wanted & file.where(column, lambda text: stage_of(text) == "egg")
            file.counts_eggs = bool(eggs.any())
            if file.options.species is None:
                file.note(eggs, EGGS_NOTE)
    return Choice(wanted, doubtful)


def _unclear_rows(file: ObservationFile, kind: str, column: int, values: list[str]) -> InputError:
    name = file.columns.spelled[column]
    example = next((value for value in values if value and sex_of(value) is None), values[0])
    return InputError(
        f"{file.table.path}: it is not clear which rows to count, since '{name}' "
        f"holds {listed(values, 12)}. Choose in [observations], as in "
        f'keep = {{ "{name}" = "{example}" }}. A list of values is added up. '
        f'If that is not the {kind} of the catch, give columns.{kind} = "".'
    )


def _fitting(file: ObservationFile, kind: str, values: list[str], shares: bool) -> list[str]:
    """Return the values of a column of species, stage or sex whose rows are to be counted."""
    if kind == "species":
        return list(filter(is_aegypti, values))

    if kind == "stage":
        if all(stage_of(value) == "egg" for value in values):
            return values
        wants_eggs = all(re.search(EGGS, name) for name in file.options.species or [""])
        wanted_stage = "egg" if wants_eggs else "adult"
        return [value for value in values if stage_of(value) == wanted_stage]

    sexes = wanted_sexes(file)
    if not any(map(sex_of, values)):
        return values
    if None in sexes:  # the model's species has no sex in its name
        return values if shares or len(values) == 1 else []
    if len(sexes) == 2:
        return values
    return [value for value in values if sex_of(value) in sexes]


def add_up_visits(
    file: ObservationFile,
    labels: Labels,
    choice: Choice,
    visits: Sequence[Visit],
    counts: list[Floats],
) -> None:
    """Put each visit's total on its first wanted row, in place, and stop using its other rows.

    `counts` has each row's count, or its positives and its number tested.
    """
    visit_ids = matching(file.columns.plain, VISIT)
    separating = visit_ids + matching(file.columns.plain, TRAP_TYPE)
    rows_by_visit: dict[Hashable, list[int]] = defaultdict(list)
    for row in np.flatnonzero(file.used).tolist():
        cells = [file.table.rows[row][column] for column in separating]
        rows_by_visit[visits[row], *cells].append(row)

    observed = counts[0]
    has_shares = len(counts) == 2
    may_have_lost = _beside_a_lost_row(visits, choice.wanted & file.faulty)
    has_total = np.zeros_like(file.used)
    is_added = np.zeros_like(file.used)
    is_zero = np.zeros_like(file.used)
    for rows in rows_by_visit.values():
        wanted_rows = [row for row in rows if choice.wanted[row]]
        if wanted_rows:
            catches = [wanted_rows] if visit_ids else _separate_catches(file, labels, wanted_rows)
            for first, *others in catches:
                has_total[first] = True
                for row in others:
                    is_added[row] = True
                    for values in counts:
                        values[first] += values[row]
        elif not has_shares and not may_have_lost[rows].any():
            counted_rows = [row for row in rows if np.isfinite(observed[row])]
            caught_unsexed = observed[rows][choice.doubtful[rows]].any()
            if counted_rows and not caught_unsexed:
                is_zero[counted_rows[0]] = True

    observed[is_zero] = 0
    file.note(is_zero, "a visit that caught only other species, sexes or stages counts as 0")
    file.note(is_added, "added to an earlier row of the same visit")
    file.used = file.used & ~is_added
    file.leave_out(~has_total & ~is_zero, "other species, sexes or stages")


def _separate_catches(file: ObservationFile, labels: Labels, rows: list[int]) -> list[list[int]]:
    """Return the rows of one place and day, grouped by the trap that they are taken to be of.

    Without a visit's own number, a second row of the same species, sex and stage is another trap's.
    """
    catches: dict[int, list[int]] = defaultdict(list)
    times_seen: Counter[Hashable] = Counter()
    for row in rows:
        kinds = tuple(label(file.table.rows[row][column]) for _, column in labels)
        times_seen[kinds] += 1
        catches[times_seen[kinds]].append(row)
    return list(catches.values())


def _beside_a_lost_row(visits: Sequence[Visit], lost: Flags) -> Flags:
    """Return the rows whose visit may have had its catch in a row that was left out for a fault."""
    lost_rows = np.flatnonzero(lost).tolist()
    lost_visits = {(visits[row].trap, visits[row].day) for row in lost_rows if visits[row].trap}
    is_beside = np.array([(visit.trap, visit.day) in lost_visits for visit in visits])

    # The fault may be in the date or the position, so a neighbour need share only one of them.
    for row in lost_rows:
        visit = visits[row]
        for neighbour in {max(row - 1, 0), min(row + 1, len(visits) - 1)}:
            other = visits[neighbour]
            shares_one = other.day == visit.day or other.position == visit.position
            if other.trap == visit.trap and shares_one:
                is_beside[neighbour] = True
    return is_beside
