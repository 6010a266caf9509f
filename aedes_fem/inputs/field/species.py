"""Long tables, with a row for each species, sex or stage: from those rows to one for each visit."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.counts import EGGS_NOTE, wanted_sexes
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import TRAP_TYPE, VISIT
from aedes_fem.inputs.tables.columns import listed, matching
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import EGGS, KINDS, is_aegypti, names, sex_of, stage_of

type Visit = tuple[Hashable, str | None, float]  # the position, the trap's name and the day

type Labels = list[tuple[str, int]]  # "species", "stage" or "sex", and a column that gives it

_MEANINGS: dict[str, Callable[[str], object]] = {
    "species": is_aegypti,
    "stage": stage_of,
    "sex": sex_of,
}


@dataclass(frozen=True)
class Choice:
    """The rows of the mosquitoes that are wanted, and those that may hold some."""

    wanted: Flags
    doubtful: Flags


def label_columns(file: ObservationFile, counts: list[int], kept: dict[int, Flags]) -> Labels:
    """Return the columns of species, stage and sex that the table has, by name or by content.

    One column may give several, as "Ae. aegypti female" does. `counts` has the columns of counts.
    """
    caught = np.zeros_like(file.used)
    for column in counts:
        caught |= file.numbers(column) > 0
    rows = caught if caught.any() else file.used  # an empty trap has no species
    named = {kind: file.column(kind) for kind in KINDS}
    free = file.unused()
    labels: Labels = []
    for kind in KINDS:
        holding = [column for column in free if _holds(file, kind, column, rows, labels)]
        holding += [c for c in kept if file.is_called(kind, c) and c not in holding]  # in codes
        chosen = named[kind]
        if chosen is None and kind not in file.options.columns:
            chosen = _among_unknown(file, kind, holding, counts, kept, rows)
        if chosen is not None:
            labels.append((kind, chosen))
        # A genus may be kept beside the species, and its other rows still show that a trap was set.
        labels += [(kind, column) for column in holding if column in kept and column != chosen]
        if kind == "species" and chosen is not None:
            fitting = rows & (kept[chosen] if chosen in kept else file.where(chosen, is_aegypti))
            rows = fitting if fitting.any() else rows
    for kind, column in reversed(labels):
        file.use(kind, column)
    return labels


def _holds(file: ObservationFile, kind: str, column: int, rows: Flags, labels: Labels) -> bool:
    if ("species", column) in labels:  # its cells may add a sex or stage to some of the rows only
        return bool(file.contents.naming(kind, column, rows))
    if kind == "species" and any(map(is_aegypti, file.contents.naming(kind, column))):
        return file.contents.holds_kind(kind, column) or file.contents.holds_kind(
            kind, column, rows
        )
    if kind == "sex" and file.contents.holds_kind(kind, column):  # no male need have been caught
        return True
    return file.contents.holds_kind(kind, column, rows)


def _among_unknown(
    file: ObservationFile,
    kind: str,
    holding: list[int],
    counts: list[int],
    kept: dict[int, Flags],
    rows: Flags,
) -> int | None:
    """Return the column that gives a kind, of those `holding` such values. Ask if two disagree."""
    for column in holding:
        is_genus = kind == "species" and not any(map(is_aegypti, file.contents.distinct(column)))
        if column in kept and (len(holding) == 1 or not is_genus):
            return column
    varying = [column for column in holding if len(file.contents.distinct(column)) > 1]
    is_in_count = any(names(kind, file.columns.spelled[column]) for column in counts)
    if kind == "species":
        exact = [c for c in holding if any(map(is_aegypti, file.contents.distinct(c)))]
        holding = [column for column in exact if column in varying]
        if not holding:
            holding = exact if is_in_count else varying or exact
    elif is_in_count and kind == "sex":
        holding = []
    else:
        holding = varying or holding
    readings = {tuple(compress(file.each(column, _MEANINGS[kind]), rows)) for column in holding}
    if len(readings) > 1:
        raise InputError(
            f"{file.table.path}: each of {file.titles(holding)} may be the {kind} of the catch. "
            f'Choose, as in observations.columns.{kind} = "{file.columns.spelled[holding[0]]}".'
        )
    return holding[0] if holding else None


def choose(file: ObservationFile, labels: Labels, kept: dict[int, Flags], shares: bool) -> Choice:
    """Return the rows that `keep` names, or else those that fit the model's species."""
    wanted, doubtful = file.used.copy(), np.zeros_like(file.used)
    for role, column in labels:
        values = file.values(column, wanted)
        if column in kept:
            chosen = kept[column]
        elif not values:
            continue
        else:
            good = _fitting(file, role, values, shares)
            if not good:
                name = file.columns.spelled[column]
                example = min(values, key=lambda value: not value or sex_of(value) is not None)
                raise InputError(
                    f"{file.table.path}: it is not clear which rows to count, since '{name}' "
                    f"holds {listed(values, 12)}. Choose in [observations], as in "
                    f'keep = {{ "{name}" = "{example}" }}. A list of values is added up. '
                    f'If that is not the {role} of the catch, give columns.{role} = "".'
                )
            chosen = file.where(column, good.__contains__)
            if len(values) > 1 or (role == "sex" and not sex_of(good[0])):
                text = f"under {file.title(column)}, the rows counted are {listed(good, 12)}"
                file.note(wanted & chosen, text)
        if role == "sex":
            doubtful = wanted & ~chosen & ~file.where(column, sex_of)
        wanted &= chosen
        if role == "stage" and file.options.species is None:
            eggs = file.where(column, lambda text: stage_of(text) == "egg")
            file.note(wanted & eggs, EGGS_NOTE)
    return Choice(wanted, doubtful)


def _fitting(file: ObservationFile, role: str, values: list[str], shares: bool) -> list[str]:
    """Return those of a column's values that are to be counted."""
    if role == "species":
        return list(filter(is_aegypti, values))
    if role == "stage":
        eggs = all(re.search(EGGS, name) for name in file.options.species or [""])
        fitting = [value for value in values if stage_of(value) == ("egg" if eggs else "adult")]
        only_eggs = all(stage_of(value) == "egg" for value in values)
        return values if only_eggs else fitting
    sexes = wanted_sexes(file)
    if not any(map(sex_of, values)) or (None in sexes and (shares or len(values) == 1)):
        return values
    if None in sexes:
        return []
    return values if len(sexes) == 2 else [value for value in values if sex_of(value) in sexes]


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
    identifiers = matching(file.columns.plain, VISIT)
    apart = identifiers + matching(file.columns.plain, TRAP_TYPE)
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for row in np.flatnonzero(file.used).tolist():
        groups[visits[row], *(file.table.rows[row][column] for column in apart)].append(row)
    empty, added, heads = (np.zeros_like(file.used) for _ in range(3))
    unsure = _beside_a_lost_row(visits, choice.wanted & file.faulty)
    for rows in groups.values():
        if not choice.wanted[rows].any():
            counted = [row for row in rows if np.isfinite(counts[0][row])]
            if unsure[rows].any():
                continue
            if counted and len(counts) == 1 and not counts[0][rows][choice.doubtful[rows]].any():
                empty[counted[0]] = True
            continue
        # Without a visit's own number, a second row of the same kind is another trap's.
        seen: Counter[Hashable] = Counter()
        firsts: dict[int, int] = {}
        for row in (row for row in rows if choice.wanted[row]):
            kind = tuple(label(file.table.rows[row][column]) for _, column in labels)
            seen[kind] += not identifiers
            head = firsts.setdefault(seen[kind], row)
            heads[head], added[row] = True, head != row
            for values in counts if head != row else ():
                values[head] += values[row]
    counts[0][empty] = 0
    file.note(empty, "a visit that caught only other species, sexes or stages counts as 0")
    file.note(added, "added to an earlier row of the same visit")
    file.used = file.used & ~added
    file.leave_out(~heads & ~empty, "other species, sexes or stages")


def _beside_a_lost_row(visits: Sequence[Visit], lost: Flags) -> Flags:
    """Return the rows whose visit may have had its catch in a row that was left out for a fault."""
    rows = np.flatnonzero(lost).tolist()
    named = {visits[row][1:] for row in rows if visits[row][1]}
    found = np.array([visit[1:] in named for visit in visits])
    for row in rows:
        point, name, day = visits[row]
        for other in {max(row - 1, 0), min(row + 1, len(visits) - 1)}:
            its_point, its_name, its_day = visits[other]
            found[other] |= its_name == name and (its_day == day or its_point == point)
    return found
