"""The largest relative error of a count in the course of a run."""

from dataclasses import dataclass

_MATTERS = 1e-3  # of a species' highest count: the errors of smaller counts are ignored


@dataclass
class WorstError:
    """A species' largest relative error by some measure, and its count on that day."""

    error: float = 0
    count: float = 0
    day: float = 0
    highest: float = 0  # the highest count of the whole run

    def note(self, gap: float, count: float, right: float, day: float) -> None:
        """Enter a `gap` in a count, unless that count is tiny beside the highest `right` one."""
        self.highest = max(self.highest, float(right))
        if self.count < _MATTERS * self.highest:
            self.error = 0
        if count > _MATTERS * self.highest and gap > self.error * count:
            self.error = float(gap / count)
            self.count = float(count)
            self.day = day
