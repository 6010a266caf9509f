"""What is remembered of a count, to tell whether a result rests on under one individual."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.arrays import Floats

# These are chosen by hand. The cases of test_bottlenecks.py lie on both sides of each.
_SLOW = 2  # individuals a day. A count that passes 1 more quickly is being filled from elsewhere
_GROWN = 10  # individuals, and that many for each one that arrived from outside the group
_FOLD = 100  # a rise by this factor from a trough counts even on a map that never holds so many
_SURE = 5  # adults that arrive. So many would found the group even if the fraction were lost

# From the days of a step, what has arrived by each since the step began: individuals, and adults.
type Arrived = Callable[[], tuple[Floats, Floats]]


@dataclass
class Trough:
    """The lowest point of a population's count. A count that only rises from 0 has none."""

    last: float | None = None
    highest: float = 0
    lowest: float | None = None
    day: float = 0  # of the lowest count
    highest_since: float = 0  # the highest count after that day

    def note(self, days: Floats, counts: Floats) -> None:
        """Take in the counts on some days, in order."""
        if len(counts) == 1:  # as after each step on a map, where arrays would take far longer
            self._note_one(float(days[0]), float(counts[0]))
            return

        falling = np.append(counts[0] > 0, counts[1:] < counts[:-1])
        if self.last is not None:
            falling[0] = counts[0] < self.last
        low = int(np.where(falling, counts, np.inf).argmin())
        since = 0
        if falling[low] and (self.lowest is None or counts[low] < self.lowest):
            self.lowest = float(counts[low])
            self.day = float(days[low])
            self.highest_since = 0
            since = low
        self.last = float(counts[-1])
        self.highest = max(self.highest, float(counts.max()))
        self.highest_since = max(self.highest_since, float(counts[since:].max()))

    def _note_one(self, day: float, count: float) -> None:
        is_falling = count > 0 if self.last is None else count < self.last
        if is_falling and (self.lowest is None or count < self.lowest):
            self.lowest = count
            self.day = day
            self.highest_since = 0
        self.last = count
        self.highest = max(self.highest, count)
        self.highest_since = max(self.highest_since, count)


@dataclass
class Regrowth:
    """The first time that a count creeps up through 1, and then multiplies by its own births."""

    last: float | None = None
    last_day: float = 0
    was_many: bool = False  # whether it has reached `_GROWN`
    lowest: float | None = None  # since it was last above 1. None if it has only risen from 0
    day: float = 0  # of the lowest count, or else that on which it passed 1
    is_growing: bool = False  # it has crept through 1, and it is not yet known what will follow
    arrivals: float = 0  # since then
    adult_arrivals: float = 0
    is_found: bool = False

    def note(self, days: list[float], counts: list[float], arrived: Arrived | None) -> None:
        """Take in the counts on some days, in order.

        `arrived` is None for a group that others may join unseen, as at the edge of an area. A
        front looks like growth from a fraction there, so the group must first have been many.
        """
        if self.is_found:
            return
        if not self.is_growing and (self.last or 0) >= 1 and min(counts) >= 1:  # as nearly always
            self.last = counts[-1]
            self.last_day = days[-1]
            self.was_many = self.was_many or max(counts) >= _GROWN
            return

        arrivals = None  # worked out only if they are needed, which is rare
        for index, (day, count) in enumerate(zip(days, counts, strict=True)):
            if count < 1:
                self._note_fraction(day, count)
            elif self.last is not None and self.last < 1:
                self._note_passage(day, count - self.last, is_open=arrived is None)

            if self.is_growing and arrived is not None and index > 0:
                arrivals = arrivals or arrived()
                individuals, adults = arrivals
                self.arrivals += float(individuals[index - 1])
                self.adult_arrivals += float(adults[index - 1])
            if self.is_growing and self.adult_arrivals >= _SURE:
                self.is_growing = False
            if self.is_growing and count >= max(self._target(), _GROWN * self.arrivals):
                self.is_found = True
                return

            self.last = count
            self.last_day = day
            self.was_many = self.was_many or count >= _GROWN

    def _note_fraction(self, day: float, count: float) -> None:
        self.is_growing = False
        if self.last is not None and self.last >= 1:
            self.lowest = None
        is_falling = count > 0 if self.last is None else count < self.last
        if is_falling and (self.lowest is None or count < self.lowest):
            self.lowest = count
            self.day = day

    def _note_passage(self, day: float, gain: float, is_open: bool) -> None:
        is_slow = gain < _SLOW * (day - self.last_day)
        self.is_growing = is_slow and (self.was_many or not is_open)
        self.arrivals = 0
        self.adult_arrivals = 0
        if self.lowest is None:
            self.day = day

    def _target(self) -> float:
        return _GROWN if self.lowest is None else min(_GROWN, _FOLD * self.lowest)
