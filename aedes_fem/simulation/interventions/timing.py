"""The days on which an intervention acts."""

from collections.abc import Sequence
from typing import NamedTuple

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.simulation.coefficients.breakpoints import rounded_days


class Periods(NamedTuple):
    """The first and the last day of each time that something acts. A pulse ends as it starts."""

    starts: Floats
    ends: Floats


def spells_of(switches: Sequence[float], last: float) -> list[list[float]]:
    """Pair the days of switching on and off. A spell that is still open runs to the `last` day."""
    days = [*switches, last]
    return [days[on : on + 2] for on in range(0, len(switches), 2)]


def periods_of(
    intervention: Intervention, days: float, switches: Sequence[float] | None = None
) -> Periods:
    """Return the periods in which an intervention acts, in a run of this many days.

    Its trigger switches it on and off on the days of `switches`. Without them it is on from its
    start.
    """
    if switches is None:
        switches = [intervention.start]
    spells = spells_of(switches, intervention.stop(days))
    starts, ends = intervention.active_periods(spells, days)
    return Periods(rounded_days(starts), rounded_days(ends))
