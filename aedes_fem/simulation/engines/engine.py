"""The loop over events that runs on the map and well-mixed runs share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from aedes_fem.base.arrays import Floats
from aedes_fem.results.series import Row
from aedes_fem.scenario.amounts import by_species
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.trapping import Traps
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.overlap import SparseField


class Engine(ABC):
    """Goes from event to event, one step at a time. Everything here is collective."""

    def __init__(self, problem: Problem, history: History) -> None:
        self.problem, self.history = problem, history
        self.schedule = problem.schedule.under(history.switches)
        self._periods = self.schedule.periods()
        self._since = self._until = -1.0  # the events before and after the present day
        self._traps: dict[str, Traps] = {}  # that are open between them

    def step(self, limit: float) -> None:
        """Take one step, to the day `limit` at most. Releases of the day reached come later."""
        day = self.history.day
        if day >= self._until:
            self._read_counts()
            self._since, self._until = next(period for period in self._periods if period[1] > day)
            self._traps = self.schedule.traps_at(self._since)
            self._enter_period()
            pulses = self.schedule.pulses_at(day) if day == self._since else []
            counts = [pulse.count(self.problem.layout, self.state_at(day), day) for pulse in pulses]
            for pulse, count in zip(pulses, counts, strict=True):
                for name, share in by_species(pulse.species).items():
                    self.release(name, pulse.density, share * count)
        self._step(limit if limit < self._until - 1e-8 else self._until)

    def _read_counts(self) -> None:
        """Let the triggers whose day it is switch their interventions."""
        problem, history, day = self.problem, self.history, self.history.day
        due = [monitor for monitor in self.schedule.monitors.values() if day in monitor.days]
        if sum(monitor.read(problem.layout, self.state_at(day), history) for monitor in due):
            self.schedule = problem.schedule.under(history.switches)
            self._periods = self.schedule.periods()

    def release(self, species: str, density: SparseField, count: float) -> None:
        """Add `count` individuals now, each spread by the `density`."""
        state = self.state_at(self.history.day)
        self.problem.layout.add(state, species, density, count)
        self.history.pulsed[species] = self.history.pulsed.get(species, 0) + count
        self.restart(state)

    @abstractmethod
    def restart(self, state: Floats) -> None:
        """Go on from this state."""

    @abstractmethod
    def state_at(self, day: float) -> Floats:
        """Return the state at a day within the last step. The next call may overwrite it."""

    @abstractmethod
    def measure(self, day: float) -> Row:
        """Return the counts by zone and the densities at the probes, within the last step."""

    def rows(self, days: list[float]) -> Iterable[Row]:
        """Return the measures of several days within the last step."""
        return map(self.measure, days)

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return what may be wrong with the solution so far."""

    def close(self) -> None:  # noqa: B027 (not every engine holds anything)
        """Free what Python's own collector would not."""

    @abstractmethod
    def _enter_period(self) -> None:
        """Apply what acts between the two events."""

    @abstractmethod
    def _step(self, limit: float) -> None:
        """Take one step within the period."""
