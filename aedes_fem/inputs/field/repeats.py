"""Rows of trap tables that repeat others, in one file or in several."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.inputs.field.counts import CountColumns
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.places import Places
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
    columns: CountColumns
    counts: list[Floats]  # what was observed, and for a share the numbers tested too
    positions: Positions | None
    places: Places | None
    names: list[str] | None  # of the traps, as the file spells them
    visits: list[Visit]

    @property
    def on_map(self) -> bool | None:
        """Whether the file's positions can be placed on the map, or None if it has none."""
        return None if self.positions is None else self.positions.on_map


def seen_before(file: ObservationFile, keys: Sequence[Hashable], seen: set[Hashable]) -> Flags:
    """Return the rows in use whose key came before, and add the others' keys to `seen`."""
    repeated = np.zeros_like(file.used)
    for row in np.flatnonzero(file.used).tolist():
        if keys[row] in seen:
            repeated[row] = True
        seen.add(keys[row])
    return repeated


def leave_out_overlaps(contents: list[FileContents]) -> None:
    """Leave out rows that an earlier file has too, in its own spelling of dates and numbers."""
    shared_columns = set.intersection(*(_names_of_text(content.file) for content in contents))
    days_of_files = [np.unique(content.times.days[content.file.used]) for content in contents]
    days, file_counts = np.unique(np.concatenate(days_of_files), return_counts=True)
    shared_days = days[file_counts > 1]

    earlier_visits: set[Hashable] = set()
    earlier_keys: set[Hashable] = set()
    for content in contents:
        if content.positions is None and content.names is None and content.columns.kind != "cases":
            continue  # equal rows may be of different traps
        file = content.file
        keys = _row_keys(content, shared_columns, shared_days)
        repeated = np.zeros_like(file.used)
        for row, key in keys.items():
            repeated[row] = key in earlier_keys
        file.leave_out(repeated, "repeated from an earlier file")
        earlier_keys.update(keys.values())
        if content.columns.kind != "cases":
            _note_second_catches(content, seen_before(file, content.visits, earlier_visits))


def _names_of_text(file: ObservationFile) -> set[str]:
    """Return the names of the columns that were not read as numbers or dates."""
    as_text = (None, "trap", "keep", *KINDS)
    columns = enumerate(file.columns.plain)
    return {name for column, name in columns if file.roles.get(column) in as_text}


def _note_second_catches(content: FileContents, again: Flags) -> None:
    """Note the rows of a visit that has a row already, with the columns that may explain it."""
    file = content.file
    text = "another row has the same trap and day, and both are used as separate catches"
    if again.any():
        second = int(again.argmax())
        first = file.table.rows[content.visits.index(content.visits[second])]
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


def _row_keys(content: FileContents, shared_columns: set[str], days: Floats) -> dict[int, Hashable]:
    """Return what to compare of each row on these days: its visit, its counts and its text."""
    file = content.file
    columns = [file.columns.plain.index(name) for name in sorted(shared_columns)]
    keys: dict[int, Hashable] = {}
    for row in np.flatnonzero(file.used & np.isin(content.times.days, days)).tolist():
        counts = [values[row] for values in content.counts]
        texts = [label(file.table.rows[row][column].replace(",", ".")) for column in columns]
        keys[row] = (content.visits[row], *counts, *texts)
    return keys
