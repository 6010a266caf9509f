"""Trap counts and shares as they are recorded, from any number of files to one checked table."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.counts import CountColumns, count_columns, read_counts
from aedes_fem.inputs.field.dates import share_date_orders
from aedes_fem.inputs.field.file import Notes, ObservationFile, ObservationOptions
from aedes_fem.inputs.field.leftovers import note_leftovers, trap_by_values, with_nights
from aedes_fem.inputs.field.positions import read_positions
from aedes_fem.inputs.field.repeats import FileContents, leave_out_overlaps, seen_before
from aedes_fem.inputs.field.species import Labels, Visit, add_up_visits, choose, label_columns
from aedes_fem.inputs.field.times import Times, read_times
from aedes_fem.inputs.refusals import all_refusals
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import KINDS


@dataclass(frozen=True)
class ObservationTable:
    """A row for each observation that can be used, in the order of the files and their lines."""

    files: list[str]  # the name of each row's file
    lines: Integers  # its line in that file, from 1
    days: Floats  # the day of the run on which the trap was collected
    since: Floats  # that on which it was set, or 0 if earlier; equal to `days` where unknown
    effort: Floats  # trap-days, including any before the run began
    observed: Floats  # the count, or the positives
    trials: Floats | None  # the number tested, for shares
    traps: Integers  # by distinct position, or else by name, or else all 0
    positions: Floats | None  # [trap, axis], in the mesh's local coordinates
    notes: list[str]  # what was left out or assumed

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
        )


def read_observations(
    paths: Sequence[Path],
    options: ObservationOptions,
    frame: Frame,
    start: date | None,
    last_day: float,
) -> ObservationTable:
    """Read files, or patterns of them, for a run from `start` to its `last_day`."""
    found, notes = sorted({file for path in paths for file in _matches(path)}), Notes()
    same = Counter(path.name for path in found)
    names = [f"{path.parent.name}/" * (same[path.name] > 1) + path.name for path in found]
    files = [ObservationFile(*pair, options, notes) for pair in zip(found, names, strict=True)]
    share_date_orders(files)
    parts = [_read(file, frame, start, last_day) for file in files]
    if not (parts := [part for part in parts if part.file.used.any()]):
        why = "; ".join(notes.sentences())
        raise InputError(f"{', '.join(map(str, paths))}: no observation is left to use: {why}")
    for part in parts:
        if part.kind() != parts[0].kind():
            what = "positions" if part.kind()[0] == parts[0].kind()[0] else "shares"
            raise InputError(
                f"only one of {parts[0].file.table.path} and {part.file.table.path} has {what}. "
                "Give them the same columns, or leave one out of observations.file."
            )
    leave_out_overlaps(parts)
    return _joined(parts, notes)


def _matches(path: Path) -> list[Path]:
    if path.exists() or not set("*?[") & set(str(path)):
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


def _read(file: ObservationFile, frame: Frame, start: date | None, last_day: float) -> FileContents:
    kept, trap = file.kept(), file.column("trap")
    file.use("trap", trap)
    columns = CountColumns([], [])
    with all_refusals() as attempt:
        with attempt():
            columns = count_columns(file)
        shares = bool(columns.tested) or file.options.shares
        with attempt():
            labels = label_columns(file, columns.observed + columns.tested, kept)
            _leave_out_not_kept(file, kept)
            choice = choose(file, labels, kept, shares)
            if not choice.wanted.any():
                why = "no row of the file has the species, sex and stage to keep"
                file.leave_out(file.used, why)
        with attempt():
            times = read_times(file, start, last_day, shares)
        positions = read_positions(file, frame)
    if positions is None and trap is None:
        trap = _unnamed_trap(file, labels, times)
    names = None if trap is None else file.each(trap, label)
    if positions is not None or names is not None:
        rows_seen: set[Hashable] = set()
        file.leave_out(
            seen_before(file, list(map(tuple, file.table.rows)), rows_seen), "repeated rows"
        )
    blank = [None] * len(file.used)
    points = blank if positions is None else map(tuple, positions.points.round(7).tolist())
    visits: list[Visit] = list(zip(points, names or blank, times.days.tolist(), strict=True))
    counts = [read_counts(file, added) for added in (columns.observed, columns.tested) if added]
    if labels:
        add_up_visits(file, labels, choice, visits, counts)
    _leave_out_uncounted(file, columns, counts)
    if file.used.any():
        if not shares:
            times = with_nights(file, times, _trap_numbers(visits))
        note_leftovers(file, columns, times, file.used & choice.wanted)
    record_columns(file.columns, file.roles)
    return FileContents(file, times, counts, positions, names, visits)


def _leave_out_not_kept(file: ObservationFile, kept: dict[int, Flags]) -> None:
    for column, rows in kept.items():
        if file.roles.get(column) not in KINDS:  # rows of other species show that a trap was set
            file.leave_out(~rows, f"not kept under {file.title(column)}")
            file.roles.setdefault(column, "keep")


def _unnamed_trap(file: ObservationFile, labels: Labels, times: Times) -> int | None:
    """Return the column of traps' names that the values show, if the visits depend on it."""
    if "trap" in file.options.columns:
        return None
    trap = trap_by_values(file, [column for _, column in labels], times.days)
    if trap is not None and labels:
        file.recognise("trap", trap, "the trap's name")
        return trap
    days = times.days[file.used]
    if file.unknown() and len(np.unique(days)) < len(days):
        likely = file.titles(file.unknown() if trap is None else [trap])
        text = f"no column is known to tell traps apart; if {likely} does"
        file.note(file.used, f"{text}, name it as observations.columns.trap, or as x and y")
    return None


def _trap_numbers(visits: Sequence[Visit]) -> Integers:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(visit[:2], len(numbers)) for visit in visits])


def _leave_out_uncounted(
    file: ObservationFile, columns: CountColumns, counts: list[Floats]
) -> None:
    shown = columns.observed + columns.tested
    remedy = "Name the right columns in observations.columns, and write 0 for an empty trap."
    if columns.tested:
        file.leave_out(~(counts[1] > 0), "none tested")
        file.leave_out_faulty(counts[0] > counts[1], "more positives than tested", shown, remedy)
    file.leave_out_faulty(np.isnan(counts[0]), "no count", shown, remedy)


def _joined(parts: list[FileContents], notes: Notes) -> ObservationTable:
    def rows(values: Sequence[ArrayLike]) -> np.ndarray:
        pairs = zip(values, parts, strict=True)
        return np.concatenate([np.asarray(own)[part.file.used] for own, part in pairs])

    untimed = [part.file for part in parts if (part.times.effort[part.file.used] == 1).all()]
    for file in untimed if any((p.times.effort[p.file.used] != 1).any() for p in parts) else ():
        file.note(file.used, "the effort is 1 trap-day, unlike in other files")
    positions = None
    if (first := parts[0].positions) is not None:
        points = rows([part.positions.points for part in parts if part.positions])
        distinct, traps = np.unique(points, axis=0, return_inverse=True)
        positions = distinct if first.on_map else None
    else:
        names = rows([part.names or [""] * len(part.visits) for part in parts])
        traps = np.unique(names, return_inverse=True)[1]
    return ObservationTable(
        files=[part.file.name for part in parts for _ in range(part.file.used.sum())],
        lines=rows([part.file.table.lines for part in parts]),
        days=rows([part.times.days for part in parts]),
        since=rows([part.times.since for part in parts]),
        effort=rows([part.times.effort for part in parts]),
        observed=rows([part.counts[0] for part in parts]),
        trials=rows([part.counts[1] for part in parts]) if len(parts[0].counts) == 2 else None,
        traps=traps.ravel(),
        positions=positions,
        notes=notes.sentences(),
    )
