"""Running totals of rain: telling them from the rain of each step, and taking them apart."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.weather.series import Moment, Values
from aedes_fem.inputs.weather.times import HOUR, spacing
from aedes_fem.inputs.weather.values import ROUNDING

_WET = 0.05  # mm; less may be rounding
_COARSEST_ROUNDING = 0.26  # mm, a hundredth of an inch
_HEAVY = 2  # mm; rain that is heavier seldom repeats itself from row to row
_STRAY_FALLS = 0.02  # the share of a total's rows that may be faulty
_TELLING_ROWS = 6  # of rain that never eases before midnight; fewer could be chance
_TELLING_RESTARTS = 3  # at one time of day
_TELLING_HOLD = 5 * HOUR  # on average; showers at the same hour every day are shorter


class Kind(Enum):
    """What a series of rain looks like."""

    STEPS = auto()  # the rain of each step
    DAILY_TOTAL = auto()  # a total that starts again at one time of day
    COUNTER = auto()  # a total that starts again at other times, or never
    UNCLEAR = auto()  # the rain of each step, or a daily total


@dataclass(frozen=True)
class Totals:
    """Rain read as totals that start again at given rows."""

    moments: list[Moment]  # in order of time
    values: Floats
    starts: np.ndarray  # whether each row is the first of a total
    before: Floats  # the highest earlier value of the same total
    restart: float | None  # the time of day at which a daily total ends, in days

    @property
    def held(self) -> np.ndarray:
        """Which rows carry on a total that already has rain in it."""
        return self.before > _WET

    @property
    def falls(self) -> np.ndarray:
        """Which rows are lower than their total was, by more than rounding."""
        return _is_fall(self.before, self.values)

    @property
    def rises(self) -> int:
        """How many rows add to a total that already has rain in it."""
        return int(np.count_nonzero(self.held & (self.values > self.before + ROUNDING)))

    @property
    def begins_late(self) -> bool:
        """Whether the rain of some total begins after its first row."""
        return bool((~self.starts & ~self.held & (self.values > _WET)).any())

    @property
    def holds(self) -> bool:
        """Whether the totals do not fall, but for a stray row."""
        return bool(self.falls.sum() <= _STRAY_FALLS * self.held.sum())

    @property
    def step(self) -> float:
        """The usual days between rows."""
        return spacing(np.array([clock for clock, _ in self.moments]))

    def depths(self) -> Floats:
        """Return the rain of each row. A dip and its recovery add nothing."""
        return (self.values - self.before).clip(0)


def daily_totals(rain: Values) -> Totals:
    """Return the rain as totals that end at the time of day that fits best, or at midnight."""
    moments, values = _in_order(rain)
    local = np.array([clock for clock, _ in moments])
    universal = local - np.array([offset for _, offset in moments]) * HOUR
    last_rows = np.flatnonzero(_is_fall(values[:-1], values[1:]))
    choices = [(local, 0.0), (universal, 0.0)]
    for clock in (local, universal):
        minutes, counts = np.unique(np.round(clock[last_rows] % 1 * 1440), return_counts=True)
        choices += [(clock, minute / 1440) for minute in minutes[np.argsort(-counts)[:2]]]
    readings = []
    for clock, end in choices:
        starts = np.diff(np.ceil(clock - end - 1e-6), prepend=-np.inf) != 0
        readings.append(Totals(moments, values, starts, _highest_before(values, starts), end))
    return min(readings, key=lambda totals: int(totals.falls.sum()))


def counter(rain: Values) -> Totals:
    """Return the rain as a total that starts again whenever it falls."""
    moments, values = _in_order(rain)
    starts = np.append(True, _is_fall(values[:-1], values[1:]))[: len(values)]
    return Totals(moments, values, starts, _highest_before(values, starts), None)


def kind_of(rain: Values, expected: bool) -> Kind:
    """Return what the rain looks like. Less will tell where totals from midnight are `expected`."""
    totals = daily_totals(rain)
    values, held = totals.values, int(totals.held.sum())
    wet_ends = totals.starts[1:] & (values[:-1] > _WET)
    restarts = int(np.count_nonzero(wet_ends & (values[1:] < values[:-1] - ROUNDING)))
    is_steady = held > 0 and np.ptp(values) <= ROUNDING
    can_tell = wet_ends.sum() >= _TELLING_RESTARTS or is_steady
    carries_on = can_tell and 2 * restarts < wet_ends.sum()
    is_midnight_total = expected and totals.restart == 0 and held and totals.holds
    if is_midnight_total and not carries_on:
        is_sure = held >= _TELLING_ROWS and not is_steady
        return Kind.DAILY_TOTAL if is_sure else Kind.UNCLEAR
    if restarts < _TELLING_RESTARTS or carries_on or not totals.holds:
        if _is_counter(counter(rain)):
            always_restarts = totals.holds and held and 0 < restarts == wet_ends.sum()
            return Kind.DAILY_TOTAL if always_restarts else Kind.COUNTER
        return Kind.UNCLEAR if totals.holds and _stands_still(totals) else Kind.STEPS
    step = totals.step
    if step > 7 * HOUR:
        return Kind.STEPS  # with so few rows in a day, they often rise by chance
    is_long = held >= 2 * _TELLING_ROWS and held * step >= _TELLING_HOLD * restarts
    # Without a rise, only its lasting until midnight tells a total from hours of steady rain.
    ends_at_midnight = totals.restart == 0 or (totals.restart or 0) + step > 1 - 1e-6
    if is_long and (totals.rises or (totals.begins_late and ends_at_midnight)):
        return Kind.DAILY_TOTAL
    return Kind.UNCLEAR if is_long or totals.rises else Kind.STEPS


def _stands_still(totals: Totals) -> bool:
    """Return whether a shower is followed by hours of one and the same value."""
    is_same = totals.held & (np.abs(totals.values - totals.before) <= ROUNDING)
    rows = np.count_nonzero(is_same & (totals.values > _COARSEST_ROUNDING))
    is_long = rows >= _TELLING_ROWS and rows * totals.step >= _TELLING_HOLD
    if is_long and totals.begins_late:
        return True
    is_heavy = np.count_nonzero(is_same & (totals.values > _HEAVY)) >= 3
    return bool(totals.rises and (is_long or is_heavy))


def _is_counter(totals: Totals) -> bool:
    """Return whether rain seldom eases, and then by starting again. Real rain eases often."""
    earlier, later = totals.values[:-1], totals.values[1:]
    wet = np.count_nonzero(earlier > _WET)
    eases = np.count_nonzero((earlier > _WET) & (later < earlier - 1e-6))
    falls = totals.starts[1:]
    restarts = np.count_nonzero(falls & (later < earlier / 2))
    fewest_rises = 2 if totals.step < 0.9 else 4
    return bool(
        wet >= 15
        and eases <= 0.15 * wet
        and restarts >= 0.8 * falls.sum()
        and totals.rises >= max(fewest_rises, falls.sum())
    )


def when(moment: Moment) -> str:
    """Return a date and time for a message."""
    time = datetime.min + timedelta(minutes=round(1440 * (moment[0] - 1)))
    return time.isoformat(" ", "minutes")


def _in_order(rain: Values) -> tuple[list[Moment], Floats]:
    moments = [moment for moment, value in rain.items() if not np.isnan(value)]
    moments.sort(key=lambda moment: moment[0] - moment[1] * HOUR)
    return moments, np.array([rain[moment] for moment in moments])


def _is_fall(earlier: Floats, later: Floats) -> np.ndarray:
    rounding = np.maximum((earlier / 4).clip(_WET, _COARSEST_ROUNDING), 0.02 * earlier)
    return earlier - later > rounding


def _highest_before(values: Floats, starts: np.ndarray) -> Floats:
    before = np.zeros(len(values))
    highest = 0.0
    for row, (value, is_start) in enumerate(zip(values.tolist(), starts.tolist(), strict=True)):
        if is_start:
            highest = 0.0
        before[row] = highest
        highest = max(highest, value)
    return before
