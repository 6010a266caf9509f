"""The steps by which one file of observations is read."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.geometry.frame import Frame
from aedes_fem.inputs.field.counts import CountColumns, count_columns, read_counts
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.leftovers import note_leftovers, trap_by_values, with_nights
from aedes_fem.inputs.field.measures import read_shares
from aedes_fem.inputs.field.places import Places, evident_places, named_places
from aedes_fem.inputs.field.positions import Positions, read_positions
from aedes_fem.inputs.field.repeats import FileContents, seen_before
from aedes_fem.inputs.field.species import (
    Choice,
    Labels,
    Visit,
    add_up_visits,
    choose,
    label_columns,
)
from aedes_fem.inputs.field.times import Times, read_times
from aedes_fem.inputs.field.to_come import NO_VALUE_REMEDY
from aedes_fem.inputs.refusals import all_refusals
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.mosquito_kinds import KINDS


def read_file(
    file: ObservationFile, frame: Frame, start: date | None, last_day: float
) -> FileContents:
    """Read one file, and leave out the rows that cannot be used. Those with no value stay."""
    kept = file.kept()
    trap = file.column("trap")
    file.use("trap", trap)

    columns = CountColumns("share" if file.options.shares else "count", observed=[], tested=[])
    with all_refusals() as attempt:
        with attempt():
            columns = count_columns(file)
            file.blank = np.all([file.where_blank(column) for column in columns.observed], axis=0)
        with attempt():
            labels, choice = _wanted_rows(file, columns, kept)
        with attempt():
            times = read_times(file, start, last_day, columns.kind)
        places = named_places(file)
        positions = None if places or columns.kind == "cases" else read_positions(file, frame)
        if places is None and positions is None:
            places = evident_places(file)

    if columns.kind == "cases":
        file.roles = {column: role for column, role in file.roles.items() if column != trap}
        trap = None
    elif positions is None and places is None and trap is None:
        trap = _unnamed_trap(file, labels, times)
    names = None if trap is None else file.table.texts(trap)
    if positions is not None or names is not None:  # or else equal rows may be of different traps
        rows = [tuple(cells) for cells in file.table.rows]
        file.leave_out(seen_before(file, rows, seen=set()), "repeated rows")
    visits = _visits(positions, places, None if trap is None else file.each(trap, label), times)

    counts = _values(file, columns)
    choice = _with_rows_to_come(file, labels, choice, times.days)
    if labels and columns.kind == "bare_share":  # shares do not add up
        file.leave_out(~choice.wanted, "other species, sexes or stages")
    elif labels:
        add_up_visits(file, labels, choice, visits, counts)
    if columns.tested:
        _leave_out_untested(file, columns, *counts)

    if file.used.any():
        if columns.kind == "count":
            times = with_nights(file, times, _trap_numbers(visits))
        note_leftovers(file, columns, times, file.used & choice.wanted)
    record_columns(file.columns, file.roles)
    return FileContents(file, times, columns, counts, positions, places, names, visits)


def _wanted_rows(
    file: ObservationFile, columns: CountColumns, kept: dict[int, Flags]
) -> tuple[Labels, Choice]:
    """Return the columns of species, sex and stage, and the rows that they and `keep` choose."""
    labels: Labels = []
    if columns.kind != "cases":  # whose sexes are those of people
        labels = label_columns(file, columns.observed + columns.tested, kept)
    _leave_out_not_kept(file, kept)
    choice = choose(file, labels, kept, shares=columns.kind in ("share", "bare_share"))
    if not choice.wanted.any():
        file.leave_out(file.used, "no row of the file has the species, sex and stage to keep")
    return labels, choice


def _with_rows_to_come(
    file: ObservationFile, labels: Labels, choice: Choice, days: Floats
) -> Choice:
    """Add the blank rows after the file's last value, which need not say what they will catch."""
    last_day = days[file.used & ~file.blank].max(initial=-np.inf)
    to_come = file.blank & (days > last_day)
    for _, column in labels:
        to_come &= file.where_blank(column)
    return replace(choice, wanted=choice.wanted | to_come)


def _values(file: ObservationFile, columns: CountColumns) -> list[Floats]:
    """Return what each row observed, and for a share that has them the numbers tested too."""
    if columns.kind == "bare_share":
        return [read_shares(file, columns.observed[0])]
    if not columns.tested:
        return [read_counts(file, columns.observed, columns.kind)]
    if file.named("share"):
        tested = read_counts(file, columns.tested, "count")
        positive = (read_shares(file, columns.observed[0]) * tested).round()
    else:
        positive = read_counts(file, columns.observed, "share")
        tested = read_counts(file, columns.tested, "share")
    return [positive, file.filled_in(tested)]


def _visits(
    positions: Positions | None, places: Places | None, names: list[str] | None, times: Times
) -> list[Visit]:
    """Return the visit that each row belongs to."""
    days = times.days.tolist()
    points: Sequence[Hashable] = [None] * len(days)
    if positions is not None:
        points = [tuple(point) for point in positions.points.round(7).tolist()]
    elif places is not None:
        points = places.names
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
        file.note(
            file.used,
            f"no column is known to tell traps apart; if {likely} does, name it as "
            "observations.columns.trap, or as x and y, zone or area",
        )
    return None


def _trap_numbers(visits: Sequence[Visit]) -> Integers:
    """Return a number for each visit, which is the same for the visits of one trap."""
    traps = [(visit.position, visit.trap) for visit in visits]
    numbers = {trap: number for number, trap in enumerate(dict.fromkeys(traps))}
    return np.array([numbers[trap] for trap in traps])


def _leave_out_untested(
    file: ObservationFile, columns: CountColumns, positive: Floats, tested: Floats
) -> None:
    shown = columns.observed + columns.tested
    file.leave_out(~(tested > 0), "none tested")
    file.leave_out_faulty(positive > tested, "more positives than tested", shown, NO_VALUE_REMEDY)
