"""The weather as functions of the day of a run."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np

from aedes_fem.base.arrays import Floats

WIND = ("wind_east", "wind_north")


@dataclass(frozen=True)
class Series:
    """Linear interpolation of values on given days. It jumps on a day that is given twice."""

    days: Floats
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Series":
        """Return a series that never changes."""
        return cls(np.zeros(1), np.array([value], dtype=float))

    @property
    def varies(self) -> bool:
        """Whether it changes over time."""
        return bool(np.ptp(self.values) > 0)

    def __call__(self, day: float) -> float:
        return float(np.interp(day, self.days, self.values))

    def on(self, days: Floats) -> Floats:
        """Return the values on many days."""
        return np.interp(days, self.days, self.values)


@dataclass(frozen=True)
class Climate:
    """The weather of a run, with what users are told of it."""

    # Any of temperature (°C), rain and recent_rain (mm a day) and `WIND` (metres a day).
    series: dict[str, Series]
    start: date | None  # the date of day 0
    description: list[str] = field(default_factory=list)  # as lines
    warnings: list[str] = field(default_factory=list)
