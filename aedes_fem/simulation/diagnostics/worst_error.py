"""The largest relative error of a count in the course of a run."""

from dataclasses import dataclass

# The random scenarios are judged with the same cut, in tests/random_scenarios/judging/measure.py.
_MATTERS = 1e-3  # of a species' highest count: the errors of smaller counts are ignored


@dataclass
class WorstError:
    """A species' largest relative error by some measure, and its count on that day."""

    error: float = 0
    count: float = 0
    day: float = 0
    highest: float = 0  # the highest count of the whole run

    def note(self, gap: float, count: float, expected: float, day: float) -> None:
        """Enter the absolute error `gap` of a count, unless that count is too small to matter.

        A count is too small if it is tiny beside the highest `expected` one so far.
        """
        self.highest = max(self.highest, float(expected))
        if self.count < _MATTERS * self.highest:
            self.error = 0  # the worst so far was of a count that no longer matters
        if count > _MATTERS * self.highest and gap > self.error * count:
            self.error = float(gap / count)
            self.count = float(count)
            self.day = day
