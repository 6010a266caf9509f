"""The days on which an intervention acts."""

from collections.abc import Sequence

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.interventions import Intervention, Release, Repeated, Treatment
from aedes_fem.simulation.coefficients.breakpoints import rounded_days


def spells_of(switches: Sequence[float], last: float) -> list[list[float]]:
    """Pair the days of switching on and off. A spell that is still open runs to the `last` day."""
    return [[*switches, last][first : first + 2] for first in range(0, len(switches), 2)]


def times_of(
    item: Intervention, days: float, switches: Sequence[float] | None = None
) -> tuple[Floats, Floats]:
    """Return the start and the end of each time that it acts. A pulse ends as it starts.

    With the `switches` of its trigger, it begins afresh each time that it is switched on. A
    treatment that has been applied outlasts the switching off.
    """
    stop = item.stop(days)
    spells = spells_of([item.start] if switches is None else switches, stop)
    if not isinstance(item, Repeated) or (isinstance(item, Release) and not item.is_pulsed):
        starts, ends = np.reshape(spells, (-1, 2)).T
    else:
        parts = (item.model_copy(update={"start": on, "end": off}) for on, off in spells)
        starts = ends = np.concatenate([[], *(part.instants(days) for part in parts)])
    if isinstance(item, Treatment):
        ends = np.minimum(starts + item.duration, stop)
        if item.half_life is None:  # one that is applied again while it lasts is renewed
            ends[:-1] = np.minimum(ends[:-1], starts[1:])
    return rounded_days(starts), rounded_days(ends)
