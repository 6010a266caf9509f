"""When the equations are evaluated: a day, with the step and the period in which it lies."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from aedes_fem.solver.chebyshev import JUMP_PRECISION
from aedes_fem.solver.equations import Forcing


@dataclass(frozen=True, eq=False)
class ForcedPeriod:
    """The days between two events, and the interventions that act on them."""

    start: float
    end: float
    forcing: Forcing

    def at(self, day: float) -> "Instant":
        """Return the instant of a day, outside any step."""
        day = self._inside(day)
        return Instant(self, day, led_day=day, step=(day, day))

    def in_step(self, day: float, start: float, end: float, lead: float = 0) -> "Instant":
        """Return the instant of a stage on `day`, in the step from `start` to `end`.

        The instant's `led_day` lies `lead` times the step's length inside either end. Reading the
        inflow at an edge there replaces the ∂/∂t term of a Rosenbrock method, without which stiff
        components lag.
        """
        day = self._inside(day)
        start = self._inside(start)
        end = self._inside(end)
        led_day = day + lead * (start + end - 2 * day)
        return Instant(self, day, led_day, (start, end))

    def _inside(self, day: float) -> float:
        """Return a day just inside the period, since a coefficient may jump at either end of it."""
        return min(max(day, self.start + JUMP_PRECISION), self.end - JUMP_PRECISION)


class Instant(NamedTuple):
    """All that the equations need to know of time. A `ForcedPeriod` makes it."""

    period: ForcedPeriod
    day: float  # of the coefficients
    led_day: float  # of the inflow at Robin edges, and of movement if the tableau says so
    step: tuple[float, float]  # the days between which Dirichlet values change linearly


UNFORCED = ForcedPeriod(-math.inf, math.inf, Forcing())  # all time, with no intervention
