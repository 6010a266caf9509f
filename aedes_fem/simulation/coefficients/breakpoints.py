"""The days on which steps must land, so that no coefficient changes unseen.

A step evaluates the coefficients at its two ends only. So each is sampled every few minutes
beforehand, and the run is cut into stretches over which every coefficient is linear,
or bends slightly and in one direction.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.scenario.formula import SPACE, TIME, Formula
from aedes_fem.scenario.weather import WIND, Climate
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.zone_entries import Entry, Function, names_in

_SPACING = 1 / 151.37  # days; no round period is a multiple of it, so no cycle is aliased
_CHUNK = 32  # days that are sampled at once
_STRAIGHT = 2e-3  # the total variation about the chord, relative to the coefficient
_BENT = 1e-2  # the distance from the chord, relative to the coefficient
_TRIED_PLACES, _WATCHED_PLACES = 1024, 32
_HALVINGS = 32


def rounded_days(days: Floats | float) -> Floats:
    """Round days so that two spellings of one instant, such as 3 × 0.1 and 0.3, are equal."""
    return np.round(days, 9)


def scattered_days(days: float, count: int) -> Floats:
    """Return day 0 and other days all through a run. The golden ratio keeps them off any cycle."""
    return days * (np.arange(count) * 0.618034 % 1)


@dataclass(frozen=True)
class Timeline:
    """Sorted days at which the coefficients do something that a longer step would miss."""

    jumps: Floats
    corners: Floats  # the readings of the weather, and kinks such as that of max(0, …)
    bends: Floats

    def stops(self, step: float | None) -> Floats:
        """Return the days to land on. A fixed `step` ignores the bends that it can follow."""
        bends = self.bends
        if step is not None and len(bends):
            close = np.diff(bends) < step / 3
            bends = bends[np.append(close, False) | np.append(False, close)]
        return np.union1d(self.corners, bends)


def find_timeline(
    fields: Iterable[Field],
    climate: Climate,
    mesh: Mesh,
    days: float,
    terms: Sequence[Formula] = (),
) -> Timeline:
    """Return the timeline of a run whose coefficients are these fields and the wind.

    The formulas of a user's `terms` have x and y in local metres.
    """
    changing = [field for field in fields if field.varies]
    used = set(WIND).union(*(names_in(field.entries) for field in changing))
    series = [s for name, s in climate.series.items() if name in used and s.varies]
    knots = np.unique(np.concatenate([[], *(s.days for s in series)]))
    knots = knots[(knots > 0) & (knots < days)]
    if not (changing or terms):
        return Timeline(np.empty(0), rounded_days(knots), np.empty(0))
    limits.refuse_above(limits.ROWS, days, "days of changing coefficients", "Shorten the run.")
    of_time, of_place = _signals(changing, terms, climate, mesh)
    jumps, corners, bends = [np.empty(0)], [knots], []
    for start, end in pairwise([*np.arange(0, days, _CHUNK), days]):
        fixed = np.union1d([start, end], knots[(knots > start) & (knots < end)])
        times = np.union1d(fixed, np.arange(start, end, _SPACING))
        sides = np.hstack([np.empty((2, 0)), *(_jumps(signal, times) for signal in of_time)])
        jumps.append(sides.mean(axis=0))
        fixed, times = np.union1d(fixed, sides), np.union1d(times, sides)
        samples = [signal(times) for signal in of_time]
        kinks = np.concatenate([[], *(_kinks(times, row) for (row,) in samples)])
        following = fixed[np.searchsorted(fixed, kinks - 2 * _SPACING)]
        corners.append(kinks[following > kinks + 2 * _SPACING])  # the others are known exactly
        fixed = np.union1d(fixed, corners[-1])
        samples += [_most_changing(signal(times)) for signal in of_place]
        bends.append(times[list(_segments(times, samples, np.searchsorted(times, fixed)))])
    found = map(np.concatenate, (jumps, corners, bends))
    return Timeline(*(np.unique(rounded_days(instants)) for instants in found))


type _Signal = Callable[[Floats], Floats]  # from days to values, as [place, day]


def _signals(
    fields: list[Field], terms: Sequence[Formula], climate: Climate, mesh: Mesh
) -> tuple[list[_Signal], list[_Signal]]:
    """Return what depends on time alone, and what depends on place too.

    The first include such parts of the second, since a small place may not be among those tried.
    """

    def values(entry: Function, place: dict[str, Floats], days: Floats) -> Floats:
        weather = {name: series.on(days) for name, series in climate.series.items()}
        found = np.atleast_2d(entry({"t": days} | weather | place))
        return np.broadcast_to(np.nan_to_num(found).clip(-1e100, 1e100), (len(found), len(days)))

    of_time: dict[object, _Signal] = {}
    of_place: list[_Signal] = []
    local = replace(mesh, frame=Frame())
    everywhere: list[list[Entry]] = [[term] * len(mesh.zones) for term in terms]
    for entries, where in [*((f.entries, mesh) for f in fields), *((e, local) for e in everywhere)]:
        for entry in dict.fromkeys(entries):
            if isinstance(entry, float) or not entry.names & set(TIME):
                continue
            if entry.names <= set(TIME):
                of_time[entry] = partial(values, entry, {})
                continue
            assert isinstance(entry, Formula)  # a model's defaults know nothing of place
            of_time |= {part.text: partial(values, part, {}) for part in entry.parts_in(TIME)}
            zones = [zone for zone, other in enumerate(entries) if other is entry]
            of_place.append(partial(values, entry, _places(where, zones)))
    return list(of_time.values()), of_place


def _places(mesh: Mesh, zones: list[int]) -> dict[str, Floats]:
    """Return the variables of place, as columns, in cells that are spread over these zones."""
    cells = np.flatnonzero(np.isin(mesh.cell_zones, zones))
    cells = cells[:: len(cells) // _TRIED_PLACES + 1]
    centres = mesh.frame.to_map(mesh.points[mesh.cells[cells]].mean(axis=1))
    place = dict(zip(SPACE, centres.T, strict=False))
    place |= {name: column[cells] for name, column in mesh.columns.items()}
    return {name: values[:, None] for name, values in place.items()}


def _most_changing(samples: Floats) -> Floats:
    """Return the rows that change most, and as many again from all over the map."""
    order = np.argsort(np.abs(np.diff(samples)).sum(axis=1))
    spread = np.arange(0, len(samples), len(samples) // _WATCHED_PLACES + 1)
    return samples[np.union1d(order[-_WATCHED_PLACES:], spread)]


def _jumps(signal: _Signal, times: Floats) -> Floats:
    """Return the days just before and just after each discontinuity, as two rows."""
    values = signal(times)[0]
    change = np.abs(np.diff(values))
    beside = np.minimum(np.append(change[1:], np.inf), np.append(np.inf, change[:-1]))
    steep = np.flatnonzero((change > 2 * beside) & (change > 1e-6 * np.abs(values[1:])))
    sides, ends = times[[steep, steep + 1]], values[[steep, steep + 1]]
    for _ in range(_HALVINGS if steep.size else 0):
        middle = sides.mean(axis=0)
        value = signal(middle)[0]
        nearer = np.abs(ends - value).argmin(axis=0), np.arange(len(steep))
        sides[nearer], ends[nearer] = middle, value
    return sides[:, np.abs(ends[1] - ends[0]) > change[steep] / 10]


def _kinks(times: Floats, values: Floats) -> Floats:
    """Return the times at which the slope turns far more than it does a few samples away."""
    turns = np.abs(np.diff(np.diff(values) / np.diff(times).clip(1e-6)))
    if len(turns) < 7:
        return np.empty(0)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(turns, 3, "edge"), 7)
    sharp = (around.argmax(axis=1) == 3) & (turns > 20 * (around[:, 0] + around[:, -1]))
    return times[1:-1][sharp & (turns > 0.01 * np.abs(values).mean())]


def _segments(times: Floats, samples: list[Floats], fixed: Integers) -> Iterator[int]:
    """Yield the ends of the stretches, by splitting each where it is farthest from its chord."""
    values = np.vstack(samples)
    counts = [len(sample) for sample in samples]
    mean = np.eye(len(samples)).repeat(counts, axis=1) / np.array(counts)[:, None]  # over places
    floor = 0.1 * mean @ np.abs(values).mean(axis=1) + 1e-300
    pending = list(pairwise(fixed.tolist()))
    while pending:
        first, last = pending.pop()
        if last - first > 1:
            here, elapsed = values[:, first : last + 1], times[first : last + 1] - times[first]
            off = here - here[:, :1] - (here[:, -1:] - here[:, :1]) * (elapsed / elapsed[-1])
            size = np.maximum(mean @ np.abs(here).mean(axis=1), floor)
            distance = mean @ np.abs(off) / size[:, None]
            rises = np.diff(off)
            straight = mean @ np.abs(rises).sum(axis=1) <= _STRAIGHT * size
            turns = np.diff(rises / np.diff(elapsed).clip(1e-6))
            one_way = mean @ np.abs(turns).sum(axis=1) <= 1.2 * mean @ np.abs(turns.sum(axis=1))
            wrong = ~(straight | (one_way & (distance.max(axis=1) <= _BENT)))
            if wrong.any():
                margin = max(1, (last - first) // 8)  # keeps the splitting from growing quadratic
                split = first + margin + int(distance[wrong, margin:-margin].max(axis=0).argmax())
                pending += [(first, split), (split, last)]
                continue
        yield last
