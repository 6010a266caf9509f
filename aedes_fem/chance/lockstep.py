"""Replicates that go from event to event together.

Steps land on every event, row and knot of a coefficient, and are equal between two such stops. Each
is half a move, the births and deaths of the whole step, and half a move (Strang splitting). A move
is exact, so the two halves that meet between steps are made as one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.chance.catches import Catches
from aedes_fem.chance.individuals import release, starting_counts
from aedes_fem.chance.places import Places
from aedes_fem.chance.reaction import Reaction
from aedes_fem.chance.replicate import Replicate
from aedes_fem.chance.streams import Counts, Streams
from aedes_fem.chance.tally import Tally
from aedes_fem.chance.walk import Walk
from aedes_fem.results.fields import FieldWriter
from aedes_fem.simulation.coefficients.breakpoints import rounded_days
from aedes_fem.simulation.engines.engine import SAME_DAY
from aedes_fem.simulation.engines.recording import frame_days, row_days
from aedes_fem.simulation.history import History
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.equations import Forcing

type Watch = Callable[[float], None]  # called between steps, with the share of the work done
type Switches = dict[str, list[float]]  # days on, off, on…, by the key of an intervention


@dataclass(frozen=True)
class Steps:
    """The fewest steps of `longest` days at most between two stops, each cut into `pieces`."""

    longest: float
    pieces: int = 1

    @property
    def length(self) -> float:
        """The days of the longest step."""
        return self.longest / self.pieces

    def halved(self) -> "Steps":
        """Return steps of half the length, however close the stops are."""
        return replace(self, pieces=2 * self.pieces)

    def count(self, days: float) -> int:
        """Return the number of steps between two stops that are so many days apart."""
        return self.pieces * max(1, math.ceil(days / self.longest - 1e-6))


class Process:
    """A problem as a random process, with all that its replicates have in common."""

    def __init__(self, problem: Problem, start: Floats, magnification: float = 1.0) -> None:
        assert problem.scenario.chance is not None
        self.problem = problem
        self.start = start  # the densities of day 0
        self.places = Places(problem, magnification)
        self.reaction = Reaction(problem, self.places, problem.scenario.chance.reach)
        self.walk = Walk(problem, magnification)
        self.tally = Tally(problem, self.places)


class Lockstep:
    """One batch of replicates. With triggers it must be a single one, unless it `replays` them."""

    def __init__(
        self,
        process: Process,
        steps: Steps,
        streams: Streams,
        fields: FieldWriter | None = None,
        replays: Switches | None = None,
    ) -> None:
        problem = process.problem
        self._process = process
        self._problem = problem
        self._steps = steps
        self._streams = streams
        self._fields = fields
        self._counts = starting_counts(problem, process.places, process.start, streams)

        monitors = problem.schedule.monitors.values()
        self._monitors = list(monitors) if replays is None else []
        self._history = History(switches=dict(replays or {}))
        reads_catches = any(monitor.reads_catches for monitor in monitors)
        self._catches = Catches(problem, process.places) if reads_catches else None
        assert len(streams) == 1 or not monitors

        self._row_days = row_days(problem.scenario)
        self._frame_days = frame_days(problem.scenario)
        knots = [*problem.timeline.stops(steps.longest), *problem.schedule.stops]
        self._stops = np.unique([*self._row_days, *self._frame_days, *knots])

        shape = (len(streams), len(self._row_days))
        species = len(problem.model.names)
        self._rows = 0
        self._totals = np.zeros((*shape, species), np.int64)
        self._by_region = np.zeros((*shape, process.tally.regions, species))
        self._individual_days = np.zeros_like(self._by_region[:, 0])
        self._released: dict[str, Counts] = defaultdict(lambda: np.zeros(len(streams), np.int64))

    def run(self, watch: Watch) -> list[Replicate]:
        """Go to the last day."""
        self._record(0.0)
        for schedule, start, end in self._periods():
            self._release(schedule, start)
            forcing = self._forcing(schedule, start)
            first, last = np.searchsorted(self._stops, [start + SAME_DAY, end - SAME_DAY])
            for day, stop in pairwise([start, *self._stops[first:last].tolist(), end]):
                if self._catches:
                    self._catches.open(schedule.traps_at(start), (day + stop) / 2)
                self._advance(day, stop, forcing, watch)
                self._record(stop)
        return self._replicates()

    def _periods(self) -> Iterator[tuple[Schedule, float, float]]:
        """Yield each stretch between events, after reading the triggers at its start."""
        history = self._history
        schedule = self._problem.schedule.under(history.switches)
        periods = schedule.periods()
        while history.day < schedule.days:
            if self._triggers_switch():
                schedule = self._problem.schedule.under(history.switches)
                periods = schedule.periods()
            end = next(end for _, end in periods if end > history.day)
            yield schedule, history.day, end
            history.day = end

    def _triggers_switch(self) -> bool:
        history = self._history
        switched = False
        for monitor in self._monitors:
            if history.day in monitor.days:
                state = self._process.places.state(self._counts[0])
                catches = self._catches.so_far if self._catches else {}
                layout = self._problem.layout
                switched |= monitor.read(layout, state, history, catches, of_individuals=True)
        return switched

    def _release(self, schedule: Schedule, day: float) -> None:
        if pulses := schedule.pulses_at(day):
            places = self._process.places
            released = release(self._problem, places, pulses, self._counts, self._streams, day)
            for pulse, numbers in zip(pulses, released.T, strict=True):
                self._released[pulse.key] += numbers

    def _forcing(self, schedule: Schedule, day: float) -> Forcing:
        if self._catches:
            effects = [effect for effect in schedule.effects if effect.kind != "trap"]
            schedule = replace(schedule, effects=effects)
        return schedule.forcing(self._problem.space, day)

    def _advance(self, start: float, end: float, forcing: Forcing, watch: Watch) -> None:
        """Go from one stop to the next."""
        process = self._process
        counts = self._counts
        streams = self._streams
        count = self._steps.count(end - start)
        # Rounded, so that steps which differ by a rounding error share their matrices.
        length = float(rounded_days(end - start)) / count
        if not length:
            return

        summed = np.zeros(counts.shape)  # over both ends of each step, for the trapezoidal rule
        process.walk.move(counts, streams, start, length / 2)
        for number in range(count):
            day = start + number * length
            watch(day / self._problem.scenario.days)
            summed += counts
            self._catch(length / 2)
            process.reaction.leap(counts, streams, day, length, forcing)
            self._catch(length / 2)
            summed += counts
            moving = length / 2 if number == count - 1 else length
            process.walk.move(counts, streams, day + length / 2, moving)
        self._individual_days += length / 2 * process.tally.by_region(summed, (start + end) / 2)

    def _catch(self, length: float) -> None:
        if self._catches:
            self._catches.take(self._counts[0], self._streams.generators[0], length)

    def _record(self, day: float) -> None:
        """Add the rows and the frames that are due."""
        tally = self._process.tally
        while self._rows < len(self._row_days) and self._row_days[self._rows] <= day + SAME_DAY:
            self._totals[:, self._rows] = tally.totals(self._counts)
            self._by_region[:, self._rows] = tally.by_region(self._counts, day)
            self._rows += 1
        if self._fields:
            due = np.searchsorted(self._frame_days, day + SAME_DAY, side="right")
            while self._fields.done < due:
                self._fields.write(self._process.places.state(self._counts[0]))

    def _replicates(self) -> list[Replicate]:
        zones = self._process.tally.zones
        means = self._individual_days / self._problem.scenario.days
        survivors = self._process.places.with_parts(self._counts)
        keys = dict.fromkeys(pulse.key for pulse in self._problem.schedule.pulses)
        return [
            Replicate(
                number=number,
                totals=self._totals[index],
                zones=self._by_region[index, :, :zones],
                areas=self._by_region[index, :, zones:],
                means=sum(means[index, 1:zones], means[index, 0]),
                area_means=means[index, zones:],
                survivors=survivors[index],
                released={key: int(self._released[key][index]) for key in keys},
                switches=self._history.switches,
            )
            for index, number in enumerate(self._streams.numbers)
        ]
