"""What changes the state or the equations between steps. Everything here is collective.

A run and the adjoint's replay of it both call these, so the two cannot drift apart.
"""

from dataclasses import dataclass

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.interventions.effects import Pulse
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.simulation.observers.observer import Period
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.instant import ForcedPeriod, Instant
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.system import System


@dataclass(frozen=True)
class ReleasedPulse:
    """A pulse as it was released on one day."""

    pulse: Pulse
    unit: float  # the count for an `amount` of 1, were there no cap

    @property
    def count(self) -> float:
        """The individuals released."""
        return self.pulse.capped(self.unit)


def forced_period(schedule: Schedule, space: Space, period: Period) -> ForcedPeriod:
    """Return a period as the equations see it, with the interventions that act in it."""
    return ForcedPeriod(period.start, period.end, schedule.forcing(space, period.start))


def release_pulses(
    pulses: list[Pulse], layout: Layout, state: Floats, day: float
) -> list[ReleasedPulse]:
    """Add the pulses of one instant to a state. Every ratio is taken before any is released."""
    releases = [ReleasedPulse(pulse, pulse.unit(layout, state, day)) for pulse in pulses]
    for release in releases:
        release.pulse.add_to(layout, state, release.count)
    return releases


def finish_step(system: System, state: Floats, statistics: Statistics, end: Instant) -> None:
    """Mend the state that a step has reached: no negative density, and exact boundary values."""
    system.clip_conserving_mass(state, statistics)
    system.impose_dirichlet(state, end)
