"""A release log on the mesh, as one pulse for each of its dates.

A fit builds the same schedule hundreds of times, so the rows and their cells are remembered.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Flags, Floats, Integers, distinct_rows
from aedes_fem.base.cache import digest
from aedes_fem.base.display import figure
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.base.notices import recorded_warnings, warn, without_warnings
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.field.release_log import LogOptions, ReleaseLog, read_release_log
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.interventions import Release
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.coefficients.places import extent_of, unit_density
from aedes_fem.simulation.interventions.actions import Pulse
from aedes_fem.simulation.interventions.schedule import Replay
from aedes_fem.solver.space.overlap import Location, locate
from aedes_fem.solver.space.space import Space

_FAR = 1e12  # metres, which stand for a position that cannot be projected
_REMEMBERED = 16  # logs
_logs: dict[str, tuple[ReleaseLog, list[str]]] = {}
# Every rank of a space fills this in the same calls, so they agree on what it holds.
_locations: WeakKeyDictionary[Space, dict[bytes, Location]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Rows:
    """The rows of a log that release something in this run."""

    days: Floats
    counts: Floats
    lines: Integers
    line_word: str
    positions: Floats | None  # in local metres
    empty: int  # further rows in the run, with a count of 0


def replay_of(release: Release, key: str, scenario: Scenario, space: Space) -> Replay:
    """Return the pulses of a release that has a `log`. Collective."""
    rows = on_root(space.comm, partial(_rows_in_run, release, key, scenario, space.mesh))
    days, day_of_row = np.unique(rows.days, return_inverse=True)
    limits.refuse_above(limits.EVENTS, len(days), f"dates in {key}.log", "Shorten the log.")
    totals = np.bincount(day_of_row, rows.counts)
    if rows.positions is None:
        points = None
        densities = [unit_density(space, release.where, f"{key}.where")[0]] * len(days)
    else:
        points, point_of_row = distinct_rows(rows.positions)
        location = _location(space, points)
        _refuse_lost(release, key, rows, ~location.found[point_of_row], space)
        densities = []
        for index, total in enumerate(totals):
            today = day_of_row == index
            counts = np.bincount(point_of_row[today], rows.counts[today], len(points))
            densities.append(location.spread(space, counts / total))
    scale = 1 if release.scale is None else release.scale
    pulses = [
        Pulse(release.shares, density, scale * total, np.array([day]))
        for day, total, density in zip(days, totals.tolist(), densities, strict=True)
    ]
    return Replay(pulses, len(rows.days) + rows.empty, float(totals.sum()), points)


def _rows_in_run(release: Release, key: str, scenario: Scenario, mesh: Mesh) -> _Rows:
    assert release.log is not None
    options = LogOptions(
        key,
        release.columns or {},
        release.keep or {},
        release.date_order,
        scenario.start,
        tuple(release.shares),
    )
    records = _read(release.log, options)
    days = rounded_days(records.days)
    # A start of 0 is the default, and not a wish to leave out what came before the run.
    wanted = (days >= (release.start or -np.inf)) & (days < (release.end or np.inf))
    in_run = (days >= 0) & (days < scenario.days)
    if (outside := wanted & ~in_run).any():
        dated = f" from {scenario.start}" if scenario.start else ""
        warn(
            f"{key}: left out {outside.sum():,} of the {len(days):,} rows of {release.log.name}, "
            f"with {figure(sum(records.counts[outside]))} mosquitoes, as outside the run. The "
            f"run lasts {scenario.days:g} days{dated}, and the log spans days {days.min():g} to "
            f"{days.max():g}."
        )
    used = wanted & in_run & (records.counts > 0)
    if not (used.any() or outside.any()):
        warn(
            f"{key}: nothing is released, since {release.log.name} has no mosquitoes from day "
            f"{release.start:g} to {release.stop(scenario.days):g}"
        )
    positions, table = _positions(records, release, key, mesh), records.table
    return _Rows(
        days[used],
        records.counts[used],
        np.array(table.lines)[used],
        table.line_word,
        None if positions is None else positions[used],
        int((wanted & in_run & ~used).sum()),
    )


def _read(path: Path, options: LogOptions) -> ReleaseLog:
    """Return a log, and give its warnings whether or not it has been read before."""
    require_file(path)
    key = digest(path, str(path), options)
    if key not in _logs:
        with without_warnings(), recorded_warnings() as warnings:
            records = read_release_log(path, options)
        _remember(_logs, key, (records, warnings))
    records, warnings = _logs[key]
    record_columns(records.table.columns, records.roles)
    for warning in warnings:
        warn(warning)
    return records


def _positions(records: ReleaseLog, release: Release, key: str, mesh: Mesh) -> Floats | None:
    table, placed = records.table, release.where != Place()
    if records.points is None:
        if records.unread and not placed:
            warn(
                f"{key}: found no positions in {table.path.name}, so its releases are spread over "
                f"the whole map. Its other columns are {listed(records.unread)}. Name x and y in "
                f"{key}.columns, or give a where."
            )
        return None
    if placed:
        raise InputError(
            f"{key}.where: {table.path} has its own positions. Remove where, or choose rows with "
            f"{key}.keep."
        )
    if records.points.positions.shape[1] < mesh.dimension:
        raise table.columns.missing("y", f"{key}.columns.y")
    if records.points.positions.shape[1] > mesh.dimension:
        raise InputError(f"{table.path}: on an interval, a log has x alone. Remove its y.")
    local = mesh.frame.to_local(records.points.on_map(mesh.frame))
    return np.where(np.abs(local) < _FAR, local, _FAR)


def _location(space: Space, points: Floats) -> Location:
    known, key = _locations.setdefault(space, {}), points.tobytes()
    if key not in known:
        _remember(known, key, locate(space, points))
    return known[key]


def _remember[Key, Value](known: dict[Key, Value], key: Key, value: Value) -> None:
    if len(known) >= _REMEMBERED:
        del known[next(iter(known))]
    known[key] = value


def _refuse_lost(release: Release, key: str, rows: _Rows, lost: Flags, space: Space) -> None:
    if lost.any():
        raise InputError(
            f"{release.log}, {rows.line_word} {rows.lines[lost][0]}: the position is outside the "
            f"map, {extent_of(space)}. That holds for {lost.sum():,} of {len(lost):,} rows, with "
            f"{figure(sum(rows.counts[lost]))} mosquitoes. Check that x is the longitude or the "
            f"easting, enlarge the map, or choose rows with {key}.keep."
        )
