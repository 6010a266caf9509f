"""The days on which steps must land, so that no coefficient changes unseen.

A step evaluates the coefficients at its two ends only. So each is sampled every few minutes
beforehand, and the run is cut into stretches over which every coefficient is linear,
or bends slightly and in one direction.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.scenario.formula import SPACE, TIME, Formula
from aedes_fem.scenario.weather import WIND, Climate
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.simulation.coefficients.signals import Signal, find_jumps, find_kinks, stretch_ends
from aedes_fem.simulation.coefficients.zone_entries import Entry, Function, names_in

_SPACING = 1 / 151.37  # days; no round period is a multiple of it, so no cycle is aliased
_CHUNK = 32  # days that are sampled at once
_TRIED_PLACES = 1024  # at which a formula of place and time is sampled
_WATCHED_PLACES = 32  # of those that change most, and as many others, whose bends are followed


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
            has_close_neighbour = np.append(close, False) | np.append(False, close)
            bends = bends[has_close_neighbour]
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
    readings = _weather_readings(changing, climate, days)
    if not (changing or terms):
        return Timeline(jumps=np.empty(0), corners=rounded_days(readings), bends=np.empty(0))

    limits.refuse_above(limits.ROWS, days, "days of changing coefficients", "Shorten the run.")
    signals = _Signals(climate)
    for field in changing:
        signals.add(field.entries, mesh)
    local_mesh = replace(mesh, frame=Frame())
    for term in terms:
        signals.add([term] * len(mesh.zones), local_mesh)

    edges = [*np.arange(0, days, _CHUNK), days]
    chunks = [signals.timeline(start, end, readings) for start, end in pairwise(edges)]
    return Timeline(
        jumps=_merged([chunk.jumps for chunk in chunks]),
        corners=_merged([readings, *(chunk.corners for chunk in chunks)]),
        bends=_merged([chunk.bends for chunk in chunks]),
    )


def _weather_readings(fields: list[Field], climate: Climate, days: float) -> Floats:
    """Return the days within a run on which the wind, or weather that the fields use, is given."""
    used = set(WIND).union(*(names_in(field.entries) for field in fields))
    changing = [series for name, series in climate.series.items() if name in used and series.varies]
    readings = np.unique(np.concatenate([[], *(series.days for series in changing)]))
    return readings[(readings > 0) & (readings < days)]


def _merged(days: list[Floats]) -> Floats:
    return np.unique(rounded_days(np.concatenate(days)))


class _Signals:
    """The functions of time that a run's coefficients follow."""

    def __init__(self, climate: Climate) -> None:
        self._climate = climate
        self._of_time: dict[object, Signal] = {}  # by the entry, or by the text of a part of one
        self._of_place: list[Signal] = []  # that depend on place too

    def add(self, entries: list[Entry], mesh: Mesh) -> None:
        """Add a quantity's entry in each zone."""
        for entry in dict.fromkeys(entries):
            if isinstance(entry, float) or entry.names.isdisjoint(TIME):
                continue
            if entry.names <= set(TIME):
                self._of_time[entry] = partial(self._values, entry, {})
                continue
            assert isinstance(entry, Formula)  # a model's defaults know nothing of place
            # A small place may not be among those tried, so the parts of time alone count too.
            for part in entry.parts_in(TIME):
                self._of_time[part.text] = partial(self._values, part, {})
            zones = [zone for zone, other in enumerate(entries) if other is entry]
            self._of_place.append(partial(self._values, entry, _tried_places(mesh, zones)))

    def timeline(self, start: float, end: float, readings: Floats) -> Timeline:
        """Return what happens between two days, apart from the weather's `readings` themselves."""
        fixed = np.union1d([start, end], readings[(readings > start) & (readings < end)])
        times = np.union1d(fixed, np.arange(start, end, _SPACING))

        sides_by_signal = [find_jumps(signal, times) for signal in self._of_time.values()]
        sides = np.hstack([np.empty((2, 0)), *sides_by_signal])
        fixed = np.union1d(fixed, sides)
        times = np.union1d(times, sides)

        samples = [signal(times) for signal in self._of_time.values()]
        kinks = np.concatenate([[], *(find_kinks(times, sample[0]) for sample in samples)])
        # A kink beside a reading or a jump is that one, whose day is known exactly.
        next_fixed = fixed[np.searchsorted(fixed, kinks - 2 * _SPACING)]
        corners = kinks[next_fixed > kinks + 2 * _SPACING]
        fixed = np.union1d(fixed, corners)

        samples += [_most_changing(signal(times)) for signal in self._of_place]
        ends = list(stretch_ends(times, samples, np.searchsorted(times, fixed)))
        return Timeline(jumps=sides.mean(axis=0), corners=corners, bends=times[ends])

    def _values(self, entry: Function, place: dict[str, Floats], days: Floats) -> Floats:
        """Return an entry as [place, day], made finite so that it can be differenced."""
        weather = {name: series.on(days) for name, series in self._climate.series.items()}
        values = np.atleast_2d(entry({"t": days} | weather | place))
        finite = np.nan_to_num(values).clip(-1e100, 1e100)
        return np.broadcast_to(finite, (len(values), len(days)))


def _tried_places(mesh: Mesh, zones: list[int]) -> dict[str, Floats]:
    """Return the variables of place, as columns, in cells that are spread over these zones."""
    cells = np.flatnonzero(np.isin(mesh.cell_zones, zones))
    cells = cells[:: len(cells) // _TRIED_PLACES + 1]
    centres = mesh.frame.to_map(mesh.points[mesh.cells[cells]].mean(axis=1))
    place = dict(zip(SPACE, centres.T, strict=False))
    place |= {name: column[cells] for name, column in mesh.columns.items()}
    return {name: values[:, None] for name, values in place.items()}


def _most_changing(samples: Floats) -> Floats:
    """Return the rows that change most, and as many again from all over the map."""
    by_variation = np.argsort(np.abs(np.diff(samples)).sum(axis=1))
    spread = np.arange(0, len(samples), len(samples) // _WATCHED_PLACES + 1)
    return samples[np.union1d(by_variation[-_WATCHED_PLACES:], spread)]
