"""Long tables, with a row for each species, sex or stage: from those rows to one for each visit."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.columns import listed, matching
from aedes_fem.inputs.labels import label
from aedes_fem.inputs.observation_counts import EGGS_NOTE, wanted_sexes
from aedes_fem.inputs.observation_file import ObservationFile
from aedes_fem.inputs.observation_names import (
    EGGS,
    STAGES,
    TRAP_TYPE,
    VISIT,
    is_aegypti,
    sex_of,
    squeezed,
)

type Visit = tuple[Hashable, str | None, float]  # the position, the trap's name and the day

_ROWS_SEARCHED = 500  # for species and sexes under a name that is not known


@dataclass(frozen=True)
class Choice:
    """The rows of the mosquitoes that are wanted, and those that may hold some."""

    wanted: Flags
    doubtful: Flags


def label_columns(file: ObservationFile) -> dict[str, int]:
    """Return the columns of species, stage and sex that the table has, by name or by content."""
    telling: dict[str, Callable[[str], object]] = {
        "species": is_aegypti,
        "stage": lambda text: re.fullmatch("adult[oa]?s?", squeezed(text)),
        "sex": lambda text: len(text) > 3 and " " not in text and sex_of(text),
    }
    first = file.table.rows[:_ROWS_SEARCHED]
    cells = [{text for text in column if text[:1].isalpha()} for column in zip(*first, strict=True)]
    found = {}
    for role, test in telling.items():
        column = file.column(role)
        if column is None and role not in file.options.columns:
            column = next((i for i, texts in enumerate(cells) if any(map(test, texts))), None)
        if column is not None:
            found[role] = column
    return found


def choose(
    file: ObservationFile, labels: dict[str, int], kept: dict[int, Flags], shares: bool
) -> Choice:
    """Return the rows that `keep` names, or else those that fit the model's species."""
    wanted, doubtful = file.used.copy(), np.zeros_like(file.used)
    for role, column in labels.items():
        values = file.values(column, wanted)
        if column in kept:
            chosen = kept[column]
        elif not values:
            continue
        else:
            good = _fitting(file, role, values, shares)
            if not good:
                name = file.columns.spelled[column]
                raise InputError(
                    f"{file.table.path}: it is not clear which rows to count, since '{name}' "
                    f"holds {listed(values, 12)}. Choose in [observations], as in "
                    f'keep = {{ "{name}" = "{values[-1]}" }}. A list of values is added up.'
                )
            chosen = file.where(column, good.__contains__)
            if len(values) > 1 or (role == "sex" and not sex_of(good[0])):
                text = f"under {file.title(column)}, the rows counted are {listed(good, 12)}"
                file.note(wanted & chosen, text)
        if role == "sex":
            doubtful = wanted & ~chosen & ~file.where(column, sex_of)
        wanted &= chosen
        if role == "stage" and file.options.species is None:
            eggs = file.where(column, lambda text: re.fullmatch(EGGS, squeezed(text)))
            file.note(wanted & eggs, EGGS_NOTE)
    return Choice(wanted, doubtful)


def _fitting(file: ObservationFile, role: str, values: list[str], shares: bool) -> list[str]:
    """Return those of a column's values that are to be counted."""
    if role == "species":
        return list(filter(is_aegypti, values))
    if role == "stage":
        eggs = all(re.search(EGGS, name) for name in file.options.species or [""])
        fitting = [
            v for v in values if re.fullmatch(STAGES["egg" if eggs else "adult"], squeezed(v))
        ]
        only_eggs = all(re.fullmatch(EGGS, squeezed(value)) for value in values)
        return values if only_eggs else fitting
    sexes = wanted_sexes(file)
    if not any(map(sex_of, values)) or (None in sexes and (shares or len(values) == 1)):
        return values
    if None in sexes:
        return []
    return values if len(sexes) == 2 else [value for value in values if sex_of(value) in sexes]


def add_up_visits(
    file: ObservationFile,
    labels: dict[str, int],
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
            kind = tuple(label(file.table.rows[row][column]) for column in labels.values())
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
