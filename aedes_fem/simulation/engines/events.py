"""What changes the state or the equations between steps. Everything here is collective.

A run and the adjoint's replay of it both call these, so the two cannot drift apart.
"""

from dataclasses import dataclass

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.interventions.actions import Pulse
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.simulation.observers.observer import Period
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.layout import Layout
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


def enter_period(system: System, schedule: Schedule, period: Period) -> None:
    """Give the equations the interventions that act in a period."""
    forcing = schedule.forcing(system.layout.space, period.start)
    system.set_forcing(forcing, period.start, period.end)


def release_pulses(
    pulses: list[Pulse], layout: Layout, state: Floats, day: float
) -> list[ReleasedPulse]:
    """Add the pulses of one instant to a state. Every ratio is taken before any is released."""
    releases = [ReleasedPulse(pulse, pulse.unit(layout, state, day)) for pulse in pulses]
    for release in releases:
        release.pulse.add_to(layout, state, release.count)
    return releases


def finish_step(system: System, state: Floats, statistics: Statistics, day: float) -> None:
    """Mend the state that a step has reached: no negative density, and exact boundary values."""
    system.clip_conserving_mass(state, statistics)
    system.hold(state, day)
