"""Observations as they are recorded, from any number of files to checked tables."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.dates import share_date_orders
from aedes_fem.inputs.field.file import ObservationFile, ObservationOptions, sentences
from aedes_fem.inputs.field.names import MEASURED
from aedes_fem.inputs.field.names import Kind as Kind
from aedes_fem.inputs.field.one_file import read_file
from aedes_fem.inputs.field.places import PlaceKind
from aedes_fem.inputs.field.repeats import FileContents, leave_out_overlaps
from aedes_fem.inputs.field.to_come import keep_rows_to_come
from aedes_fem.inputs.tables.labels import label

# Cases that rise so often and never fall may be a running total. This was chosen by hand, and a
# wrong value shows as a note that is missing or needless in tests/inputs/field/test_kinds.py.
_RISES_OF_A_TOTAL = 8


@dataclass(frozen=True)
class ObservationTable:
    """A row for each observation that can be used, in the order of the files and their lines."""

    files: list[str]  # the name of each row's file
    lines: Integers  # its line in that file, from 1
    days: Floats  # the day of the run on which the trap was collected
    since: Floats  # the day on which it was set, even before 0; equal to `days` where unknown
    effort: Floats  # trap-days, including any before the run began
    observed: Floats  # the count, rate, positives, share or cases; NaN for a row yet to come
    trials: Floats | None  # the number tested, for shares
    traps: Integers  # the trap's number: by position, or else by place and name, or else all 0
    positions: Floats | None  # [trap, axis], in the mesh's local coordinates
    notes: list[str]  # what was left out or assumed
    kind: Kind = "count"
    counts_eggs: bool = False
    trap_names: list[str] | None = None  # by trap, if the files have them
    place_kind: PlaceKind | None = None
    places: list[str] | None = None  # by trap, its zone or area; there are then no positions

    @property
    def is_observed(self) -> Flags:
        """Which rows have a value. The others are yet to come, and can only be predicted."""
        return ~np.isnan(self.observed)

    @property
    def last_days(self) -> Floats:
        """The day of the run whose date each row bears. Cases end at the midnight after it."""
        return np.ceil(self.days) - 1 if self.kind == "cases" else self.days

    @property
    def has_catch(self) -> bool:
        """Whether the values are a density times the catch of a trap."""
        return self.kind in ("count", "rate")

    def select(self, mask: ArrayLike) -> "ObservationTable":
        """Return some of the rows, with the traps that remain numbered from 0."""
        rows = np.arange(len(self.days))[np.asarray(mask)]
        remaining, traps = np.unique(self.traps[rows], return_inverse=True)
        return replace(
            self,
            files=[self.files[row] for row in rows],
            lines=self.lines[rows],
            days=self.days[rows],
            since=self.since[rows],
            effort=self.effort[rows],
            observed=self.observed[rows],
            trials=None if self.trials is None else self.trials[rows],
            traps=traps,
            positions=None if self.positions is None else self.positions[remaining],
            trap_names=self.trap_names and [self.trap_names[trap] for trap in remaining],
            places=self.places and [self.places[trap] for trap in remaining],
        )


def read_observations(
    paths: Sequence[Path],
    options: ObservationOptions,
    frame: Frame,
    start: date | None,
    last_day: float,
) -> ObservationTable:
    """Read files that all count the same mosquitoes, without any rows that are yet to come."""
    table, *others = read_observation_tables(paths, options, frame, start, last_day)
    if others:
        raise InputError(f"only one of {table.files[0]} and {others[0].files[0]} counts eggs")
    if table.kind not in ("count", "share"):
        raise InputError(
            f"{table.files[0]} gives a {MEASURED[table.kind]} in each row, and no count. Name it "
            "as observations.file, and run fit SCENARIO.toml."
        )
    return table.select(table.is_observed)


def read_observation_tables(
    paths: Sequence[Path],
    options: ObservationOptions,
    frame: Frame,
    start: date | None,
    last_day: float,
) -> list[ObservationTable]:
    """Read files, or patterns of them, for a run from `start` to its `last_day`.

    They make one table, or else one of the files that count adults and one of those of eggs.
    """
    matches = matching_files(paths)
    name_counts = Counter(path.name for path in matches)
    files = []
    for path in matches:
        name = path.name if name_counts[path.name] == 1 else f"{path.parent.name}/{path.name}"
        files.append(ObservationFile(path, name, options))
    share_date_orders(files)

    contents = [read_file(file, frame, start, last_day) for file in files]
    groups = []
    for counts_eggs in (False, True):
        alike = [content for content in contents if content.file.counts_eggs == counts_eggs]
        keep_rows_to_come(alike)
        if in_use := [content for content in alike if content.file.used.any()]:
            groups.append(in_use)
    if not groups:
        why = "; ".join(sentences(files))
        raise InputError(f"{', '.join(map(str, paths))}: no observation is left to use: {why}")

    tables = []
    emptied = [file for file in files if not file.used.any()]  # each table says why they gave none
    for alike in groups:
        _require_alike(alike)
        leave_out_overlaps(alike)
        reported = [*emptied, *(content.file for content in alike)]
        table = _joined(alike, [file for file in files if file in reported])
        tables.append(_checked_cases(table) if table.kind == "cases" else table)
    return tables


def _require_alike(contents: list[FileContents]) -> None:
    def features(content: FileContents) -> dict[str, object]:
        return {
            "cases": content.columns.kind == "cases",
            "shares": content.columns.kind,
            "positions": content.on_map,
            "zones or areas": content.places and content.places.kind,
        }

    first = contents[0]
    for other in contents[1:]:
        for what, feature in features(other).items():
            if feature != features(first)[what]:
                raise InputError(
                    f"only one of {first.file.table.path} and {other.file.table.path} has {what}. "
                    "Give them the same columns, or give each its own [[observations]]."
                )


def matching_files(patterns: Sequence[Path]) -> list[Path]:
    """Return each file that one of these paths or patterns names, in order."""
    return sorted({match for pattern in patterns for match in _matches(pattern)})


def _matches(path: Path) -> list[Path]:
    """Return the files that match a pattern such as traps/*.csv, or a plain path by itself."""
    is_pattern = any(sign in str(path) for sign in "*?[")
    if path.exists() or not is_pattern:
        return [path]
    folder = next(parent for parent in path.parents if parent.exists())
    files = [
        file
        for file in folder.glob(str(path.relative_to(folder)))
        if file.is_file() and not file.name.startswith((".", "~$"))  # an editor's lock files
    ]
    if not files:
        raise InputError(f"observations.file: no file matches {path}")
    return files


def _joined(contents: list[FileContents], files: list[ObservationFile]) -> ObservationTable:
    """Return the rows that are still in use as one table, with the notes of the `files`."""

    def gathered(values_of: Callable[[FileContents], Any]) -> np.ndarray:
        arrays = [np.asarray(values_of(content))[content.file.used] for content in contents]
        return np.concatenate(arrays)

    def texts(texts_of: Callable[[FileContents], list[str] | None]) -> list[str]:
        return gathered(lambda content: texts_of(content) or [""] * len(content.visits)).tolist()

    effort = gathered(lambda content: content.times.effort)
    if (effort != 1).any():
        for content in contents:
            file = content.file
            if (content.times.effort[file.used] == 1).all():
                file.note(file.used, "the effort is 1 trap-day, unlike in other files")

    first = contents[0]
    names = texts(lambda content: content.names)
    places = texts(lambda content: content.places.names if content.places else None)
    keys: Any = list(zip(places, texts(_labels), strict=True))
    if first.positions is not None:
        keys = gathered(lambda content: content.positions.points if content.positions else [])
    distinct, first_rows, traps = np.unique(keys, axis=0, return_index=True, return_inverse=True)

    return ObservationTable(
        files=gathered(lambda content: [content.file.name] * len(content.visits)).tolist(),
        lines=gathered(lambda content: content.file.table.lines),
        days=gathered(lambda content: content.times.days),
        since=gathered(lambda content: content.times.since),
        effort=effort,
        observed=gathered(lambda content: content.counts[0]),
        trials=gathered(lambda content: content.counts[1]) if first.columns.tested else None,
        traps=traps.ravel(),
        positions=distinct if first.on_map else None,
        notes=sentences(files),
        kind=first.columns.kind,
        counts_eggs=first.file.counts_eggs,
        trap_names=_names_by_trap(names, traps.ravel()) if any(names) else None,
        place_kind=first.places.kind if first.places else None,
        places=[places[row] for row in first_rows] if first.places else None,
    )


def _labels(content: FileContents) -> list[str]:
    """Return the name of each row's trap, without the differences of its spelling."""
    return [visit.trap or "" for visit in content.visits]


def _names_by_trap(names: list[str], traps: Integers) -> list[str]:
    """Return each trap's name. Traps that share a position are one, with all of their names."""
    spellings: list[dict[str, str]] = [{} for _ in range(traps.max() + 1)]
    for trap, name in dict.fromkeys(zip(traps.tolist(), names, strict=True)):
        if name:
            spellings[trap].setdefault(label(name), name)
    return [" / ".join(by_label.values()) for by_label in spellings]


def _checked_cases(table: ObservationTable) -> ObservationTable:
    """Refuse two rows for the same days and place, since each is set against all of its cases."""
    order = np.lexsort((table.days, table.traps))
    earlier, later = order[:-1], order[1:]
    is_same_place = table.traps[earlier] == table.traps[later]
    overlaps = is_same_place & (table.since[later] < table.days[earlier])
    if overlaps.any():
        one, other = (
            f"line {table.lines[row]} of {table.files[row]}"
            for row in (earlier[overlaps][0], later[overlaps][0])
        )
        raise InputError(
            f"{one} and {other} give cases of the same days. If they are of different places, name "
            "that column as observations.columns.zone or area. Otherwise add them up, or choose "
            "one with observations.keep."
        )

    changes = (table.observed[later] - table.observed[earlier])[is_same_place]
    if (changes > 0).sum() >= _RISES_OF_A_TOTAL and not (changes < 0).any():
        note = "the cases never fall; each row must have its new cases, and not a running total"
        return replace(table, notes=[*table.notes, note])
    return table
