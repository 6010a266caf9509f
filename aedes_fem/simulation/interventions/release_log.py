"""A release log on the mesh, as one pulse for each of its dates.

A fit builds the same schedule hundreds of times, so the rows and their cells are cached.
"""

from collections.abc import Mapping
from dataclasses import dataclass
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
from aedes_fem.base.recent import Recent
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.field.release_log import LogOptions, ReleaseLog, read_release_log
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.columns import listed
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.interventions.actions import LogFile
from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.coefficients.places import extent_of, unit_density
from aedes_fem.simulation.interventions.effects import Pulse
from aedes_fem.solver.space.overlap import Location, locate
from aedes_fem.solver.space.space import Space

_FAR = 1e12  # metres, which stand for a position that cannot be projected
_CACHED_LOGS = 16
_logs: Recent[tuple[ReleaseLog, list[str]]] = Recent(_CACHED_LOGS)  # each with its warnings
# Every rank of a space fills this in the same calls, so they agree on what it holds.
_locations: WeakKeyDictionary[Space, Recent[Location]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Replay:
    """What a run takes from a release log: a pulse for each date, in order."""

    log: LogFile
    pulses: list[Pulse]
    rows: int  # of the log, within the run
    recorded: float  # the mosquitoes of those rows, before the log's `scale`
    points: Floats | None  # the distinct positions in local metres, if the log has any


@dataclass(frozen=True)
class _Rows:
    """The rows of a log that release something in this run."""

    days: Floats
    counts: Floats
    lines: Integers  # in the file
    line_word: str  # what such a file calls a line
    positions: Floats | None  # in local metres
    empty: int  # further rows in the run, with a count of 0


def replay_of(
    log: LogFile,
    shares: Mapping[str, float],
    release: Intervention,
    key: str,
    scenario: Scenario,
    space: Space,
) -> Replay:
    """Return the pulses of a release that follows a log, with `shares` by species. Collective."""
    options = LogOptions(
        key=key,
        columns=log.columns,
        keep=log.keep,
        date_order=log.date_order,
        start=scenario.start,
        species=tuple(shares),
    )

    def read() -> _Rows:
        return _rows_in_run(_read(log.path, options), log.path, release, key, scenario, space.mesh)

    rows = on_root(space.comm, read)
    days, day_of_row = np.unique(rows.days, return_inverse=True)
    limits.refuse_above(limits.EVENTS, len(days), f"dates in {key}.log", "Shorten the log.")
    totals = np.bincount(day_of_row, rows.counts)

    if rows.positions is None:
        points = None
        densities = [unit_density(space, release.where, f"{key}.where").density] * len(days)
    else:
        points, point_of_row = distinct_rows(rows.positions)
        location = _location(space, points)
        _refuse_off_the_map(log.path, key, rows, ~location.on_mesh[point_of_row], space)
        densities = []
        for index, total in enumerate(totals):
            today = day_of_row == index
            counts = np.bincount(point_of_row[today], rows.counts[today], len(points))
            densities.append(location.spread(space, counts / total))

    pulses = [
        Pulse(shares, density, amount=log.scale * total, days=np.array([day]), key=key)
        for day, total, density in zip(days, totals.tolist(), densities, strict=True)
    ]
    return Replay(
        log, pulses, rows=len(rows.days) + rows.empty, recorded=float(totals.sum()), points=points
    )


def _rows_in_run(
    records: ReleaseLog, path: Path, release: Intervention, key: str, scenario: Scenario, mesh: Mesh
) -> _Rows:
    """Return the rows between the release's start and end, and warn of any outside the run."""
    days = rounded_days(records.days)
    # A start of 0 is the default, and not a wish to leave out what came before the run.
    wanted = (days >= (release.start or -np.inf)) & (days < (release.end or np.inf))
    in_run = (days >= 0) & (days < scenario.days)
    outside = wanted & ~in_run
    used = wanted & in_run & (records.counts > 0)
    if outside.any():
        dated = f" from {scenario.start}" if scenario.start else ""
        warn(
            f"{key}: left out {outside.sum():,} of the {len(days):,} rows of {path.name}, "
            f"with {figure(sum(records.counts[outside]))} mosquitoes, as outside the run. The "
            f"run lasts {scenario.days:g} days{dated}, and the log spans days {days.min():g} to "
            f"{days.max():g}."
        )
    elif not used.any():
        warn(
            f"{key}: nothing is released, since {path.name} has no mosquitoes from day "
            f"{release.start:g} to {release.stop(scenario.days):g}"
        )

    positions = _positions(records, release.where, key, mesh)
    return _Rows(
        days=days[used],
        counts=records.counts[used],
        lines=np.array(records.table.lines)[used],
        line_word=records.table.line_word,
        positions=None if positions is None else positions[used],
        empty=int((wanted & in_run & ~used).sum()),
    )


def _read(path: Path, options: LogOptions) -> ReleaseLog:
    """Return a log, and give its warnings whether or not it has been read before."""

    def read_quietly() -> tuple[ReleaseLog, list[str]]:
        with without_warnings(), recorded_warnings() as warnings:
            return read_release_log(path, options), warnings

    require_file(path)
    records, warnings = _logs.get(digest(path, str(path), options), read_quietly)
    record_columns(records.table.columns, records.roles)
    for warning in warnings:
        warn(warning)
    return records


def _positions(records: ReleaseLog, where: Place, key: str, mesh: Mesh) -> Floats | None:
    """Return the position of each row in local metres, or None if the log has none."""
    table = records.table
    has_place = where != Place()
    if records.points is None:
        if records.unread and not has_place:
            warn(
                f"{key}: found no positions in {table.path.name}, so its releases are spread over "
                f"the whole map. Its other columns are {listed(records.unread)}. Name x and y in "
                f"{key}.columns, or give a where."
            )
        return None

    if has_place:
        raise InputError(
            f"{key}.where: {table.path} has its own positions. Remove where, or choose rows with "
            f"{key}.keep."
        )
    axes = records.points.positions.shape[1]
    if axes < mesh.dimension:
        raise table.columns.missing("y", f"{key}.columns.y")
    if axes > mesh.dimension:
        raise InputError(f"{table.path}: on an interval, a log has x alone. Remove its y.")
    local = mesh.frame.to_local(records.points.on_map(mesh.frame))
    return np.where(np.abs(local) < _FAR, local, _FAR)


def _location(space: Space, points: Floats) -> Location:
    locations = _locations.setdefault(space, Recent(_CACHED_LOGS))
    return locations.get(points.tobytes(), lambda: locate(space, points))


def _refuse_off_the_map(path: Path, key: str, rows: _Rows, lost: Flags, space: Space) -> None:
    if lost.any():
        raise InputError(
            f"{path}, {rows.line_word} {rows.lines[lost][0]}: the position is outside the "
            f"map, {extent_of(space)}. That holds for {lost.sum():,} of {len(lost):,} rows, with "
            f"{figure(sum(rows.counts[lost]))} mosquitoes. Check that x is the longitude or the "
            f"easting, enlarge the map, or choose rows with {key}.keep."
        )
