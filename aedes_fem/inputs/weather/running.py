"""Running totals of rain: telling them from the rain of each step, and taking them apart."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.weather.series import Moment, Values
from aedes_fem.inputs.weather.times import HOUR, spacing
from aedes_fem.inputs.weather.values import ROUNDING

# These, and the numbers in `kind_of` and its helpers, were chosen by hand. A wrong one shows in
# tests/inputs/weather/test_values.py, above all in the test that takes stretches of a year of real
# hourly rain, as they are and as running totals.
_WET = 0.05  # mm; less may be rounding
_COARSEST_ROUNDING = 0.26  # mm, a hundredth of an inch
_HEAVY_RAIN = 2  # mm; rain that is heavier seldom repeats itself from row to row
_STRAY_FALLS = 0.02  # the share of a total's rows that may be faulty
_TELLING_ROWS = 6  # of rain that never eases before midnight; fewer could be chance
_TELLING_RESTARTS = 3  # at one time of day
_TELLING_DURATION = 5 * HOUR  # on average; showers at the same hour every day are shorter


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
    def in_progress(self) -> np.ndarray:
        """Which rows carry on a total that already has rain in it."""
        return self.before > _WET

    @property
    def falls(self) -> np.ndarray:
        """Which rows are lower than their total was, by more than rounding."""
        return _is_fall(self.before, self.values)

    @property
    def rises(self) -> int:
        """How many rows add to a total that already has rain in it."""
        return int(np.count_nonzero(self.in_progress & (self.values > self.before + ROUNDING)))

    @property
    def begins_late(self) -> bool:
        """Whether the rain of some total begins after its first row."""
        return bool((~self.starts & ~self.in_progress & (self.values > _WET)).any())

    @property
    def never_falls(self) -> bool:
        """Whether the totals do not fall before they start again, but for a stray row."""
        return bool(self.falls.sum() <= _STRAY_FALLS * self.in_progress.sum())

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

    # On either clock, try midnight and the two times of day after which the values fall most often.
    before_falls = np.flatnonzero(_is_fall(values[:-1], values[1:]))
    choices = [(local, 0.0), (universal, 0.0)]
    for clock in (local, universal):
        minutes, counts = np.unique(np.round(clock[before_falls] % 1 * 1440), return_counts=True)
        commonest = minutes[np.argsort(-counts)[:2]]
        choices += [(clock, minute / 1440) for minute in commonest]

    candidates = []
    for clock, end in choices:
        day_of_total = np.ceil(clock - end - 1e-6)  # the row at the very end still belongs to it
        starts = np.diff(day_of_total, prepend=-np.inf) != 0
        candidates.append(Totals(moments, values, starts, _highest_before(values, starts), end))
    return min(candidates, key=lambda totals: int(totals.falls.sum()))


def counter(rain: Values) -> Totals:
    """Return the rain as a total that starts again whenever it falls."""
    moments, values = _in_order(rain)
    starts = np.ones(len(values), dtype=bool)
    starts[1:] = _is_fall(values[:-1], values[1:])
    return Totals(moments, values, starts, _highest_before(values, starts), restart=None)


def kind_of(rain: Values, expected: bool) -> Kind:
    """Return what a series of rain looks like.

    Less evidence is asked for where totals from midnight are `expected` of the file's source.
    """
    totals = daily_totals(rain)
    values = totals.values
    rows_in_progress = int(totals.in_progress.sum())

    # After a wet day a daily total drops, while the rain of each step may just as well carry on.
    ends_wet = totals.starts[1:] & (values[:-1] > _WET)
    wet_ends = int(ends_wet.sum())
    restarts = int(np.count_nonzero(ends_wet & (values[1:] < values[:-1] - ROUNDING)))
    is_steady = rows_in_progress > 0 and np.ptp(values) <= ROUNDING
    can_tell = wet_ends >= _TELLING_RESTARTS or is_steady
    carries_on = can_tell and 2 * restarts < wet_ends
    fits_daily_totals = rows_in_progress > 0 and totals.never_falls

    if expected and totals.restart == 0 and fits_daily_totals and not carries_on:
        is_sure = rows_in_progress >= _TELLING_ROWS and not is_steady
        return Kind.DAILY_TOTAL if is_sure else Kind.UNCLEAR
    if restarts >= _TELLING_RESTARTS and totals.never_falls and not carries_on:
        return _kind_with_daily_restarts(totals, restarts)
    if _is_counter(counter(rain)):
        always_restarts = fits_daily_totals and 0 < restarts == wet_ends
        return Kind.DAILY_TOTAL if always_restarts else Kind.COUNTER
    return Kind.UNCLEAR if totals.never_falls and _stands_still(totals) else Kind.STEPS


def _kind_with_daily_restarts(totals: Totals, restarts: int) -> Kind:
    """Return the kind of rain that drops at one time of day only, which daily showers may do."""
    step = totals.step
    if step > 7 * HOUR:
        return Kind.STEPS  # with so few rows in a day, they often rise by chance
    rows = int(totals.in_progress.sum())
    is_long = rows >= 2 * _TELLING_ROWS and rows * step >= _TELLING_DURATION * restarts
    # Without a rise, only its lasting until midnight tells a total from hours of steady rain.
    ends_at_midnight = totals.restart == 0 or (totals.restart or 0) + step > 1 - 1e-6
    if is_long and (totals.rises or (totals.begins_late and ends_at_midnight)):
        return Kind.DAILY_TOTAL
    return Kind.UNCLEAR if is_long or totals.rises else Kind.STEPS


def _stands_still(totals: Totals) -> bool:
    """Return whether a shower is followed by hours of one and the same value."""
    is_same = totals.in_progress & (np.abs(totals.values - totals.before) <= ROUNDING)
    rows = np.count_nonzero(is_same & (totals.values > _COARSEST_ROUNDING))
    is_long = rows >= _TELLING_ROWS and rows * totals.step >= _TELLING_DURATION
    if is_long and totals.begins_late:
        return True
    is_heavy = np.count_nonzero(is_same & (totals.values > _HEAVY_RAIN)) >= 3
    return bool(totals.rises and (is_long or is_heavy))


def _is_counter(totals: Totals) -> bool:
    """Return whether rain seldom eases, and then by starting again. Real rain eases often."""
    earlier = totals.values[:-1]
    later = totals.values[1:]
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


def moment_text(moment: Moment) -> str:
    """Return a date and time for a message."""
    clock, _ = moment
    time = datetime.min + timedelta(minutes=round(1440 * (clock - 1)))
    return time.isoformat(" ", "minutes")


def _in_order(rain: Values) -> tuple[list[Moment], Floats]:
    """Return the moments that have a value, in the order of UTC, and their values."""
    moments = [moment for moment, value in rain.items() if not np.isnan(value)]
    moments.sort(key=lambda moment: moment[0] - moment[1] * HOUR)
    return moments, np.array([rain[moment] for moment in moments])


def _is_fall(earlier: Floats, later: Floats) -> np.ndarray:
    """Return where a value is below the one before it by more than rounding explains."""
    rounding = np.maximum((earlier / 4).clip(_WET, _COARSEST_ROUNDING), 0.02 * earlier)
    return earlier - later > rounding


def _highest_before(values: Floats, starts: np.ndarray) -> Floats:
    """Return for each row the highest earlier value since its total started, or 0."""
    before = np.zeros(len(values))
    highest = 0.0
    for row, (value, is_start) in enumerate(zip(values.tolist(), starts.tolist(), strict=True)):
        if is_start:
            highest = 0.0
        before[row] = highest
        highest = max(highest, value)
    return before
