"""The running sums and extremes that a run keeps besides its state."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.bottlenecks import Trough
from aedes_fem.solver.stepping.instability import InstabilityMemory
from aedes_fem.solver.stepping.step_limits import ControlMemory
from aedes_fem.solver.stepping.stepper import FIRST_STEP

_MATTERS = 1e-3  # of a species' highest count

type Catch = dict[tuple[str, str], Floats]  # of each trap, by the key of its table and by species


@dataclass
class WorstError:
    """A species' largest relative error by some measure, and its count on that day."""

    error: float = 0
    count: float = 0
    day: float = 0
    highest: float = 0  # count of the whole run

    def note(self, gap: float, count: float, right: float, day: float) -> None:
        """Enter a `gap` in a count, unless that is tiny beside the highest `right` one."""
        self.highest = max(self.highest, float(right))
        if self.count < _MATTERS * self.highest:
            self.error = 0
        if count > _MATTERS * self.highest and gap > self.error * count:
            self.error, self.count, self.day = float(gap / count), float(count), day


@dataclass
class History:
    """Checkpoints store it by these names. Lists have an entry per species."""

    integrals: list[float]  # individual-days
    lowest: list[float]  # before negative densities were filled in
    highest: list[float]
    day: float = 0.0
    next_step: float = FIRST_STEP
    steepest: float = 0.0  # relative change of a count in the last step, per day
    cases: float = 0.0
    pulsed: dict[str, float] = field(default_factory=dict)
    caught: dict[str, float] = field(default_factory=dict)  # by species
    catches: dict[str, list[float]] = field(default_factory=dict)  # of each trap, by its table
    catch_change: float = 0.0  # relative, of the catch a day in the last step, per day
    switches: dict[str, list[float]] = field(default_factory=dict)  # days on, off, on…, by key
    readings: dict[str, dict[str, float]] = field(default_factory=dict)  # that triggers remember
    work: dict[str, int] = field(default_factory=dict)
    troughs: list[Trough] = field(default_factory=list)  # by population
    departures: dict[str, WorstError] = field(default_factory=dict)  # from a second solution
    layers: dict[str, WorstError] = field(default_factory=dict)  # along open edges
    control: ControlMemory = field(default_factory=ControlMemory)
    instability: InstabilityMemory = field(default_factory=InstabilityMemory)
    start_warnings: list[str] = field(default_factory=list)  # which a resumed run cannot find again

    def add_catch(self, catch: Catch, factor: float = 1) -> None:
        """Count a multiple of a catch."""
        for (key, name), counts in catch.items():
            self.caught[name] = self.caught.get(name, 0) + factor * float(counts.sum())
            self.catches[key] = (self.catches.get(key, 0) + factor * counts).tolist()

    @classmethod
    def empty(cls, species: int) -> Self:
        """Return the history of day 0."""
        return cls([0.0] * species, [0.0] * species, [0.0] * species)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Return the history that `dataclasses.asdict` described."""
        troughs = [Trough(**trough) for trough in stored.get("troughs", ())]
        departures, layers = (
            {name: WorstError(**worst) for name, worst in stored.get(key, {}).items()}
            for key in ("departures", "layers")
        )
        return replace(
            cls(**stored),
            troughs=troughs,
            departures=departures,
            layers=layers,
            control=ControlMemory(**stored.get("control", {})),
            instability=InstabilityMemory(**stored.get("instability", {})),
        )
