"""Rows of trap tables that repeat others, in one file or in several."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.positions import Positions
from aedes_fem.inputs.field.species import Visit
from aedes_fem.inputs.field.times import Times
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import KINDS, names


@dataclass(frozen=True)
class FileContents:
    """What one file holds, for all its rows, whether they are used or not."""

    file: ObservationFile
    times: Times
    counts: list[Floats]  # the counts, or the positives and the numbers tested
    positions: Positions | None
    names: list[str] | None  # of the traps
    visits: list[Visit]

    def kind(self) -> tuple[bool, bool | None]:
        """Return whether it has shares, and whether its positions are on the map."""
        return len(self.counts) == 2, self.positions.on_map if self.positions else None


def seen_before(file: ObservationFile, keys: Sequence[Hashable], seen: set[Hashable]) -> np.ndarray:
    """Return the rows in use whose key came before, and add the others' keys to `seen`."""
    repeated = np.zeros_like(file.used)
    for row in np.flatnonzero(file.used).tolist():
        if keys[row] in seen:
            repeated[row] = True
        seen.add(keys[row])
    return repeated


def leave_out_overlaps(parts: list[FileContents]) -> None:
    """Leave out rows that an earlier file has too, in its own spelling of dates and numbers."""
    shared = set.intersection(*(_names_of_text(part.file) for part in parts))
    days_of_files = [np.unique(part.times.days[part.file.used]) for part in parts]
    days, files = np.unique(np.concatenate(days_of_files), return_counts=True)
    visits: set[Hashable] = set()
    earlier: set[Hashable] = set()
    for part in parts:
        if part.positions is None and part.names is None:
            continue
        contents = _contents(part, shared, days[files > 1])
        repeated = np.zeros_like(part.file.used)
        repeated[[row for row, key in contents.items() if key in earlier]] = True
        part.file.leave_out(repeated, "repeated from an earlier file")
        earlier.update(contents.values())
        _note_second_catches(part, seen_before(part.file, part.visits, visits))


def _names_of_text(file: ObservationFile) -> set[str]:
    """Return the names of the columns that were not read as numbers or dates."""
    as_text = (None, "trap", "keep", *KINDS)
    columns = enumerate(file.columns.plain)
    return {name for column, name in columns if file.roles.get(column) in as_text}


def _note_second_catches(part: FileContents, again: Flags) -> None:
    """Note the rows of a visit that has a row already, with the columns that may explain it."""
    file = part.file
    text = "another row has the same trap and day, and both are used as separate catches"
    if again.any():
        second = int(again.argmax())
        first = file.table.rows[part.visits.index(part.visits[second])]
        differing = [
            column
            for column in file.unknown()
            if first[column] != file.table.rows[second][column]
            and not names("species", file.columns.spelled[column])  # the counts of another
        ]
        if differing:
            text += (
                f"; they differ under {file.titles(differing)}, and observations.columns can name "
                "such a column as the species, sex, stage or trap"
            )
    file.note(again, text)


def _contents(part: FileContents, shared: set[str], days: Floats) -> dict[int, Hashable]:
    """Return what the rows of some days hold: the values read, and the other `shared` columns."""
    columns = [part.file.columns.plain.index(name) for name in sorted(shared)]
    return {
        row: (
            part.visits[row],
            *(values[row] for values in part.counts),
            *(label(part.file.table.rows[row][column].replace(",", ".")) for column in columns),
        )
        for row in np.flatnonzero(part.file.used & np.isin(part.times.days, days)).tolist()
    }
