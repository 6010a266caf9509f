"""Trap counts and shares as they are recorded, from any number of files to one checked table."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.counts import CountColumns, count_columns, read_counts
from aedes_fem.inputs.field.dates import share_date_orders
from aedes_fem.inputs.field.file import ObservationFile, ObservationOptions, sentences
from aedes_fem.inputs.field.leftovers import note_leftovers, trap_by_values, with_nights
from aedes_fem.inputs.field.positions import Positions, read_positions
from aedes_fem.inputs.field.repeats import FileContents, leave_out_overlaps, seen_before
from aedes_fem.inputs.field.species import Labels, Visit, add_up_visits, choose, label_columns
from aedes_fem.inputs.field.times import Times, read_times
from aedes_fem.inputs.refusals import all_refusals
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import KINDS

# A "rate" is a mean for each trap and night. A "share" has its positives and its numbers tested,
# and a "bare_share" is their ratio alone, from 0 to 1.
type Kind = Literal["count", "rate", "share", "bare_share", "cases"]


@dataclass(frozen=True)
class ObservationTable:
    """A row for each observation that can be used, in the order of the files and their lines."""

    files: list[str]  # the name of each row's file
    lines: Integers  # its line in that file, from 1
    days: Floats  # the day of the run on which the trap was collected
    since: Floats  # the day on which it was set, or 0 if earlier; equal to `days` where unknown
    effort: Floats  # trap-days, including any before the run began
    observed: Floats  # the count, rate, positives, share or cases; NaN for a row yet to come
    trials: Floats | None  # the number tested, for shares
    traps: Integers  # the trap's number: by position, or else by place and name, or else all 0
    positions: Floats | None  # [trap, axis], in the mesh's local coordinates
    notes: list[str]  # what was left out or assumed
    kind: Kind = "count"
    counts_eggs: bool = False
    trap_names: list[str] | None = None  # by trap, if the files have them
    place_kind: Literal["zone", "area"] | None = None
    places: list[str] | None = None  # by trap, its zone or area; there are then no positions

    @property
    def is_observed(self) -> Flags:
        """Which rows have a value. The others are yet to come, and can only be predicted."""
        return ~np.isnan(self.observed)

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
    """Read files that all count the same thing, as `read_observation_tables` does."""
    table, *others = read_observation_tables(paths, options, frame, start, last_day)
    if others:
        raise InputError(f"only one of {table.files[0]} and {others[0].files[0]} counts eggs")
    return table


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
    matches = sorted({match for pattern in paths for match in _matches(pattern)})
    name_counts = Counter(path.name for path in matches)
    files = []
    for path in matches:
        name = path.name if name_counts[path.name] == 1 else f"{path.parent.name}/{path.name}"
        files.append(ObservationFile(path, name, options))
    share_date_orders(files)

    contents = [_read(file, frame, start, last_day) for file in files]
    contents = [content for content in contents if content.file.used.any()]
    if not contents:
        why = "; ".join(sentences(files))
        raise InputError(f"{', '.join(map(str, paths))}: no observation is left to use: {why}")

    tables = []
    unreported = files
    for counts_eggs in sorted({content.file.counts_eggs for content in contents}):
        alike = [content for content in contents if content.file.counts_eggs == counts_eggs]
        _require_alike(alike)
        leave_out_overlaps(alike)
        # The first table also says why some files gave no row at all.
        others = [content.file for content in contents if content.file.counts_eggs != counts_eggs]
        tables.append(_joined(alike, [file for file in unreported if file not in others]))
        unreported = others
    return tables


def _require_alike(contents: list[FileContents]) -> None:
    first = contents[0]
    for other in contents[1:]:
        if other.has_shares != first.has_shares or other.on_map != first.on_map:
            what = "shares" if other.has_shares != first.has_shares else "positions"
            raise InputError(
                f"only one of {first.file.table.path} and {other.file.table.path} has {what}. "
                "Give them the same columns, or leave one out of observations.file."
            )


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


def _read(file: ObservationFile, frame: Frame, start: date | None, last_day: float) -> FileContents:
    """Read one file, and leave out the rows that cannot be used."""
    kept = file.kept()
    trap = file.column("trap")
    file.use("trap", trap)

    columns = CountColumns(observed=[], tested=[])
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
    if positions is not None or names is not None:  # or else equal rows may be of different traps
        rows = [tuple(cells) for cells in file.table.rows]
        file.leave_out(seen_before(file, rows, seen=set()), "repeated rows")
    visits = _visits(positions, names, times)

    counts = [read_counts(file, columns.observed)]
    if columns.tested:
        counts.append(read_counts(file, columns.tested))
    if labels:
        add_up_visits(file, labels, choice, visits, counts)
    _leave_out_uncounted(file, columns, counts)

    if file.used.any():
        if not shares:
            times = with_nights(file, times, _trap_numbers(visits))
        note_leftovers(file, columns, times, file.used & choice.wanted)
    record_columns(file.columns, file.roles)
    return FileContents(file, times, counts, positions, names, visits)


def _visits(positions: Positions | None, names: list[str] | None, times: Times) -> list[Visit]:
    """Return the visit that each row belongs to."""
    days = times.days.tolist()
    points: Sequence[Hashable] = [None] * len(days)
    if positions is not None:
        points = [tuple(point) for point in positions.points.round(7).tolist()]
    traps = [None] * len(days) if names is None else names
    return [Visit(point, trap, day) for point, trap, day in zip(points, traps, days, strict=True)]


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
    """Return a number for each visit, which is the same for the visits of one trap."""
    traps = [(visit.position, visit.trap) for visit in visits]
    numbers = {trap: number for number, trap in enumerate(dict.fromkeys(traps))}
    return np.array([numbers[trap] for trap in traps])


def _leave_out_uncounted(
    file: ObservationFile, columns: CountColumns, counts: list[Floats]
) -> None:
    shown = columns.observed + columns.tested
    remedy = "Name the right columns in observations.columns, and write 0 for an empty trap."
    if columns.tested:
        positive, tested = counts
        file.leave_out(~(tested > 0), "none tested")
        file.leave_out_faulty(positive > tested, "more positives than tested", shown, remedy)
    file.leave_out_faulty(np.isnan(counts[0]), "no count", shown, remedy)


def _joined(contents: list[FileContents], files: list[ObservationFile]) -> ObservationTable:
    """Return the rows that are still in use as one table, with the notes of the `files`."""

    def gathered(values_of: Callable[[FileContents], Any]) -> np.ndarray:
        arrays = [np.asarray(values_of(content))[content.file.used] for content in contents]
        return np.concatenate(arrays)

    effort = gathered(lambda content: content.times.effort)
    if (effort != 1).any():
        for content in contents:
            file = content.file
            if (content.times.effort[file.used] == 1).all():
                file.note(file.used, "the effort is 1 trap-day, unlike in other files")

    first = contents[0]
    positions = None
    if first.positions is None:
        names = gathered(lambda content: content.names or [""] * len(content.visits))
        _, traps = np.unique(names, return_inverse=True)
    else:
        points = gathered(lambda content: content.positions.points if content.positions else [])
        distinct_points, traps = np.unique(points, axis=0, return_inverse=True)
        if first.on_map:
            positions = distinct_points

    return ObservationTable(
        files=gathered(lambda content: [content.file.name] * len(content.visits)).tolist(),
        lines=gathered(lambda content: content.file.table.lines),
        days=gathered(lambda content: content.times.days),
        since=gathered(lambda content: content.times.since),
        effort=effort,
        observed=gathered(lambda content: content.counts[0]),
        trials=gathered(lambda content: content.counts[1]) if first.has_shares else None,
        traps=traps.ravel(),
        positions=positions,
        notes=sentences(files),
        kind="share" if first.has_shares else "count",
        counts_eggs=first.file.counts_eggs,
    )
